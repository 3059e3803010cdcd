"""The stream on which orders go down to a child, and its replies come up."""
