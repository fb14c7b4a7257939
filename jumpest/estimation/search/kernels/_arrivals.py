"""Event times, or flags of the periods that hold an event, as the search for a kernel sees them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy import special

from jumpest._core._typing import Flags
from jumpest.data._events import Events
from jumpest.filters.core._outputs import Evaluation
from jumpest.filters.events import _flags, _times
from jumpest.processes.kernels._kernel import Kernel

# A root this many times faster than the data can show delays nothing.
_INSTANT = 1e8


@dataclass(frozen=True)
class Arrivals:
    """What the search for a kernel needs to know of the data.

    Attributes
    ----------
    evaluate
        The likelihood at a baseline and a kernel, with the gradient by the baseline, a
        and b if asked, on the first so many observations or on all.
    rate, poisson
        The constant intensity that fits best, and its log-likelihood.
    length, size
        The time observed, and the number of observations.
    fastest, instant
        The highest rate of decay that the data can show, and one that means no delay.
    """

    evaluate: Callable[[float, Kernel, bool, int | None], Evaluation]
    rate: float
    poisson: float
    length: float
    size: int
    fastest: float
    instant: float

    @property
    def slowest(self) -> float:
        """A rate of decay that the data cannot tell from zero."""
        return 0.01 / self.length


def of_times(events: Events) -> Arrivals:
    """For event times."""
    count, length, longest = len(events.times), events.length, float(events.gaps.max())

    def evaluate(baseline: float, kernel: Kernel, gradient: bool, first: int | None) -> Evaluation:
        gaps = events.gaps if first is None else events.gaps[: first + 1]
        return _times.evaluate(baseline, kernel, gaps, longest, gradient)

    shortest = float(events.gaps[1:-1].min(initial=length))
    # Beyond one over the shortest gap, a faster decay can only lower the likelihood.
    fastest = 10 / max(shortest, events.resolution / 10)
    poisson = count * (math.log(count / length) - 1)
    return Arrivals(evaluate, count / length, poisson, length, count, fastest, _INSTANT / shortest)


def of_flags(flags: Flags, periods: float, euler: bool) -> Arrivals:
    """For flags, of which there are `periods` in a year. `euler` is the paper's recursion."""

    def evaluate(baseline: float, kernel: Kernel, gradient: bool, first: int | None) -> Evaluation:
        return _flags.evaluate(baseline, kernel, flags[:first], 1 / periods, euler, gradient)

    size, share = len(flags), float(flags.mean())
    rate = periods * (share if euler or share == 1 else -math.log1p(-share))
    constant = -size * float(special.entr(share) + special.entr(1 - share))
    # An Euler step with a faster decay would overshoot the baseline.
    fastest = periods * (1.0 if euler else 4.0)
    return Arrivals(evaluate, rate, constant, size / periods, size, fastest, _INSTANT * periods)
