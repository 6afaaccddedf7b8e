"""What evaluators return."""
