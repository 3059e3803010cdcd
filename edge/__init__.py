"""The edge process: bandwidth grants, upload timing, the partial average and the backbone."""
