"""The filter's mathematics, as formulas (see `_core.formulas`).

The Riccati equations are those of `processes.affine._riccati`, from B = ψ and A = 0. Here A is the
row after the last B, and each row is a jet in ψ. A row whose equation holds no other row has a
closed form, which also spares the integration its stiffness at high frequencies.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jumpest._core.formulas._formula import Formula, Inputs
from jumpest._core.formulas._numbers import Complex, Jet, Monomial
from jumpest.filters.moments._coefficients import Structure
from jumpest.processes.affine._dynamics import MOVES

# The rows that describe a node come first: s, and the part of E exp(sJ) that no state enters.
NODE_ROWS = 4
# A mean or a variance below this share of its long-run size is the inversion's error, and may have
# either sign. It is lifted, smoothly, to about that share.
_RESOLUTION = 1e-6
# A covariance takes at most this share of what the variances and means leave room for, and the
# kinks at a covariance of zero are rounded off over about the second.
_MOST_SHARE = 0.98
_ROUNDING = 0.05


def _jet(inputs: Inputs, monomials: Iterable[Monomial], structure: Structure) -> Jet:
    terms = {monomial: Complex(next(inputs), next(inputs)) for monomial in monomials}
    return Jet(terms, structure.monomials())


def _parts(jet: Jet, monomials: Iterable[Monomial]) -> list[Any]:
    return [part for monomial in monomials for part in jet[monomial]]


class _Riccati:
    """The equations at one node and time. The integrated rows are read as their change so far."""

    def __init__(self, structure: Structure, shared: Inputs, own: Inputs) -> None:
        self.structure = structure
        size = structure.size
        self.c: dict[Any, Any] = defaultdict(float, zip(structure.keys, shared, strict=False))
        self.time = next(shared)
        self.s, self.sizes = (Complex(next(own), next(own)) for _ in range(NODE_ROWS // 2))
        self.integrated = [r for r in range(size) if structure.sources(r)] + [size]
        self.rows = {}
        self.area = Jet({}, structure.monomials())
        for r in range(size + 1):
            start = Jet({(r,): 1.0} if r < size else {}, structure.monomials())
            if r in self.integrated:
                self.rows[r] = start + _jet(own, structure.monomials(r), structure)
            else:
                self.rows[r], area = self._closed_form(r, start)
                self.area += area * self.c["drift", size, r]

    def source(self, r: int) -> Any:
        """The terms of a row's equation that hold no B."""
        s = self.s
        c = self.c
        found = (s * s - s) * (c["variance", r] / 2) + s * (c["mu",] * (r == self.structure.size))
        return found if self.structure.moved() else found + self.jumping()[()] * c["intensity", r]

    def jumping(self) -> Jet:
        """g = E exp(sJ + B' move) - 1 - s E[exp(J) - 1]."""
        s = self.s
        c = self.c
        keys = self.structure.keys
        nothing = Jet({}, self.area.kept)
        shift, rise, per_fall = (
            sum((self.rows[i] * c[move, i] for i in self.rows if (move, i) in keys), nothing)
            for move in MOVES
        )
        gain = (shift.exp() if shift.terms else nothing + 1.0) * self.sizes
        if ("rate",) in keys:
            z = s - per_fall
            fall = (shift - z * c["threshold",]).exp() * (z + c["rate",]).reciprocal()
            gain += fall * (c["chance",] * c["rate",])
        if rise.terms or ("price_rise",) in keys:
            gain *= (1 - s * c["price_rise",] - rise).reciprocal()
        return gain - 1.0 - s * c["compensator",]

    def _closed_form(self, i: int, start: Jet) -> tuple[Jet, Jet]:
        """B and its integral, as `SquareRoot.exponents` derives them."""
        source = self.source(i)
        noise = self.c["noise", i]
        pull = -(self.s * self.c["leverage", i] + self.c["drift", i, i])
        shaken = ("noise", i) in self.structure.keys
        root = (pull * pull - source * (2 * noise)).sqrt() if shaken else pull
        rest = source * 2 / (pull + root)
        kept = (root * -self.time).exp()
        span = (start - rest) * ((1 - kept) / root)
        if not shaken:
            return (start - rest) * kept + rest, span + rest * self.time
        bent = span * (-noise / 2)
        found = (start - rest) * kept * (1.0 + bent).reciprocal() + rest
        return found, bent.log1p() * (-2 / noise) + rest * self.time


def _slopes(structure: Structure, shared: Inputs, own: Inputs) -> list[Any]:
    """The derivatives by time of the integrated rows."""
    at = _Riccati(structure, shared, own)
    found = []
    for r in at.integrated:
        b = at.rows[r]
        c = at.c
        # A's share of a closed form is in that form's area.
        factors = at.integrated[:-1] if r == structure.size else range(structure.size)
        slope = sum((at.rows[i] * c["drift", r, i] for i in factors), b * 0.0) + at.source(r)
        slope += b * (b * (c["noise", r] / 2) + at.s * c["leverage", r])
        if structure.moved():
            slope += at.jumping() * c["intensity", r]
        found += _parts(slope, structure.monomials(r))
    return found


def _exponents(structure: Structure, shared: Inputs, own: Inputs) -> list[Any]:
    """A node's column of the table: its frequency, and then A and each B at the period's end."""
    at = _Riccati(structure, shared, own)
    size = structure.size
    found = [at.s.imag, *_parts(at.rows[size] + at.area, structure.monomials())]
    return found + [
        part for r in range(size) for part in _parts(at.rows[r], structure.monomials(r))
    ]


def _terms(structure: Structure, shared: Inputs, own: Inputs) -> list[Any]:
    """The real parts of exp(-iux) E exp(A + B'Y), as a jet, and then the square of its size.

    With Y = L g, that is E exp(A + (L'B)'g), and a gamma variable has E exp(bg) = (1 - scale b) to
    the power -shape. The node's weight is a part of A.
    """
    factors = range(structure.size)
    monomials = structure.monomials()
    u = next(own)
    constant = _jet(own, monomials, structure)
    b = [_jet(own, structure.monomials(i), structure) for i in factors]
    for i, j in structure.links():
        b[j] += b[i] * next(shared)
    logs = [(b[i] * -next(shared)).log1p() for i in factors]
    shapes = [[next(shared) for _ in factors] for _ in range(components(structure))]
    constant += Complex(-float(np.log(len(shapes))), -u * next(shared))
    first, *others = (
        sum((logs[i] * -shape[i] for i in factors), constant).exp() for shape in shapes
    )
    total = sum(others, first)
    return [*(total[monomial].real for monomial in monomials), total[()].squared_size()]


def components(structure: Structure) -> int:
    """The number of laws in the mixture."""
    return 2 ** len(structure.pairs())


def _level_off(value: Any, share: Any) -> Any:
    """`value`, shrunk smoothly so that `share`, which is in proportion to it, stays within 1."""
    return value / np.sqrt(np.sqrt(np.sqrt(1 + (share / _MOST_SHARE) ** 8)))


def _mixture(structure: Structure, shared: Inputs, own: Inputs) -> list[Any]:
    """The loadings, the scales and each component's shapes, from the last period's sums.

    The state is L g. A factor that jumps with an intensity takes a multiple of that intensity's g,
    which is never negative. Each other pair gets its covariance, of either sign, from a fair coin
    that moves the means of both up or down. Given the coins, the g are independent gamma variables.
    So this is a true law on positive states, under which no later moment can be out of range.
    The shared inputs are the long-run sums.
    """
    factors = range(structure.size)
    pairs = structure.pairs()
    usual, sums = ({m: next(inputs) for m in structure.monomials()} for inputs in (shared, own))
    moments = {monomial: value / sums[()] for monomial, value in sums.items()}

    def covariance(i: int, j: int) -> Any:
        return moments[min(i, j), max(i, j)] * (1 + (i == j)) - moments[i,] * moments[j,]

    sizes = [2 * usual[i, i] / usual[i,] for i in factors]
    means = [np.sqrt(moments[i,] ** 2 + (_RESOLUTION * sizes[i]) ** 2) for i in factors]
    variances = [
        np.sqrt(covariance(i, i) ** 2 + (_RESOLUTION * sizes[i] ** 2) ** 2) for i in factors
    ]

    def reach(i: int, coins: int = 1) -> Any:
        """A little less than both the deviation and the mean of g_i, shared among its coins."""
        spread = coins * variances[i] / means[i] ** 2
        return np.sqrt(variances[i] / coins / np.sqrt(1 + spread**2))

    loadings = []
    for i, j in structure.links():
        wanted = covariance(i, j) / variances[j]
        wanted = (wanted + np.sqrt(wanted**2 + (_ROUNDING**2 * sizes[i] / sizes[j]) ** 2)) / 2
        # It must leave g_i a positive variance and a positive mean.
        taken = (wanted**2 * variances[j] / variances[i]) ** 2 + (wanted * means[j] / means[i]) ** 4
        loadings.append(loading := _level_off(wanted, np.sqrt(np.sqrt(taken))))
        means[i] = means[i] - loading * means[j]
        variances[i] = variances[i] - loading**2 * variances[j]
    offsets = []
    for pair in pairs:
        first, second = (reach(i, sum(i in other for other in pairs)) for i in pair)
        wanted = covariance(*pair) / (first * second)
        share = _level_off(wanted, wanted)
        root = np.sqrt(np.sqrt(share**2 + _ROUNDING**2))
        offsets.append(
            defaultdict(float, zip(pair, (first * root, second * share / root), strict=True))
        )
    scales = [(variances[i] - sum(o[i] ** 2 for o in offsets)) / means[i] for i in factors]
    shapes = [
        (means[i] + sum(o[i] * side for o, side in zip(offsets, sides, strict=True))) / scales[i]
        for sides in itertools.product((1.0, -1.0), repeat=len(pairs))
        for i in factors
    ]
    return loadings + scales + shapes


class Equations(NamedTuple):
    """The four formulas of one structure."""

    slopes: Formula
    exponents: Formula
    terms: Formula
    mixture: Formula

    @classmethod
    def of(cls, structure: Structure) -> "Equations":
        """They are recorded and compiled on first use."""
        wide = (Formula(function, structure) for function in (_slopes, _exponents, _terms))
        return cls(*wide, Formula(_mixture, structure, 1))  # type: ignore[call-arg, arg-type]
