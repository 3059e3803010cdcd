"""Data sets: reading, caching, partitioning and batching them."""
