"""The likelihood that a fit of the copula maximises, and its gradient.

For many factors it is composite: the sum of the likelihoods of disjoint blocks. The cost then grows
in proportion to the number of factors, and not with its cube.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Ints, Values
from jumpest.filters.core._interface import Evaluation, ExactLikelihood
from jumpest.portfolio._copula import run_copula
from jumpest.portfolio._dependence import Dependence
from jumpest.portfolio._market import FastState
from jumpest.portfolio._parameters import PARAMETERS, SCALES
from jumpest.portfolio._skewed_student import SkewedStudent
from jumpest.portfolio._target import second_moments, target_of

# With more factors than the first, the blocks have about the second.
_MAX_FULL_FACTORS = 30
_BLOCK_SIZE = 15
# The gradient comes from forward differences with this step, as a share of each parameter's scale.
_STEP = 1e-6
_LAW = "degrees", "downside_probability", "downside_shift"
_SPILLOVER = tuple(f"spillover_{field}" for field in FastState._fields)

_Items = tuple[tuple[str, float], ...]


def blocks_of(count: int) -> list[Ints]:
    """The groups of `count` factors. Each is spread over the book."""
    groups = 1 if count <= _MAX_FULL_FACTORS else math.ceil(count / _BLOCK_SIZE)
    return [np.arange(first, count, groups) for first in range(groups)]


class _Block(NamedTuple):
    """The arguments of `run_copula` for some of the factors."""

    law: SkewedStudent
    x: Floats
    target: Floats
    weights: Floats


class BlockLikelihood:
    """By date, the sum of the copula's log densities over the blocks."""

    def __init__(self, dependence: Dependence) -> None:
        self._dependence = dependence
        # Most of a gradient's evaluations leave the law and the variables as they are.
        self._law = lru_cache(len(_LAW) + 1)(self._new_law)
        self._inputs = lru_cache(len(_LAW + _SPILLOVER) + 1)(self._new_inputs)

    def _new_law(self, items: _Items) -> SkewedStudent:
        return SkewedStudent.of(dict(items), self._dependence.loadings)

    def _new_inputs(self, law_items: _Items, spillover: _Items) -> tuple[list[_Block], Floats]:
        law, x, log_jacobian = self._dependence.variables(dict(spillover), self._law(law_items))
        groups = blocks_of(x.shape[1])
        moments = target_of if len(groups) == 1 else second_moments
        blocks = []
        for group in groups:
            part = SkewedStudent(law.degrees, law.probability, law.shifts[group])
            target = part.moments_without_shift(moments(x[:, group]))
            blocks.append(_Block(part, x[:, group], target, self._dependence.weights[group]))
        return blocks, log_jacobian

    def __call__(self, values: Values) -> Floats:
        keys = (tuple((name, values[name]) for name in names) for names in (_LAW, _SPILLOVER))
        blocks, log_jacobian = self._inputs(*keys)
        common = self._dependence.common(values)
        each = [run_copula(values, *block, common).llf_obs for block in blocks]
        return log_jacobian + np.sum(each, axis=0)


def with_gradient(llf_obs: Callable[[Values], Floats]) -> ExactLikelihood:
    """The likelihood that has these log densities by date, with a numerical gradient."""
    return ExactLikelihood(partial(_evaluate, llf_obs))


def _evaluate(llf_obs: Callable[[Values], Floats], values: Values, gradient: bool) -> Evaluation:
    base = llf_obs(values)
    if not gradient:
        return Evaluation(base, None)
    slopes = []
    for name, step in _steps(values).items():
        slopes.append(float((llf_obs(values | {name: values[name] + step}) - base).sum()) / step)
    return Evaluation(base, np.array(slopes))


def _steps(values: Values) -> Values:
    """A small step for each parameter, which stays inside its domain."""
    steps = {}
    for parameter in PARAMETERS:
        value = values[parameter.name]
        size = SCALES.get(parameter.name) or parameter.domain.slope(value) or 1.0
        steps[parameter.name] = _STEP * (-size if value == parameter.domain.high else size)
    room = 1 - values["dcc_alpha"] - values["dcc_beta"]
    return steps | dict.fromkeys(("dcc_alpha", "dcc_beta"), _STEP * room)
