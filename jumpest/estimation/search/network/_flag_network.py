"""Flags of several types on the periods of some returns, which excite one another."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from jumpest._core._declarations import Parameter
from jumpest._core._errors import DataError
from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation.search._strategy import Estimate
from jumpest.estimation.search.network._excitation_network import ExcitationNetwork
from jumpest.estimation.search.network._fit import SLOWEST_DECAY, NetworkSearch
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.estimation.search.network._network import NetworkLikelihood
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events._receivers import FlagsReceiver

# The fastest decay that flags can show, per period.
_FASTEST_DECAY = 6.0

# Draws one period's flags from their probabilities, both as (paths, types).
FlagSampler = Callable[[Floats, np.random.Generator], Flags]


class Hazards(NamedTuple):
    """The integrated intensity, which is -ln(1 - the probability of a flag).

    `by_period` is (periods, types). `next_by_term` is each term's part of it in the period to come,
    as (types, terms).
    """

    by_period: Floats
    next_by_term: Floats

    @property
    def probabilities(self) -> Floats:
        """By period and type: the probability of a flag, given that one can come."""
        return -np.expm1(-self.by_period)


class FlagNetwork(ExcitationNetwork):
    """The flags in `frame`: 1 for a flag, 0 for none, and NaN where the market was closed.

    A subclass adds parameters, which a second stage fits after those of the `layout`.
    """

    second_stage_parameters: tuple[Parameter, ...]

    def __init__(self, frame: pd.DataFrame, layout: NetworkLayout, periods_per_year: float) -> None:
        self.frame = frame
        self.layout = layout
        self.periods_per_year = periods_per_year
        self.period = 1 / periods_per_year
        self.flags: Flags = frame.to_numpy() == 1
        # Where each type could have had a flag.
        self.at_risk: Flags = frame.notna().to_numpy()

    @abstractmethod
    def estimate_second_stage(self, values: Values, fixed: Values, cov_type: str) -> Estimate:
        """The fit of the added parameters, given the `values` of the layout's."""

    @abstractmethod
    def flag_sampler(self, values: Values) -> FlagSampler:
        """The joint law of one period's flags."""

    def marginal_probabilities(self, probabilities: Floats) -> Floats:
        """The probability of each type's flag, from its probability given that it can come."""
        return probabilities

    def require_two_of_each_type(self) -> None:
        """Refuse a type that is too rare to cluster."""
        for name, count in zip(self.frame.columns, self.flags.sum(axis=0), strict=True):
            if count < 2:
                raise DataError(
                    f"{name} has {'only one jump' if count else 'no jumps'} beyond its threshold, "
                    "so there is no clustering to fit. Lower the threshold."
                )

    @property
    def flagged_shares(self) -> Floats:
        """For each type, the share of its periods at risk that have a flag."""
        return self.flags.sum(axis=0) / self.at_risk.sum(axis=0)

    @cached_property
    def likelihood(self) -> NetworkLikelihood:
        return NetworkLikelihood(self.layout, self._receivers, [])

    @cached_property
    def search(self) -> NetworkSearch:
        self.require_two_of_each_type()
        layout = self.layout
        periods = self.periods_per_year
        poisson = np.zeros(len(layout.parameters))
        poisson[layout.baseline] = -periods * np.log1p(-self.flagged_shares)
        poisson[layout.rate] = math.log(periods / 10)
        return NetworkSearch(
            likelihood=self.likelihood,
            poisson=poisson,
            decay_range=(SLOWEST_DECAY * periods / len(self.frame), _FASTEST_DECAY * periods),
            outer_product=self.outer_product,
            is_explosive=self.is_explosive,
        )

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Fit the flags, and then the added parameters."""
        names = {parameter.name for parameter in self.layout.parameters}
        first_fixed = {name: value for name, value in fixed.items() if name in names}
        first_start = {name: value for name, value in (start or {}).items() if name in names}
        second_fixed = {name: value for name, value in fixed.items() if name not in names}
        first = self.search.estimate(first_fixed, first_start, cov_type)
        second = self.estimate_second_stage(first.values, second_fixed, cov_type)
        covariance = linalg.block_diag(first.covariance, second.covariance)
        return Estimate(first.values | second.values, covariance, first.findings + second.findings)

    def hazards(self, values: Values) -> Hazards:
        """Each type's hazard in every period, and in the one to come."""
        layout = self.layout
        point = layout.point(values)
        by_type = []
        next_by_term = []
        for target, (features, _) in enumerate(self._features(point)):
            by_term = self.period * point[layout.mass[target], None] * features
            baseline = self.period * point[layout.baseline[target]]
            by_type.append(baseline + by_term[:, :-1].sum(axis=0))
            next_by_term.append(by_term[:, -1])
        return Hazards(np.column_stack(by_type), np.array(next_by_term))

    def evaluate(self, values: Values, gradient: bool) -> Evaluation:
        """The Bernoulli log-likelihood of the flags."""
        hazards = self.hazards(values)
        by_type = np.where(self.flags, np.log(hazards.probabilities), -hazards.by_period)
        llf_obs = (by_type * self.at_risk).sum(axis=1)
        if not gradient:
            return Evaluation(llf_obs, None)
        padding = 0, len(self.second_stage_parameters)
        return Evaluation(llf_obs, np.pad(self.score(values), padding))

    def outer_product(self, point: Floats) -> Floats:
        """The outer product of each period's scores, which allows for flags that come together."""
        layout = self.layout
        probabilities = self.hazards(layout.values(point)).probabilities
        by_intensity = self.period * (self.flags / probabilities - 1) * self.at_risk
        scores = np.zeros((len(point), len(probabilities)))
        for target, (features, by_log_decay) in enumerate(self._features(point)):
            by_baseline = np.ones(features.shape[1])
            by_decay = point[layout.mass[target], None] * by_log_decay
            slopes = np.vstack([by_baseline, features, by_decay])[:, :-1]
            np.add.at(scores, layout.of_target(target), slopes * by_intensity[:, target])
        return scores @ scores.T

    def simulate_periods(
        self,
        values: Values,
        state: Floats | None,
        paths: int,
        is_open: Flags,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Floats, Flags]]:
        """For each row of `is_open`: the probabilities and the flags, as (paths, types).

        `state` is each term's hazard in the first period. None stands for no history.
        """
        layout = self.layout
        draw_flags = self.flag_sampler(values)
        point = layout.point(values)
        retained = np.exp(-np.exp(point[layout.rate]) * self.period)
        increments = point[layout.mass] * (1 - retained)
        baseline = self.period * point[layout.baseline]
        by_term = np.zeros((paths, *retained.shape))
        if state is not None:
            by_term += state
        for open_types in is_open:
            probabilities = -np.expm1(-baseline - by_term.sum(axis=2)) * open_types
            flags = draw_flags(probabilities, rng)
            yield probabilities, flags
            by_term *= retained
            by_term += increments * flags[:, None, layout.sources]

    def simulate_flags(self, values: Values, rng: np.random.Generator) -> Flags:
        """New flags for the same periods and holidays, with no history."""
        periods = self.simulate_periods(values, None, 1, self.frame.notna().to_numpy(), rng)
        return np.array([flags[0] for _, flags in periods])

    @cached_property
    def _receivers(self) -> list[FlagsReceiver]:
        return [
            FlagsReceiver(self.flags, target, at_risk, self.period)
            for target, at_risk in enumerate(self.at_risk.T)
        ]

    def _features(self, point: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each target: its features and their slopes by ln decay, as (terms, periods + 1)."""
        # A feature depends on its source alone, so any receiver serves.
        receiver = self._receivers[0]
        for decays in np.exp(point[self.layout.rate]).tolist():
            terms = zip(self.layout.sources, decays, strict=True)
            features = np.array([receiver.feature_path(source, decay) for source, decay in terms])
            yield features[:, 0], features[:, 1]
