"""Choosing some of the clients for a round: the quickest, or by what a context tells."""
