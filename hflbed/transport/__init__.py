"""Channels, credentials and chunked transfers."""
