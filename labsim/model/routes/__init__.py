"""Routings: what they are, the two that every line has, and their checks."""
