"""Risk-neutral measures, contracts and the engines that price them."""
