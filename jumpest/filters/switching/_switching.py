"""The likelihood of a switching jump diffusion with double-exponential jumps.

One pass has the kernel tabulated on a grid, and runs the core. `_accuracy` chooses that grid.
A chain of one state gives Kou's model.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jumpest._core._simd import aligned_table
from jumpest._core._typing import Floats, Ints
from jumpest.filters.core import _hamilton
from jumpest.filters.core._interface import ByInformation, Latent, normal_scores
from jumpest.filters.core._lattice import (
    NO_LATTICE,
    STENCIL_SIZE,
    Lattice,
    Stencil,
    slope_weights,
    stencil,
)
from jumpest.filters.core._limits import check_history
from jumpest.filters.core._state_laws import DiscreteLaw
from jumpest.filters.switching import _two_term
from jumpest.filters.switching._convolution import log_scales
from jumpest.filters.switching._counts import Counts
from jumpest.filters.switching._inputs import (
    GRADIENT_ORDER,
    SwitchingParameters,
    choose_lattice,
    count_law,
    emission_law,
    parameter_gradient,
)
from jumpest.filters.switching._quadrature import spread_of, state_rule
from jumpest.filters.switching._tabulate import pull_back, tabulate

# A rule over the states still serves if it counts on this many times the chain's spread.
_SPREAD_MARGIN = 1.5
# A series is split into segments whose tables take at most this many bytes.
_TABLE_BYTES = 150e6
# A segment with no more nodes than this is not split.
_MIN_NODES_TO_SPLIT = 64
# The position in a return's stencil of the node at or just below it.
_NEAREST_NODE = STENCIL_SIZE // 2 - 1
# The step of a central difference by a return, as a share of the lattice's spacing.
_DIFFERENCE_STEP = 1e-3


class Grid(NamedTuple):
    """The numerical choices of one evaluation.

    Without a `lattice`, one is chosen with `resolution` nodes to a standard deviation
    of the noise. What is dropped only once, unlike the terms of a long sum, may be
    `slack` times as probable as `cutoff`. The filter runs on the states of the `state_rule` for
    `spread`: all of them for 0, and for None as few as the chain allows. With a `top_state`,
    the chain is cut off there, for returns that do not take it so high.
    """

    cutoff: float
    resolution: float = 6.0
    lattice: Lattice | None = None
    slack: float = 1.0
    spread: float | None = 0.0
    top_state: int | None = None


class ChainEnd(NamedTuple):
    """Where a pass over later returns starts: the `law` of the state, on the same `grid`.

    `gain` is that of the last run of returns in `log_error_bound`. `counts` need not be given.
    """

    model: SwitchingParameters
    grid: Grid
    law: Floats
    gain: float
    counts: Counts | None = None


def _choose_spread(model: SwitchingParameters, grid: Grid) -> float:
    """The grid's own spread, unless it has none or the chain has slowed too much for it."""
    spread = spread_of(model.chain, model.period)
    if grid.spread is None or grid.spread > _SPREAD_MARGIN * spread:
        return spread
    return grid.spread


@dataclass
class _TabulatedSegment:
    """A part of the series whose table fits in memory."""

    span: slice
    stencil: Stencil
    scales: Floats
    log_scale: Floats


class ForwardPass:
    """One forward pass, and what can be computed from it.

    `keep` stores the filtered laws for a backward pass, and `tangents` prepares for the gradient.
    The state has its long-run law at first, unless the pass has a `start`, and then no gradient.
    """

    def __init__(
        self,
        model: SwitchingParameters,
        returns: Floats,
        grid: Grid,
        keep: bool,
        tangents: bool,
        start: ChainEnd | None = None,
    ):
        if grid.top_state is not None:
            model = model._replace(chain=model.chain._replace(n=grid.top_state))
        check_history(len(returns) if keep else 0, model.chain.n + 1)
        self.model = model
        self.returns = returns
        floor = grid.cutoff * grid.slack
        spread = _choose_spread(model, grid)
        self.rule = state_rule(model.chain.n, spread)
        stationary = model.chain.stationary()
        long_run = stationary[self.rule.states] * self.rule.weights
        self.initial = long_run if start is None else start.law
        self._initial_gain = 0.0 if start is None else start.gain
        if start is None or start.counts is None:
            self.counts, self._count_pullback = count_law(
                model, grid.cutoff, tangents, grid.slack, spread
            )
        else:
            self.counts = start.counts
        self.emission = emission_law(model, self.counts, self.rule.states, floor)
        lattice = grid.lattice or choose_lattice(model, stationary, grid.resolution)
        self.grid = grid._replace(lattice=lattice, spread=spread)
        self.segments = list(self._split(slice(0, len(returns)), lattice))

        state = np.zeros(_hamilton.padded(len(self.initial)))
        state[: len(self.initial)] = self.initial
        self.history = np.zeros((len(returns) + 1 if keep else 0, len(state)))
        self.density = np.zeros(len(returns))
        self._best_density = np.zeros(len(returns))
        self.llf_obs = np.full(len(returns), -np.inf)
        band = self.counts.band
        two_terms = model.chain.scheme == "paper" and not (keep or model.average)
        for segment in self.segments:
            span = segment.span
            _, index, weights = segment.stencil
            if two_terms:
                density = _two_term.forward_pass(
                    self.counts, self.emission, segment.stencil, segment.scales, state
                )
            else:
                table = self._tabulate(segment, self.counts)
                self._last_table = table
                history = self.history[span.start : span.stop + 1]
                density = _hamilton.forward_pass(table, band, index, weights, state, floor, history)
                self._best_density[span] = _hamilton.max_row_sums(table, band)[
                    index[:, _NEAREST_NODE]
                ]
            self.density[span] = density
            with np.errstate(divide="ignore"):
                self.llf_obs[span] = np.log(self.density[span]) + segment.log_scale
            if self.density[span.stop - 1] == 0:
                break
        self._last_law = state[: len(self.initial)]

    def end(self) -> ChainEnd:
        """Where a pass over later returns would start. Every density must be positive."""
        return ChainEnd(self.model, self.grid, self._last_law, float(self._gains_of_runs()[-1]))

    def periods_at_or_above(self) -> Floats:
        """For each state of the rule, the expected number of periods that end there or higher."""
        periods = self.history[:, : len(self.initial)].sum(axis=0)
        return periods[::-1].cumsum()[::-1]

    def _split(self, span: slice, lattice: Lattice) -> Iterator[_TabulatedSegment]:
        nodes, index, weights = stencil(self.returns[span], lattice)
        if (
            len(nodes) > _MIN_NODES_TO_SPLIT
            and 8 * len(nodes) * len(self.counts.min_count) > _TABLE_BYTES
        ):
            middle = (span.start + span.stop) // 2
            yield from self._split(slice(span.start, middle), lattice)
            yield from self._split(slice(middle, span.stop), lattice)
            return
        scales = self._log_scales(nodes)
        log_scale = np.zeros(len(index))
        if scales.any():
            log_scale = scales[index].max(axis=1)
            weights = weights * np.exp(scales[index] - log_scale[:, None])
        yield _TabulatedSegment(span, Stencil(nodes, index, weights), scales, log_scale)

    def _log_scales(self, nodes: Floats) -> Floats:
        emission = self.emission
        max_count = emission.weights.shape[1] - 1 if self.model.chain.baseline > 0 else 0
        return log_scales(nodes, emission.mean, emission.sd, emission.law, max_count)

    def _table_of(self, segment: _TabulatedSegment) -> Floats:
        """The kernel of a segment. Only the last one's is kept."""
        if segment is self.segments[-1]:
            return self._last_table
        return self._tabulate(segment, self.counts)

    def _tabulate(self, segment: _TabulatedSegment, counts: Counts, tail: int = 0) -> Floats:
        return tabulate(counts, self.emission, segment.stencil.nodes, segment.scales, tail)

    def log_error_bound(self) -> float:
        """The log of how much likelier the returns could be under what was skipped.

        A skipped number of jumps has at most the peak density of the noise. A skipped
        state gains at most what the best state gains, over a run of returns, less
        one unit a period for the chain's mixing.
        """
        if self.density.min() == 0:
            return math.inf
        peak = -math.log(self.emission.sd[0] * math.sqrt(2 * math.pi))
        return float(max(peak - self.llf_obs.min(), self._gains_of_runs().max()))

    def _gains_of_runs(self) -> Floats:
        """For each return, the most that a skipped state gains over a run that ends with it."""
        steps = np.log(np.maximum(self._best_density / self.density, 1.0)) - 1.0
        gains = self._initial_gain + np.cumsum(steps)
        return gains - np.minimum(np.minimum.accumulate(gains), 0.0)

    def _backward(self, betas: Floats) -> Iterator[tuple[_TabulatedSegment, Floats]]:
        """Yield each segment, last first, with its adjoint. `_beta` ends at the first date."""
        self._beta = np.ones(self.history.shape[1])
        for segment in reversed(self.segments):
            span = segment.span
            _, index, weights = segment.stencil
            table = self._table_of(segment)
            adjoint = table[:0] if len(betas) else aligned_table(*table.shape)
            _hamilton.backward_pass(
                table, self.counts.band, index, weights, self.history[span], self.density[span],
                self._beta, adjoint, betas[span],
            )  # fmt: skip
            yield segment, adjoint

    def gradient(self) -> Floats:
        if self.density.min() == 0:
            return np.full(len(GRADIENT_ORDER), np.nan)
        chain = self.model.chain
        parts = [
            pull_back(self.counts, self.emission, segment.stencil.nodes, segment.scales, adjoint)
            for segment, adjoint in self._backward(self.history[:0])
        ]
        by_counts, by_noise, by_rates, by_weights = (
            sum(p[1:], p[0]) for p in zip(*parts, strict=True)
        )

        by_chain = self._count_pullback(by_counts)
        states, weights = self.rule
        by_chain += chain.stationary_slopes()[:, states] @ (weights * self._beta[: len(states)])
        return parameter_gradient(self.model, by_chain, by_noise, by_rates, by_weights)

    def _backward_messages(self) -> Floats:
        """After each return, the smoothed probabilities over the filtered ones."""
        betas = np.zeros_like(self.history[1:])
        for _ in self._backward(betas):
            pass
        return betas

    def gradient_by_returns(self) -> Floats:
        """The derivative of the log-likelihood by each return: alpha W'(x) beta / density."""
        if self.density.min() == 0:
            return np.full(len(self.returns), np.nan)
        assert self.grid.lattice is not None
        spacing, low, high = self.grid.lattice
        betas = self._backward_messages()
        slopes = np.empty(len(self.returns))
        for segment in self.segments:
            span = segment.span
            _, index, _ = segment.stencil
            weights = slope_weights(self.returns[span], spacing)
            weights *= np.exp(segment.scales[index] - segment.log_scale[:, None])
            slopes[span] = _hamilton.bilinear_forms(
                self._table_of(segment), self.counts.band, index, weights, self.history[span],
                betas[span],
            )  # fmt: skip
        slopes /= self.density
        outside = np.flatnonzero((self.returns <= low) | (self.returns >= high))
        if len(outside):
            # A return that is a node of its own has no stencil to differentiate.
            step = _DIFFERENCE_STEP * spacing
            above = self._log_smoothed_density(outside, step, betas)
            below = self._log_smoothed_density(outside, -step, betas)
            slopes[outside] = (above - below) / (2 * step)
        return slopes

    def _log_smoothed_density(self, rows: Ints, shift: float, betas: Floats) -> Floats:
        """ln alpha W(x + shift) beta for the returns x in some `rows`, with W evaluated exactly."""
        nodes, index, weights = stencil(self.returns[rows] + shift, NO_LATTICE)
        scales = self._log_scales(nodes)
        table = tabulate(self.counts, self.emission, nodes, scales, 0)
        forms = _hamilton.bilinear_forms(
            table, self.counts.band, index, weights, self.history[rows], betas[rows]
        )
        return np.log(forms) + scales[index[:, 0]]

    def latent(self) -> Latent:
        counts = self.counts
        size = len(self.initial)
        before = self.history[:-1]
        betas = self._backward_messages()
        entry, jump_count = counts.cells()
        with_jumps = counts._replace(probability=counts.probability * (jump_count > 0))
        rows, columns = counts.band.coordinates()
        transition = np.zeros((size, self.history.shape[1]))
        transition[rows, columns] = np.bincount(entry, counts.probability, len(rows))
        jump_by_state = np.bincount(rows[entry], with_jumps.probability, size)

        ones = np.ones_like(betas)
        filtered_jump = np.empty(len(self.returns))
        smoothed_jump = np.empty(len(self.returns))
        lower_tail = np.empty(len(self.returns))
        upper_tail = np.empty(len(self.returns))
        for segment in self.segments:
            span = segment.span
            table = self._tabulate(segment, with_jumps)
            filtered_jump[span] = self._expectation(segment, table, ones)
            smoothed_jump[span] = self._expectation(segment, table, betas)
            table = self._tabulate(segment, counts, tail=-1)
            lower_tail[span] = self._expectation(segment, table, ones)
            table = self._tabulate(segment, counts, tail=1)
            upper_tail[span] = self._expectation(segment, table, ones)
        log_scale = np.concatenate([segment.log_scale for segment in self.segments])
        with np.errstate(divide="ignore"):
            log_lower = np.log(np.maximum(lower_tail, 0.0)) + log_scale
            log_upper = np.log(np.maximum(upper_tail, 0.0)) + log_scale
        filtered = self.history[1:, :size]
        return Latent(
            states=ByInformation(
                predicted=DiscreteLaw(before[:, :size] @ transition[:, :size]),
                filtered=DiscreteLaw(filtered),
                smoothed=DiscreteLaw(filtered * betas[:, :size]),
            ),
            # Interpolation can overshoot a probability of 0 or 1 by its own small error.
            jump_probability=ByInformation(
                predicted=np.minimum(before[:, :size] @ jump_by_state, 1.0),
                filtered=np.clip(filtered_jump / self.density, 0.0, 1.0),
                smoothed=np.clip(smoothed_jump / self.density, 0.0, 1.0),
            ),
            resid=normal_scores(log_lower, log_upper),
            log_scores=self.llf_obs,
        )

    def _expectation(self, segment: _TabulatedSegment, table: Floats, right: Floats) -> Floats:
        """For each return of a segment: the law before it, times its `table`, times `right`."""
        span = segment.span
        _, index, weights = segment.stencil
        band = self.counts.band
        return _hamilton.bilinear_forms(
            table, band, index, weights, self.history[span], right[span]
        )
