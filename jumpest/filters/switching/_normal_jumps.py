"""The likelihood of independent returns with Poisson numbers of normal jumps.

Given k jumps a return is normal, so its density is a Poisson mixture of normals,
summed in logs. Each return takes as many terms as it needs.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Ints
from jumpest.filters.core._outputs import Evaluation, Latent, normal_scores

GRADIENT_ORDER = ("mu", "sigma", "jump_rate", "mean", "std")
_MOST_JUMPS = 1 << 14


class _PoissonMixture:
    """The terms for 0 to `size` - 1 jumps, for some of the returns."""

    def __init__(self, values: Floats, period: float, returns: Floats, size: int) -> None:
        mu, sigma, rate, mean, std = values
        self.growth = math.exp(mean + std**2 / 2)
        self.counts = counts = np.arange(size)
        self.log_prior = (
            special.xlogy(counts, rate * period) - rate * period - special.gammaln(counts + 1)
        )
        self.sd = np.sqrt(sigma**2 * period + counts * std**2)
        drift = (mu - sigma**2 / 2 - rate * (self.growth - 1)) * period
        self.z = (returns[:, None] - drift - counts * mean) / self.sd
        self.log_normal = -0.5 * self.z**2 - np.log(self.sd * math.sqrt(2 * math.pi))
        joint = self.log_prior + self.log_normal
        peak = joint.max(axis=1, keepdims=True)
        self.posterior = np.exp(joint - peak)
        total = self.posterior.sum(axis=1, keepdims=True)
        self.posterior /= total
        self.llf = (peak + np.log(total))[:, 0]


def _mixtures(
    values: Floats, period: float, returns: Floats
) -> Iterator[tuple[Ints, _PoissonMixture]]:
    """Groups of returns, each with enough terms. A return may come again with more."""
    expected = values[2] * period
    size = 2 if expected == 0 else int(expected + 9 * math.sqrt(expected)) + 14
    pending = np.arange(len(returns))
    while len(pending):
        if size > _MOST_JUMPS:
            raise ParameterError(
                f"At these parameters the return {returns[pending[0]]:g} takes more than "
                f"{_MOST_JUMPS:,} jumps. Check jump_rate, the sizes and periods_per_year."
            )
        short = []
        for rows in np.array_split(pending, len(pending) * size // 1_000_000 + 1):
            mixture = _PoissonMixture(values, period, returns[rows], size)
            yield rows, mixture
            # No later term can exceed its Poisson weight times the last term's peak density.
            bound = mixture.log_prior[-1] - math.log(mixture.sd[-1])
            short.append(rows[bound > mixture.llf - 30])
        pending = np.concatenate(short)
        size = 2 * size


def evaluate(values: Floats, period: float, returns: Floats, gradient: bool) -> Evaluation:
    """The log-likelihood of each return, and the gradient of their sum in `GRADIENT_ORDER`."""
    _, sigma, rate, _, std = values
    llf_obs = np.empty(len(returns))
    scores = np.zeros((5, len(returns)))
    for rows, terms in _mixtures(values, period, returns):
        llf_obs[rows] = terms.llf
        if gradient:
            by_mean = terms.posterior * terms.z / terms.sd
            by_variance = terms.posterior * (terms.z**2 - 1) / (2 * terms.sd**2)
            by_drift = by_mean.sum(axis=1) * period
            by_exponent = -by_drift * rate * terms.growth
            one_more = terms.log_prior[:-1] + terms.log_normal[:, 1:] - terms.llf[:, None]
            scores[:, rows] = (
                by_drift,
                sigma * (2 * period * by_variance.sum(axis=1) - by_drift),
                period * (np.exp(np.minimum(one_more, 700)).sum(axis=1) - 1)
                - by_drift * (terms.growth - 1),
                by_mean @ terms.counts + by_exponent,
                std * (2 * by_variance @ terms.counts + by_exponent),
            )
    return Evaluation(llf_obs, scores.sum(axis=1) if gradient else None)


def latent(values: Floats, period: float, returns: Floats) -> Latent:
    """The chance of a jump in each period, and the residuals."""
    seen, resid = np.empty((2, len(returns)))
    for rows, terms in _mixtures(values, period, returns):
        seen[rows] = np.minimum(terms.posterior[:, 1:].sum(axis=1), 1.0)
        tails = (terms.log_prior + special.log_ndtr(side * terms.z) for side in (1, -1))
        resid[rows] = normal_scores(*(special.logsumexp(tail, axis=1) for tail in tails))
    expected = np.full(len(returns), -math.expm1(-values[2] * period))
    return Latent((np.ones((len(returns), 1)),) * 3, (expected, seen, seen), resid)
