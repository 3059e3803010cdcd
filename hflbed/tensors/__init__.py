"""A model as flat bytes: layout, quantization, the weighted sum and its file. NumPy only."""
