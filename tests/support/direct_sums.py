"""Likelihoods of events as plain double sums."""

import numpy as np


def of_times(times, sessions, baseline, baseline_area, kernel, area, types=None, weights=None):
    """For one realisation. `kernel` and its integral `area` take a target, a source and delays."""
    types = np.zeros(len(times), int) if types is None else types
    weights = np.ones(len(times)) if weights is None else weights
    total = -baseline_area
    for at, (time, kind) in enumerate(zip(times, types, strict=True)):
        past = times < time
        excess = weights[past] @ kernel(kind, types[past], time - times[past])
        total += np.log(baseline[at] + excess)
    for target in np.unique(types):
        for ends in sessions:
            early, late = (area(target, types, np.maximum(end - times, 0)) for end in ends)
            total -= weights @ (late - early)
    return total


def of_flags(flags, is_open, baseline, excitation, decay, period):
    """`flags` and `is_open` are (periods, types), and the last two matrices (targets, sources)."""
    total = 0.0
    for now, target in zip(*np.nonzero(is_open), strict=True):
        when, source = np.nonzero(flags[:now])
        kept = np.exp(-decay[target, source] * period)
        shares = (1 - kept) * kept ** (now - when - 1)
        hazard = baseline[target] * period + (excitation / decay)[target, source] @ shares
        total += np.log(1 - np.exp(-hazard)) if flags[now, target] else -hazard
    return total
