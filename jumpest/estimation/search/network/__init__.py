"""Fit types of events that excite one another, by Newton's method with exact Hessians."""
