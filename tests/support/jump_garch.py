"""A model that is not affine: GARCH(1, 1) with normal jumps. docs/internals.md walks through it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal, special, stats

import jumpest as je
from jumpest.extend import parameter
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import ByInformation, Evaluation, Filter, Latent
from jumpest.filters.core._state_laws import PointLaw
from jumpest.models.returns._base import ReturnsModel
from jumpest.processes._simulator import PathArrays
from jumpest.processes._state import LatentState

JUMP_COUNTS = np.arange(12)[:, None]
STEP = 1e-6
DAYS_PER_YEAR = 252


@dataclass(frozen=True, kw_only=True)
class JumpGarchProcess(je.Process):
    """v' = theta + persistence (news r² / period + (1 - news) v - theta), for a return r."""

    variance: float = 0.04
    theta: float
    persistence: float = parameter(0, 1)
    news: float = parameter(0, 1)
    jump_rate: float
    jumps: je.NormalJumps

    def next_variance(self, variance, squared_rate):
        average = self.news * squared_rate + (1 - self.news) * variance
        return self.theta + self.persistence * (average - self.theta)

    def drift(self, variance):
        return self.mu - variance / 2 - self.jump_rate * (self.jumps.transform(1.0) - 1)

    def _draw_paths(self, periods, paths, rng):
        counts = rng.poisson(self.jump_rate * periods[:, None], (len(periods), paths))
        returns = rng.normal(counts * self.jumps.mean, np.sqrt(counts) * self.jumps.std)
        variance = np.full(paths, self.variance)
        for step, period in enumerate(periods):
            returns[step] += rng.normal(self.drift(variance) * period, np.sqrt(variance * period))
            variance = self.next_variance(variance, returns[step] ** 2 / period)
        return PathArrays(returns, counts, np.full(counts.shape, self.jump_rate))

    @property
    def _latent_state(self):
        return NextVariance(self)


class NextVariance(LatentState):
    def with_state(self, row):
        return replace(self.process, variance=row[0])

    def at_rest(self):
        return self.with_state([self.process.theta])

    @property
    def reversion_rate(self):
        return -DAYS_PER_YEAR * np.log(self.process.persistence)

    def rates(self, states):
        return np.array([np.full(len(states), self.process.jump_rate), states[:, 0]])


class JumpGarchFilter(Filter):
    def __init__(self, data, family):
        self.data = data
        self.family = family

    def _run(self, values):
        """The variances, and by number of jumps the log weight and the law of each return."""
        returns, period, _ = self.data
        process = self.family.with_values(values)
        memory = process.persistence * (1 - process.news)
        inputs = np.append(process.theta, process.next_variance(0.0, returns**2 / period))
        variance = signal.lfilter([1.0], [1.0, -memory], inputs)
        mean = process.drift(variance[:-1]) * period + JUMP_COUNTS * process.jumps.mean
        std = np.sqrt(variance[:-1] * period + JUMP_COUNTS * process.jumps.std**2)
        log_weights = stats.poisson.logpmf(JUMP_COUNTS, process.jump_rate * period)
        return variance, log_weights, (returns - mean) / std, std

    def _llf_obs(self, values):
        _, log_weights, z, std = self._run(values)
        return special.logsumexp(log_weights + stats.norm.logpdf(z) - np.log(std), axis=0)

    def evaluate(self, values, *, gradient=False, accuracy=None, joint=False):
        llf_obs = self._llf_obs(values)
        if not gradient:
            return Evaluation(llf_obs, None)
        # Each step is toward zero, or away from it at zero, so it stays in the domain.
        steps = {name: -STEP * value or STEP for name, value in values.items()}
        slopes = [
            (self._llf_obs(values | {name: values[name] + step}) - llf_obs).sum() / step
            for name, step in steps.items()
        ]
        return Evaluation(llf_obs, np.array(slopes))

    def latent(self, values):
        variance, log_weights, z, std = self._run(values)
        llf_obs = self._llf_obs(values)
        process = self.family.with_values(values)
        expected_square = process._rate_moments.total_variance(process.jump_rate, variance[:-1])
        before = PointLaw(process.next_variance(variance[:-1], expected_square)[:, None])
        after = PointLaw(variance[1:, None])
        prior = np.full(len(llf_obs), -np.expm1(log_weights[0, 0]))
        posterior = -np.expm1(log_weights[0] + stats.norm.logpdf(z[0]) - np.log(std[0]) - llf_obs)
        return Latent(
            states=ByInformation(before, after, after),
            jump_probability=ByInformation(prior, posterior, posterior),
            resid=special.ndtri((np.exp(log_weights) * special.ndtr(z)).sum(axis=0)),
            log_scores=llf_obs,
        )


class JumpGarch(ReturnsModel):
    @cached_property
    def _processes(self):
        jumps = je.NormalJumps(mean=0.0, std=0.03)
        process = JumpGarchProcess(theta=0.04, persistence=0.9, news=0.1, jump_rate=5, jumps=jumps)
        return ProcessFamily(process)

    @cached_property
    def _filter(self):
        return JumpGarchFilter(self._filter_data, self._processes)

    def _starts(self, given):
        typical = self._processes.prototype.params.to_dict()
        return [typical | {"mu": self._sample.drift, "theta": self._sample.volatility**2}]
