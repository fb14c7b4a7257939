"""The loop in which each simulated return moves the level, or the size of the next event."""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data.scale._events import next_recent_size
from jumpest.data.scale._level import next_level


class LevelState(NamedTuple):
    """The level's first value, its constants, and its `power` in the scale, which may be 0."""

    start: float
    mean: float
    weight: float
    power: float


class EventState(NamedTuple):
    """For each kind of event: its `flags` as (periods, kinds), its first e, and its constants.

    `leading` is the kind whose size each period shows, or -1 in a period with no event.
    """

    flags: Flags
    leading: Ints
    starts: Floats
    mean_sizes: Floats
    weights: Floats


@kernel
def scales_with_feedback(
    standardised: Floats, known: Floats, deflator: Floats, level: LevelState, events: EventState
) -> Floats:
    """The scale of each of the `standardised` returns, as (periods, paths).

    `known` is the product of the parts that no return moves. The level follows the returns over
    the `deflator`. Each of the two has a column for every path, or one for all.
    """
    periods, paths = standardised.shape
    kinds = len(events.starts)
    scales = np.empty((periods, paths))
    levels = np.full(paths, level.start)
    recent = np.empty((kinds, paths))
    for kind in range(kinds):
        recent[kind] = events.starts[kind]
    for t in range(periods):
        leading = events.leading[t]
        for path in range(paths):
            scale = known[t, min(path, known.shape[1] - 1)]
            scale *= (levels[path] / level.mean) ** level.power
            for kind in range(kinds):
                if events.flags[t, kind]:
                    scale *= math.sqrt(1 + events.weights[kind] * (recent[kind, path] - 1))
            scales[t, path] = scale
            size = scale * abs(standardised[t, path])
            size /= deflator[t, min(path, deflator.shape[1] - 1)]
            if leading < 0:
                levels[path] = next_level(levels[path], size, level.mean, level.weight)
            else:
                relative_size = size / levels[path] / events.mean_sizes[leading]
                recent[leading, path] = next_recent_size(recent[leading, path], relative_size)
    return scales
