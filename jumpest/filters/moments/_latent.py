"""What the moment filter says of the latent state, the jumps and the residuals."""

import math

import numpy as np
from scipy import special

from jumpest._core._simd import LANES
from jumpest._core._typing import Floats
from jumpest.filters.core._interface import ByInformation, Latent
from jumpest.filters.core._state_laws import GammaLaw, StateLaw
from jumpest.filters.moments._filter import STEPS, MomentPass
from jumpest.filters.moments._kernels import DENSITY
from jumpest.filters.moments._smoother import smooth
from jumpest.filters.moments._table import ExponentTable, stable_steps

# Below this, the tail of an unshifted contour is the rounding of a difference from 1/2.
_MIN_TAIL = 1e-14


def latent(run: MomentPass) -> Latent:
    """Each state is a `GammaMixture`."""
    # At s = 0 the return is integrated out, and one block of equal nodes is the whole sum.
    steps = max(STEPS, stable_steps(run.coefficients, run.period, highest=0.0))
    origin = ExponentTable(
        run.coefficients, run.period, np.zeros((1, LANES), complex), -math.log(LANES), steps
    )
    spans = np.tile([0, 1], (len(run.returns), 1))
    predicted = run.invert_each(run.laws, origin.values, spans)
    predicted_no_jump = run.invert_each(run.laws, origin.without_jumps.values, spans)
    terms = run.invert_with_jump_evidence(run.laws)
    no_jump_terms = run.invert_each(run.laws, run.no_jump_table)
    smoothed_terms, smoothed_jump_probability = smooth(run, terms, no_jump_terms)
    states = ByInformation[StateLaw](
        predicted=GammaLaw(run.match_moments(predicted)),
        filtered=GammaLaw(run.mixtures(run.laws[1:])),
        smoothed=GammaLaw(run.match_moments(smoothed_terms)),
    )
    jump_probability = ByInformation(
        predicted=1 - predicted_no_jump[:, DENSITY],
        filtered=1 - no_jump_terms[:, DENSITY] / terms[:, DENSITY],
        smoothed=smoothed_jump_probability,
    )
    highest = 0.0 if run.coefficients.process._jump_law is None else 1.0
    return Latent(
        states=states,
        jump_probability=ByInformation(*(p.clip(0.0, highest) for p in jump_probability)),
        resid=residuals(run),
        log_scores=run.llf_obs,
    )


def residuals(run: MomentPass) -> Floats:
    """The normal quantile of each return under its prediction.

    Each term divided by s sums to the upper tail if the tilt is positive. The pole at 0 takes off
    1/2 if the tilt is 0, and 1 if it is negative.
    """
    table = np.concatenate([table.weighted(1 / table.s) for table in run.tables])
    integral = run.invert_each(run.laws, table)[:, DENSITY]
    unshifted = run.tilts == 0
    side = np.where(unshifted, np.sign(-integral), np.sign(run.tilts))
    tail = np.where(unshifted, np.maximum(0.5 - np.abs(integral), _MIN_TAIL), np.abs(integral))
    # A shifted contour's integral is scaled, as its density is.
    log_scales = run.llf_obs - np.log(run.given_return[:, DENSITY])
    return -side * special.ndtri_exp(np.log(tail) + log_scales)
