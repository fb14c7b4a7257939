"""Models of several kinds of large move, each flagged by period, that excite one another."""
