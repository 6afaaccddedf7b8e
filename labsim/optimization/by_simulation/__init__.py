"""The search for a better routing that judges candidates by simulating them."""
