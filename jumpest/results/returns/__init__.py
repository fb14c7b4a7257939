"""Results and posteriors of models on returns, their mixtures and their backtests."""
