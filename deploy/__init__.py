"""What every way of starting nodes shares: a node, a host's agent, and certificates."""
