"""The moment filter with a second observation: each period's realised variance.

After the return has been filtered, with e its size in predicted standard deviations and v the
Brownian variance then,

    ln RV = ln(scale v Δ) + leverage e + size (|e| - √(2/π)) + noise t,

where t is Student's. The terms in e keep the return from counting twice. The sum of the variance
factors is taken as gamma, as a square-root variance nearly is, and updated by quadrature in its
log. A lognormal law would have too little mass near zero, and bias the floor and rho. The log of
each factor follows by regression on it, so every factor stays positive.

With bipower variation too, that takes the place of RV, and the gap between the two is evidence of a
jump: it multiplies the weight of the paths that have one. Those are all paths less the quiet ones,
so this needs a second inversion.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._jit import kernel
from jumpest._core._simd import LANES, load, store, total
from jumpest._core._typing import Floats, Ints
from jumpest._core.formulas._formula import Formula, Inputs, backward, forward
from jumpest.filters.moments import _kernels
from jumpest.filters.moments._coefficients import Coefficients, Structure
from jumpest.filters.moments._filter import Accuracy, MomentPass
from jumpest.filters.moments._table import ExponentTable

# The trapezoid rule, in standard deviations of a log.
_NODES = np.linspace(-4.5, 4.5, 19)
MEAN_SIZE = math.sqrt(2 / math.pi)
# A moment below this share of its long-run size is the inversion's error.
_RESOLUTION = 1e-6
# A factor follows a power of the summed variance. A power of 1 stays, and high ones level off here,
# as the nodes could not integrate them.
_HIGHEST_POWER = 4.0
# With no jump, ln(rv / bv) is Student's, with these degrees of freedom and this ninth decile.
_GAP_DEGREES = 4
_GAP_DECILE = 1.533
# Its scale falls as a day's bars grow in number, so the days so far estimate it, and its centre.
# Those of five-minute bars count as so many days.
_GAP_CENTRE = 0.05
_GAP_SCALE = 0.12
_GAP_DAYS = 5
_LEAST_GAP_SCALE = 0.03
# A jump that shows in rv adds far more, with this relative error.
_JUMP_ERROR = 0.35
# The evidence multiplies the inversion's error too, so it levels off here.
_MOST_EVIDENCE = 200.0


class Measurement(NamedTuple):
    """The parameters of the second observation. `seen` is the chance that a jump shows in rv."""

    floor: float
    scale: float
    leverage: float
    size: float
    noise: float
    degrees: float
    seen: float = 0.0


def jump_evidence(returns: Floats, rv: Floats, bv: Floats, threshold: float) -> Floats:
    """How much likelier each gap between rv and bv is if a jump showed in it. 1 if missing."""
    with np.errstate(invalid="ignore"):
        gap = np.log(rv / bv)
        centre, scale = _usual_gap(gap)
        # A jump lies between the threshold and the whole return, and bv takes up a part of it.
        wanted = np.log1p(np.maximum(np.abs(returns), threshold) * threshold / bv / 2)
        usual = _student((gap - centre) / scale) / scale
        spread = np.hypot(scale, _JUMP_ERROR * wanted)
        ratio = _student((gap - centre - wanted) / spread) / spread / usual
    return np.nan_to_num(ratio / (1 + ratio / _MOST_EVIDENCE), nan=1.0)


def _usual_gap(gaps: Floats) -> tuple[Floats, Floats]:
    """By date, the centre and the scale of the `gaps` so far.

    With few bars they are skewed, and only the upper side can pass for a jump.
    """
    so_far = pd.Series(gaps).expanding()
    middle, high = (so_far.quantile(share).to_numpy() for share in (0.5, 0.9))
    days = np.cumsum(~np.isnan(gaps))
    trust = days / (days + _GAP_DAYS)
    scale = trust * (high - middle) / _GAP_DECILE + (1 - trust) * _GAP_SCALE
    return trust * middle + (1 - trust) * _GAP_CENTRE, np.maximum(scale, _LEAST_GAP_SCALE)


def _student(z: Floats) -> Floats:
    return (1 + z**2 / _GAP_DEGREES) ** (-(_GAP_DEGREES + 1) / 2)


def _update(form: tuple[Structure, bool], shared: Inputs, own: Inputs) -> list[Any]:
    """The sums of a period, once its realised measures are known too.

    The first is the joint density, but for the constant of Student's law.
    """
    structure, with_jumps = form
    monomials = structure.monomials()
    factors = range(structure.size)
    floor, log_scale, leverage, size, noise, degrees = (next(shared) for _ in range(6))
    usual = {m: next(shared) for m in monomials}
    before, sums = ({m: next(own) for m in monomials} for _ in range(2))
    if with_jumps:
        quiet = {m: next(own) for m in monomials}
        weight = next(own)
        sums = {m: quiet[m] + weight * (sums[m] - quiet[m]) for m in monomials}
    # The return and its size over the root of a period, the log of the measure, and 0 if missing.
    move, distance, log_measure, known = (next(own) for _ in range(4))
    variances = [i for i in factors if ("variance", i) in structure.keys]

    def moment(of: dict[Any, Any], *which: int) -> Any:
        """E of a product of factors, which is kept above 0. A pair not carried is independent."""
        if (key := tuple(sorted(which))) not in of:
            return moment(of, which[0]) * moment(of, which[1])
        found = np.sqrt((of[key] / of[()]) ** 2 + (_RESOLUTION * usual[key]) ** 2)
        return found * (len(which) - len(set(which)) + 1)

    mean = sum(moment(sums, i) for i in variances)
    with_mean = [sum(moment(sums, i, j) for j in variances) for i in factors]
    log_variance = np.log1p(sum(with_mean[i] for i in variances) / mean**2 - 1)
    deviation = np.sqrt(np.sqrt(log_variance**2 + _RESOLUTION**2))
    shape = 1 / (np.exp(deviation**2) - 1)
    # Under a gamma law, the power p of the sum has the relative covariance p / shape with it.
    powers = [shape * (with_mean[i] / moment(sums, i) / mean - 1) for i in factors]
    limit = _HIGHEST_POWER**2
    slopes = [deviation * p * np.sqrt(limit / (limit - 1 + p**2)) for p in powers]
    predicted = np.sqrt(floor + sum(moment(before, i) for i in variances))
    centre = log_scale + (leverage * move + size * distance) / predicted - size * MEAN_SIZE

    def along(slope: Any) -> list[Any]:
        """exp(slope z) at the nodes."""
        found = [np.exp(slope * float(_NODES[0]))]
        step = np.exp(slope * float(_NODES[1] - _NODES[0]))
        for _ in _NODES[1:]:
            found.append(found[-1] * step)
        return found

    # At the node z, the sum is its mean times e^x, with x = deviation (z - deviation / 2). A gamma
    # law gives x a density in proportion to exp(shape (x - e^x)).
    median = np.exp(-(deviation**2) / 2)
    prior = []
    posterior = []
    for z, level in zip(_NODES.tolist(), along(deviation), strict=True):
        x = deviation * (z - deviation / 2)
        ratio = median * level
        error = (log_measure - centre - np.log1p(floor + mean * ratio - 1)) / noise
        prior.append(np.exp(shape * (1 + x - ratio)))
        posterior.append(
            prior[-1] * np.exp(np.log1p(error**2 / degrees) * known * (degrees + 1) * -0.5)
        )
    levels = [along(slope) for slope in slopes]
    found = []
    for monomial in monomials:
        terms = [math.prod(levels[i][k] for i in monomial) for k in range(len(prior))]
        now, earlier = (
            sum(w * t for w, t in zip(law, terms, strict=True)) for law in (posterior, prior)
        )
        found.append(sums[monomial] * now / earlier)
    return found


class RealizedPass(MomentPass):
    """The filter with a realised `measure` for each period, NaN where it is missing.

    `evidence` is that of `jump_evidence`, or None. `llf_obs` is of the returns alone, given the
    past of both, and `joint_obs` of the two together.
    """

    def __init__(
        self, coefficients: Coefficients, period: float, returns: Floats, effort: Accuracy,
        values: Measurement, measure: Floats, evidence: Floats | None,
    ) -> None:  # fmt: skip
        self._values = values
        self._evidence = evidence
        self._known = ~np.isnan(measure)
        usual = coefficients.long_run[0]
        form = coefficients.structure, evidence is not None
        self._formula = Formula(_update, form, 1)
        count = len(usual)
        own = math.log(values.scale * period), *values[2:6]
        self._shared = np.array([values.floor, *own, *usual])
        moves = returns / math.sqrt(period)
        data = [moves, np.abs(moves), np.nan_to_num(np.log(measure)), self._known]
        if evidence is not None:
            self._jump_weights = 1 + values.seen * (evidence - 1)
            data.insert(0, self._jump_weights)
        # A period's row holds the sums before it, those after its return, any quiet ones, and data.
        self._rows = np.column_stack([np.zeros((len(returns), count * (2 + form[1]))), *data])
        self._after = np.tile(usual, (len(returns) + 1, 1))
        super().__init__(coefficients, period, returns, effort)

    @property
    def after(self) -> Floats:
        return self._after

    @property
    def predicted(self) -> Floats:
        """The mean Brownian variance per year before each return, which e is measured by."""
        structure = self.coefficients.structure
        before = self._after[:-1]
        factors = [i for i in range(structure.size) if ("variance", i) in structure.keys]
        columns = [structure.monomials().index((i,)) for i in factors]
        return self._values.floor + before[:, columns].sum(axis=1) / before[:, 0]

    @cached_property
    def _quiet_tables(self) -> dict[int, ExponentTable]:
        return {}

    def _quiet_table(self, at: int) -> ExponentTable:
        if at not in self._quiet_tables:
            self._quiet_tables[at] = self.tables[at].without_jumps()
        return self._quiet_tables[at]

    def _advance(self, first: int) -> int:
        *_, terms, mixture = self.equations
        _, tolerance, depth, *_ = self.effort
        common = self.tables[0].values
        quiet = common[:0] if self._evidence is None else self._quiet_table(0).values
        if first and self._evidence is not None:
            # The return before had a contour of its own.
            table = self._quiet_table(len(self.tables) - 1).values
            count = len(self.usual)
            span = self.spans[first - 1 : first] - self.spans[first - 1, 0]
            found = _kernels.replay(terms, self.laws[first - 1 : first], table, span, count)
            self._rows[first - 1, 2 * count : 3 * count] = found[0]
        return _advance(
            terms, mixture, self._formula, first, self.usual, self._shared, common, quiet,
            self.spans, tolerance, depth, self.laws, self.sums, self._rows, self._after,
        )  # fmt: skip

    @property
    def joint_obs(self) -> Floats:
        """The log density of each return and the log of its measure."""
        noise = self._values.noise
        degrees = self._values.degrees
        constant = -special.betaln(degrees / 2, 0.5) - math.log(noise * math.sqrt(degrees))
        return self.llf_obs + np.log(self._after[1:, 0] / self.sums[1:, 0]) + constant * self._known

    @cached_property
    def _quiet(self) -> Floats:
        if self._evidence is None:
            return self.table[:0]
        return np.concatenate([self._quiet_table(at).values for at in range(len(self.tables))])

    def _retreat(self, joint: bool, whole: bool) -> tuple[Floats, ...]:
        return _retreat(
            self.equations.terms, self.equations.mixture, self._formula, self.usual, self._shared,
            self.table, self._quiet, self.spans, self.laws, self._rows, self._after, joint, whole,
        )  # fmt: skip

    def weighted_replay(self, laws: Floats, quiet: Floats) -> Floats:
        sums = super().weighted_replay(laws, quiet)
        if self._evidence is None:
            return sums
        calm = self.replay(laws, quiet)
        return calm + self._jump_weights[:, None] * (sums - calm)

    def smoothed_share(self, quiet: Floats) -> Floats:
        count = len(self.usual)
        bars = self._retreat(True, False)[-1]
        weights = bars[:, count : 2 * count]
        if self._evidence is not None:
            weights = weights + bars[:, 2 * count : 3 * count]
        return (self.replay(self.laws, quiet) * weights).sum(axis=1)

    def gradients(self, joint: bool) -> tuple[dict[str, float], Measurement]:
        """Of the joint log-likelihood or the returns', by each kind of parameter."""
        usual, shared, table, quiet, rows = self._retreat(joint, True)
        found = self.coefficients.long_run[1] @ (usual + shared[6:])
        edges = np.cumsum([len(known.values) for known in self.tables[:-1]], dtype=int)
        for at, bars in enumerate(np.split(table, edges)):
            found = found + self.tables[at].pull_back(bars)
        for at, bars in enumerate(np.split(quiet, edges) if len(quiet) else ()):
            found = found + self._quiet_table(at).pull_back(bars)
        values = self._values
        count = joint * self._known.sum()
        shared[1] /= values.scale
        shared[4] -= count / values.noise
        halves = special.digamma(np.array([values.degrees + 1, values.degrees]) / 2)
        shared[5] += count * (halves[0] - halves[1] - 1 / values.degrees) / 2
        seen = 0.0 if self._evidence is None else float(rows[:, -5] @ (self._evidence - 1))
        by_process = dict(zip(self.coefficients.names, found.tolist(), strict=True))
        return by_process, Measurement(*shared[:6].tolist())._replace(seen=seen)


@kernel
def _advance(
    terms: Formula, mixture: Formula, update: Formula, first: int, usual: Floats, shared: Floats,
    table: Floats, quiet: Floats, spans: Ints, tolerance: float, depth: float, laws: Floats,
    sums: Floats, rows: Floats, after: Floats,
) -> int:  # fmt: skip
    """As `_kernels.advance`, with the update of each return before the next is filtered."""
    count = sums.shape[1]
    work = np.zeros((2 * count + 1, LANES))
    for t in range(first, len(laws)):
        if t:
            for row in range(count):
                rows[t - 1, row] = after[t - 1, row]
                rows[t - 1, count + row] = sums[t, row]
            forward(update, shared, rows, (t - 1) * rows.shape[1], after[t])
        forward(mixture, usual, after, t * count, laws[t])
        if t == len(spans):
            break
        if (
            not _kernels.invert(
                terms, laws[t], table, spans[t], tolerance, depth, work, sums[t + 1]
            )
            > depth
        ):
            return t
        if len(quiet):
            _kernels.invert(
                terms, laws[t], quiet, spans[t], 0.0, 0.0, work, rows[t, 2 * count : 3 * count]
            )
    return len(spans)


@kernel
def _retreat(
    terms: Formula, mixture: Formula, update: Formula, usual: Floats, shared: Floats,
    table: Floats, quiet: Floats, spans: Ints, laws: Floats, rows: Floats, after: Floats,
    joint: bool, whole: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """The reverse of `_advance`: the bars of `usual`, `shared`, both tables and `rows`.

    Unless `whole`, the state before a return does not act through e, which smoothing needs.
    """
    count = after.shape[1]
    size = table.shape[1] * LANES
    usual_bars = np.zeros(count)
    shared_bars = np.zeros(len(shared))
    after_bars = np.zeros(after.shape)
    table_bars = np.zeros(table.shape)
    quiet_bars = np.zeros(quiet.shape)
    row_bars = np.zeros(rows.shape)
    bars = np.zeros((count + 1, LANES))
    lanes = np.zeros((laws.shape[1], LANES))
    law_bars = np.zeros(laws.shape[1])
    for t in range(len(spans) - 1, -1, -1):
        if joint:
            after_bars[t + 1, 0] += 1 / after[t + 1, 0]
        else:
            row_bars[t, count] += 1 / rows[t, count]
        backward(update, shared, rows, t * rows.shape[1], after_bars[t + 1], shared_bars, row_bars)
        for part in range(1, 3 if len(quiet) else 2):
            for row in range(count):
                store(bars, row * LANES, row_bars[t, part * count + row])
            own, own_bars = (table, table_bars) if part == 1 else (quiet, quiet_bars)
            for block in range(spans[t, 0], spans[t, 1]):
                backward(terms, laws[t], own, block * size, bars, lanes, own_bars)
        for row in range(len(law_bars)):
            law_bars[row] = total(load(lanes, row * LANES))
            store(lanes, row * LANES, 0.0)
        for row in range(count if whole else 0):
            after_bars[t, row] += row_bars[t, row]
        backward(mixture, usual, after, t * count, law_bars, usual_bars, after_bars)
    for row in range(count):
        usual_bars[row] += after_bars[0, row]
    return usual_bars, shared_bars, table_bars, quiet_bars, row_bars
