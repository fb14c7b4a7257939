"""Smooth the discount factors of put-call parity across expiries.

The error in the slope of one expiry's line is about the spread divided by the range of the strikes.
The error in a one-week rate is 52 times that. So the zero rate is modelled as a random walk in
u = ln(1 + T / `_TIME_SCALE`), of which each expiry is a noisy observation. Each rate is replaced by
its posterior mean, which leaves the rates of exact quotes unchanged. Forwards are well determined,
and reflect real dividends, so they are not smoothed.
"""

import numpy as np
from scipy import linalg

from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats
from jumpest.data.options._parity import ParityLine

_TIME_SCALE = 0.25
# The prior has this mean and standard deviation of the short rate, and this volatility in u.
_PRIOR_MEAN = 0.03
_PRIOR_DEVIATION = 0.1
_WALK_VOLATILITY = 0.005
# Stale quotes have correlated errors, so the standard errors may be too small by up to this factor.
_MAX_ERROR_INFLATION = 30.0
# The errors follow Student's t distribution, so an outlying expiry gets little weight.
_DEGREES_OF_FREEDOM = 4
_REWEIGHTING_STEPS = 8
# This keeps the covariance positive definite if two roots share a maturity and agree exactly.
_JITTER = 1e-15


def smooth_discounts(lines: list[ParityLine]) -> list[ParityLine]:
    """The lines, each refitted with the smoothed discount factor of its maturity."""
    years = np.array([line.maturity for line in lines])
    discounts = np.array([line.discount for line in lines])
    standard_errors = np.array([line.standard_error for line in lines])
    centred_rates = -np.log(discounts) / years - _PRIOR_MEAN
    noise_variances = (standard_errors / discounts / years) ** 2
    u = np.log1p(years / _TIME_SCALE)
    prior_covariance = _PRIOR_DEVIATION**2 + _WALK_VOLATILITY**2 * np.minimum.outer(u, u)

    def condition_on_rates(variances: Floats) -> tuple[Floats, float]:
        """The posterior means of the rates' errors, and minus twice the log-likelihood."""
        variances = variances + _JITTER
        cholesky = linalg.cho_factor(prior_covariance + np.diag(variances))
        weights = linalg.cho_solve(cholesky, centred_rates)
        log_determinant = 2 * np.log(cholesky[0].diagonal()).sum()
        return variances * weights, centred_rates @ weights + log_determinant

    def deviance(log_inflation: float) -> float:
        return condition_on_rates(noise_variances * np.exp(2 * log_inflation))[1]

    optimum = optimize.minimize_scalar(deviance, bounds=(0, np.log(_MAX_ERROR_INFLATION)))
    inflated = noise_variances * np.exp(2 * optimum.x)
    variances = inflated
    for _ in range(_REWEIGHTING_STEPS):
        rate_errors = condition_on_rates(variances)[0]
        variances = (_DEGREES_OF_FREEDOM * inflated + rate_errors**2) / (_DEGREES_OF_FREEDOM + 1)
    factors = discounts * np.exp(rate_errors * years)
    return [
        line.with_discount(factor) for line, factor in zip(lines, factors.tolist(), strict=True)
    ]
