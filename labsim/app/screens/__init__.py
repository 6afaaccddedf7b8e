"""The seven screens, from an export to a report."""
