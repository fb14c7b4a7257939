"""Option chains, volatility indices, variance swaps and interest rate curves."""
