"""The files that a scenario names, and the nodes that are read from them."""
