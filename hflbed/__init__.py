"""A testbed for hierarchical federated learning."""
