"""What one type of event receives from all the types, under exponential kernels.

Its intensity is a baseline plus, for each term, a mass times a *feature*: the weighted sum of
rate · exp(-rate · age) over the past events of the term's source. Its log-likelihood is
Σ f(λ) over its events, less the integral of λ. For event times f is the logarithm. For flags on
periods of length Δ, each of which has the chance 1 - exp(-λΔ), f is ln(exp(λΔ) - 1).
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.filters.events._timeline import FRESH, QUIET, BaselineCells, BaselineShape, Timeline

# Beyond this exponent nothing is left, and smaller numbers would only slow the arithmetic.
_MAX_EXPONENT = 200.0


class Receiver(ABC):
    """One type. Its baseline has the regressors `design`, in rows that hold for `time_by_row`."""

    design: Floats
    time_by_row: Floats
    event_rows: Ints

    @abstractmethod
    def feature(self, source: int, rate: float, weights: Floats | None) -> tuple[Floats, Floats]:
        """The feature at the events, and its integral, each with two derivatives by ln `rate`."""

    @abstractmethod
    def event_term(self, intensity: Floats) -> Floats:
        """f(λ), which is what an event adds to the log-likelihood."""

    @abstractmethod
    def event_term_derivatives(self, intensity: Floats) -> tuple[Floats, Floats]:
        """f'(λ), and the square root of -f''(λ)."""


class TimesReceiver(Receiver):
    """A type of events in continuous time. `sources` are the times of every type."""

    def __init__(self, timeline: Timeline, cells: BaselineCells, sources: list[Floats]) -> None:
        self.timeline = timeline
        self.baseline_shape = BaselineShape(timeline, cells)
        self._sources = sources
        self.design = cells.design
        self.time_by_row = self.baseline_shape.time_by_row
        self.event_rows = self.baseline_shape.event_rows
        self._fresh = timeline.kinds == FRESH
        # An integral over the open time is the sum at the closes, less that at the opens.
        signs = -np.diff((timeline.kinds <= QUIET).astype(float), append=0.0)
        self._edges = np.flatnonzero(signs)
        self._signs = signs[self._edges]
        self._before = [times.searchsorted(timeline.times[self._edges]) for times in sources]

    def feature_path(self, source: int, rate: float, weights: Floats | None) -> Floats:
        """The feature and its two derivatives at every step."""
        weights_or_empty = np.zeros(0) if weights is None else weights
        return _features(
            self._sources[source], weights_or_empty, self.timeline.times, self._fresh, rate
        )

    def feature(self, source: int, rate: float, weights: Floats | None) -> tuple[Floats, Floats]:
        path = self.feature_path(source, rate, weights)
        value, first, second = path[:, self._edges] @ self._signs / rate
        arrived = _cumulative_weight(self._before[source], weights) @ self._signs
        totals = np.array([arrived - value, value - first, 2 * first - value - second])
        return path[:, self.timeline.events], totals

    def by_step(self, source: int, rate: float, weights: Floats | None) -> tuple[Floats, Floats]:
        """The feature at each step's end, and its integral over the step."""
        value = self.feature_path(source, rate, weights)[0]
        times = self.timeline.times
        arrived = _cumulative_weight(self._sources[source].searchsorted(times), weights)
        areas = np.diff(arrived, prepend=0.0) - np.diff(value, prepend=0.0) / rate
        return value, areas * (self.timeline.kinds <= QUIET)

    def event_term(self, intensity: Floats) -> Floats:
        return np.log(intensity)

    def event_term_derivatives(self, intensity: Floats) -> tuple[Floats, Floats]:
        inverse = 1 / intensity
        return inverse, inverse


def _cumulative_weight(counts: Ints, weights: Floats | None) -> Floats:
    return counts.astype(float) if weights is None else np.append(0.0, weights.cumsum())[counts]


class FlagsReceiver(Receiver):
    """A type of flag, which can come in the periods that `is_open` marks.

    A flag's kernel starts in the next period, and keeps the share exp(-rate Δ) from each to the
    next.
    """

    def __init__(self, flags: Flags, target: int, is_open: Flags, period: float) -> None:
        self.flagged_periods = np.flatnonzero(flags[:, target])
        self.is_open = is_open
        self.period = period
        self.design = np.zeros((1, 0))
        self.time_by_row = np.array([is_open.sum() * period])
        self.event_rows = np.zeros(len(self.flagged_periods), int)
        self._periods = np.arange(len(flags) + 1.0)
        self._sources = [np.nextafter(np.flatnonzero(column) + 1.0, 0) for column in flags.T]

    def feature_path(self, source: int, rate: float) -> Floats:
        """The feature and its two derivatives in every period, and in the one after the last."""
        x = rate * self.period
        never_resets = np.zeros(len(self._periods), bool)
        value, first, second = _features(
            self._sources[source], np.zeros(0), self._periods, never_resets, x
        )
        # In place of x, a period's share of the kernel is 1 - exp(-x) = x g.
        g = -math.expm1(-x) / x
        kept = math.exp(-x)
        dg = kept - g
        ddg = g - kept * (1 + x)
        parts = g * value, dg * value + g * first, ddg * value + 2 * dg * first + g * second
        return np.array(parts) / self.period

    def feature(self, source: int, rate: float, weights: Floats | None) -> tuple[Floats, Floats]:
        path = self.feature_path(source, rate)[:, :-1]
        return path[:, self.flagged_periods], path @ self.is_open * self.period

    def event_term(self, intensity: Floats) -> Floats:
        hazard = intensity * self.period
        return hazard + np.log(-np.expm1(-hazard))

    def event_term_derivatives(self, intensity: Floats) -> tuple[Floats, Floats]:
        first = self.period / -np.expm1(-intensity * self.period)
        return first, first * np.exp(-intensity * self.period / 2)


@kernel
def _features(
    sources: Floats, weights: Floats, targets: Floats, resets: Flags, rate: float
) -> Floats:
    """At each target, rate Σ w exp(-x) over the sources before it, with x = rate · age.

    Its derivatives by ln rate follow from the like sums of x exp(-x) and x² exp(-x). All three are
    kept as they stood at the last source. No weights stand for ones.
    """
    features = np.empty((3, len(targets)))
    taken = 0
    moment0 = moment1 = moment2 = last_source = 0.0
    for step in range(len(targets)):
        while taken < len(sources) and sources[taken] < targets[step]:
            x = min(rate * (sources[taken] - last_source), _MAX_EXPONENT)
            retained = math.exp(-x)
            moment2 = retained * (moment2 + x * (2 * moment1 + x * moment0))
            moment1 = retained * (moment1 + x * moment0)
            moment0 = retained * moment0 + (weights[taken] if len(weights) else 1.0)
            last_source = sources[taken]
            taken += 1
        if resets[step]:
            moment0 = moment1 = moment2 = 0.0
        x = min(rate * (targets[step] - last_source), _MAX_EXPONENT)
        factor = rate * math.exp(-x)
        aged_moment1 = moment1 + x * moment0
        features[0, step] = factor * moment0
        features[1, step] = factor * (moment0 - aged_moment1)
        features[2, step] = factor * (
            moment0 - 3 * aged_moment1 + moment2 + x * (moment1 + aged_moment1)
        )
    return features
