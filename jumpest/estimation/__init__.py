"""From a likelihood to estimates, their uncertainty, and the results object."""
