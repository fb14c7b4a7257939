"""The copula on a book's scores: its likelihood, and its state on each date."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Ints, Values
from jumpest.filters.core._interface import Evaluation
from jumpest.portfolio._copula import PARAMETERS, CopulaPass, StudentScale, common_path, run_copula
from jumpest.portfolio._lags import Lags
from jumpest.portfolio._target import (
    market_scores,
    market_weights,
    second_moments,
    target_of,
    to_correlation,
)

# With more factors than the first, a fit maximises the likelihoods of blocks of about the second.
_MAX_FULL_FACTORS = 30
_BLOCK_SIZE = 15
# The gradient comes from central differences with this step, as a share of each parameter's scale.
_STEP = 1e-4
_REAL_SCALE = 0.05


class Calibrated(NamedTuple):
    """What the fitted sample settles besides the parameters.

    Attributes
    ----------
    correlation
        That of the innovations, which gives the market's weights.
    target
        The long-run Q. It depends on the degrees of freedom, so it is None until they are fitted.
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
    """What is known after a date: Q, h, and the means of the next date's scores."""

    matrix: Floats
    common: float
    means: Floats


@dataclass(frozen=True, eq=False)
class Dependence:
    """The copula of some `scores`, as (dates, factors)."""

    scores: Floats
    calibrated: Calibrated

    @cached_property
    def innovations(self) -> Floats:
        """The scores, less what the date before predicts."""
        return self.calibrated.lags.innovations(self.scores)

    @cached_property
    def weights(self) -> Floats:
        """Each factor's weight in the market."""
        return market_weights(self.calibrated.correlation)

    @cached_property
    def market(self) -> Floats:
        """The market's score on each date."""
        return market_scores(self.innovations, self.weights, self.calibrated.correlation)

    @cached_property
    def blocks(self) -> list[Ints]:
        """The groups of factors whose likelihoods a fit adds up. Each is spread over the book."""
        count = self.scores.shape[1]
        groups = 1 if count <= _MAX_FULL_FACTORS else math.ceil(count / _BLOCK_SIZE)
        return [np.arange(first, count, groups) for first in range(groups)]

    def variables(self, degrees: float) -> Floats:
        """The innovations as Student variables."""
        return StudentScale(degrees).variables(self.innovations)

    def target(self, values: Values) -> Floats:
        """The long-run Q."""
        stored = self.calibrated.target
        return target_of(self.variables(values["degrees"])) if stored is None else stored

    def run(self, values: Values) -> CopulaPass:
        """The filter of all the factors together. Its log density includes the lags'."""
        target = self.target(values)
        x = self.variables(values["degrees"])
        result = run_copula(
            values, x, target, self.weights, common_path(values, self.market), target
        )
        lagged = self.calibrated.lags.log_density_ratio(self.scores)
        return result._replace(llf_obs=result.llf_obs + lagged)

    def states(self, values: Values, first: int) -> Iterator[CopulaState]:
        """The state after each date from the row `first` on."""
        target = self.target(values)
        x = self.variables(values["degrees"])
        common = common_path(values, self.market)
        matrix = target
        done = 0
        for row in range(first, len(x)):
            rows = slice(done, row + 1)
            matrix = run_copula(values, x[rows], target, self.weights, common[rows], matrix).state
            done = row + 1
            means = self.calibrated.lags.means_after(self.scores[row : row + 1])[0]
            yield CopulaState(matrix, float(common[row + 1]), means)


class BlockLikelihood:
    """The sum of the copula's log-likelihoods over the blocks, which a fit maximises."""

    def __init__(self, dependence: Dependence) -> None:
        self._dependence = dependence
        # A gradient moves the degrees of freedom in only two of its evaluations.
        self._inputs = lru_cache(maxsize=3)(self._block_inputs)

    def _block_inputs(self, degrees: float) -> list[tuple[Floats, Floats]]:
        x = self._dependence.variables(degrees)
        blocks = self._dependence.blocks
        target = target_of if len(blocks) == 1 else second_moments
        return [(x[:, block], target(x[:, block])) for block in blocks]

    def _llf_obs(self, values: Values) -> Floats:
        dependence = self._dependence
        common = common_path(values, dependence.market)
        each = [
            run_copula(values, x, target, dependence.weights[block], common, target).llf_obs
            for block, (x, target) in zip(
                dependence.blocks, self._inputs(values["degrees"]), strict=True
            )
        ]
        return np.sum(each, axis=0)

    def __call__(self, values: Values, gradient: bool) -> Evaluation:
        return Evaluation(
            self._llf_obs(values), central_gradient(self._llf_obs, values) if gradient else None
        )


def central_gradient(llf_obs: Any, values: Values) -> Floats:
    """The gradient of the sum of `llf_obs(values)`. Each step stays inside the domain."""
    room = 1 - values["dcc_alpha"] - values["dcc_beta"]
    slopes = []
    for parameter in PARAMETERS:
        name = parameter.name
        value = values[name]
        is_real = parameter.domain.low == -math.inf
        size = _REAL_SCALE if is_real else parameter.domain.slope(value)
        step = _STEP * (min(size or room, room) if name.startswith("dcc") else size or _REAL_SCALE)
        above, below = (llf_obs(values | {name: value + sign * step}) for sign in (1, -1))
        slopes.append(float((above - below).sum()) / (2 * step))
    return np.array(slopes)
