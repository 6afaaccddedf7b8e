"""Questions that take several evaluations."""
