"""The cloud process: the round loop, latency estimates, the global average and checkpoints."""
