"""Results of models on event times."""
