"""Warm-up, intervals and percentiles. Knows arrays, not lines."""
