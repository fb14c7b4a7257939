"""Bayesian estimation. Only `_op`, `_graph` and `_sampler` load PyMC."""
