"""Drawings of the line itself: where its jobs go, and where their time goes."""
