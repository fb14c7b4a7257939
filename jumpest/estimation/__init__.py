"""From a likelihood to estimates, their uncertainty, and what is doubtful about them."""
