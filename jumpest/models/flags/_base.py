"""What models share whose types are flags on the periods of some returns."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg

from jumpest._core._declarations import DECLARED, Parameter
from jumpest._core._errors import DataError
from jumpest._core._labels import named_by_user
from jumpest._core._typing import Flags, Floats, Values
from jumpest.data._series import place
from jumpest.estimation.bayes._network_priors import network_priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search._strategy import Estimate
from jumpest.estimation.search.network._fit import NetworkSearch
from jumpest.estimation.search.network._network import Network
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events._receivers import FlagsReceiver
from jumpest.models._base import Model
from jumpest.models._network import NetworkModel
from jumpest.results.flags._base import FlagResults

R = TypeVar("R", bound=FlagResults)

# The decays that flags can show: so many over the whole sample, and so many in one period.
_SLOWEST = 3.0
_FASTEST = 6.0


class FlagModel(NetworkModel, Model[R]):
    """Flags of several types, by period. A subclass may add parameters, which are fitted apart."""

    types: list[Any]
    # By period and type: 1 for a flag, 0 for none, and NaN where the market was closed.
    _frame: pd.DataFrame
    _data: Any
    _extra: tuple[Parameter, ...] = ()

    def __repr__(self) -> str:
        return f"<{self._label()} on {len(self._frame):,} periods>"

    @property
    def periods_per_year(self) -> float:
        """The number of periods in a year."""
        return self._data.periods_per_year

    @property
    @named_by_user
    def flags(self) -> pd.DataFrame:
        """By period and type: whether there was a jump. It is missing where a market was closed."""
        return self._frame.astype("boolean")

    @cached_property
    def _hits(self) -> Flags:
        return self._frame.to_numpy() == 1

    @cached_property
    def _open(self) -> Flags:
        """Where each type could have had a flag."""
        return self._frame.notna().to_numpy()

    @abstractmethod
    def _extra_estimate(self, values: Values, fixed: Values, cov_type: str) -> Estimate:
        """The fit of the added parameters, given the `values` of the others."""

    @abstractmethod
    def _next_flags(self, values: Values) -> Any:
        """A function of the chances, as (paths, types), and a generator, that draws the flags."""

    def _check_counts(self) -> None:
        for name, count in zip(self.types, self._hits.sum(axis=0), strict=True):
            if count < 2:
                raise DataError(
                    f"{name} has {'only one jump' if count else 'no jumps'} beyond its threshold, "
                    "so there is no clustering to fit. Lower the threshold."
                )

    @property
    def _parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return self._layout.parameters + self._extra

    @cached_property
    def _network(self) -> Network:
        period = 1 / self.periods_per_year
        receivers = [
            FlagsReceiver(self._hits, at, own, period) for at, own in enumerate(self._open.T)
        ]
        return Network(self._layout, receivers, [])

    @cached_property
    def _network_search(self) -> NetworkSearch:
        self._check_counts()
        layout = self._layout
        periods = self.periods_per_year
        point = np.zeros(len(layout.parameters))
        shares = self._hits.sum(axis=0) / self._open.sum(axis=0)
        point[layout.baseline] = -periods * np.log1p(-shares)
        point[layout.rate] = math.log(periods / 10)
        return NetworkSearch(
            self._network, point, (_SLOWEST * periods / len(self._frame), _FASTEST * periods)
        )

    @property
    def _search(self) -> Any:  # type: ignore[override]
        return SimpleNamespace(estimate=self._estimate)

    def _estimate(self, model: Any, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Fit the flags, and then the added parameters."""
        names = self._layout.named(range(len(self._layout.parameters)))
        held, begin = (
            {n: v for n, v in given.items() if n in names} for given in (fixed, start or {})
        )
        first = self._network_search.estimate(model, held, begin, cov_type)
        second = self._extra_estimate(
            first.values, {n: v for n, v in fixed.items() if n not in held}, cov_type
        )
        covariance = linalg.block_diag(first.covariance, second.covariance)
        return Estimate(
            model, first.values | second.values, covariance, first.findings + second.findings
        )

    def _features(self, point: Floats) -> Iterator[Floats]:
        """For each target, its terms' features as (terms, order, periods + 1)."""
        layout = self._layout
        receiver = self._network.receivers[0]
        rates = np.exp(point[self._layout.rate])
        for own in rates.tolist():
            yield np.array(
                [receiver.along(*pair) for pair in zip(layout.sources, own, strict=True)]
            )

    def _hazards(self, values: Values) -> tuple[Floats, Floats]:
        """-ln(1 - chance) by period and type, and each term's part of it in the period to come."""
        layout = self._layout
        period = 1 / self.periods_per_year
        point = layout.point(values)
        hazards = []
        state = []
        for target, features in enumerate(self._features(point)):
            parts = period * point[layout.mass[target], None] * features[:, 0]
            hazards.append(period * point[layout.baseline[target]] + parts[:, :-1].sum(axis=0))
            state.append(parts[:, -1])
        return np.column_stack(hazards), np.array(state)

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        hazards = self._hazards(values)[0]
        llf_obs = (np.where(self._hits, np.log(-np.expm1(-hazards)), -hazards) * self._open).sum(
            axis=1
        )
        slopes = np.pad(self._network_gradient(values), (0, len(self._extra))) if gradient else None
        return Evaluation(llf_obs, slopes)

    def _outer_product(self, point: Floats) -> Floats:
        """That of each period's scores, which allows for flags that come together."""
        layout = self._layout
        period = 1 / self.periods_per_year
        chances = -np.expm1(-self._hazards(layout.values(point))[0])
        surprises = period * (self._hits / chances - 1) * self._open
        scores = np.zeros((len(point), len(chances)))
        for target, features in enumerate(self._features(point)):
            by_rate = point[layout.mass[target], None] * features[:, 1]
            slopes = np.vstack([np.ones(features.shape[2]), features[:, 0], by_rate])[:, :-1]
            np.add.at(scores, layout.own(target), slopes * surprises[:, target])
        return scores @ scores.T

    def _steps(
        self,
        values: Values,
        state: Floats | None,
        paths: int,
        is_open: Flags,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Floats, Flags]]:
        """For each row of `is_open`: the chances and the flags, as (paths, types)."""
        layout = self._layout
        period = 1 / self.periods_per_year
        draw = self._next_flags(values)
        point = layout.point(values)
        kept = np.exp(-np.exp(point[layout.rate]) * period)
        kicks = point[layout.mass] * (1 - kept)
        floor = period * point[layout.baseline]
        parts = np.zeros((paths, *kept.shape)) + (0.0 if state is None else state)
        for row in is_open:
            chances = -np.expm1(-floor - parts.sum(axis=2)) * row
            flags = draw(chances, rng)
            yield chances, flags
            parts *= kept
            parts += kicks * flags[:, None, layout.sources]

    def _drawn_flags(self, values: Values, rng: np.random.Generator) -> Flags:
        steps = self._steps(values, None, 1, self._frame.notna().to_numpy(), rng)
        return np.array([flags[0] for _, flags in steps])

    def _priors(self) -> Priors:
        rates = self._hits.sum(axis=0) / self._open.sum(axis=0) * self.periods_per_year
        timing = network_priors(self._layout, rates, DECLARED["half_life_years"].prior, "year")  # type: ignore[arg-type]
        return timing.extended(self._extra)

    @property
    def _observations(self) -> pd.Series:  # type: ignore[override]
        return self._frame.sum(axis=1)

    @property
    def _format_version(self) -> int:
        return 2

    @property
    def _window(self) -> Any:
        return self._frame.fillna(-1.0).to_numpy().ravel()

    def _facts(self) -> list[tuple[str, str]]:
        first, last = self._frame.index[[0, -1]]
        return [
            ("Sample:", place(first)),
            ("", f"- {place(last)}"),
            ("Periods per Year:", f"{self.periods_per_year:g}"),
            ("Decays:", self._layout.decay),
        ]
