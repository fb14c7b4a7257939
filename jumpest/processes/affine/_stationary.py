"""The stationary law of an affine process's Brownian variance, where it has a closed form.

Let one factor y set the variance, and revert by itself at the rate k to its level of rest. Then y
has a gamma law in two cases:

- It diffuses with the variance c y, and never jumps. The scale is c / 2k, as in Heston's model.
- It only jumps, by exponential amounts of mean m, at the intensity a + b (y - rest). The excess
  over the rest has the shape a / k and the rate 1 / m - b / k. This is Corollary 1 of Bernis,
  Scotti and Sgarra.
"""

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest.processes._distributions import (
    ScipyDistribution,
    discrete_distribution,
    gamma_distribution,
)
from jumpest.processes.affine._form import AffineForm


def stationary_variance(form: AffineForm) -> ScipyDistribution:
    """The long-run law of the price's Brownian variance."""
    variance = form.variance
    factors = [factor for factor, slope in variance.slopes.items() if slope]
    if not factors:
        return discrete_distribution(variance.constant)
    factor = factors[0]
    slope = variance.slopes[factor]
    reversion = -form.drift_rows[factor, factor]
    at_rest = variance(form.resting_state)
    noise = form.brownian_covariances[:, factor + 1, factor + 1]
    shift, rise, per_fall = (moves[factor] for moves in form.factor_jumps())
    intensity = np.array(form.intensity.row(form.factor_count))
    rows = [form.drift_rows[:, factor], noise, rise * intensity]
    stands_alone = not np.delete(rows, [factor, -1], axis=1).any()
    if len(factors) == 1 and slope > 0 and stands_alone and not (shift or per_fall or noise[-1]):
        base_rate = form.intensity(form.resting_state)
        if noise[factor] and not rise and at_rest > variance.constant:
            scale = slope * noise[factor] / (2 * reversion)
            shape = (at_rest - variance.constant) / scale
            return gamma_distribution(shape, variance.constant, scale)
        if not noise[factor] and not rise * base_rate:
            return discrete_distribution(at_rest)
        if not noise[factor] and rise > 0:
            ratio = rise * intensity[factor] / reversion
            if ratio >= 1:
                raise ParameterError(
                    f"The branching ratio is {ratio:.4g}, so the variance grows without bound. It "
                    "has a stationary law only if the ratio is below 1."
                )
            return gamma_distribution(base_rate / reversion, at_rest, slope * rise / (1 - ratio))
    raise ParameterError(
        f"The stationary variance of this {form.name} has no closed form. For its characteristic "
        "function at w, call characteristic_function(0, maturity, variance=w) with a long maturity."
    )
