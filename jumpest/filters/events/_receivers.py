"""What one type of event receives from all the types, under exponential kernels.

Its intensity is a baseline plus, for each term, a mass times a *feature*: the weighted sum of
rate · exp(-rate · age) over the past events of the term's source. Its log-likelihood is
Σ f(λ) over its events, less the integral of λ. For event times f is the logarithm. For flags on
periods of length Δ, each of which has the chance 1 - exp(-λΔ), f is ln(exp(λΔ) - 1).
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.filters.events._timeline import FRESH, QUIET, Background, Timeline

# Beyond this exponent nothing is left, and smaller numbers would only slow the arithmetic.
_GONE = 200.0


class Receiver(ABC):
    """One type. Its baseline has the regressors `design`, in rows that hold for `time_by_row`."""

    design: Floats
    time_by_row: Floats
    event_rows: Ints

    @abstractmethod
    def feature(self, source: int, rate: float, weights: Floats | None) -> tuple[Floats, Floats]:
        """The feature at the events, and its integral, each with two derivatives by ln `rate`."""

    @abstractmethod
    def gain(self, intensity: Floats) -> Floats:
        """f."""

    @abstractmethod
    def slopes(self, intensity: Floats) -> tuple[Floats, Floats]:
        """f', and the root of -f''."""


class TimesReceiver(Receiver):
    """A type of events in continuous time. `sources` are the times of every type."""

    def __init__(self, timeline: Timeline, cells: Any, sources: list[Floats]) -> None:
        self.timeline = timeline
        self.background = Background(timeline, cells)
        self._sources = sources
        self.design = cells.design
        self.time_by_row = self.background.time_by_row
        self.event_rows = self.background.event_rows
        self._fresh = timeline.kinds == FRESH
        # An integral over the open time is the sum at the closes, less that at the opens.
        signs = -np.diff((timeline.kinds <= QUIET).astype(float), append=0.0)
        self._edges = np.flatnonzero(signs)
        self._signs = signs[self._edges]
        self._before = [times.searchsorted(timeline.times[self._edges]) for times in sources]

    def along(self, source: int, rate: float, weights: Floats | None) -> Floats:
        """The feature and its two derivatives at every step."""
        own = np.zeros(0) if weights is None else weights
        return _features(self._sources[source], own, self.timeline.times, self._fresh, rate)

    def feature(self, source: int, rate: float, weights: Floats | None) -> tuple[Floats, Floats]:
        found = self.along(source, rate, weights)
        value, first, second = found[:, self._edges] @ self._signs / rate
        whole = _weight_of_first(self._before[source], weights) @ self._signs
        totals = np.array([whole - value, value - first, 2 * first - value - second])
        return found[:, self.timeline.events], totals

    def by_step(self, source: int, rate: float, weights: Floats | None) -> tuple[Floats, Floats]:
        """The feature at each step's end, and its integral over the step."""
        value = self.along(source, rate, weights)[0]
        times = self.timeline.times
        arrived = _weight_of_first(self._sources[source].searchsorted(times), weights)
        areas = np.diff(arrived, prepend=0.0) - np.diff(value, prepend=0.0) / rate
        return value, areas * (self.timeline.kinds <= QUIET)

    def gain(self, intensity: Floats) -> Floats:
        return np.log(intensity)

    def slopes(self, intensity: Floats) -> tuple[Floats, Floats]:
        return (1 / intensity,) * 2


def _weight_of_first(counts: Ints, weights: Floats | None) -> Floats:
    return counts.astype(float) if weights is None else np.append(0.0, weights.cumsum())[counts]


class FlagsReceiver(Receiver):
    """A type of flag, which can come in the periods that are `open`.

    A flag's kernel starts in the next period, and keeps the share exp(-rate Δ) from each to the
    next.
    """

    def __init__(self, flags: Flags, own: int, is_open: Flags, period: float) -> None:
        self.hits = np.flatnonzero(flags[:, own])
        self.is_open = is_open
        self.period = period
        self.design = np.zeros((1, 0))
        self.time_by_row = np.array([is_open.sum() * period])
        self.event_rows = np.zeros(len(self.hits), int)
        self._periods = np.arange(len(flags) + 1.0)
        self._sources = [np.nextafter(np.flatnonzero(column) + 1.0, 0) for column in flags.T]

    def along(self, source: int, rate: float) -> Floats:
        """The feature and its two derivatives in every period, and in the one after the last."""
        x = rate * self.period
        never = np.zeros(len(self._periods), bool)
        value, first, second = _features(
            self._sources[source], np.zeros(0), self._periods, never, x
        )
        # In place of x, a period's share of the kernel is 1 - exp(-x) = x g.
        g = -math.expm1(-x) / x
        kept = math.exp(-x)
        dg = kept - g
        ddg = g - kept * (1 + x)
        parts = g * value, dg * value + g * first, ddg * value + 2 * dg * first + g * second
        return np.array(parts) / self.period

    def feature(self, source: int, rate: float, weights: Floats | None) -> tuple[Floats, Floats]:
        found = self.along(source, rate)[:, :-1]
        return found[:, self.hits], found @ self.is_open * self.period

    def gain(self, intensity: Floats) -> Floats:
        hazard = intensity * self.period
        return hazard + np.log(-np.expm1(-hazard))

    def slopes(self, intensity: Floats) -> tuple[Floats, Floats]:
        first = self.period / -np.expm1(-intensity * self.period)
        return first, first * np.exp(-intensity * self.period / 2)


@kernel
def _features(
    sources: Floats, weights: Floats, targets: Floats, fresh: Flags, rate: float
) -> Floats:
    """At each target, rate Σ w exp(-x) over the sources before it, with x = rate · age.

    Its derivatives by ln rate follow from the like sums of x exp(-x) and x² exp(-x). All three are
    kept as they stood at the last source. No weights stand for ones.
    """
    found = np.empty((3, len(targets)))
    taken = 0
    plain = aged = twice = last = 0.0
    for at in range(len(targets)):
        while taken < len(sources) and sources[taken] < targets[at]:
            x = min(rate * (sources[taken] - last), _GONE)
            kept = math.exp(-x)
            twice = kept * (twice + x * (2 * aged + x * plain))
            aged = kept * (aged + x * plain)
            plain = kept * plain + (weights[taken] if len(weights) else 1.0)
            last = sources[taken]
            taken = taken + 1
        if fresh[at]:
            plain = aged = twice = 0.0
        x = min(rate * (targets[at] - last), _GONE)
        size = rate * math.exp(-x)
        older = aged + x * plain
        found[0, at] = size * plain
        found[1, at] = size * (plain - older)
        found[2, at] = size * (plain - 3 * older + twice + x * (aged + older))
    return found
