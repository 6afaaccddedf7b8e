"""A grid of what-ifs, its store, and the cores or cluster that work it out."""
