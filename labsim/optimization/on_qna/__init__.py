"""Searches for the routing with the least mean TAT by QNA: annealing and the gradient search."""
