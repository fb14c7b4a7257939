"""Strategies that find the maximum of a likelihood."""
