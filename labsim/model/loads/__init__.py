"""How loaded the modules of a line are, on average and at their peaks."""
