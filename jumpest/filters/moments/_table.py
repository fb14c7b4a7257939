"""The exponents A and B of one period at some nodes, and the gradient that they pass back."""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np

from jumpest._core._dual import Dual
from jumpest._core._errors import ParameterError
from jumpest._core._simd import LANES
from jumpest._core._typing import Complexes, Floats
from jumpest._core.formulas._expressions import Operand
from jumpest._core.formulas._formula import Formula
from jumpest._core.formulas._numbers import Monomial
from jumpest.filters.moments import _kernels
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._equations import NODE_LAYOUT, equations_of, table_layout
from jumpest.processes._jump_sizes import NO_FALL
from jumpest.processes.affine._process import AffineProcess

# Runge-Kutta steps for each e-folding of an integrated row. They are the same at all the nodes of
# a table, so that their error is smooth in the frequency, and does not spread over the density.
_STEPS_PER_E_FOLD = 3
# Beyond this, one table takes seconds.
_MAX_STEPS = 2000


def stable_steps(coefficients: Coefficients, period: float, highest: float) -> int:
    """The fewest Runge-Kutta steps in a period, for nodes whose modulus is at most `highest`."""
    c = coefficients
    rates = [0.0]
    for i in filter(c.structure.coupled_factors, range(c.structure.size)):
        # The transform has faded where a diffusion is stiff, so there stability is enough.
        stiffness = math.sqrt(c["diffusion", i] * c["variance", i]) * highest
        rates.append(stiffness / (2 * _STEPS_PER_E_FOLD) - c["drift", i, i])
    if (steps := _STEPS_PER_E_FOLD * max(rates) * period) > _MAX_STEPS:
        raise ParameterError(
            f"The state moves at a rate of {max(rates):.3g} a year, too fast to filter at this "
            "frequency. Use values nearer to those of a fit."
        )
    return math.ceil(steps)


class ExponentTable:
    """`values` is (blocks, rows, lanes), for the nodes `s`, and has the `log_weights` in A.

    The equations take `steps` Runge-Kutta steps, which must be at least `stable_steps`.
    With `no_jumps`, paths with a jump count for nothing.
    """

    def __init__(
        self, coefficients: Coefficients, period: float, s: Complexes, log_weights: Floats | float,
        steps: int, no_jumps: bool = False,
    ) -> None:  # fmt: skip
        self.coefficients = coefficients
        self.period = period
        self.s = s
        self._log_weights = log_weights
        self._steps = steps
        self._no_jumps = no_jumps
        structure = coefficients.structure
        self._equations = equations_of(structure)
        self._layout = table_layout(structure)
        # The kernels write the time after the coefficients.
        self._shared = np.concatenate([coefficients.values, [0.0]])
        has_unused = no_jumps and ("chance",) in structure.keys
        self._unused = [structure.keys.index(("chance",))] if has_unused else []
        self._shared[self._unused] = 0.0
        transform = 0.0 if no_jumps else _jump_transform(coefficients.process, s)
        self._nodes = np.empty((len(s), len(NODE_LAYOUT), LANES))
        for row, part in enumerate([s.real, s.imag, transform.real, transform.imag]):
            self._nodes[:, row] = part
        stages = _kernels.STAGES_PER_STEP * steps + 1
        self._stages = np.zeros((stages, len(self._equations.derivatives.varying), LANES))
        self.values = np.zeros((len(s), len(self._layout), LANES))
        _kernels.solve_riccati(*self._arguments(), self.values)
        self.values[:, self._row_of_a("real")] += log_weights

    @property
    def stages(self) -> int:
        """How often the equations were evaluated at each node."""
        return len(self._stages)

    def _row_of_a(self, part: str) -> int:
        """The row of the real or the imaginary part of A at ψ = 0."""
        return self._layout.index((self.coefficients.structure.size, (), part))

    def _arguments(self) -> tuple[Formula, Formula, Floats, Floats, float, Floats]:
        derivatives = self._equations.derivatives
        exponents = self._equations.exponents
        return derivatives, exponents, self._shared, self._nodes, self.period, self._stages

    @cached_property
    def without_jumps(self) -> "ExponentTable":
        """The table in which paths with a jump count for nothing."""
        return ExponentTable(
            self.coefficients, self.period, self.s, self._log_weights, self._steps, no_jumps=True
        )

    def weighted(self, factors: Complexes) -> Floats:
        """The `values` if each node's weight is multiplied by one of the `factors`."""
        values = self.values.copy()
        logs = np.log(factors)
        values[:, self._row_of_a("real")] += logs.real
        values[:, self._row_of_a("imag")] += logs.imag
        return values

    def _read(self, terms: list[tuple[int, Monomial]]) -> Complexes:
        """Taylor terms of some rows, as (terms, nodes)."""
        real = self.values[:, [self._layout.index((*term, "real")) for term in terms]]
        imag = self.values[:, [self._layout.index((*term, "imag")) for term in terms]]
        return (real + 1j * imag).transpose(1, 0, 2).reshape(len(terms), -1)

    def exponents(self) -> Complexes:
        """(B, A) at ψ = 0, as (rows, nodes)."""
        return self._read([(r, ()) for r in range(self.coefficients.structure.size + 1)])

    def sensitivity(self) -> Floats:
        """At each node, the largest derivative of a B by its own ψ."""
        factors = range(self.coefficients.structure.size)
        return np.abs(self._read([(i, (i,)) for i in factors])).max(axis=0)

    def pull_back(self, adjoints: Floats, gradient: defaultdict[str, float]) -> Floats:
        """The adjoints of the coefficients, given the `adjoints` of `values`.

        What passes through the jumps' transform is added to the `gradient` by the parameters.
        """
        c = self.coefficients
        shared_adjoints = np.zeros((len(self._shared), LANES))
        node_adjoints = np.zeros(self._nodes.shape)
        _kernels.solve_riccati_adjoint(*self._arguments(), adjoints, shared_adjoints, node_adjoints)
        coefficient_adjoints = shared_adjoints[: len(c.values)].sum(axis=1)
        coefficient_adjoints[self._unused] = 0.0
        if self._no_jumps:
            return coefficient_adjoints
        used = node_adjoints.any(axis=(1, 2))
        real = node_adjoints[used, NODE_LAYOUT.index(("jump_transform", "real"))]
        imag = node_adjoints[used, NODE_LAYOUT.index(("jump_transform", "imag"))]
        transform_adjoints = real - 1j * imag
        for name, derivative in Dual.of(_jump_transform(c.dual, self.s[used])).slopes.items():
            gradient[name] += (derivative * transform_adjoints).sum().real
        return coefficient_adjoints


def _jump_transform(process: AffineProcess, s: Complexes) -> Operand:
    """E exp(s J0), without the falls if the state depends on them."""
    dynamics = process._affine_form
    law = dynamics.jump_terms.law
    if law is None:
        return 1.0
    return law.transform(s) if dynamics.fall is NO_FALL else law._jump_sizes.upward_transform(s)
