"""Likelihoods of event times, and of the periods that hold an event."""
