"""Each family of models: its parameters, its process and its starts."""
