# Ships the build, the scenario and each host's own keys, then checks the host. Starts nothing.
# Names from the scenario travel only inside the copied files, so Jinja never sees them.
# Each raw task names its shell, since the login shell may be tcsh or fish.
- hosts: all
  gather_facts: false
  tasks:
    - ansible.builtin.import_tasks: find_python.yml

    - name: Make a private folder
      ansible.builtin.raw: umask 077 && mkdir -p {{ folder | quote }}
      args: {executable: /bin/sh}

    - name: Copy the archives and the assignment
      ansible.builtin.copy:
        src: "{{ item }}"
        dest: "{{ folder }}/"
        mode: "0600"
      loop: "{{ files }}"

    - name: Install the build, and ask how far its packages have come for as long as they take
      ansible.builtin.raw: "{{ ansible_python_interpreter | quote }} {{ folder | quote }}/code.zip"
      args: {executable: /bin/sh}
      register: reply
      until: reply.rc != 75
      retries: 2000
      delay: 1

    - name: Check versions, ports, devices and data
      ansible.builtin.raw: sh {{ folder | quote }}/host check
      args: {executable: /bin/sh}
