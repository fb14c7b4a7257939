"""The copula on a book's scores: its likelihood, and its state on each date."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Values
from jumpest.filters.core._resumable import Latest
from jumpest.portfolio._book import MAX_SCORE
from jumpest.portfolio._copula import CopulaPass, correlation_with_common, run_copula
from jumpest.portfolio._lags import Lags
from jumpest.portfolio._market import (
    FastState,
    market_loadings,
    market_scores,
    market_weights,
    mean_sizes,
)
from jumpest.portfolio._skewed_student import SkewedStudent
from jumpest.portfolio._target import target_of, to_correlation


class Calibrated(NamedTuple):
    """What the fitted sample settles besides the parameters.

    Attributes
    ----------
    correlation
        That of the innovations, which gives the market's weights.
    target
        The long-run Q. It depends on the parameters, so it is None until they are fitted.
    """

    lags: Lags
    correlation: Floats
    target: Floats | None = None

    @classmethod
    def of(cls, scores: Floats) -> "Calibrated":
        """Those of a sample's `scores`."""
        lags = Lags.of(scores)
        return cls(lags, to_correlation(target_of(lags.innovations(scores))))

    def to_dict(self) -> dict[str, Any]:
        """The arrays as lists."""
        arrays = self.lags._asdict() | {"correlation": self.correlation, "target": self.target}
        return {name: None if array is None else array.tolist() for name, array in arrays.items()}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Calibrated":
        """The inverse of `to_dict`."""
        lags = Lags(np.array(content["slopes"], float), np.array(content["weights"], float))
        target = None if content["target"] is None else np.array(content["target"], float)
        return cls(lags, np.array(content["correlation"], float), target)


class CopulaState(NamedTuple):
    """What is known after a date: Q, F, h, g, and the means of the next date's scores."""

    slow: Floats
    recent: Floats
    common: float
    spillover: float
    means: Floats


class Variables(NamedTuple):
    """The scores as variables `x` of some `law`.

    By date, `log_jacobian` turns the density of x into that of the copula.
    """

    law: SkewedStudent
    x: Floats
    log_jacobian: Floats


class Filtered(NamedTuple):
    """The `variables`, the long-run Q, and the filter's `run`, with the copula's log density."""

    variables: Variables
    target: Floats
    run: CopulaPass


@dataclass(frozen=True, eq=False)
class Dependence:
    """The copula of some `scores`, as (dates, factors)."""

    scores: Floats
    calibrated: Calibrated
    _latest: Latest[Filtered] = field(default_factory=Latest)

    @cached_property
    def innovations(self) -> Floats:
        """The scores, less what the date before predicts."""
        return self.calibrated.lags.innovations(self.scores)

    @cached_property
    def weights(self) -> Floats:
        """Each factor's weight in the market."""
        return market_weights(self.calibrated.correlation)

    @cached_property
    def loadings(self) -> Floats:
        """Each factor's long-run correlation with the market."""
        return market_loadings(self.calibrated.correlation, self.weights)

    @cached_property
    def _market(self) -> Floats:
        return market_scores(self.innovations, self.weights, self.calibrated.correlation)

    @cached_property
    def _mean_sizes(self) -> Floats:
        return mean_sizes(self.innovations)

    def common(self, values: Values) -> Floats:
        """h before each date, and then after the last."""
        return FastState.of(values, "common").path(mean_sizes(self._market), self._market)

    def spillover(self, values: Values) -> Floats:
        """The same for g."""
        return FastState.of(values, "spillover").path(self._mean_sizes, self._market)

    def variables(self, values: Values, law: SkewedStudent | None = None) -> Variables:
        """The scores as variables of the copula's `law`, which is by default that of the values."""
        law = law or SkewedStudent.of(values, self.loadings)
        spillover = np.exp(self.spillover(values)[:-1, None])
        standardised = self.innovations / spillover
        x = law.variables(standardised)
        # The scores' density given the date before, over the standard normal one of their margins.
        deviations = spillover * self.calibrated.lags.deviations
        bounded = standardised.clip(-MAX_SCORE, MAX_SCORE)
        log_ratios = (self.scores**2 - bounded**2) / 2 - np.log(deviations)
        return Variables(law, x, np.nansum(log_ratios - law.marginal_log_densities(x), axis=1))

    def filtered(self, values: Values) -> Filtered:
        """The filter of all the factors together. The latest one is remembered."""
        if (latest := self._latest.at(values)) is None:
            latest = self._filter(values, None)
        return latest

    def resume(self, values: Values, earlier: "Dependence") -> None:
        """Filter only the later dates, if these scores begin with the `earlier` ones.

        The two must share what was `calibrated`.
        """
        first = self.scores[: len(earlier.scores)]
        if np.array_equal(first, earlier.scores, equal_nan=True):
            self._filter(values, earlier.filtered(values).run)

    def _filter(self, values: Values, earlier: CopulaPass | None) -> Filtered:
        """Filter the dates after those of an `earlier` pass, or all, and remember the whole."""
        variables = self.variables(values)
        law, x, log_jacobian = variables
        target = self.calibrated.target
        if target is None:
            target = law.moments_without_shift(target_of(x))
        earlier = earlier or CopulaPass(np.zeros(0), np.zeros(0), np.array([target, target]))
        rows = slice(len(earlier.llf_obs), None)
        common = self.common(values)[rows]
        later = run_copula(values, law, x[rows], target, self.weights, common, earlier.matrices)
        run = CopulaPass(
            np.append(earlier.llf_obs, later.llf_obs + log_jacobian[rows]),
            np.append(earlier.mean_correlation, later.mean_correlation),
            later.matrices,
        )
        filtered = Filtered(variables, target, run)
        self._latest.keep(values, filtered)
        return filtered

    def states(self, values: Values, first: int) -> Iterator[CopulaState]:
        """The state after each date from the row `first` on."""
        (law, x, _), target, run = self.filtered(values)
        common = self.common(values)
        spillover = self.spillover(values)
        is_last = first == len(x) - 1
        matrices = run.matrices if is_last else None
        done = len(x) if is_last else 0
        for row in range(first, len(x)):
            rows = slice(done, row + 1)
            step = run_copula(values, law, x[rows], target, self.weights, common[rows], matrices)
            matrices = step.matrices
            done = row + 1
            means = self.calibrated.lags.means_after(self.scores[row : row + 1])[0]
            slow, recent = matrices
            yield CopulaState(slow, recent, float(common[done]), float(spillover[done]), means)

    def correlation(self, values: Values, state: CopulaState) -> Floats:
        """That of y on the date after a `state`."""
        blend = state.slow + values["dcc_recent"] * (state.recent - state.slow)
        return correlation_with_common(blend, self.weights, state.common)
