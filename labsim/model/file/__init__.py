"""The model file: reading it, checking its shape, and writing it. The bundled lines are here too."""
