"""How well `fit` recovers a line whose truth is known."""
