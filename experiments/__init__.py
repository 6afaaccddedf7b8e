"""Validation studies and benchmarks. Run each from the project's root: `python -m experiments.NAME`."""
