"""One pass of the moment filter over the returns, its gradient, and the check of its accuracy."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._simd import LANES
from jumpest._core._typing import Floats, Ints
from jumpest.filters.moments import _kernels
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._contours import Contour, nodes, rung
from jumpest.filters.moments._equations import Equations
from jumpest.filters.moments._saddle import CLEARANCE, saddle
from jumpest.filters.moments._table import ExponentTable
from jumpest.processes.affine._gamma_mixture import GammaMixture

# What follows is for an `Accuracy.fineness` of 1. The error falls exponentially in the fineness.
# Nodes to an e-fold of the frequency, for the normal law's decay and for the poles of the tails.
_NODES_PER_E_FOLD = 3.0
# The period clears so many times the return, the distance of a jump's edge, and the deviation.
_RETURNS = 2.0
_EDGES = 3.0
_DEVIATIONS = 2.0
# Returns share a contour whose period is up to this much longer than they need.
_LEVEL_RATIO = 1.5
# The logarithmic spacing ends at this share of the nearest pole, or of one over a deviation.
_CORNER = 0.1
# Far from the centre the density is smooth. Frequencies beyond this many over |x| add only the
# ringing of its peak, so they are faded out. A saddle point z deviations out needs the second
# times z more.
_SMOOTH_REACH = 250.0
_REACH_PER_DEVIATION = 15.0
# A shifted contour may lose all but this share of its terms to cancellation.
_LEAST_SHARE = 1e-12
# Runge-Kutta steps in a period: usually, and in a crash, which may be a cascade of jumps.
STEPS = 4
_CRASH_STEPS = 12
# Beyond so many nodes, one pass takes many seconds.
_MOST_NODES = 400_000
# Of one formula and its reverse, at a block of nodes.
_OPERATIONS_PER_BLOCK = 6000


class Accuracy(NamedTuple):
    """How accurately to invert.

    Attributes
    ----------
    fineness
        Multiplies the number of nodes.
    tolerance
        A sum ends where its terms fall below this share of it.
    depth
        A density below this share of its terms gets a contour of its own.
    reach
        The highest frequency, in units of one over `deviation`.
    deviation
        By default, that of the Brownian part of a return. A search holds it still.
    """

    fineness: float
    tolerance: float
    depth: float
    reach: float
    deviation: float | None = None


ROUGH = Accuracy(1.0, 1e-4, 1e-5, 60.0)
FINE = Accuracy(1.5, 1e-6, 1e-6, 120.0)
EXACT = Accuracy(3.0, 1e-9, 1e-6, 240.0)


class MomentPass:
    """The filter at the `coefficients` of a process, whose periods last `period` years.

    Attributes
    ----------
    llf_obs
        The log of each return's predictive density.
    sums, laws
        Row t describes the state before return t, by its terms and by its mixture.
    tables, table, spans
        The tables one by one and joined, and the blocks of that which each return used.
    tilts
        The real part of each return's contour.
    """

    def __init__(
        self, coefficients: Coefficients, period: float, returns: Floats, effort: Accuracy
    ) -> None:
        self.coefficients = coefficients
        self.period = period
        self.returns = returns
        self.effort = effort
        structure = coefficients.structure
        count = len(returns)
        self.equations = Equations.of(structure)
        self.usual = coefficients.long_run[0].copy()
        self.sums = np.tile(self.usual, (count + 1, 1))
        self.laws = np.zeros((count + 1, len(self.equations.mixture.recording.results) + 1))
        self.laws[:-1, -1] = returns
        self.tilts, self.llf_obs = np.zeros((2, count))
        self.tables = [self._common_table()]
        at = self._advance(0)
        while at < count:
            self._shift(at)
            at = self._advance(at + 1)
        self.llf_obs += np.log(self.sums[1:, 0])

    @cached_property
    def _scales(self) -> tuple[float, float, float]:
        """The contours' corner, the period that a return of zero needs, and the reach."""
        process = self.coefficients.process
        deviation = self.effort.deviation or self.coefficients.deviation(self.period)
        if not deviation > 0:
            raise ParameterError("The price has no Brownian variance, so it cannot be filtered.")
        tails = process._jump_law._jump_sizes.tails() if process._jump_law else []
        longest = max([deviation, *(tail.distance + tail.std + tail.exponential for tail in tails)])
        edge = max([0.0, *(tail.distance for tail in tails)])
        least = _EDGES * edge + _DEVIATIONS * deviation
        return rung(_CORNER / longest), rung(least), rung(self.effort.reach / deviation)

    def _solved(self, contours: list[Contour], steps: int, scale: float = 0.0) -> ExponentTable:
        if (count := LANES * sum(contour.blocks for contour in contours)) > _MOST_NODES:
            raise ParameterError(
                f"These parameters and returns span too many scales to filter: they need {count:,} "
                "frequencies. Use values nearer to those of a fit, and check the returns for a bad "
                "price."
            )
        s, weights = (np.concatenate(part) for part in zip(*map(nodes, contours), strict=True))
        return ExponentTable(self.coefficients, self.period, s, weights - scale, steps)

    def _common_table(self) -> ExponentTable:
        """A contour for each size of return. It sets `spans`."""
        corner, least, reach = self._scales
        fineness = self.effort.fineness
        needs = np.log1p(_RETURNS / least * np.abs(self.returns)) / math.log(_LEVEL_RATIO)
        levels, chosen = np.unique(needs.astype(int) + 1, return_inverse=True)
        contours = []
        for level in levels.tolist():
            period = least * _LEVEL_RATIO**level
            smallest = least * (_LEVEL_RATIO ** (level - 1) - 1) / _RETURNS
            own = min(reach, fineness * _SMOOTH_REACH / smallest) if smallest else reach
            contours.append(Contour(corner, fineness * _NODES_PER_E_FOLD, fineness * period, own))
        edges = np.cumsum([0, *(contour.blocks for contour in contours)])
        self.spans = np.column_stack([edges[chosen], edges[chosen + 1]])
        return self._solved(contours, STEPS)

    def _advance(self, first: int) -> int:
        """Filter on the common table, up to the next return that lies too deep for it."""
        *_, terms, mixture = self.equations
        _, tolerance, depth, *_ = self.effort
        return _kernels.advance(
            terms, mixture, first, self.usual, self.tables[0].values, self.spans, tolerance, depth,
            self.laws, self.sums,
        )  # fmt: skip

    def _shift(self, at: int) -> None:
        """Filter one return on a contour through its saddle point."""
        x = float(self.returns[at])
        corner, least, reach = self._scales
        law = self.mixtures(self.laws[at : at + 1])
        fineness = self.effort.fineness
        tilt, height = saddle(self.coefficients, self.period, _CRASH_STEPS, law, x or least)
        clear = min(corner, CLEARANCE / (abs(x) + least))
        period = fineness * (least + _RETURNS * abs(x))
        smooth = _SMOOTH_REACH + _REACH_PER_DEVIATION * math.sqrt(abs(tilt * x))
        own = min(reach + 2 * abs(tilt), fineness * smooth / (abs(x) or least))
        contour = Contour(clear, 2 * fineness * _NODES_PER_E_FOLD, period, own, tilt)
        table = self._solved([contour], _CRASH_STEPS, height)
        span = np.array([0, contour.blocks])
        work = np.zeros((2 * len(self.usual) + 1, LANES))
        tolerance = self.effort.tolerance
        arguments = (
            self.laws[at],
            table.values,
            span,
            tolerance,
            _LEAST_SHARE,
            work,
            self.sums[at + 1],
        )
        if not _kernels.invert(self.equations.terms, *arguments) > _LEAST_SHARE:
            raise ParameterError(
                f"Return {at + 1} lies too far in the model's tail to filter. Check it for a bad "
                "price, or use values nearer to those of a fit."
            )
        first = sum(len(known.values) for known in self.tables)
        self.spans[at] = first + span
        self.tables.append(table)
        self.tilts[at] = tilt
        self.llf_obs[at] = height - tilt * x

    @property
    def after(self) -> Floats:
        """`sums`, once all that each period showed is known."""
        return self.sums

    def replay(self, laws: Floats, table: Floats, spans: Ints | None = None) -> Floats:
        """The sums of each period from other `laws`, or on another `table`."""
        blocks = (self.spans if spans is None else spans).copy()
        return _kernels.replay(self.equations.terms, laws, table, blocks, len(self.usual))

    def weighted_replay(self, laws: Floats, quiet: Floats) -> Floats:
        """The same on `table`, with any other evidence of jumps. `quiet` is its part with none."""
        return self.replay(laws, self.table)

    def smoothed_share(self, quiet: Floats) -> Floats:
        """The log-likelihood's derivative by the log weight of each period's `quiet` paths."""
        return (self.replay(self.laws, quiet) * self.bars[2][1:]).sum(axis=1)

    def matched(self, sums: Floats) -> GammaMixture:
        """The laws that have the Taylor terms `sums`."""
        laws = np.zeros((len(sums), self.laws.shape[1]))
        _kernels.mixtures(self.equations.mixture, self.usual, sums, laws)
        return self.mixtures(laws)

    def mixtures(self, laws: Floats) -> GammaMixture:
        """Rows like those of `laws`, as an object."""
        size = self.coefficients.structure.size
        links = self.coefficients.structure.links()
        loadings = np.tile(np.eye(size), (len(laws), 1, 1))
        rest = laws[:, len(links) : -1]
        for column, (i, j) in enumerate(links):
            loadings[:, i, j] = laws[:, column]
        return GammaMixture(
            loadings * rest[:, None, :size], rest[:, size:].reshape(len(laws), -1, size)
        )

    @property
    def operations(self) -> float:
        """About how many the pass and its gradient take, for the equations and for the returns."""
        solved = sum(len(table.values) * table.stages for table in self.tables)
        return _OPERATIONS_PER_BLOCK * (solved + np.diff(self.spans).sum())

    @cached_property
    def table(self) -> Floats:
        """The values of all the `tables`."""
        return np.concatenate([table.values for table in self.tables])

    @cached_property
    def bars(self) -> tuple[Floats, Floats, Floats]:
        """The derivatives of the log-likelihood by `usual`, `table` and `sums`."""
        arguments = self.usual, self.table, self.spans, self.laws, self.sums
        return _kernels.retreat(self.equations.terms, self.equations.mixture, *arguments)

    def gradient(self) -> dict[str, float]:
        """The derivatives of the log-likelihood by the parameters of the process."""
        usual, table, sums = self.bars
        c = self.coefficients
        found = c.long_run[1] @ (usual + sums[0])
        parts = np.split(
            table, np.cumsum([len(known.values) for known in self.tables[:-1]], dtype=int)
        )
        for known, bars in zip(self.tables, parts, strict=True):
            found = found + known.pull_back(bars)
        return dict(zip(c.names, found.tolist(), strict=True))
