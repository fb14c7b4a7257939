"""Predictive distributions from simulated paths, for a process that has no transform.

Every origin uses the same random numbers. A forecast is therefore the same at each call, and moves
smoothly with the state. Its quantiles are the paths' own, and its density is a kernel estimate.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._progress import progress
from jumpest._core._typing import Floats
from jumpest.filters.core._state_laws import StateLaw
from jumpest.processes._base import Process
from jumpest.processes._jumps import strip_of
from jumpest.results.forecasts._predictive import (
    DistributionAtPoint,
    Horizon,
    LowerTail,
    MeanAndVariance,
)

# The 1% quantile of so many normal draws has a standard error of 0.7% of its size.
_PATHS = 50_000
_SEED = 0
# Silverman's rule: the kernel's width is 0.9 times a robust deviation, times paths^(-1/5).
_BANDWIDTH = 0.9 * _PATHS**-0.2
# The interquartile range of a normal law, in standard deviations.
_NORMAL_RANGE = 1.349


class _Sample(NamedTuple):
    """The paths from one origin, as (steps, paths). The intensity is at the end of the step."""

    returns: Floats
    jumps: Floats
    intensity: Floats


class SimulatedPredictive:
    """The distributions under `process`, started from the law of its state at each origin."""

    def __init__(self, horizon: Horizon, process: Process, states: StateLaw) -> None:
        self.horizon = horizon
        self._process = process
        self._states = states

    def _samples(self) -> Iterator[_Sample]:
        for origin in progress(range(len(self.horizon.origins)), "Forecasts"):
            process = self._states[origin : origin + 1].process_at_last_date(self._process)
            substeps = self.horizon.substeps
            paths = process.simulate_paths(
                self.horizon.steps * substeps,
                _PATHS,
                periods_per_year=substeps / self.horizon.period,
                rng=_SEED,
            )
            by_step = self.horizon.steps, substeps, _PATHS
            returns = paths.returns.to_numpy().reshape(by_step).sum(axis=1)
            jumps = paths.jumps.to_numpy().reshape(by_step).sum(axis=1)
            intensity = paths.intensity.to_numpy().reshape(by_step)[:, -1]
            if self.horizon.cumulative:
                returns = returns.cumsum(axis=0)
                jumps = jumps.cumsum(axis=0)
            yield _Sample(returns, jumps, intensity)

    @cached_property
    def _means(self) -> dict[str, Floats]:
        by_origin = [
            {
                "mean": sample.returns.mean(axis=1),
                "variance": sample.returns.var(axis=1, ddof=1),
                "intensity": sample.intensity.mean(axis=1),
                "jump_probability": (sample.jumps > 0).mean(axis=1),
            }
            for sample in self._samples()
        ]
        return {name: np.column_stack([row[name] for row in by_origin]) for name in by_origin[0]}

    def moments(self) -> MeanAndVariance:
        return MeanAndVariance(self._means["mean"], self._means["variance"])

    def intensity(self) -> Floats:
        return self._means["intensity"]

    def jump_probability(self) -> Floats:
        return self._means["jump_probability"]

    def lower_tail(self, probability: float) -> LowerTail:
        quantiles = []
        means = []
        for sample in self._samples():
            quantile = np.quantile(sample.returns, probability, axis=1)
            lower_partial_moment = np.maximum(quantile[:, None] - sample.returns, 0.0).mean(axis=1)
            quantiles.append(quantile)
            means.append(quantile - lower_partial_moment / probability)
        return LowerTail(np.column_stack(quantiles), np.column_stack(means))

    def distribution(self, step: int, returns: Floats) -> DistributionAtPoint:
        rows = []
        for sample, x in zip(self._samples(), returns, strict=True):
            draws = sample.returns[step - 1]
            lower, upper = np.quantile(draws, [0.25, 0.75])
            bandwidth = _BANDWIDTH * min(draws.std(), (upper - lower) / _NORMAL_RANGE)
            z = (x - draws) / bandwidth
            kernel = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
            below = special.ndtr(z)
            lower_partial_moment = bandwidth * (z * below + kernel)
            rows.append([kernel.mean() / bandwidth, below.mean(), lower_partial_moment.mean()])
        return DistributionAtPoint(*np.transpose(rows))

    def put(self, step: int, returns: Floats, orders: Floats) -> Floats:
        puts = [
            np.maximum(np.exp(b * x) - np.exp(b * sample.returns[step - 1]), 0.0).mean()
            for sample, x, b in zip(self._samples(), returns, orders, strict=True)
        ]
        return np.array(puts)

    def exponential_moment(self, step: int, orders: Floats) -> Floats:
        means = [
            np.exp(b * sample.returns[step - 1]).mean()
            for sample, b in zip(self._samples(), orders, strict=True)
        ]
        _, highest_order = strip_of(self._process._jump_law)
        return np.where(orders < highest_order, means, np.inf)

    def from_last_origin(self) -> "SimulatedPredictive":
        horizon = self.horizon._replace(origins=self.horizon.origins[-1:])
        return SimulatedPredictive(horizon, self._process, self._states[-1:])
