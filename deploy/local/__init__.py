"""Starting a whole cluster on this machine."""
