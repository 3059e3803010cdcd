"""The public functions for scripts and notebooks, over what the commands call too."""
