"""Output analysis: how long to warm up and to run, and the figures with their intervals."""
