"""Training and evaluating with PyTorch, on a device."""
