"""The filter's mathematics, as formulas (see `_core.formulas`).

The Riccati equations are those of `processes.affine._riccati`, from B = ψ and A = 0. Here A is the
row after the last B, and each row is a jet in ψ. A row whose equation holds no other row has a
closed form, which also spares the integration its stiffness at high frequencies.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jumpest._core.formulas._expressions import Operand
from jumpest._core.formulas._formula import Formula, Inputs, Layout
from jumpest._core.formulas._numbers import Complex, Jet
from jumpest.filters.moments._coefficients import Key, Structure
from jumpest.processes.affine._dynamics import MOVES

# A complex number takes two rows.
_PARTS = "real", "imag"
# The rows that describe a node: s, and the part of E exp(sJ) that no state enters.
NODE_LAYOUT: Layout = tuple(itertools.product(("s", "jump_transform"), _PARTS))
# A mean or a variance below this share of its long-run size is the inversion's error, and may have
# either sign. It is lifted, smoothly, to about that share.
_RESOLUTION = 1e-6
# A covariance takes at most this share of what the variances and means leave room for.
_MAX_SHARE = 0.98
# The kinks at a covariance of zero are rounded off over about this share.
_ROUNDING = 0.05


def _integrated_rows(structure: Structure) -> list[int]:
    """The rows that have no closed form. A is the last."""
    return [r for r in range(structure.size) if structure.coupled_factors(r)] + [structure.size]


def _jets_layout(structure: Structure, rows: list[int]) -> Layout:
    """Each Taylor term of these rows is named (row, monomial, part)."""
    return tuple((r, m, part) for r in rows for m in structure.monomials(r) for part in _PARTS)


@functools.cache
def table_layout(structure: Structure) -> Layout:
    """A node's column of the table: its frequency, and then A and each B at the period's end."""
    return "frequency", *_jets_layout(structure, [structure.size, *range(structure.size)])


def _mixture_layout(structure: Structure) -> Layout:
    """The parameters of the gamma mixture."""
    factors = range(structure.size)
    names: list[Hashable] = [("loading", i, j) for i, j in structure.cojump_links()]
    names += [("scale", i) for i in factors]
    names += [("shape", k, i) for k in range(component_count(structure)) for i in factors]
    return tuple(names)


def _read_jet(inputs: Inputs, structure: Structure, row: int) -> Jet:
    monomials = structure.monomials(row)
    terms = {m: Complex(inputs[row, m, "real"], inputs[row, m, "imag"]) for m in monomials}
    return Jet(terms, structure.monomials())


def _named_parts(jet: Jet, structure: Structure, row: int) -> dict[Hashable, Operand]:
    return {
        (row, monomial, part): value
        for monomial in structure.monomials(row)
        for part, value in zip(_PARTS, jet[monomial], strict=True)
    }


class _Riccati:
    """The equations at one node and time. The integrated rows are read as their change so far.

    `c` holds the coefficients, and `closed_form_a` is what the rows with a closed form add to A.
    """

    def __init__(self, structure: Structure, shared: Inputs, stage: Inputs) -> None:
        self.structure = structure
        size = structure.size
        self.c: dict[Key, Operand] = defaultdict(float, {k: shared[k] for k in structure.keys})
        self.time = shared["time"]
        self.s = Complex(stage["s", "real"], stage["s", "imag"])
        self.jump_transform = Complex(
            stage["jump_transform", "real"], stage["jump_transform", "imag"]
        )
        self.integrated = _integrated_rows(structure)
        self.rows: dict[int, Jet] = {}
        self.closed_form_a = Jet({}, structure.monomials())
        for r in range(size + 1):
            start = Jet({(r,): 1.0} if r < size else {}, structure.monomials())
            if r in self.integrated:
                self.rows[r] = start + _read_jet(stage, structure, r)
            else:
                self.rows[r], integral = self._closed_form(r, start)
                self.closed_form_a += integral * self.c["drift", size, r]

    def source(self, r: int) -> Operand:
        """The terms of a row's equation that hold no B."""
        s = self.s
        c = self.c
        growth = c["mu",] if r == self.structure.size else 0.0
        diffusive = (s * s - s) * (c["variance", r] / 2) + s * growth
        if self.structure.jumping_factors():
            return diffusive
        return diffusive + self.jump_term()[()] * c["intensity", r]

    def _dot_b(self, move: str) -> Jet:
        """B' times the factors' sizes of one kind of `move`."""
        moving = [i for i in self.rows if (move, i) in self.structure.keys]
        zero = Jet({}, self.structure.monomials())
        return sum((self.rows[i] * self.c[move, i] for i in moving), zero)

    def jump_term(self) -> Jet:
        """g = E exp(sJ + B' move) - 1 - s E[exp(J) - 1]."""
        s = self.s
        c = self.c
        keys = self.structure.keys
        shift, rise, per_fall = map(self._dot_b, MOVES)
        transform = (shift.exp() if shift.terms else shift + 1.0) * self.jump_transform
        if ("rate",) in keys:
            z = s - per_fall
            fall = (shift - z * c["threshold",]).exp() * (z + c["rate",]).reciprocal()
            transform += fall * (c["chance",] * c["rate",])
        if rise.terms or ("price_rise",) in keys:
            transform *= (1 - s * c["price_rise",] - rise).reciprocal()
        return transform - 1.0 - s * c["compensator",]

    def _closed_form(self, i: int, start: Jet) -> tuple[Jet, Jet]:
        """B and its integral, as `SquareRoot.exponents` derives them."""
        source = self.source(i)
        diffusion = self.c["diffusion", i]
        reversion = -(self.s * self.c["leverage", i] + self.c["drift", i, i])
        diffuses = ("diffusion", i) in self.structure.keys
        root = (reversion * reversion - source * (2 * diffusion)).sqrt() if diffuses else reversion
        limit = source * 2 / (reversion + root)
        decay = (root * -self.time).exp()
        transient_integral = (start - limit) * ((1 - decay) / root)
        if not diffuses:
            return (start - limit) * decay + limit, transient_integral + limit * self.time
        nonlinearity = transient_integral * (-diffusion / 2)
        b = (start - limit) * decay * (1.0 + nonlinearity).reciprocal() + limit
        return b, nonlinearity.log1p() * (-2 / diffusion) + limit * self.time


def _derivatives(structure: Structure, shared: Inputs, stage: Inputs) -> list[Operand]:
    """The derivatives by time of the integrated rows."""
    riccati = _Riccati(structure, shared, stage)
    c = riccati.c
    results: dict[Hashable, Operand] = {}
    for r in riccati.integrated:
        b = riccati.rows[r]
        # What a closed form adds to A is in `closed_form_a`.
        factors = riccati.integrated[:-1] if r == structure.size else range(structure.size)
        drift = sum((riccati.rows[i] * c["drift", r, i] for i in factors), b * 0.0)
        derivative = drift + riccati.source(r)
        derivative += b * (b * (c["diffusion", r] / 2) + riccati.s * c["leverage", r])
        if structure.jumping_factors():
            derivative += riccati.jump_term() * c["intensity", r]
        results |= _named_parts(derivative, structure, r)
    return [results[name] for name in _jets_layout(structure, riccati.integrated)]


def _exponents(structure: Structure, shared: Inputs, stage: Inputs) -> list[Operand]:
    """A node's column of the table."""
    riccati = _Riccati(structure, shared, stage)
    size = structure.size
    results = _named_parts(riccati.rows[size] + riccati.closed_form_a, structure, size)
    results["frequency"] = riccati.s.imag
    for r in range(size):
        results |= _named_parts(riccati.rows[r], structure, r)
    return [results[name] for name in table_layout(structure)]


def _integrand(structure: Structure, law: Inputs, table: Inputs) -> list[Operand]:
    """The real parts of exp(-iux) E exp(A + B'Y), as a jet, and then its squared modulus.

    With Y = L g, that is E exp(A + (L'B)'g), and a gamma variable has E exp(bg) = (1 - scale b) to
    the power -shape. The node's weight is a part of A.
    """
    factors = range(structure.size)
    count = component_count(structure)
    a = _read_jet(table, structure, structure.size)
    b = [_read_jet(table, structure, i) for i in factors]
    for i, j in structure.cojump_links():
        b[j] += b[i] * law["loading", i, j]
    logs = [b[i].log1p(-law["scale", i]) for i in factors]
    a += Complex(-float(np.log(count)), -table["frequency"] * law["return"])
    components = [
        sum((logs[i] * -law["shape", k, i] for i in factors), a).exp() for k in range(count)
    ]
    total = sum(components[1:], components[0])
    real_parts = [total[monomial].real for monomial in structure.monomials()]
    return [*real_parts, total[()].squared_modulus()]


def component_count(structure: Structure) -> int:
    """The number of laws in the mixture."""
    return 2 ** len(structure.confounded_pairs())


def _saturate(value: Operand, share: Operand) -> Operand:
    """`value`, shrunk smoothly so that `share`, which is in proportion to it, stays within 1."""
    return value / np.sqrt(np.sqrt(np.sqrt(1 + (share / _MAX_SHARE) ** 8)))


def _mixture(structure: Structure, long_run: Inputs, terms: Inputs) -> list[Operand]:
    """The loadings, the scales and each component's shapes, from the last period's terms.

    The state is L g. A factor that jumps with an intensity takes a multiple of that intensity's g,
    which is never negative. Each other pair gets its covariance, of either sign, from a fair coin
    that moves the means of both up or down. Given the coins, the g are independent gamma variables.
    So this is a true law on positive states, under which no later moment can be out of range.
    """
    factors = range(structure.size)
    pairs = structure.confounded_pairs()
    moments = {monomial: terms[monomial] / terms[()] for monomial in structure.monomials()}

    def covariance(i: int, j: int) -> Operand:
        # The Taylor term of a square is half of its mean.
        product = moments[i, i] * 2 if i == j else moments[min(i, j), max(i, j)]
        return product - moments[i,] * moments[j,]

    sizes = [2 * long_run[i, i] / long_run[i,] for i in factors]
    means = [np.sqrt(moments[i,] ** 2 + (_RESOLUTION * sizes[i]) ** 2) for i in factors]
    variances = [
        np.sqrt(covariance(i, i) ** 2 + (_RESOLUTION * sizes[i] ** 2) ** 2) for i in factors
    ]

    def max_offset(i: int, coins: int = 1) -> Operand:
        """A little less than both the deviation and the mean of g_i, shared among its coins."""
        spread = coins * variances[i] / means[i] ** 2
        return np.sqrt(variances[i] / coins / np.sqrt(1 + spread**2))

    results: dict[Hashable, Operand] = {}
    for i, j in structure.cojump_links():
        target = covariance(i, j) / variances[j]
        target = (target + np.sqrt(target**2 + (_ROUNDING**2 * sizes[i] / sizes[j]) ** 2)) / 2
        # It must leave g_i a positive variance and a positive mean.
        variance_share = target**2 * variances[j] / variances[i]
        mean_share = target * means[j] / means[i]
        loading = _saturate(target, np.sqrt(np.sqrt(variance_share**2 + mean_share**4)))
        results["loading", i, j] = loading
        means[i] = means[i] - loading * means[j]
        variances[i] = variances[i] - loading**2 * variances[j]
    offsets = []
    for pair in pairs:
        first, second = (max_offset(i, sum(i in other for other in pairs)) for i in pair)
        target = covariance(*pair) / (first * second)
        share = _saturate(target, target)
        root = np.sqrt(np.sqrt(share**2 + _ROUNDING**2))
        offsets.append(
            defaultdict(float, zip(pair, (first * root, second * share / root), strict=True))
        )
    for i in factors:
        scale = (variances[i] - sum(offset[i] ** 2 for offset in offsets)) / means[i]
        results["scale", i] = scale
        for k, signs in enumerate(itertools.product((1.0, -1.0), repeat=len(pairs))):
            shift = sum(offset[i] * sign for offset, sign in zip(offsets, signs, strict=True))
            results["shape", k, i] = (means[i] + shift) / scale
    return [results[name] for name in _mixture_layout(structure)]


class Equations(NamedTuple):
    """The four formulas of one structure. They are recorded and compiled on first use."""

    derivatives: Formula
    exponents: Formula
    integrand: Formula
    mixture: Formula

    def law_columns(self, kind: str) -> list[int]:
        """Where a law has each "loading", "scale" or "shape"."""
        names = self.integrand.shared
        return [i for i, name in enumerate(names) if isinstance(name, tuple) and name[0] == kind]


@functools.cache
def equations_of(structure: Structure) -> Equations:
    """The formulas, with the layouts of their inputs."""
    coefficients = (*structure.keys, "time")
    stage = NODE_LAYOUT + _jets_layout(structure, _integrated_rows(structure))
    law = (*_mixture_layout(structure), "return")
    terms = tuple(structure.monomials())
    return Equations(
        Formula(_derivatives, structure, shared=coefficients, varying=stage),
        Formula(_exponents, structure, shared=coefficients, varying=stage),
        Formula(_integrand, structure, shared=law, varying=table_layout(structure)),
        Formula(_mixture, structure, width=1, shared=terms, varying=terms),
    )
