"""What filters share: interfaces, laws of the state, and the forward-backward recursion."""
