"""Evaluators that run no simulation."""
