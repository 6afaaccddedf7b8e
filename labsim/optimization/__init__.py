"""Searching for a better routing."""
