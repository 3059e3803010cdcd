"""The algorithms and baselines of Gau, Wang and Liu."""
