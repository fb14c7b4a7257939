"""The likelihood of a switching jump diffusion with double-exponential jumps.

This module chooses the numerical grid, has the kernel tabulated, and runs the core.
A chain of one state gives Kou's model.

What is skipped is bounded. Each state and each number of jumps that is left out has a
probability below the grid's `cutoff`. It can only matter if later returns are far
likelier under it than under what was kept, so the filter measures that ratio as it
goes (`_surprise`), and starts again with a smaller cutoff when the two together could
reach `_TOLERANCE`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._simd import aligned_table
from jumpest._core._typing import Floats
from jumpest.filters.core import _hamilton
from jumpest.filters.core._interface import ByInformation, Evaluation, Latent, normal_scores
from jumpest.filters.core._lattice import Lattice, Stencil, stencil
from jumpest.filters.core._limits import check_history
from jumpest.filters.core._state_laws import DiscreteLaw
from jumpest.filters.switching import _two_term
from jumpest.filters.switching._convolution import log_scales
from jumpest.filters.switching._counts import Counts
from jumpest.filters.switching._inputs import (
    GRADIENT_ORDER,
    Switching,
    choose_lattice,
    count_law,
    emission_law,
    parameter_gradient,
)
from jumpest.filters.switching._tabulate import pull_back, tabulate

_CUTOFFS = tuple(10.0**-depth for depth in (12, 16, 24, 32, 48, 64, 96, 128, 192, 288))
_TOLERANCE = 1e-5
# An error of this size in a search moves estimates and their errors by up to about 2% of those.
_WORKING_TOLERANCE = 0.002
_TABLE_BYTES = 150e6


class Grid(NamedTuple):
    """The numerical choices of one evaluation.

    Without a `lattice`, one is chosen with `resolution` nodes to a standard deviation
    of the noise. What is dropped only once, unlike the terms of a long sum, may be
    `slack` times as probable as `cutoff`.
    """

    cutoff: float
    resolution: float = 6.0
    lattice: Lattice | None = None
    slack: float = 1.0


ROUGH_GRID = Grid(cutoff=1e-7, resolution=3.0, slack=3.0)


def working_grid(model: Switching, returns: Floats) -> Grid:
    """A grid that places the maximum and measures its curvature as a full one would.

    A long chain gets a coarser one than `evaluate` chooses, at under half the cost.
    """
    if model.chain.n < 64 or model.chain.scheme == "paper":
        return _run(model, returns, None, False, False).grid
    for cutoff in (1e-7, 1e-8, 1e-10, *_CUTOFFS):
        run = _ForwardPass(model, returns, Grid(cutoff, resolution=2.25, slack=10.0), False, False)
        if math.log(cutoff * run.grid.slack) + run.surprise() <= math.log(_WORKING_TOLERANCE):
            break
    return run.grid


def evaluate(model: Switching, returns: Floats, gradient: bool, grid: Grid | None) -> Evaluation:
    """The log-likelihood of each return, and the gradient of their sum in `GRADIENT_ORDER`."""
    run = _run(model, returns, grid, gradient, gradient)
    return Evaluation(run.llf_obs, run.gradient() if gradient else None, run.grid)


def latent(model: Switching, returns: Floats) -> Latent:
    """The law of the state and the chance of a jump in each period, and the residuals."""
    return _run(model, returns, None, True, False).latent()


def _run(
    model: Switching, returns: Floats, grid: Grid | None, keep: bool, slopes: bool
) -> "_ForwardPass":
    if grid is not None:
        return _ForwardPass(model, returns, grid, keep, slopes)
    if model.chain.scheme == "paper":
        return _ForwardPass(model, returns, Grid(_CUTOFFS[-1]), keep, slopes)
    for cutoff in _CUTOFFS:
        run = _ForwardPass(model, returns, Grid(cutoff), keep, slopes)
        if math.log(cutoff) + run.surprise() <= math.log(_TOLERANCE):
            return run
    if model.chain.baseline > 0:
        warn(
            f"The return {returns[run.llf_obs.argmin()]:.4g} is all but impossible at these "
            "parameters, so the log-likelihood is only a lower bound. Check that return.",
            AccuracyWarning,
        )
    return run


@dataclass
class _Segment:
    """A stretch of the series whose table fits in memory."""

    span: slice
    stencil: Stencil
    scales: Floats
    log_scale: Floats


class _ForwardPass:
    """One forward pass, and what can be computed from it."""

    def __init__(self, model: Switching, returns: Floats, grid: Grid, keep: bool, slopes: bool):
        check_history(len(returns) if keep else 0, model.chain.n + 1)
        self.model = model
        self.returns = returns
        floor = grid.cutoff * grid.slack
        self.initial = model.chain.stationary()
        self.counts, self._count_pullback = count_law(model, grid.cutoff, slopes, grid.slack)
        self.emission = emission_law(model, self.counts, floor)
        lattice = grid.lattice or choose_lattice(model, self.initial, grid.resolution)
        self.grid = grid._replace(lattice=lattice)
        self.blocks = list(self._split(slice(0, len(returns)), lattice))

        state = np.zeros(_hamilton.padded(len(self.initial)))
        state[: len(self.initial)] = self.initial
        self.history = np.zeros((len(returns) + 1 if keep else 0, len(state)))
        self.density = np.zeros(len(returns))
        self._best = np.zeros(len(returns))
        self.llf_obs = np.full(len(returns), -np.inf)
        band = self.counts.band
        two_terms = model.chain.scheme == "paper" and not (keep or model.average)
        for block in self.blocks:
            span = block.span
            _, index, weights = block.stencil
            if two_terms:
                density = _two_term.forward(
                    self.counts, self.emission, block.stencil, block.scales, state
                )
            else:
                self._last_table = table = self._tabulate(block, self.counts)
                history = self.history[span.start : span.stop + 1]
                density = _hamilton.forward(table, band, index, weights, state, floor, history)
                self._best[span] = _hamilton.best_row(table, band)[index[:, 2]]
            self.density[span] = density
            with np.errstate(divide="ignore"):
                self.llf_obs[span] = np.log(self.density[span]) + block.log_scale
            if self.density[span.stop - 1] == 0:
                break

    def _split(self, span: slice, lattice: Lattice) -> Iterator[_Segment]:
        nodes, index, weights = stencil(self.returns[span], lattice)
        if len(nodes) > 64 and 8 * len(nodes) * len(self.counts.fewest) > _TABLE_BYTES:
            middle = (span.start + span.stop) // 2
            yield from self._split(slice(span.start, middle), lattice)
            yield from self._split(slice(middle, span.stop), lattice)
            return
        _, _, mean, sd, law, mixture, _ = self.emission
        most = mixture.shape[1] - 1 if self.model.chain.baseline > 0 else 0
        scales = log_scales(nodes, mean, sd, law, most)
        log_scale = np.zeros(len(index))
        if scales.any():
            log_scale = scales[index].max(axis=1)
            weights = weights * np.exp(scales[index] - log_scale[:, None])
        yield _Segment(span, Stencil(nodes, index, weights), scales, log_scale)

    def _tabulate(self, block: _Segment, counts: Counts, tail: int = 0) -> Floats:
        return tabulate(counts, self.emission, block.stencil.nodes, block.scales, tail)

    def surprise(self) -> float:
        """The log of how much likelier the returns could be under what was skipped.

        A skipped number of jumps has at most the peak density of the noise. A skipped
        state gains at most what the best state gains, over a run of returns, less
        one unit a period for the chain's forgetting.
        """
        if self.density.min() == 0:
            return math.inf
        peak = -math.log(self.emission.sd[0] * math.sqrt(2 * math.pi))
        gains = np.cumsum(np.log(np.maximum(self._best / self.density, 1.0)) - 1.0)
        runs = gains - np.minimum(np.minimum.accumulate(gains), 0.0)
        return float(max(peak - self.llf_obs.min(), runs.max()))

    def _backward(self, futures: Floats) -> Iterator[tuple[_Segment, Floats]]:
        """Yield each block, last first, with its adjoint. Leaves `_future` at the start."""
        self._future = np.ones(self.history.shape[1])
        for block in reversed(self.blocks):
            span = block.span
            _, index, weights = block.stencil
            table = (
                self._last_table if block is self.blocks[-1] else self._tabulate(block, self.counts)
            )
            adjoint = table[:0] if len(futures) else aligned_table(*table.shape)
            _hamilton.backward(
                table, self.counts.band, index, weights, self.history[span], self.density[span],
                self._future, adjoint, futures[span],
            )  # fmt: skip
            yield block, adjoint

    def gradient(self) -> Floats:
        if self.density.min() == 0:
            return np.full(len(GRADIENT_ORDER), np.nan)
        chain = self.model.chain
        parts = [
            pull_back(self.counts, self.emission, block.stencil.nodes, block.scales, adjoint)
            for block, adjoint in self._backward(self.history[:0])
        ]
        by_counts, by_noise, by_rates, by_weights = (
            sum(p[1:], p[0]) for p in zip(*parts, strict=True)
        )

        by_chain = self._count_pullback(by_counts)
        by_chain += chain.stationary_slopes() @ self._future[: chain.n + 1]
        return parameter_gradient(self.model, by_chain, by_noise, by_rates, by_weights)

    def latent(self) -> Latent:
        counts = self.counts
        size = len(self.initial)
        before = self.history[:-1]
        futures = np.zeros_like(self.history[1:])
        for _ in self._backward(futures):
            pass
        entry, number = counts.cells()
        with_jumps = counts._replace(probability=counts.probability * (number > 0))
        rows, columns = counts.band.coordinates()
        transition = np.zeros((size, self.history.shape[1]))
        transition[rows, columns] = np.bincount(entry, counts.probability, len(rows))
        chance = np.bincount(rows[entry], with_jumps.probability, size)

        ones = np.ones_like(futures)
        sums = np.empty((4, len(self.returns)))
        for block in self.blocks:
            span = block.span
            _, index, weights = block.stencil
            jobs = (
                (with_jumps, 0, ones),
                (with_jumps, 0, futures),
                (counts, -1, ones),
                (counts, 1, ones),
            )
            for row, (part, tail, right) in enumerate(jobs):
                if row != 1:
                    table = self._tabulate(block, part, tail)
                sums[row, span] = _hamilton.bilinear(
                    table, counts.band, index, weights, before[span], right[span]
                )
        log_scale = np.concatenate([block.log_scale for block in self.blocks])
        filtered = self.history[1:, :size]
        # Interpolation can overshoot a probability of 0 or 1 by its own small error.
        seen = np.clip(sums[:2] / self.density, 0.0, 1.0)
        with np.errstate(divide="ignore"):
            tails = np.log(np.maximum(sums[2:], 0.0)) + log_scale
        predicted = before[:, :size] @ transition[:, :size]
        smoothed = filtered * futures[:, :size]
        return Latent(
            states=ByInformation(*map(DiscreteLaw, (predicted, filtered, smoothed))),
            jump_probability=ByInformation(np.minimum(before[:, :size] @ chance, 1.0), *seen),
            resid=normal_scores(*tails),
            log_scores=self.llf_obs,
        )
