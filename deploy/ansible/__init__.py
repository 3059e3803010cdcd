"""Starting nodes on named hosts, over ssh: the controller's side, and each host's."""
