"""The client process: training, paced uploads and probes."""
