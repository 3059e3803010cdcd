"""Recorded links: their files, and which one a client follows."""
