"""Complex numbers and truncated Taylor series whose parts are expressions."""

import itertools
from collections.abc import Collection, Iterator

import numpy as np

from jumpest._core.formulas._expressions import Operand

# A product of variables, by their numbers in rising order. () is the constant term.
Monomial = tuple[int, ...]


class Complex:
    """`real` + i `imag`. The other operand may be a Complex or anything real."""

    def __init__(self, real: Operand, imag: Operand = 0.0) -> None:
        self.real = real
        self.imag = imag

    @staticmethod
    def of(value: Operand) -> "Complex":
        """`value`, with no imaginary part if it is real."""
        return value if isinstance(value, Complex) else Complex(value)

    def __add__(self, other: Operand) -> Operand:
        if isinstance(other, Jet):
            return NotImplemented
        other = Complex.of(other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Operand) -> Operand:
        if isinstance(other, Jet):
            return NotImplemented
        a, b = self
        c, d = Complex.of(other)
        return Complex(a * c - b * d, a * d + b * c)

    def __iter__(self) -> Iterator[Operand]:
        return iter((self.real, self.imag))

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Operand) -> Operand:
        return self + -other

    def __rsub__(self, other: Operand) -> Operand:
        return -self + other

    def __truediv__(self, other: Operand) -> Operand:
        return self * (1 / other)

    def __rtruediv__(self, other: Operand) -> Operand:
        return Complex(self.real, -self.imag) * (1 / self.squared_modulus()) * other

    __radd__ = __add__
    __rmul__ = __mul__

    def squared_modulus(self) -> Operand:
        """|z|²."""
        return self.real * self.real + self.imag * self.imag

    def half_square(self) -> "Complex":
        """z² / 2."""
        return Complex((self.real * self.real - self.imag * self.imag) / 2, self.real * self.imag)

    def exp(self) -> "Complex":
        """exp z."""
        return Complex(np.cos(self.imag), np.sin(self.imag)) * np.exp(self.real)

    def log1p(self) -> "Complex":
        """ln(1 + z), accurate for a small z."""
        log_modulus = np.log1p(2 * self.real + self.squared_modulus()) / 2
        return Complex(log_modulus, np.arctan2(self.imag, 1 + self.real))

    def sqrt(self) -> "Complex":
        """The root whose real part is not negative."""
        angle = np.arctan2(self.imag, self.real) / 2
        return Complex(np.cos(angle), np.sin(angle)) * np.sqrt(np.sqrt(self.squared_modulus()))


class Jet:
    """A Taylor series of at most the second order: complex `terms`, for the monomials `kept`.

    Arithmetic on jets carries first and second derivatives through a formula.
    """

    def __init__(self, terms: dict[Monomial, Operand], kept: Collection[Monomial]) -> None:
        self.terms = terms
        self.kept = kept

    def __getitem__(self, monomial: Monomial) -> Complex:
        return Complex.of(self.terms.get(monomial, 0.0))

    def __add__(self, other: Operand) -> "Jet":
        terms = dict(self.terms)
        for monomial, term in (other.terms if isinstance(other, Jet) else {(): other}).items():
            terms[monomial] = self[monomial] + term
        return Jet(terms, self.kept)

    def __mul__(self, other: Operand) -> "Jet":
        if not isinstance(other, Jet):
            return Jet({monomial: self[monomial] * other for monomial in self.terms}, self.kept)
        terms: dict[Monomial, Operand] = {}
        for left in self.terms:
            for right in other.terms:
                if (monomial := tuple(sorted(left + right))) in self.kept:
                    terms[monomial] = self[left] * other[right] + terms.get(monomial, 0.0)
        return Jet(terms, self.kept)

    def __neg__(self) -> "Jet":
        return Jet({monomial: -term for monomial, term in self.terms.items()}, self.kept)

    def __sub__(self, other: Operand) -> "Jet":
        return self + -other

    def __rsub__(self, other: Operand) -> "Jet":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def _increment(self) -> "Jet":
        return Jet({monomial: term for monomial, term in self.terms.items() if monomial}, self.kept)

    def exp(self) -> "Jet":
        """exp(a + h) = exp(a) (1 + h + h² / 2)."""
        increment = self._increment()
        return (1.0 + increment + _half_square(increment)) * self[()].exp()

    def log1p(self, factor: Operand = 1.0) -> "Jet":
        """ln(1 + c (a + h)) = ln(1 + ca) + r - r² / 2, for r = ch / (1 + ca) and the `factor` c."""
        constant = self[()] * factor
        ratio = self._increment() * (1 / (1 + constant) * factor)
        return ratio - _half_square(ratio) + constant.log1p()

    def reciprocal(self) -> "Jet":
        """1 / (a + h) = (1 - r + r²) / a, for r = h / a."""
        inverse = 1 / self[()]
        ratio = self._increment() * inverse
        return (1.0 - ratio + _half_square(ratio) * 2.0) * inverse


def _half_square(h: Jet) -> Jet:
    """h² / 2, for a jet that has no constant term."""
    linear = sorted(monomial for monomial in h.terms if len(monomial) == 1)
    terms: dict[Monomial, Operand] = {
        left + right: h[left].half_square() if left == right else h[left] * h[right]
        for left, right in itertools.combinations_with_replacement(linear, 2)
        if left + right in h.kept
    }
    return Jet(terms, h.kept)
