"""Event times, with their types, marks, covariates and seasons."""
