"""How the cloud learns latencies: estimates, probes and calibration."""
