"""The predictive distributions of future returns, and the frames that a user reads from them."""
