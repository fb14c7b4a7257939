"""The forward-backward recursion that the latent-state filters share."""
