"""Smooth the discount factors of put-call parity across expiries.

The slope of one expiry's line errs by about the spread over the range of the strikes, and a week's
rate by 52 times that. So the zero rate is taken for a random walk in u = ln(1 + T / `_QUARTER`),
of which each expiry is a noisy reading, and is replaced by its mean given all of them. Exact quotes
keep their rates. Forwards are well determined, and hold real dividends, so they are not smoothed.
"""

import numpy as np
from scipy import linalg, optimize

from jumpest._core._typing import Floats
from jumpest.data.options._parity import Line

_QUARTER = 0.25
# Before any quote: the short rate, its standard deviation, and that of its change per unit of u.
_USUAL_RATE = 0.03
_RATE_SPREAD = 0.1
_WALK = 0.005
# Stale quotes err together, so all errors may be larger than stated, by up to this factor.
_MOST_UNDERSTATED = 30.0
# The errors are Student's with these degrees of freedom, so a bad expiry loses its say.
_DEGREES = 4
_ROUNDS = 8


def smoothed(lines: list[Line]) -> list[Line]:
    """The lines, each turned to the smoothed discount factor of its maturity."""
    years, discounts, errors = np.array([(n.maturity, n.discount, n.error) for n in lines]).T
    excess = -np.log(discounts) / years - _USUAL_RATE
    noise = (errors / discounts / years) ** 2
    u = np.log1p(years / _QUARTER)
    prior = _RATE_SPREAD**2 + _WALK**2 * np.minimum.outer(u, u)

    def solved(variances: Floats) -> tuple[Floats, float]:
        """The readings' errors given all of them, and minus twice the log-likelihood."""
        # Two roots may share a maturity, and agree exactly.
        variances = variances + 1e-15
        factor = linalg.cho_factor(prior + np.diag(variances))
        pulls = linalg.cho_solve(factor, excess)
        return variances * pulls, excess @ pulls + 2 * np.log(factor[0].diagonal()).sum()

    found = optimize.minimize_scalar(
        lambda log: solved(noise * np.exp(2 * log))[1], bounds=(0, np.log(_MOST_UNDERSTATED))
    )
    variances = noise = noise * np.exp(2 * found.x)
    for _ in range(_ROUNDS):
        mistakes = solved(variances)[0]
        variances = (_DEGREES * noise + mistakes**2) / (_DEGREES + 1)
    factors = discounts * np.exp(mistakes * years)
    return [line.turned(factor) for line, factor in zip(lines, factors.tolist(), strict=True)]
