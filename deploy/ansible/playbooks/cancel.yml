# Tells an installation that nobody waits for it. It would also notice that by itself, later.
- hosts: all
  gather_facts: false
  tasks:
    - name: Cancel
      ansible.builtin.raw: rm -f {{ folder | quote }}/install.awaited
      args: {executable: /bin/sh}
