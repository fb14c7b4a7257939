"""The law of several positive factors, as the moment filter describes it."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from jumpest._core._typing import Complexes, Floats, Ints

# Gauss's rule with this many nodes is exact for seven moments of a factor.
_NODES = 4


@dataclass(frozen=True)
class GammaMixture:
    """For each date, the law of `scales` times a vector of gamma variables of scale 1.

    `scales` is (dates, factors, factors), and `shapes` (dates, components, factors). The components
    are equally likely, and within each the variables are independent. Where a table of states is
    expected, this serves as the table of their means.
    """

    scales: Floats
    shapes: Floats

    def __getitem__(self, dates: slice | Ints) -> "GammaMixture":
        return GammaMixture(self.scales[dates], self.shapes[dates])

    def __matmul__(self, columns: Floats) -> Floats:
        return self.mean() @ columns

    def mean(self) -> Floats:
        """As (dates, factors)."""
        return np.einsum("tij,tj->ti", self.scales, self.shapes.mean(axis=1))

    def covariance(self) -> Floats:
        """As (dates, factors, factors): that within the components, plus that of their means."""
        mean_shapes = self.shapes.mean(axis=1, keepdims=True)
        deviations = self.shapes - mean_shapes
        inner = (
            mean_shapes * np.eye(mean_shapes.shape[2])
            + deviations.mT @ deviations / deviations.shape[1]
        )
        return self.scales @ inner @ self.scales.mT

    def transform(self, exponents: Complexes) -> Complexes:
        """E exp(B'Y + A), as (s, dates), for `exponents` (B, A) that have s on their last axis."""
        logs = special.log1p(-self.scales.transpose(0, 2, 1) @ exponents[:-1])
        return np.exp(exponents[-1] - self.shapes @ logs).mean(axis=1).T

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """States, as (dates, `count`, factors)."""
        components = np.arange(count) % self.shapes.shape[1]
        return rng.standard_gamma(self.shapes[:, components]) @ self.scales.transpose(0, 2, 1)

    def last(self) -> tuple[Floats, Floats]:
        """States and probabilities that stand for the law at the last date."""
        states: list[tuple[float, ...]] = []
        weights: list[float] = []
        for shapes in self.shapes[-1]:
            nodes, chances = zip(*map(_gauss_rule, shapes), strict=True)
            states += itertools.product(*nodes)
            weights += map(np.prod, itertools.product(*chances))
        return np.array(states) @ self.scales[-1].T, np.array(weights) / sum(weights)


def _gauss_rule(shape: float) -> tuple[Floats, Floats]:
    """For a gamma law of scale 1, from the recurrence of Laguerre's polynomials."""
    k = np.arange(_NODES)
    nodes, vectors = linalg.eigh_tridiagonal(2 * k + shape, np.sqrt(k * (k + shape - 1))[1:])
    return np.maximum(nodes, 0.0), vectors[0] ** 2
