"""One pass of the moment filter over the returns, and its gradient."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._simd import LANES
from jumpest._core._typing import Floats, Ints, Values
from jumpest.filters.moments import _kernels
from jumpest.filters.moments._accuracy import Accuracy, HeldNodes, SaddleNodes
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._contours import Contour, nodes, nodes_below, round_up_to_half_octave
from jumpest.filters.moments._equations import equations_of
from jumpest.filters.moments._kernels import DENSITY, GIVEN_RETURN, NO_JUMP, WHOLE_SPAN, Truncation
from jumpest.filters.moments._long_run import LongRun
from jumpest.filters.moments._saddle import CLEARANCE, saddle_point
from jumpest.filters.moments._table import ExponentTable, stable_steps
from jumpest.filters.moments._update import CombinedUpdate, Update
from jumpest.processes.affine._gamma_mixture import GammaMixture

# What follows is for an `Accuracy.fineness` of 1. The error falls exponentially in the fineness.
# Nodes to an e-fold of the frequency, for the normal law's decay and for the poles of the tails.
_NODES_PER_E_FOLD = 3.0
# The period clears this many times the return, the distance of a jump's edge, and the deviation.
_PERIOD_PER_RETURN = 2.0
_PERIOD_PER_EDGE = 3.0
_PERIOD_PER_DEVIATION = 2.0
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
_MIN_SHARE = 1e-12
# A table ends where the transform is this share of the least that a sum could still need.
_CUTOFF_MARGIN = 1e-3
# Runge-Kutta steps in a period: usually, and in a crash, which may be a cascade of jumps.
STEPS = 4
_CRASH_STEPS = 12
# Beyond this many nodes, one pass takes many seconds.
_MAX_NODES = 400_000
# Of one formula and its adjoint, at a block of nodes.
_OPERATIONS_PER_BLOCK = 6000


class _ContourScales(NamedTuple):
    """The contours' corner, the period that a return of zero needs, and the highest frequency."""

    corner: float
    min_period: float
    reach: float


class _Adjoints(NamedTuple):
    """The derivatives of a log-likelihood by the inputs of the forward pass."""

    long_run: Floats
    update_shared: Floats
    table: Floats
    no_jump_table: Floats
    rows: Floats
    returns: Floats


class MomentPass:
    """The filter at the `coefficients` of a process, whose periods last `period` years.

    After each return come the `updates` of any other series. A pass that continues another takes
    the terms that it ended with as its `start`, and has no gradient.

    Attributes
    ----------
    llf_obs
        The log of each return's predictive density, given the past of all the series.
    filtered, laws
        Row t describes the state before period t, by its Taylor terms and by its mixture.
    given_return
        Row t has the terms after return t, and before the other series of that period.
    tables, table, spans
        The tables one by one and joined, and the blocks of that which each return used.
    tilts
        The real part of each return's contour.
    """

    def __init__(
        self, coefficients: Coefficients, period: float, returns: Floats, accuracy: Accuracy,
        updates: Sequence[Update] = (), start: Floats | None = None,
    ) -> None:  # fmt: skip
        self.coefficients = coefficients
        self.period = period
        self.returns = returns
        self.accuracy = accuracy
        count = len(returns)
        self.equations = equations_of(coefficients.structure)
        self._long_run_law = LongRun(coefficients)
        self._long_run = self._long_run_law.terms
        self._update = CombinedUpdate(updates, coefficients, self._long_run, count)
        self._weighs_jumps = self._update.jump_weights is not None
        self.given_return = self._section(self._update.rows, GIVEN_RETURN)
        self.filtered = np.zeros((count + 1, len(self._long_run)))
        self.filtered[0] = self._long_run if start is None else start
        law_layout = self.equations.integrand.shared
        self.laws = np.zeros((count + 1, len(law_layout)))
        self.laws[:count, law_layout.index("return")] = returns
        self.tilts = np.zeros(count)
        self.llf_obs = np.zeros(count)
        self._saddles: dict[int, SaddleNodes] = {}
        if held := accuracy.held:
            s, self._log_weights, spans = held.in_use
            self.spans = spans.copy()
            self._steps = held.steps
        else:
            contours, chosen = self._common_contours()
            self._steps = self._steps_on(contours, STEPS)
            cutoff = self._cutoff(accuracy.depth)
            by_contour, log_weights = zip(*(nodes_below(c, cutoff) for c in contours), strict=True)
            s = np.concatenate(by_contour)
            self._log_weights = np.concatenate(log_weights)
            edges = np.cumsum([0, *map(len, by_contour)])
            self.spans = np.column_stack([edges[:-1], edges[1:]]).take(chosen, axis=0)
        self.tables = [ExponentTable(coefficients, period, s, self._log_weights, self._steps)]
        position = self._forward_pass(0)
        while position < count:
            self._invert_through_saddle(position)
            position = self._forward_pass(position + 1)
        self.llf_obs += np.log(self.given_return[:, DENSITY])

    def _section(self, rows: Floats, section: int) -> Floats:
        """A view of one set of terms in the update's `rows`, or in their adjoints."""
        count = len(self._long_run)
        return rows[:, section * count : (section + 1) * count]

    @cached_property
    def _scales(self) -> _ContourScales:
        process = self.coefficients.process
        deviation = self.accuracy.deviation or self.coefficients.deviation(self.period)
        if not deviation > 0:
            raise ParameterError("The price has no Brownian variance, so it cannot be filtered.")
        tails = process._jump_law._jump_sizes.tails() if process._jump_law else []
        longest = max([deviation, *(tail.distance + tail.std + tail.exponential for tail in tails)])
        edge = max([0.0, *(tail.distance for tail in tails)])
        min_period = _PERIOD_PER_EDGE * edge + _PERIOD_PER_DEVIATION * deviation
        return _ContourScales(
            corner=round_up_to_half_octave(_CORNER / longest),
            min_period=round_up_to_half_octave(min_period),
            reach=round_up_to_half_octave(self.accuracy.reach / deviation),
        )

    @property
    def held_accuracy(self) -> Accuracy:
        """The accuracy that makes a pass at nearby parameters use the nodes of this one."""
        if self.accuracy.held:
            return self.accuracy
        spans = self.spans.copy()
        spans[list(self._saddles)] = 0
        compact = spans.astype(np.min_scalar_type(len(self.tables[0].values)))
        held = HeldNodes(self.tables[0].s, self._log_weights, self._steps, compact, self._saddles)
        return self.accuracy._replace(held=held)

    def _steps_on(self, contours: list[Contour], least: int) -> int:
        """The Runge-Kutta steps for a table on these `contours`, if there is room for one."""
        if (count := LANES * sum(contour.blocks for contour in contours)) > _MAX_NODES:
            raise ParameterError(
                f"These parameters and returns span too many scales to filter: they need {count:,} "
                "frequencies. Use values nearer to those of a fit, and check the returns for a bad "
                "price."
            )
        highest = max(abs(nodes(contour)[0][-1, -1]) for contour in contours)
        return max(least, stable_steps(self.coefficients, self.period, highest))

    def _cutoff(self, depth: float) -> float:
        """A frequency beyond which all is negligible, for densities down to this `depth`.

        A constant part v of the variance multiplies the transform by exp(-v Δ u² / 2).
        """
        floor = self.coefficients["variance", self.coefficients.structure.size]
        least = _CUTOFF_MARGIN * self.accuracy.tolerance * depth
        if not (floor * self.period > 0 and least > 0):
            return math.inf
        return math.sqrt(-2 * math.log(least) / (floor * self.period))

    def _common_contours(self) -> tuple[list[Contour], Ints]:
        """A contour for each size of return, and which of them each return takes."""
        corner, min_period, max_reach = self._scales
        fineness = self.accuracy.fineness
        log_periods = np.log1p(_PERIOD_PER_RETURN / min_period * np.abs(self.returns))
        needed_levels = (log_periods / math.log(_LEVEL_RATIO)).astype(int) + 1
        is_needed = np.bincount(needed_levels) > 0
        levels = np.flatnonzero(is_needed)
        chosen = (np.cumsum(is_needed) - 1)[needed_levels]
        density = fineness * _NODES_PER_E_FOLD
        contours = []
        for level in levels.tolist():
            period = min_period * _LEVEL_RATIO**level
            smallest = min_period * (_LEVEL_RATIO ** (level - 1) - 1) / _PERIOD_PER_RETURN
            reach = min(max_reach, fineness * _SMOOTH_REACH / smallest) if smallest else max_reach
            contours.append(Contour(corner, density, fineness * period, reach))
        return contours, chosen

    def _truncation(self, depth: float) -> Truncation:
        if self.accuracy.held:
            return WHOLE_SPAN
        return Truncation(self.accuracy.tolerance, depth, self.accuracy.extrapolates)

    def _forward_pass(self, first: int) -> int:
        """Filter on the common table, up to the next return that lies too deep for it."""
        common = self.tables[0]
        no_jump_table = common.without_jumps.values if self._weighs_jumps else common.values[:0]
        return _kernels.forward_pass(
            self.equations.integrand, self.equations.mixture, self._update.formula, first,
            self._long_run, self._update.shared, common.values, no_jump_table, self.spans,
            self._truncation(self.accuracy.depth), self.laws, self._update.rows,
            self.filtered,
        )  # fmt: skip

    def _saddle_nodes(self, position: int) -> SaddleNodes:
        """Those of a contour through the saddle point of one return."""
        if self.accuracy.held and position in self.accuracy.held.saddles:
            return self.accuracy.held.saddles[position]
        x = float(self.returns[position])
        corner, min_period, max_reach = self._scales
        law = self.mixtures(self.laws[position : position + 1])
        fineness = self.accuracy.fineness
        tilt, log_transform = saddle_point(
            self.coefficients, self.period, _CRASH_STEPS, law, x or min_period
        )
        smooth_reach = _SMOOTH_REACH + _REACH_PER_DEVIATION * math.sqrt(abs(tilt * x))
        contour = Contour(
            corner=min(corner, CLEARANCE / (abs(x) + min_period)),
            density=2 * fineness * _NODES_PER_E_FOLD,
            period=fineness * (min_period + _PERIOD_PER_RETURN * abs(x)),
            reach=min(max_reach + 2 * abs(tilt), fineness * smooth_reach / (abs(x) or min_period)),
            tilt=tilt,
        )
        steps = self._steps_on([contour], _CRASH_STEPS)
        s, _ = nodes_below(contour, self._cutoff(_MIN_SHARE))
        return SaddleNodes(contour, len(s), log_transform, steps)

    def _invert_through_saddle(self, position: int) -> None:
        """Filter one return on a contour of its own."""
        saddle = self._saddle_nodes(position)
        contour, blocks, log_transform, steps = saddle
        s, log_weights = nodes(contour)
        log_weights = log_weights[:blocks] - log_transform
        table = ExponentTable(self.coefficients, self.period, s[:blocks], log_weights, steps)
        span = np.array([0, blocks])
        work = np.zeros((2 * len(self._long_run) + 1, LANES))
        integrand = self.equations.integrand
        law = self.laws[position]
        share = _kernels.invert(
            integrand, law, table.values, span, self._truncation(_MIN_SHARE), work,
            self.given_return[position],
        )  # fmt: skip
        if not share > _MIN_SHARE:
            raise ParameterError(
                f"Return {position + 1} lies too far in the model's tail to filter. Check it for a "
                "bad price, or use values nearer to those of a fit."
            )
        if self._weighs_jumps:
            terms = self._section(self._update.rows, NO_JUMP)[position]
            _kernels.invert(
                integrand, law, table.without_jumps.values, span, WHOLE_SPAN, work, terms
            )
        self._saddles[position] = saddle._replace(blocks=int(span[1]))
        self.spans[position] = span + sum(len(earlier.values) for earlier in self.tables)
        self.tables.append(table)
        self.tilts[position] = contour.tilt
        self.llf_obs[position] = log_transform - contour.tilt * self.returns[position]

    @property
    def other_series_llf_obs(self) -> Floats:
        """The log density of each period's other series, given its return and the past."""
        densities = self.filtered[1:, DENSITY] / self.given_return[:, DENSITY]
        return np.log(densities) + self._update.log_normalizer

    @property
    def prior_variance(self) -> Floats:
        """The mean Brownian variance per year at the start of each period."""
        c = self.coefficients
        size = c.structure.size
        prior = self.filtered[:-1]
        columns = [c.structure.monomials().index((i,)) for i in range(size)]
        loadings = [c["variance", i] for i in range(size)]
        return c["variance", size] + prior[:, columns] @ loadings / prior[:, DENSITY]

    def invert_each(self, laws: Floats, table: Floats, spans: Ints | None = None) -> Floats:
        """The terms given each return, from other `laws` or on another `table`."""
        blocks = (self.spans if spans is None else spans).copy()
        count = len(self._long_run)
        return _kernels.invert_each(self.equations.integrand, laws, table, blocks, count)

    def invert_with_jump_evidence(self, laws: Floats) -> Floats:
        """The same on `table`, with the jumps weighted by what the other series say of them."""
        terms = self.invert_each(laws, self.table)
        weights = self._update.jump_weights
        if weights is None:
            return terms
        no_jump = self.invert_each(laws, self.no_jump_table)
        return no_jump + weights[:, None] * (terms - no_jump)

    def no_jump_sensitivity(self, no_jump_terms: Floats) -> Floats:
        """The log-likelihood's derivative by the log weight of each period's paths with no jump."""
        rows = self._adjoint_pass(joint=True, through_prior=False).rows
        adjoints = self._section(rows, GIVEN_RETURN)
        if self._weighs_jumps:
            adjoints = adjoints + self._section(rows, NO_JUMP)
        return (no_jump_terms * adjoints).sum(axis=1)

    def match_moments(self, terms: Floats) -> GammaMixture:
        """The laws that have these Taylor `terms`."""
        laws = np.zeros((len(terms), self.laws.shape[1]))
        _kernels.match_moments(self.equations.mixture, self._long_run, terms, laws)
        return self.mixtures(laws)

    def mixtures(self, laws: Floats) -> GammaMixture:
        """Rows like those of `laws`, as an object."""
        structure = self.coefficients.structure
        columns = self.equations.law_columns
        loadings = np.tile(np.eye(structure.size), (len(laws), 1, 1))
        for column, (i, j) in zip(columns("loading"), structure.cojump_links(), strict=True):
            loadings[:, i, j] = laws[:, column]
        scales = laws.take(columns("scale"), axis=1)
        shapes = laws.take(columns("shape"), axis=1).reshape(len(laws), -1, structure.size)
        return GammaMixture(loadings * scales[:, None], shapes)

    @property
    def operations(self) -> float:
        """About how many the pass and its gradient take, for the equations and for the returns."""
        solved = sum(len(table.values) * table.stages for table in self.tables)
        return _OPERATIONS_PER_BLOCK * (solved + np.diff(self.spans).sum())

    @property
    def table(self) -> Floats:
        """The values of all the `tables`. A copy is quick to make, and too large to keep."""
        if len(self.tables) == 1:
            return self.tables[0].values
        return np.concatenate([table.values for table in self.tables])

    @property
    def no_jump_table(self) -> Floats:
        """The same for the paths with no jump."""
        return np.concatenate([table.without_jumps.values for table in self.tables])

    def _adjoint_pass(self, joint: bool, through_prior: bool) -> _Adjoints:
        table = self.table
        no_jump_table = self.no_jump_table if self._weighs_jumps else table[:0]
        adjoints = _kernels.adjoint_pass(
            self.equations.integrand, self.equations.mixture, self._update.formula, self._long_run,
            self._update.shared, table, no_jump_table, self.spans, self.laws,
            self._update.rows, self.filtered, joint, through_prior,
        )  # fmt: skip
        return _Adjoints(*adjoints)

    def gradient(self, joint: bool = False) -> Values:
        """The derivatives of the returns' log-likelihood, or of the `joint` one.

        They are by the parameters of the process and of the other series.
        """
        return self._by_parameter(self._adjoint_pass(joint, through_prior=True), joint)

    def gradients(self, joint: bool) -> tuple[Values, Floats]:
        """The same, and the derivatives by the log of a factor on each period's data."""
        adjoints = self._adjoint_pass(joint, through_prior=True)
        # On a shifted contour, the log density also has the term -tilt x.
        by_log_factor = (adjoints.returns - self.tilts) * self.returns
        by_log_factor += self._update.pull_back_to_factors(adjoints.rows, joint)
        return self._by_parameter(adjoints, joint), by_log_factor

    def _by_parameter(self, adjoints: _Adjoints, joint: bool) -> Values:
        gradient: defaultdict[str, float] = defaultdict(float)
        by_coefficient, by_term = self._update.pull_back(
            adjoints.update_shared, adjoints.rows, joint, gradient
        )
        by_coefficient += self._long_run_law.pull_back(by_term + adjoints.long_run)
        end = 0
        for table in self.tables:
            blocks = slice(end, end + len(table.values))
            end = blocks.stop
            by_coefficient += table.pull_back(adjoints.table[blocks], gradient)
            if self._weighs_jumps:
                no_jump_adjoints = adjoints.no_jump_table[blocks]
                by_coefficient += table.without_jumps.pull_back(no_jump_adjoints, gradient)
        self.coefficients.pull_back(by_coefficient, gradient)
        return gradient
