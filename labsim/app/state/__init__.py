"""What the app remembers: the model that is being edited, its variants, and the answers."""
