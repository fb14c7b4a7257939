"""Jumps in several assets, where a Gaussian copula joins the jumps of one date."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._declarations import CORRELATION, Parameter, Prior
from jumpest._core._scipy import optimize
from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation.search._strategy import Estimate
from jumpest.estimation.search.network._flag_network import FlagNetwork, FlagSampler
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.processes.kernels import _copula

# The limit of the search for a correlation.
_MAX_CORRELATION = 0.999
# The step of the second difference that gives a correlation's variance.
_STEP = 1e-4


class ContagionNetwork(FlagNetwork):
    """A type for each asset. The second stage fits the correlation of each pair."""

    def __init__(self, frame: pd.DataFrame, layout: NetworkLayout, periods_per_year: float) -> None:
        super().__init__(frame, layout, periods_per_year)
        self._pairs = {
            f"correlation[{layout.names[a]},{layout.names[b]}]": (a, b)
            for a, b in itertools.combinations(range(layout.size), 2)
        }
        uniform = Prior("Uniform", -1.0, 1.0)
        self.second_stage_parameters = tuple(
            Parameter(name, CORRELATION, "correlation", "of jumps on one date", uniform)
            for name in self._pairs
        )

    def correlation(self, values: Values) -> Floats:
        """The correlation matrix of the copula."""
        matrix = np.eye(self.layout.size)
        for name, (a, b) in self._pairs.items():
            matrix[a, b] = matrix[b, a] = values[name]
        return matrix

    def estimate_second_stage(self, values: Values, fixed: Values, cov_type: str) -> Estimate:
        probabilities = self.hazards(values).probabilities
        correlations = {}
        variances = []
        for name, pair in self._pairs.items():
            if name in fixed:
                correlations[name] = fixed[name]
                variances.append(0.0)
                continue
            both_open = np.ix_(self.at_risk[:, pair].all(axis=1), np.array(pair))
            correlation, variance = _fit_pair(probabilities[both_open], self.flags[both_open])
            correlations[name] = correlation
            variances.append(variance)
        return Estimate(correlations, np.diag(variances), [])

    def correlation_log_density(self, values: dict[str, Any]) -> Any:
        """The normal approximation to the log density of the correlations.

        It uses arithmetic alone, so `values` may hold dual numbers or tensors.
        """
        estimate = self._fitted_correlations
        variances = estimate.covariance.diagonal()
        variances = np.where(variances > 0, variances, 1.0)
        errors = [values[name] - fitted for name, fitted in estimate.values.items()]
        pairs = zip(errors, variances.tolist(), strict=True)
        return -sum(error * error / variance for error, variance in pairs) / 2

    @cached_property
    def _fitted_correlations(self) -> Estimate:
        first_stage = self.search.estimate({}, None, "hessian")
        return self.estimate_second_stage(first_stage.values, {}, "hessian")

    def flag_sampler(self, values: Values) -> FlagSampler:
        loadings = _copula.correlation_root(self.correlation(values)).T

        def draw(probabilities: Floats, rng: np.random.Generator) -> Flags:
            normals = rng.standard_normal(probabilities.shape) @ loadings
            return normals < special.ndtri(probabilities)

        return draw


def _fit_pair(probabilities: Floats, flags: Flags) -> tuple[float, float]:
    """The correlation of two assets' flags, given each one's probabilities, and its variance."""
    first, second = np.where(flags, probabilities, 1 - probabilities).T
    # The probability that a flag is not set is that of the opposite normal variable.
    signs = np.where(flags[:, 0] == flags[:, 1], 1.0, -1.0)

    def loss(correlation: float) -> float:
        joint = _copula.joint_probability(first, second, signs * correlation)
        return -float(np.log(np.maximum(joint, 1e-300)).sum())

    best = optimize.minimize_scalar(loss, bounds=(-_MAX_CORRELATION, _MAX_CORRELATION))
    curvature = (loss(best.x + _STEP) - 2 * best.fun + loss(best.x - _STEP)) / _STEP**2
    # With no joint jump, or with no other, the estimate runs to a limit and has no error.
    is_interior = curvature > 1 and abs(best.x) < _MAX_CORRELATION - 10 * _STEP
    return float(best.x), 1 / curvature if is_interior else 0.0
