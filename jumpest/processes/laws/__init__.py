"""Laws that follow from a process: cumulants, the number of jumps, and hitting times."""
