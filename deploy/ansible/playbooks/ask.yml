# Passes one request to requests.py, and repeats it for as long as the answer is "there is more".
- hosts: all
  gather_facts: false
  tasks:
    - name: Ask
      ansible.builtin.raw: >-
        if test -e {{ folder | quote }}/host; then sh {{ folder | quote }}/host {{ request }}; fi
      args: {executable: /bin/sh}
      register: reply
      until: reply.rc != 75
      retries: 1000000
      delay: 1
