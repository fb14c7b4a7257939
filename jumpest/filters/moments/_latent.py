"""What the moment filter says of the latent state, the jumps and the residuals."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from jumpest._core._simd import LANES
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, Ints
from jumpest.filters.core._interface import Latent, LazilySmoothed
from jumpest.filters.core._state_laws import GammaLaw, StateLaw
from jumpest.filters.moments._filter import STEPS, MomentPass
from jumpest.filters.moments._kernels import DENSITY
from jumpest.filters.moments._smoother import smooth
from jumpest.filters.moments._table import ExponentTable, stable_steps

# Below this, the tail of an unshifted contour is the rounding of a difference from 1/2.
_MIN_TAIL = 1e-14
# The factor by which a tail may lie below the estimate of its least size.
_TAIL_MARGIN = 100.0


class _Smoother:
    """The smoothed states and jumps of a `run`, computed once, when either is first asked for."""

    def __init__(self, run: MomentPass, terms: Floats, no_jump_terms: Floats) -> None:
        self._run = run
        self._terms = terms
        self._no_jump_terms = no_jump_terms

    @cached_property
    def _smoothed(self) -> tuple[StateLaw, Floats]:
        run = self._run
        with one_thread():
            terms, jump_probability = smooth(run, self._terms, self._no_jump_terms)
        return GammaLaw(run.match_moments(terms)), _as_probability(run, jump_probability)

    def states(self) -> StateLaw:
        return self._smoothed[0]

    def jump_probability(self) -> Floats:
        return self._smoothed[1]


def latent(run: MomentPass) -> Latent:
    """Each state is a `GammaMixture`."""
    predicted_no_jump = _predicted_terms(run, no_jumps=True)
    terms = run.invert_with_jump_evidence(run.laws)
    no_jump_terms = run.invert_each(run.laws, run.no_jump_table)
    smoother = _Smoother(run, terms, no_jump_terms)
    states = LazilySmoothed[StateLaw](
        predicted=predicted_states(run),
        filtered=GammaLaw(run.mixtures(run.laws[1:])),
        smooth=smoother.states,
    )
    jump_probability = LazilySmoothed(
        predicted=_as_probability(run, 1 - predicted_no_jump[:, DENSITY]),
        filtered=_as_probability(run, 1 - no_jump_terms[:, DENSITY] / terms[:, DENSITY]),
        smooth=smoother.jump_probability,
    )
    return Latent(states, jump_probability, residuals(run), log_scores=run.llf_obs)


def predicted_states(run: MomentPass) -> StateLaw:
    """The state at the end of each period, given the earlier periods."""
    return GammaLaw(run.match_moments(_predicted_terms(run, no_jumps=False)))


def _predicted_terms(run: MomentPass, no_jumps: bool) -> Floats:
    # At s = 0 the return is integrated out, and one block of equal nodes is the whole sum.
    steps = max(STEPS, stable_steps(run.coefficients, run.period, highest=0.0))
    origin = ExponentTable(
        run.coefficients, run.period, np.zeros((1, LANES), complex), -math.log(LANES), steps
    )
    table = origin.without_jumps if no_jumps else origin
    return run.invert_each(run.laws, table.values, np.tile([0, 1], (len(run.returns), 1)))


def _as_probability(run: MomentPass, jump_probability: Floats) -> Floats:
    """Without the inversion's error beyond the limits."""
    highest = 0.0 if run.coefficients.process._jump_law is None else 1.0
    return jump_probability.clip(0.0, highest)


def residuals(run: MomentPass, rows: Ints | slice = slice(None)) -> Floats:
    """The normal quantile of each return under its prediction, or of those in some `rows`.

    Each term divided by s sums to the upper tail if the tilt is positive. The pole at 0 takes off
    1/2 if the tilt is 0, and 1 if it is negative.
    """
    table = np.concatenate([table.weighted(1 / table.s) for table in run.tables])
    integral = run.invert_each(run.laws[:-1][rows], table, run.spans[rows])[:, DENSITY]
    tilts = run.tilts[rows]
    unshifted = tilts == 0
    side = np.where(unshifted, np.sign(-integral), np.sign(tilts))
    tail = np.where(unshifted, np.maximum(0.5 - np.abs(integral), _MIN_TAIL), np.abs(integral))
    # A shifted contour's integral is scaled, as its density is.
    log_scales = run.llf_obs[rows] - np.log(run.given_return[rows, DENSITY])
    return -side * special.ndtri_exp(np.log(tail) + log_scales)


def may_lie_beyond(run: MomentPass, tail: float) -> Ints:
    """The rows of all the returns that may have less than the probability `tail` beyond them.

    A density with no frequency above u needs a distance of about 1 / u to fade. So the tail beyond
    a return is at least about its density over u.
    """
    highest = max(np.abs(table.s).max() for table in run.tables)
    return np.flatnonzero(run.llf_obs < math.log(_TAIL_MARGIN * tail * highest))
