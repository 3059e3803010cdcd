"""The wire contract and its generated stubs. Regenerate them with `make protos`."""
