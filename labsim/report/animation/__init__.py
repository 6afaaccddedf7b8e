"""An animation of one simulated day, as a page that needs no other file."""
