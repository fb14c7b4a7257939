"""Jump detection, and tests of where and how large the jumps are."""
