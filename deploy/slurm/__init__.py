"""Starting nodes in a Slurm job: the batch script, and what it runs."""
