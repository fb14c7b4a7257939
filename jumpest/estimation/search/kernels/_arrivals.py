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
from jumpest.filters.events._timeline import BaselineShape, Timeline
from jumpest.processes.kernels._kernel import Kernel

# A root this many times faster than the data can show delays nothing.
_INSTANT_ROOT_FACTOR = 1e8

# The likelihood at the values of the baseline and its shape, and a kernel, with a gradient if
# asked, on a number of first observations or on all. The gradient is by the baseline, a, b and
# the shape.
KernelLikelihood = Callable[[Values, Kernel, bool, int | None], Evaluation]


@dataclass(frozen=True, kw_only=True)
class Arrivals:
    """What the search for a kernel needs to know of the data.

    Attributes
    ----------
    poisson_baseline, poisson_shape, poisson_llf
        The fit with no excitation: the baseline, its shape's coefficients and the log-likelihood.
    length, size
        The time observed, and the number of observations.
    fastest_decay, instant_decay
        The highest rate of decay that the data can show, and one that means no delay.
    shape_parameters, region
        The coefficients of a baseline that changes, and their limits.
    """

    evaluate: KernelLikelihood
    poisson_baseline: float
    poisson_shape: Values = field(default_factory=dict)
    poisson_llf: float
    length: float
    size: int
    fastest_decay: float
    instant_decay: float
    shape_parameters: tuple[Parameter, ...] = ()
    region: Region = field(default_factory=Region)

    @property
    def slowest_decay(self) -> float:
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
    timeline: Timeline, baseline_shape: BaselineShape, regressors: Regressors
) -> KernelLikelihood:
    """The likelihood of event times under any kernel."""
    longest = float(timeline.gaps.max())
    head = functools.cache(timeline.head)

    def evaluate(values: Values, kernel: Kernel, gradient: bool, first: int | None) -> Evaluation:
        baseline = values["baseline"]
        coefficients = regressors.coefficients(values)
        steps = timeline if first is None else head(first)
        levels, areas = baseline_shape.by_step(coefficients)
        shape = levels[: len(steps.gaps)], areas[: len(steps.gaps)]
        evaluation, intensity = _times.evaluate(baseline, kernel, steps, shape, longest, gradient)
        if evaluation.gradient is None:
            return evaluation
        by_shape = baseline * baseline_shape.score(coefficients, intensity)
        return evaluation._replace(gradient=np.append(evaluation.gradient, by_shape))

    return evaluate


def arrivals_of_times(
    events: Events, timeline: Timeline, baseline_shape: BaselineShape, regressors: Regressors
) -> Arrivals:
    """The `Arrivals` of event times."""
    poisson = regressors.fit_poisson(baseline_shape.event_rows)
    return Arrivals(
        evaluate=likelihood_of_times(timeline, baseline_shape, regressors),
        poisson_baseline=poisson.baseline,
        poisson_shape=dict(zip(regressors.names, poisson.coefficients.tolist(), strict=True)),
        poisson_llf=poisson.llf,
        length=events.spans.longest,
        size=len(events.times),
        fastest_decay=fastest_decay(events),
        instant_decay=_INSTANT_ROOT_FACTOR / shortest_gap(events),
        shape_parameters=regressors.parameters(),
        region=regressors.region,
    )


def arrivals_of_flags(flags: Flags, periods_per_year: float, euler: bool) -> Arrivals:
    """The `Arrivals` of flags. `euler` selects the paper's recursion."""
    period = 1 / periods_per_year

    def evaluate(values: Values, kernel: Kernel, gradient: bool, first: int | None) -> Evaluation:
        return _flags.evaluate(values["baseline"], kernel, flags[:first], period, euler, gradient)

    size = len(flags)
    share = float(flags.mean())
    hazard = share if euler or share == 1 else -math.log1p(-share)
    return Arrivals(
        evaluate=evaluate,
        poisson_baseline=periods_per_year * hazard,
        poisson_llf=-size * float(special.entr(share) + special.entr(1 - share)),
        length=size / periods_per_year,
        size=size,
        # An Euler step with a faster decay would overshoot the baseline.
        fastest_decay=periods_per_year * (1.0 if euler else 4.0),
        instant_decay=_INSTANT_ROOT_FACTOR * periods_per_year,
    )
