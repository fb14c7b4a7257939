"""Fit a process to option quotes."""
