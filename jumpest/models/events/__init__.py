"""Models of event times."""
