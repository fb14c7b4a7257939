"""A kind of scheduled event, such as earnings, which multiplies the scale of its periods.

The multiplier is exp(β) times a factor that follows the sizes of the latest events:

    factor = √(1 - w + w e),    e <- e + a (min(u / mean, 4)² - e) after each event

The *size* u of an event is its absolute return over the level of ordinary ones, and
`mean` is the root mean square over the fitted sample. Squares let one large surprise widen the next
forecasts. The weight w grows with the share of the variance that is the event's own, so
a release that hardly moves the market has a constant multiplier. A period with several kinds of
event shows the size of only the largest kind.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data.scale._part import EFFECT_PREFIX, coefficient
from jumpest.data.scale._periods import Periods, as_seconds

# The weight w of an event that makes all of its period's variance.
_MAX_WEIGHT = 0.85
_HALF_LIFE_EVENTS = 5.0
# a, the weight of the newest event.
_NEWEST_WEIGHT = 1 - 2 ** (-1 / _HALF_LIFE_EVENTS)
# An event counts as at most so many of the mean size.
_MAX_RELATIVE_SIZE = 4.0
# The root mean square of ordinary returns over their mean size: 1.25 if they are normal.
_ORDINARY_SIZE = 1.35
# This prior allows for both a minor release and earnings, whose multiplier may be 5 or more.
_PRIOR_DEVIATION = 1.0

T = TypeVar("T", float, Floats)


@dataclass(frozen=True, eq=False)
class ScheduledEvents:
    """The events called `name`, whose news comes at `times`.

    `mean_size` is the root mean square of u, and `start` is e before the first return.
    """

    name: str
    times: pd.Index
    mean_size: float = _ORDINARY_SIZE
    start: float = 1.0

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        meaning = f"log of the usual multiplier of {self.name}"
        return (coefficient(EFFECT_PREFIX + self.name, meaning, _PRIOR_DEVIATION),)

    @property
    def weight(self) -> float:
        """w, the share of the multiplier that follows recent events."""
        return _MAX_WEIGHT * (1 - (_ORDINARY_SIZE / self.mean_size) ** 2)

    def factor(self, recent: T) -> T:
        """The multiplier over its usual value, where e is `recent`."""
        return (1 + self.weight * (recent - 1)) ** 0.5

    def flags(self, periods: Periods) -> Flags:
        """Whether each period holds an event. One that comes as a period ends is in the next."""
        times = as_seconds(self.times)
        return times.searchsorted(periods.ends) > times.searchsorted(periods.starts)

    def design(self, periods: Periods) -> Floats:
        return self.flags(periods)[:, None].astype(float)

    def with_mean_of(self, sizes: Floats) -> "ScheduledEvents":
        """These events, with the mean of a sample's `sizes`. It is at least an ordinary one."""
        mean_size = float(np.sqrt(np.mean(sizes**2))) if len(sizes) else 0.0
        return replace(self, mean_size=max(mean_size, _ORDINARY_SIZE))

    def recent_sizes(self, rows: Ints, sizes: Floats, count: int) -> Floats:
        """e before each of `count` periods, given the `sizes` of the events in some `rows`."""
        after = _recent_sizes(self.start, sizes / self.mean_size)
        return after[rows.searchsorted(np.arange(count))]


@inlined
def next_recent_size(recent: float, relative_size: float) -> float:
    """e after an event whose size is so many times the mean."""
    return recent + _NEWEST_WEIGHT * (min(relative_size, _MAX_RELATIVE_SIZE) ** 2 - recent)


@kernel
def _recent_sizes(start: float, relative_sizes: Floats) -> Floats:
    recent = np.full(len(relative_sizes) + 1, start)
    for j in range(len(relative_sizes)):
        recent[j + 1] = next_recent_size(recent[j], relative_sizes[j])
    return recent
