"""Starting every node in one process, on a virtual clock and the in-memory wire."""
