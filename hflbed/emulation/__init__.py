"""The hidden truth: emulated links and compute. Pure functions; time is passed in."""
