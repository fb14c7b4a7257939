"""A model at given values, or its posterior: summaries, latent states and forecasts."""
