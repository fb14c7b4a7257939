"""Results of models on flagged periods."""
