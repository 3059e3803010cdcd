"""Models, updates and probes as timed streams of bytes."""
