"""A table of classes, with a row for each class and module, to a line and back."""
