"""Event times, or flags of the periods that hold an event, as the search for a kernel sees them."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Flags, Values
from jumpest.data.events._events import Events
from jumpest.estimation.search._space import Region
from jumpest.estimation.search.kernels._baseline import Regressors
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events import _flags, _times
from jumpest.filters.events._timeline import Background, Timeline
from jumpest.processes.kernels._kernel import Kernel

# A root this many times faster than the data can show delays nothing.
_INSTANT = 1e8


@dataclass(frozen=True)
class Arrivals:
    """What the search for a kernel needs to know of the data.

    Attributes
    ----------
    evaluate
        The likelihood at the values of the baseline and its `shape`, and a kernel, on the first so
        many observations or on all. The gradient is by the baseline, a, b and the shape.
    rate, poisson
        The baseline that fits best with no excitation, and its log-likelihood.
    length, size
        The time observed, and the number of observations.
    fastest, instant
        The highest rate of decay that the data can show, and one that means no delay.
    shape, guess, region
        The coefficients of a baseline that changes, their fit with no excitation, and their limits.
    """

    evaluate: Callable[[Values, Kernel, bool, int | None], Evaluation]
    rate: float
    poisson: float
    length: float
    size: int
    fastest: float
    instant: float
    shape: tuple[Parameter, ...] = ()
    guess: Values = field(default_factory=dict)
    region: Region = field(default_factory=Region)

    @property
    def slowest(self) -> float:
        """A rate of decay that the data cannot tell from zero."""
        return 0.01 / self.length


def shortest_gap(events: Events) -> float:
    """The shortest time between two events that are apart."""
    gaps = events.gaps[1:-1]
    return float(gaps.min(initial=events.length, where=gaps > 0))


def fastest_decay(events: Events) -> float:
    """Beyond one over the shortest gap, a faster decay can only lower the likelihood."""
    return 10 / max(shortest_gap(events), events.resolution / 10)


def likelihood_of_times(
    timeline: Timeline, background: Background, regressors: Regressors
) -> Callable[[Values, Kernel, bool, int | None], Evaluation]:
    """What `Arrivals.evaluate` is for event times."""
    longest = float(timeline.gaps.max())
    head = functools.cache(timeline.head)

    def evaluate(values: Values, kernel: Kernel, gradient: bool, first: int | None) -> Evaluation:
        baseline = values["baseline"]
        coefficients = regressors.of(values)
        steps = timeline if first is None else head(first)
        shape, areas = background.at(coefficients)
        base = shape[: len(steps.gaps)], areas[: len(steps.gaps)]
        found, intensity = _times.evaluate(baseline, kernel, steps, base, longest, gradient)
        if found.gradient is None:
            return found
        by_shape = baseline * background.slopes(coefficients, intensity)
        return found._replace(gradient=np.append(found.gradient, by_shape))

    return evaluate


def of_times(
    events: Events, timeline: Timeline, background: Background, regressors: Regressors
) -> Arrivals:
    """For event times."""
    rate, guess, poisson = regressors.poisson(background.event_rows)
    return Arrivals(
        likelihood_of_times(timeline, background, regressors), rate, poisson, events.spans.longest,
        len(events.times), fastest_decay(events), _INSTANT / shortest_gap(events),
        regressors.parameters(), dict(zip(regressors.names, guess.tolist(), strict=True)),
        regressors.region,
    )  # fmt: skip


def of_flags(flags: Flags, periods: float, euler: bool) -> Arrivals:
    """For flags, of which there are `periods` in a year. `euler` is the paper's recursion."""

    def evaluate(values: Values, kernel: Kernel, gradient: bool, first: int | None) -> Evaluation:
        return _flags.evaluate(
            values["baseline"], kernel, flags[:first], 1 / periods, euler, gradient
        )

    size = len(flags)
    share = float(flags.mean())
    rate = periods * (share if euler or share == 1 else -math.log1p(-share))
    constant = -size * float(special.entr(share) + special.entr(1 - share))
    # An Euler step with a faster decay would overshoot the baseline.
    fastest = periods * (1.0 if euler else 4.0)
    return Arrivals(evaluate, rate, constant, size / periods, size, fastest, _INSTANT * periods)
