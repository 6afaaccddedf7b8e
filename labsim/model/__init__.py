"""Lines, routings and the model file."""
