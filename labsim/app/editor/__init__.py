"""Forms and tables for a model, derived from the schema of the model file."""
