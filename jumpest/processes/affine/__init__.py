"""One description of an affine process, and all that follows from it."""
