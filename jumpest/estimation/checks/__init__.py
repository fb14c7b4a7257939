"""Checks on a fit of returns, each of which gives findings."""
