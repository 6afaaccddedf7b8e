"""Carrying the uncertainty of a fitted model into capacities and comparisons."""
