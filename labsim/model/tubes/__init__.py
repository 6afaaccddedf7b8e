"""A line described by its tubes and tests. A reader of the paper's model needs nothing in this folder."""
