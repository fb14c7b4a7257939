"""Models of one series of returns."""
