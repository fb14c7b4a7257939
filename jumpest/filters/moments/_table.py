"""The exponents A and B of one period at some nodes, and the gradient that they pass back."""

import math
from typing import Any

import numpy as np

from jumpest._core._dual import Dual
from jumpest._core._errors import ParameterError
from jumpest._core._simd import LANES
from jumpest._core._typing import Complexes, Floats
from jumpest._core.formulas._formula import Formula
from jumpest._core.formulas._numbers import Monomial
from jumpest.filters.moments import _kernels
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._equations import NODE_ROWS, Equations
from jumpest.processes._jump_sizes import NO_FALL

# Runge-Kutta steps for each e-folding of an integrated row. They are the same at all the nodes of
# a table, so that their error is smooth in the frequency, and does not spread over the density.
_STEPS_PER_E_FOLD = 3
# Beyond this, one table takes seconds.
_MOST_STEPS = 2000


class ExponentTable:
    """`values` is (blocks, rows, lanes), for the nodes `s`, and has the `weights`' logs in A.

    If `quiet`, paths with a jump count for nothing.
    """

    def __init__(
        self, coefficients: Coefficients, period: float, s: Complexes, weights: Any,
        steps: int, quiet: bool = False,
    ) -> None:  # fmt: skip
        self.coefficients = coefficients
        self.period = period
        self.s = s
        self.weights = weights
        self.steps = steps
        structure = coefficients.structure
        self._equations = slopes, exponents, _, _ = Equations.of(structure)
        self._quiet = quiet
        self._kept = [not (quiet and key == ("chance",)) for key in structure.keys]
        self._shared = np.append(coefficients.values * self._kept, 0.0)
        sizes = _sizes(coefficients.process, s) * (not quiet) + 0 * s
        self._nodes = np.stack([s.real, s.imag, sizes.real, sizes.imag], axis=1)
        rows = NODE_ROWS + len(slopes.recording.results)
        self._stages = np.zeros((4 * max(steps, self._needed_steps()) + 1, rows, LANES))
        self.values = np.zeros((len(s), len(exponents.recording.results), LANES))
        _kernels.solve(*self._arguments(), self.values)
        self.values[:, 1] += weights

    @property
    def stages(self) -> int:
        """How often the equations were evaluated at each node."""
        return len(self._stages)

    def _arguments(self) -> tuple[Formula, Formula, Floats, Floats, float, Floats]:
        return *self._equations[:2], self._shared, self._nodes, self.period, self._stages

    def _needed_steps(self) -> int:
        c = self.coefficients
        u = np.abs(self.s).max()
        rates = [0.0]
        for i in filter(c.structure.sources, range(c.structure.size)):
            # The transform has faded where a diffusion is stiff, so there stability is enough.
            stiffness = math.sqrt(c["noise", i] * c["variance", i]) * u / (2 * _STEPS_PER_E_FOLD)
            rates.append(stiffness - c["drift", i, i])
        if (steps := _STEPS_PER_E_FOLD * max(rates) * self.period) > _MOST_STEPS:
            raise ParameterError(
                f"The state moves at a rate of {max(rates):.3g} a year, too fast to filter at this "
                "frequency. Use values nearer to those of a fit."
            )
        return math.ceil(steps)

    def without_jumps(self) -> "ExponentTable":
        """The table in which paths with a jump count for nothing."""
        return ExponentTable(self.coefficients, self.period, self.s, self.weights, self.steps, True)

    def weighted(self, factors: Complexes) -> Floats:
        """The `values` if each node's weight is multiplied by one of the `factors`."""
        values = self.values.copy()
        logs = np.log(factors)
        values[:, 1:3] += np.stack([logs.real, logs.imag], axis=1)
        return values

    def _read(self, wanted: list[tuple[int, Monomial]]) -> Complexes:
        """Taylor terms of some rows, as (terms, nodes)."""
        structure = self.coefficients.structure
        rows = structure.size, *range(structure.size)
        order = [(r, monomial) for r in rows for monomial in structure.monomials(r)]
        places = 1 + 2 * np.array([order.index(term) for term in wanted])
        found = self.values[:, places] + 1j * self.values[:, places + 1]
        return found.transpose(1, 0, 2).reshape(len(wanted), -1)

    def exponents(self) -> Complexes:
        """(B, A) at ψ = 0, as (rows, nodes)."""
        return self._read([(r, ()) for r in range(self.coefficients.structure.size + 1)])

    def sensitivity(self) -> Floats:
        """At each node, the largest derivative of a B by its own ψ."""
        return np.abs(self._read([(i, (i,)) for i in range(self.coefficients.structure.size)])).max(
            axis=0
        )

    def pull_back(self, bars: Floats) -> Floats:
        """The gradient by the process's parameters, given that by `values`."""
        c = self.coefficients
        shared_bars = np.zeros((len(self._shared), LANES))
        node_bars = np.zeros_like(self._nodes)
        _kernels.solve_back(*self._arguments(), bars, shared_bars, node_bars)
        by_shared = shared_bars[:-1].sum(axis=1) * self._kept @ c.slopes
        if self._quiet:
            return by_shared
        used = node_bars.any(axis=(1, 2))
        size_bars = node_bars[used, 2] - 1j * node_bars[used, 3]
        slopes = Dual.of(_sizes(c.dual, self.s[used])).slopes
        by_sizes = [(slopes[n] * size_bars).real.sum() if n in slopes else 0.0 for n in c.names]
        return by_shared + by_sizes


def _sizes(process: Any, s: Complexes) -> Any:
    """E exp(s J0), without the falls if the state depends on them."""
    dynamics = process._affine_form
    if (law := dynamics.jump_terms.law) is None:
        return 1.0
    return law.transform(s) if dynamics.fall is NO_FALL else law._jump_sizes.upward_transform(s)
