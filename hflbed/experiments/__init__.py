"""What the commands and the Python interface call: run, simulate, predict, compare and sweep."""
