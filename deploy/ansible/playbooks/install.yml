# Ships the build, the scenario and each host's own keys, then checks the host. Starts nothing.
# Names from the scenario travel only inside the copied files, so Jinja never sees them.
- hosts: all
  gather_facts: false
  tasks:
    - name: Make a private folder
      ansible.builtin.raw: umask 077 && mkdir -p {{ folder | quote }}

    - name: Copy the archives and the assignment
      ansible.builtin.copy:
        src: "{{ item }}"
        dest: "{{ folder }}/"
        mode: "0600"
      loop: "{{ files }}"

    - name: Install the build
      ansible.builtin.raw: >-
        {{ (ansible_facts.discovered_interpreter_python | default(ansible_python_interpreter)) | quote }}
        {{ folder | quote }}/code.zip

    - name: Check versions, ports, devices and data
      ansible.builtin.raw: sh {{ folder | quote }}/host check
