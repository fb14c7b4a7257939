"""Falls and rises beyond thresholds, as two types of flag that each have a law of sizes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter, Prior, lognormal
from jumpest._core._domains import POSITIVE, Domain
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation.search._space import Region, SearchSpace
from jumpest.estimation.search._strategy import Estimate, MultiStart
from jumpest.estimation.search.network._flag_network import FlagNetwork, FlagSampler
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.filters.core._interface import Evaluation, ExactLikelihood

# The two types, and their positions.
TAILS = "down", "up"
DOWN, UP = range(2)

# The parameters of a tail's sizes. Below a shape of -0.5 the estimates are not normal, and from 1 a
# size has no mean.
_SCALE = Parameter("size_scale", POSITIVE, "log return", "of the excess", lognormal(0.007, 1.5))
_SHAPE = Parameter(
    "size_shape",
    Domain(-0.5, 1.0),
    "",
    "of the generalised Pareto law",
    Prior("Uniform", -0.5, 1.0),
)
# Below this, ln(1 + y) / y and its slope come from their series.
_SERIES_LIMIT = 1e-4


class Sizes:
    """The likelihood of each tail's `excesses` over its threshold: exponential, or Pareto's."""

    def __init__(self, excesses: list[Floats], pareto: bool) -> None:
        self.excesses = excesses
        self.pareto = pareto

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.2 stored the excesses under a private name.
        self.excesses = state["excesses"] if "excesses" in state else state["_excesses"]
        self.pareto = state["pareto"]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The scale and any shape, for each tail in turn."""
        kinds = (_SCALE, _SHAPE) if self.pareto else (_SCALE,)
        return tuple(replace(kind, name=f"{kind.name}[{tail}]") for tail in TAILS for kind in kinds)

    def law(self, values: Values, tail: str) -> Any:
        """The law of a tail's excess, as a frozen distribution of SciPy."""
        from scipy import stats

        shape = values.get(f"size_shape[{tail}]", 0.0)
        return stats.genpareto(shape, scale=values[f"size_scale[{tail}]"])

    def starts(self, given: Values) -> list[Values]:
        """One start, near the exponential law that fits."""
        start = {}
        for tail, excess in zip(TAILS, self.excesses, strict=True):
            start[f"size_scale[{tail}]"] = float(excess.mean())
            if self.pareto:
                start[f"size_shape[{tail}]"] = 0.1
        return [start]

    def evaluate(self, values: Values, gradient: bool) -> Evaluation:
        """ln f = -ln scale - (1 + 1 / shape) ln(1 + shape z), for z = excess / scale."""
        terms = []
        score = []
        for tail, excess in zip(TAILS, self.excesses, strict=True):
            scale = values[f"size_scale[{tail}]"]
            shape = values.get(f"size_shape[{tail}]", 0.0)
            z = excess / scale
            y = shape * excess / scale
            if (y <= -1).any():
                raise ParameterError(f"size_shape[{tail}] = {shape:g} rules out the largest jump.")
            is_small = np.abs(y) < _SERIES_LIMIT
            nonzero = np.where(is_small, 1.0, y)
            ratio = np.where(is_small, 1 - y / 2 + y**2 / 3, np.log1p(nonzero) / nonzero)
            slope = np.where(is_small, 2 * y / 3 - 0.5, (1 / (1 + nonzero) - ratio) / nonzero)
            terms.append(-np.log(scale) - np.log1p(y) - z * ratio)
            score.append(((z - 1) / (1 + y)).sum() / scale)
            if self.pareto:
                score.append(-(z / (1 + y) + z**2 * slope).sum())
        return Evaluation(np.concatenate(terms), np.array(score) if gradient else None)


class TwoTailNetwork(FlagNetwork):
    """The `returns` beyond the upper and the lower of two `thresholds`, and their `sizes`."""

    def __init__(
        self,
        frame: pd.DataFrame,
        layout: NetworkLayout,
        periods_per_year: float,
        returns: Floats,
        thresholds: tuple[float, float],
        sizes: Sizes,
    ) -> None:
        super().__init__(frame, layout, periods_per_year)
        self.upper, self.lower = thresholds
        self.sizes = sizes
        self.second_stage_parameters = sizes.parameters
        self.returns_between_thresholds = returns[~self.flags.any(axis=1)]
        # A period has one return, so it can rise only if it has not fallen.
        self.at_risk = np.column_stack([np.ones(len(frame), bool), ~self.flags[:, DOWN]])

    def marginal_probabilities(self, probabilities: Floats) -> Floats:
        no_fall = 1 - probabilities[:, DOWN]
        return probabilities * np.column_stack([np.ones(len(probabilities)), no_fall])

    def flag_sampler(self, values: Values) -> FlagSampler:
        def draw(probabilities: Floats, rng: np.random.Generator) -> Flags:
            flags = rng.random(probabilities.shape) < probabilities
            flags[:, UP] &= ~flags[:, DOWN]
            return flags

        return draw

    def estimate_second_stage(self, values: Values, fixed: Values, cov_type: str) -> Estimate:
        sizes = self.sizes
        likelihood = ExactLikelihood(sizes.evaluate)
        space = SearchSpace(likelihood, sizes.parameters, Region(), sizes.starts)
        return MultiStart(space=space).estimate(fixed, None, cov_type)

    def evaluate(self, values: Values, gradient: bool) -> Evaluation:
        """The log-likelihood of the flags and the sizes."""
        evaluation = super().evaluate(values, gradient)
        of_sizes = self.sizes.evaluate(values, gradient)
        _, periods = np.nonzero(self.flags.T)
        evaluation.llf_obs[periods] += of_sizes.llf_obs
        if evaluation.gradient is not None:
            evaluation.gradient[len(self.layout.parameters) :] = of_sizes.gradient
        return evaluation

    def simulate_returns(self, values: Values, flags: Flags, rng: np.random.Generator) -> Floats:
        """Returns that have these flags, on a last axis. One with no jump is a real one."""
        returns = rng.choice(self.returns_between_thresholds, flags.shape[:-1])
        for position, sign, threshold in (DOWN, -1, self.lower), (UP, 1, self.upper):
            flagged = flags[..., position]
            excess = self.sizes.law(values, TAILS[position]).rvs(int(flagged.sum()), rng)
            returns[flagged] = threshold + sign * excess
        return returns
