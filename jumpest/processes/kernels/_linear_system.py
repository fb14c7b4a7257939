"""Follow dv/dt = G v, for a G = A + U V whose coupling U V has a low rank.

A small system takes the matrix exponential. A network of 30 types has 900 states or more, and a
forecast would need hundreds of exponentials of that size. But there A is diagonal, and the rank is
the number of types. So a step h applies Padé's approximant of exp(Gh), in partial fractions:

    exp(Gh) v ≈ Σ_k w_k (z_k - Gh)^-1 v.

By Woodbury's identity, each term solves a system no larger than the rank. With R = (z - Ah)^-1,

    (z - Gh)^-1 v = R (v + h U q),    q = (I - h V R U)^-1 V R v.

The approximant is that of the Radau IIA method of order 11, so it is stable however fast a state
decays. A step is halved until the last term of the approximant's numerator is negligible in V v.
"""

import functools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from jumpest._core._typing import Complexes, Floats

# With more states than this, the partial fractions are quicker than the matrix exponential.
_MAX_DENSE_STATES = 100
# The degree of the approximant's denominator. That of its numerator is one less.
_DEGREE = 6
# The relative size of a negligible term. It is of order 5 in h, so a step's error is far smaller.
_TOLERANCE = 1e-8
# So many lengths of a step keep their matrices.
_CACHED_LENGTHS = 2000
_CACHED_RESOLVENTS = 100


def _partial_fractions() -> tuple[Complexes, Complexes, Complexes]:
    """The poles z above the real axis, their weights w, and those of the numerator's last term.

    Each weight is doubled, to stand for the conjugate pole too.
    """

    def polynomial(degree: int, sign: int) -> Floats:
        powers = range(degree, -1, -1)
        return np.array(
            [sign**k * math.comb(degree, k) / math.perm(2 * _DEGREE - 1, k) for k in powers]
        )

    numerator = polynomial(_DEGREE - 1, 1)
    denominator = polynomial(_DEGREE, -1)
    roots = np.roots(denominator).astype(complex)
    poles = roots[roots.imag > 0]
    residues: Complexes = -2 / np.polyval(np.polyder(denominator), poles).astype(complex)
    last_term = numerator[0] * poles ** (_DEGREE - 1)
    return poles, residues * np.polyval(numerator, poles), residues * last_term


_POLES, _WEIGHTS, _ERROR_WEIGHTS = _partial_fractions()


class LinearSystem(ABC):
    """The solutions of dv/dt = G v."""

    @abstractmethod
    def forward(self, vector: Floats, length: float) -> Floats:
        """exp(G `length`) times a vector."""

    @abstractmethod
    def adjoint(self, rows: Floats, length: float) -> Floats:
        """Some rows times exp(G `length`)."""


def linear_system(matrix: Floats, left: Floats, right: Floats) -> LinearSystem:
    """The system whose A is `matrix`, padded with zeros to the size of U = `left` and V."""
    padding = 0, len(left) - len(matrix)
    diagonal = matrix.diagonal()
    if len(matrix) > _MAX_DENSE_STATES and np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        return LowRankSystem(np.pad(diagonal, padding), left, right)
    return DenseSystem(np.pad(matrix, padding) + left @ right)


class DenseSystem(LinearSystem):
    """By the matrix exponential."""

    def __init__(self, generator: Floats) -> None:
        self._exponential = functools.lru_cache(_CACHED_LENGTHS)(
            lambda length: linalg.expm(generator * length)
        )

    def forward(self, vector: Floats, length: float) -> Floats:
        return self._exponential(length) @ vector

    def adjoint(self, rows: Floats, length: float) -> Floats:
        return rows @ self._exponential(length)


class _Resolvents(NamedTuple):
    """For one length h, and by pole: the diagonal of R, and (I - h V R U)^-1.

    `uncoupled` is the diagonal of the approximant of exp(Ah).
    """

    diagonals: Complexes
    couplings: Complexes
    uncoupled: Floats


class LowRankSystem(LinearSystem):
    """By partial fractions, for an A with this `diagonal`."""

    def __init__(self, diagonal: Floats, left: Floats, right: Floats) -> None:
        self._diagonal = diagonal
        self._left = sparse.csr_array(left)
        self._right = sparse.csr_array(right)
        self._transposes = self._right.T.tocsr(), self._left.T.tocsr()
        # Its product with the diagonal of R is V R U, flattened.
        ones = np.ones((len(right), 1))
        products = sparse.kron(self._right, ones).multiply(sparse.kron(ones, self._left.T))
        self._resolvents = functools.lru_cache(_CACHED_RESOLVENTS)(
            functools.partial(_resolvents, diagonal, sparse.csr_array(products))
        )

    def forward(self, vector: Floats, length: float) -> Floats:
        return self._advance(vector[:, None], length, is_adjoint=False)[:, 0]

    def adjoint(self, rows: Floats, length: float) -> Floats:
        return self._advance(rows.T, length, is_adjoint=True).T

    def _advance(self, columns: Floats, length: float, is_adjoint: bool) -> Floats:
        """exp(G `length`), or its transpose, times `columns`."""
        if not self._left.nnz:
            return np.exp(self._diagonal * length)[:, None] * columns
        left, right = self._transposes if is_adjoint else (self._left, self._right)
        diagonals, couplings, uncoupled = self._resolvents(length)
        if is_adjoint:
            couplings = couplings.transpose(0, 2, 1)
        solutions = couplings @ np.array([right @ (r[:, None] * columns) for r in diagonals])
        error = np.abs(np.tensordot(_ERROR_WEIGHTS, solutions, 1).real).max(axis=0)
        # This is false once the solution has overflowed, which ends the halving.
        if (error > _TOLERANCE * np.abs(solutions).max(axis=(0, 1))).any():
            middle = self._advance(columns, length / 2, is_adjoint)
            return self._advance(middle, length / 2, is_adjoint)
        result = uncoupled[:, None] * columns
        for weight, r, q in zip(_WEIGHTS, diagonals, solutions, strict=True):
            result += (r[:, None] * (left @ (length * weight * q))).real
        return result


def _resolvents(diagonal: Floats, products: sparse.csr_array, length: float) -> _Resolvents:
    rank = math.isqrt(products.shape[0])
    diagonals = 1 / (_POLES[:, None] - diagonal * length)
    coupled = (products @ diagonals.T).T.reshape(-1, rank, rank)
    # This is Σ w R, in a form that is exactly 1 for a state that does not decay.
    uncoupled = 1 + diagonal * length * (_WEIGHTS / _POLES @ diagonals).real
    return _Resolvents(diagonals, np.linalg.inv(np.eye(rank) - length * coupled), uncoupled)
