"""Dynamics with values: they simulate, transform and tilt, and never see data."""
