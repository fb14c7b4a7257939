"""What the moment filter says of the latent state, the jumps and the residuals."""

import math

import numpy as np
from scipy import special

from jumpest._core._simd import LANES
from jumpest._core._typing import Floats
from jumpest.filters.core._interface import ByInformation, Latent
from jumpest.filters.core._state_laws import GammaLaw
from jumpest.filters.moments._filter import STEPS, MomentPass
from jumpest.filters.moments._smoother import smoothed
from jumpest.filters.moments._table import ExponentTable

# Below this, the tail of an unshifted contour is the rounding of a difference from 1/2.
_LEAST_TAIL = 1e-14


def latent(run: MomentPass) -> Latent:
    """Each state is a `GammaMixture`."""
    # At s = 0 the return is integrated out, and one block of equal nodes is the whole sum.
    origin = ExponentTable(
        run.coefficients, run.period, np.zeros((1, LANES), complex), -math.log(LANES), STEPS
    )
    block = np.tile([0, 1], (len(run.returns), 1))
    ahead, calm = (run.replay(run.laws, t.values, block) for t in (origin, origin.without_jumps()))
    quiet = np.concatenate([table.without_jumps().values for table in run.tables])
    sums = run.weighted_replay(run.laws, quiet)
    quiet_sums = run.replay(run.laws, quiet)
    none = quiet_sums[:, 0] / sums[:, 0]
    terms, likely = smoothed(run, quiet, sums, quiet_sums)
    states = run.matched(ahead), run.mixtures(run.laws[1:]), run.matched(terms)
    jumps = run.coefficients.process._jump_law is not None
    chances = tuple(own.clip(0.0, 1.0) * jumps for own in (1 - calm[:, 0], 1 - none, likely))
    return Latent(
        states=ByInformation(*map(GammaLaw, states)),
        jump_probability=ByInformation(*chances),
        resid=residuals(run),
        log_scores=run.llf_obs,
    )


def residuals(run: MomentPass) -> Floats:
    """The normal quantile of each return under its prediction.

    Each term divided by s sums to the upper tail if the tilt is positive. The pole at 0 takes off
    1/2 if the tilt is 0, and 1 if it is negative.
    """
    table = np.concatenate([table.weighted(1 / table.s) for table in run.tables])
    found = run.replay(run.laws, table)[:, 0]
    side = np.where(run.tilts == 0, np.sign(-found), np.sign(run.tilts))
    near = np.maximum(0.5 - np.abs(found), _LEAST_TAIL)
    # A shifted contour's sums are scaled, as its density's are.
    scales = run.llf_obs - np.log(run.sums[1:, 0])
    return -side * special.ndtri_exp(np.log(np.where(run.tilts == 0, near, np.abs(found))) + scales)
