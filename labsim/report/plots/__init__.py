"""Drawings that views share. Each takes a Matplotlib figure and draws on it."""
