"""The refined method on lines with batches, reruns, limited room and busy hours."""
