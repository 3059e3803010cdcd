# Brings back one archive from each host: its logs, and the results if they are asked for.
- hosts: all
  gather_facts: false
  tasks:
    - ansible.builtin.import_tasks: find_python.yml

    - name: Pack
      ansible.builtin.raw: sh {{ folder | quote }}/host {{ request }}
      args: {executable: /bin/sh}

    - name: Fetch
      ansible.builtin.fetch:
        src: "{{ folder }}/collected.zip"
        dest: "{{ collected }}"
        flat: true

    - name: Remove the archive
      ansible.builtin.raw: rm {{ folder | quote }}/collected.zip
      args: {executable: /bin/sh}
