"""Engines, each of which declares the contracts and processes that it prices."""
