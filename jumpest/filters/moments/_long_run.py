"""The long-run law of the state, which the filter starts from.

With the jumps' mean effect counted in, let the state drift at KY + b, and let Q be the long-run
covariance of its changes per year. The mean m and the covariance P solve

    K m + b = 0,    KP + PK' + Q = 0.

No factor pulls another down, and the state reverts, so both systems are minus an M-matrix. Gaussian
elimination then needs no pivoting, and is recorded once for each structure.
"""

import functools
import itertools
from collections import defaultdict

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest._core.formulas._expressions import Expression, Operand, StraightLineProgram, adjoints
from jumpest.filters.moments._coefficients import Coefficients, Key, Structure
from jumpest.processes._jump_sizes import NO_FALL, Fall


class LongRun:
    """The long-run Taylor `terms` of E exp(ψ'Y), at some `coefficients`."""

    def __init__(self, coefficients: Coefficients) -> None:
        self._values = coefficients.values
        forward, self._backward = _programs(coefficients.structure)
        self.terms = forward(self._values)
        if not (self.terms[1 : 1 + coefficients.structure.size] > 0).all():
            raise ParameterError(
                f"A factor of {type(coefficients.process).__name__} has no positive long-run mean, "
                "so it cannot be filtered."
            )

    def pull_back(self, term_adjoints: Floats) -> Floats:
        """The adjoints of the coefficients' values, given those of the `terms`."""
        return self._backward(np.concatenate([self._values, term_adjoints]))


@functools.cache
def _programs(structure: Structure) -> tuple[StraightLineProgram, StraightLineProgram]:
    inputs = [Expression() for _ in structure.keys]
    terms = _terms(structure, defaultdict(float, zip(structure.keys, inputs, strict=True)))
    term_adjoints = [Expression() for _ in terms]
    return (
        StraightLineProgram(inputs, terms),
        StraightLineProgram(inputs + term_adjoints, adjoints(terms, term_adjoints, inputs)),
    )


def _terms(structure: Structure, c: dict[Key, Operand]) -> list[Operand]:
    size = structure.size
    factors = range(size)
    fall = Fall(*(c.get((name,), absent) for name, absent in NO_FALL._asdict().items()))
    move = [c["shift", i] + c["rise", i] + c["per_fall", i] * fall.mean for i in factors]
    # Row i is that of K, and then b.
    flow = [
        [c["drift", r, i] + c["intensity", r] * move[i] for r in range(size + 1)] for i in factors
    ]
    mean = _root(flow)
    jump_rate = sum(c["intensity", i] * mean[i] for i in factors) + c["intensity", size]
    fall_variance = fall.second_moment - fall.mean**2

    pairs = list(itertools.combinations_with_replacement(factors, 2))
    lyapunov = []
    for i, j in pairs:
        row: dict[tuple[int, int], Operand] = dict.fromkeys(pairs, 0.0)
        for k in factors:
            row[min(k, j), max(k, j)] += flow[i][k]
            row[min(i, k), max(i, k)] += flow[j][k]
        jump_product = move[i] * move[j] + c["rise", i] * c["rise", j]
        jump_product += c["per_fall", i] * c["per_fall", j] * fall_variance
        diffusion = c["diffusion", i] * mean[i] if i == j else 0.0
        lyapunov.append([*row.values(), jump_rate * jump_product + diffusion])

    terms: dict[tuple[int, ...], Operand] = {(): 1.0}
    terms |= {(i,): mean[i] for i in factors}
    for (i, j), covariance in zip(pairs, _root(lyapunov), strict=True):
        # The Taylor term of a square is half of its mean.
        terms[i, j] = (covariance + mean[i] * mean[j]) * (0.5 if i == j else 1.0)
    return [terms[monomial] for monomial in structure.monomials()]


def _root(rows: list[list[Operand]]) -> list[Operand]:
    """The x at which each of the `rows` times (x, 1) is zero."""
    if not rows:
        return []
    (pivot, *first), *others = rows
    # The first unknown is this row times the rest of (x, 1).
    solved = [-entry / pivot for entry in first]
    reduced = [
        [entry + leading * share for entry, share in zip(rest, solved, strict=True)]
        for leading, *rest in others
    ]
    later = _root(reduced)
    return [sum(share * x for share, x in zip(solved, [*later, 1.0], strict=True)), *later]
