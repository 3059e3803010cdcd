# Ansible's own search may take an old default though a newer Python is there. One that can make an
# environment is preferred. With none that is new enough, the default is left to say so.
- name: Find a Python
  when: ansible_python_interpreter == "auto_silent"
  ansible.builtin.raw: >-
    for needs in ensurepip sys; do
    for python in python3 python3.13 python3.12 python3.11 python3.14 python3.15 python; do
    $python -c "import sys, $needs; assert sys.version_info >= (3, 11)" 2>/dev/null
    && echo "hflbed-python $(command -v $python)" && exit; done; done;
    echo "hflbed-python $(command -v python3 || echo python3)"
  args: {executable: /bin/sh}
  register: found

- name: Use it
  when: found is not skipped
  ansible.builtin.set_fact:
    ansible_python_interpreter: "{{ found.stdout.split('hflbed-python ')[-1].splitlines()[0] }}"
