"""Series of returns, their realised measures, and frames of several assets' returns."""
