"""How the cloud learns latencies: observations, estimators, probes and calibration."""
