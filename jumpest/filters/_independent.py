"""The likelihood of independent returns with Poisson numbers of normal jumps.

Given k jumps a return is normal, so its density is a Poisson mixture of normals,
summed in logs. Each return takes as many terms as it needs.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Ints, Values
from jumpest.filters.core._interface import (
    ByInformation,
    Evaluation,
    FilterData,
    FilteredStates,
    Latent,
    normal_scores,
)
from jumpest.filters.core._resumable import Continuation, Latest, Progress, ResumableFilter
from jumpest.filters.core._state_laws import DiscreteLaw

# A return may need at most this many terms.
_MAX_JUMPS = 1 << 14
# The exponential of more than this overflows.
_MAX_EXPONENT = 700


class _MertonValues(NamedTuple):
    mu: float
    sigma: float
    jump_rate: float = 0.0
    mean: float = 0.0
    std: float = 0.0


class _PoissonMixture:
    """The terms for 0 to `size` - 1 jumps, for some of the returns."""

    def __init__(self, merton: _MertonValues, period: float, returns: Floats, size: int) -> None:
        mu, sigma, rate, mean, std = merton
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
    merton: _MertonValues, period: float, returns: Floats
) -> Iterator[tuple[Ints, _PoissonMixture]]:
    """Groups of returns, each with enough terms. A return may come again with more."""
    expected = merton.jump_rate * period
    size = 2 if expected == 0 else int(expected + 9 * math.sqrt(expected)) + 14
    pending = np.arange(len(returns))
    while len(pending):
        if size > _MAX_JUMPS:
            raise ParameterError(
                f"At these parameters the return {returns[pending[0]]:g} takes more than "
                f"{_MAX_JUMPS:,} jumps. Check jump_rate, the sizes and periods_per_year."
            )
        short = []
        for rows in np.array_split(pending, len(pending) * size // 1_000_000 + 1):
            mixture = _PoissonMixture(merton, period, returns[rows], size)
            yield rows, mixture
            # No later term can exceed its Poisson weight times the last term's peak density.
            bound = mixture.log_prior[-1] - math.log(mixture.sd[-1])
            short.append(rows[bound > mixture.llf - 30])
        pending = np.concatenate(short)
        size = 2 * size


class IndependentFilter(ResumableFilter[None, None]):
    """The likelihood of `data`. A model with no jumps leaves their parameters out."""

    def __init__(self, data: FilterData) -> None:
        super().__init__(data)
        self._latest = Latest[Progress[None]]()

    def rescaled(self, factors: Floats) -> "IndependentFilter":
        return IndependentFilter(self.data.times(factors))

    def evaluate(
        self, values: Values, *, gradient: bool = False, accuracy: None = None, joint: bool = False
    ) -> Evaluation:
        if (resumed := self._resumed_evaluation(values, gradient, accuracy)) is not None:
            return resumed
        merton = _MertonValues(**values)
        llf_obs = np.empty(len(self.data.returns))
        scores = np.zeros((len(merton), len(llf_obs)))
        for rows, mixture in _mixtures(merton, self.data.period, self.data.returns):
            llf_obs[rows] = mixture.llf
            if gradient:
                scores[:, rows] = _scores(merton, self.data.period, mixture)
        self._latest.keep(values, Progress(Evaluation(llf_obs, None), None))
        return Evaluation(llf_obs, scores.sum(axis=1)[: len(values)] if gradient else None)

    def evaluate_with_data_gradient(
        self, values: Values, accuracy: None, joint: bool
    ) -> tuple[Evaluation, Floats]:
        returns = self.data.returns
        by_return = np.empty(len(returns))
        for rows, mixture in _mixtures(_MertonValues(**values), self.data.period, returns):
            by_return[rows] = -(mixture.posterior * mixture.z / mixture.sd).sum(axis=1)
        return self.evaluate(values, gradient=True), by_return * returns

    def latent(self, values: Values) -> Latent:
        merton = _MertonValues(**values)
        count = len(self.data.returns)
        filtered, resid, log_scores = np.empty((3, count))
        for rows, mixture in _mixtures(merton, self.data.period, self.data.returns):
            filtered[rows] = np.minimum(mixture.posterior[:, 1:].sum(axis=1), 1.0)
            lower = special.logsumexp(mixture.log_prior + special.log_ndtr(mixture.z), axis=1)
            upper = special.logsumexp(mixture.log_prior + special.log_ndtr(-mixture.z), axis=1)
            resid[rows] = normal_scores(lower, upper)
            log_scores[rows] = mixture.llf
        predicted = np.full(count, -math.expm1(-merton.jump_rate * self.data.period))
        one_state = DiscreteLaw(np.ones((count, 1)))
        return Latent(
            states=ByInformation(one_state, one_state, one_state),
            jump_probability=ByInformation(predicted, filtered, filtered),
            resid=resid,
            log_scores=log_scores,
        )

    def last_state(self, values: Values) -> FilteredStates:
        return FilteredStates(DiscreteLaw(np.ones((1, 1))), None)

    def _whole_progress(self, values: Values) -> Progress[None] | None:
        return self._latest.at(values)

    def _continued(self, values: Values, end: None, first: int) -> Continuation[None]:
        if first == len(self.data.returns):
            return Continuation.with_no_returns(None)
        later = IndependentFilter(self.data._replace(returns=self.data.returns[first:]))
        return Continuation(later.evaluate(values).llf_obs, None, partial(later.latent, values))


def _scores(merton: _MertonValues, period: float, mixture: _PoissonMixture) -> tuple[Floats, ...]:
    """The derivatives of each return's log density by the fields of `merton`."""
    # By the mean and the variance of each normal term, weighted by its posterior probability.
    by_mean = mixture.posterior * mixture.z / mixture.sd
    by_variance = mixture.posterior * (mixture.z**2 - 1) / (2 * mixture.sd**2)
    by_drift = by_mean.sum(axis=1) * period
    # By mean + std² / 2, through the compensator in the drift.
    by_exponent = -by_drift * merton.jump_rate * mixture.growth
    # d Poisson(k) / d rate = period (Poisson(k - 1) - Poisson(k))
    log_one_more = mixture.log_prior[:-1] + mixture.log_normal[:, 1:] - mixture.llf[:, None]
    by_count = period * (np.exp(np.minimum(log_one_more, _MAX_EXPONENT)).sum(axis=1) - 1)
    return (
        by_drift,
        merton.sigma * (2 * period * by_variance.sum(axis=1) - by_drift),
        by_count - by_drift * (mixture.growth - 1),
        by_mean @ mixture.counts + by_exponent,
        merton.std * (2 * by_variance @ mixture.counts + by_exponent),
    )
