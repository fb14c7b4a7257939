"""Thin classes that tie a family of processes to a filter."""
