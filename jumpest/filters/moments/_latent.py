"""What the moment filter says of the latent state, the jumps and the residuals.

Smoothing needs no recursion of its own. The reverse pass holds, for each period, the derivative of
the log-likelihood by that period's sums. Let some paths count for more, so that the sums change:
the log-likelihood's derivative in that direction is the mean of the extra weight, given all the
returns. A weight on paths with no jump gives their chance, and a weight Y the state's mean.
"""

import itertools
import math
from typing import Any

import numpy as np
from scipy import special

from jumpest._core._simd import LANES
from jumpest._core._typing import Floats
from jumpest.filters.core._outputs import Latent
from jumpest.filters.moments import _kernels
from jumpest.filters.moments._filter import STEPS, MomentPass
from jumpest.filters.moments._table import ExponentTable
from jumpest.processes.affine._gamma_mixture import GammaMixture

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
    none = calm[:, 0], run.quiet_share(quiet), run.smoothing(run.laws, quiet)
    smoothed = np.vstack([_smoothed_terms(run)[1:], run.after[-1:]])
    states = _mixtures(run, ahead), run.mixtures(run.laws[1:]), _mixtures(run, smoothed)
    jumps = run.coefficients.process._law is not None
    chances = tuple((1 - chance).clip(0.0, 1.0) * jumps for chance in none)
    return Latent(states, chances, residuals(run))


def _mixtures(run: MomentPass, sums: Floats) -> GammaMixture:
    laws = np.zeros((len(sums), run.laws.shape[1]))
    _kernels.mixtures(run.equations.mixture, run.usual, sums, laws)
    return run.mixtures(laws)


def _smoothed_terms(run: MomentPass) -> Floats:
    """The Taylor terms of the state before each return, given all of them.

    A gamma density times Y is its mean times the gamma density whose shape is higher by 1.
    """
    before, structure = run.mixtures(run.laws[:-1]), run.coefficients.structure
    (dates, count, size), laws = before.shapes.shape, run.laws[:-1].copy()

    def mean(*product: int) -> Floats:
        """Of a product of the gamma variables."""
        found = np.zeros(dates)
        for component in range(count):
            shapes, weight = before.shapes[:, component].copy(), np.full(dates, 1 / count)
            for i in product:
                weight *= shapes[:, i]
                shapes[:, i] += 1
            laws[:, -1 - count * size : -1] = np.tile(shapes, count)
            found += weight * run.smoothing(laws)
        return found

    first, second = np.column_stack([mean(i) for i in range(size)]), np.zeros((dates, size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        second[:, i, j] = second[:, j, i] = mean(i, j)
    first = np.einsum("tij,tj->ti", before.scales, first)
    second = before.scales @ second @ before.scales.transpose(0, 2, 1) * (1 - np.eye(size) / 2)
    by_order: Any = np.ones(dates), first, second
    return np.column_stack([by_order[len(m)][:, *m] for m in structure.monomials()])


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
