"""Ways to start processes: on this machine, through Ansible and through Slurm."""
