"""What the commands and the Python interface call: run, compare and sweep."""
