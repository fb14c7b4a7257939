"""Likelihoods of returns whose jumps come at a rate set by a Markov chain, or a constant."""
