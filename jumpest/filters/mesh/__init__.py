"""The likelihood of an affine process with one latent factor, on a mesh of its values."""
