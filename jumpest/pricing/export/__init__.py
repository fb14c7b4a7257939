"""Hand a pricing measure to other programs."""
