"""The Markov chain of a switching process, and its matrix exponential."""
