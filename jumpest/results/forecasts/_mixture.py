"""Mixtures of predictive distributions: those of several models, or of draws from a posterior."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from jumpest._core._typing import Complexes, Floats
from jumpest.filters.core._state_laws import Rows
from jumpest.results.forecasts._by_transform import ALL_ORIGINS, FourierPredictive
from jumpest.results.forecasts._predictive import (
    DistributionAtPoint,
    Horizon,
    LowerTail,
    MeanAndVariance,
    Predictive,
)

Array = TypeVar("Array", Floats, Complexes)

# A few parts with huge jumps should not set the range of all, so this quantile of them does.
_JUMP_SIZE_QUANTILE = 0.9
# A quantile is sought in at most this many steps, and to this share of its probability.
_MAX_STEPS = 30
_TOLERANCE = 1e-4


class Weights(NamedTuple):
    """The `shares` of so many `parts`, as (origins, parts). None makes them equal."""

    parts: int
    shares: Floats | None

    def mean(self, values: Iterable[Array], origins: Rows = ALL_ORIGINS) -> Array:
        """The mean of each part's `values`, which have a row for each of the `origins`."""
        if self.shares is None:
            return np.asarray(sum(values)) / self.parts
        shares = self.shares[origins].T
        return np.asarray(sum(v * s[:, None] for v, s in zip(values, shares, strict=True)))

    def mean_by_step(self, values: Iterable[Floats]) -> Floats:
        """The same for `values` that are (steps, origins)."""
        return self.mean(part.T for part in values).T

    def at_last_origin(self) -> "Weights":
        """Those of the last origin alone."""
        return self if self.shares is None else self._replace(shares=self.shares[-1:])


def mixture(parts: Sequence[Predictive], weights: Weights) -> Predictive:
    """The mixture of `parts`, which have one horizon."""
    fourier = [part for part in parts if isinstance(part, FourierPredictive)]
    if len(fourier) == len(parts):
        return _FourierMixture(fourier, parts, weights)
    return _Mixture(parts, weights)


class _Mixture:
    """A mixture of any distributions, through their distribution functions."""

    def __init__(self, parts: Sequence[Predictive], weights: Weights) -> None:
        self.horizon: Horizon = parts[0].horizon
        self._parts = parts
        self._weights = weights

    def moments(self) -> MeanAndVariance:
        each = [part.moments() for part in self._parts]
        mean = self._weights.mean_by_step(part.mean for part in each)
        variance = self._weights.mean_by_step(p.variance + (p.mean - mean) ** 2 for p in each)
        return MeanAndVariance(mean, variance)

    def distribution(self, step: int, returns: Floats) -> DistributionAtPoint:
        each = (np.array(part.distribution(step, returns)) for part in self._parts)
        return DistributionAtPoint(*self._weights.mean_by_step(each))

    def put(self, step: int, returns: Floats, orders: Floats) -> Floats:
        each = (part.put(step, returns, orders)[:, None] for part in self._parts)
        return self._weights.mean(each)[:, 0]

    def exponential_moment(self, step: int, orders: Floats) -> Floats:
        each = [part.exponential_moment(step, orders)[:, None] for part in self._parts]
        # An infinite moment counts only if its part has a weight.
        is_infinite = self._weights.mean(1.0 * np.isinf(moment) for moment in each) > 0
        finite = self._weights.mean(np.nan_to_num(moment, posinf=0.0) for moment in each)
        return np.where(is_infinite, np.inf, finite)[:, 0]

    def lower_tail(self, probability: float) -> LowerTail:
        # The mixture's quantile lies between the lowest and the highest of its parts'.
        each = np.array([part.lower_tail(probability).quantile for part in self._parts])
        tails = [
            self._solve(step, probability, each[:, step - 1]) for step in self.horizon.each_step
        ]
        return LowerTail(*np.transpose(tails, (1, 0, 2)))

    def _solve(self, step: int, probability: float, bounds: Floats) -> LowerTail:
        """Newton's method on the distribution function, kept within `bounds` by bisection."""
        low = bounds.min(axis=0)
        high = bounds.max(axis=0)
        x = (low + high) / 2
        for _ in range(_MAX_STEPS):
            at_x = self.distribution(step, x)
            tail = LowerTail(x, x - at_x.lower_partial_moment / probability)
            miss = at_x.cdf - probability
            low = np.where(miss < 0, x, low)
            high = np.where(miss < 0, high, x)
            is_close = np.abs(miss) < _TOLERANCE * min(probability, 1 - probability)
            if (is_close | (high - low < _TOLERANCE * np.abs(x))).all():
                break
            newton = x - miss / np.maximum(at_x.density, np.finfo(float).tiny)
            x = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        return tail

    def intensity(self) -> Floats:
        return self._weights.mean_by_step(part.intensity() for part in self._parts)

    def jump_probability(self) -> Floats:
        return self._weights.mean_by_step(part.jump_probability() for part in self._parts)

    def from_last_origin(self) -> Predictive:
        parts = [part.from_last_origin() for part in self._parts]
        return mixture(parts, self._weights.at_last_origin())


class _FourierMixture(FourierPredictive, _Mixture):
    """A mixture of characteristic functions, which needs only one inversion."""

    def __init__(
        self, fourier: Sequence[FourierPredictive], parts: Sequence[Predictive], weights: Weights
    ) -> None:
        _Mixture.__init__(self, parts, weights)
        FourierPredictive.__init__(self, fourier[0].horizon, fourier[0].process)
        self._fourier = fourier

    def characteristic_function(
        self, step: int, u: Floats, origins: Rows = ALL_ORIGINS, no_jumps: bool = False
    ) -> Complexes:
        each = (part.characteristic_function(step, u, origins, no_jumps) for part in self._fourier)
        return self._weights.mean(each, origins)

    def end_step(self) -> None:
        for part in self._fourier:
            part.end_step()

    @cached_property
    def jump_tail_scale(self) -> float:
        return float(
            np.quantile([part.jump_tail_scale for part in self._fourier], _JUMP_SIZE_QUANTILE)
        )
