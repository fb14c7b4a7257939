"""NumPy's functions as LLVM instructions on a vector of doubles.

numba calls the C library for exp, log and the trigonometric functions, one number at a time. Here
each is a reduction of its argument and a polynomial, good to a few units in the last place.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial

from jumpest._core.formulas._expressions import Operand

# Adding this to a whole number leaves that number in the low bits of the double.
_INTEGER_SHIFT = 1.5 * 2.0**52
# The layout of an IEEE 754 double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_SIGN_BIT = 63
# Below the first, exp gives 0, which keeps products clear of the slow subnormal numbers.
_MIN_EXPONENT = -300.0
_MAX_EXPONENT = 700.0
# What the double nearest to pi leaves of it.
_PI_REMAINDER = 1.2246467991473532e-16
# A sum first adds vectors of this many lanes, which most processors have registers for.
_SUMMED_LANES = 4


class Register:
    """An LLVM vector `value`. Arithmetic on it appends instructions to the `builder`."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    def __array_ufunc__(self, function: np.ufunc, _: str, *arguments: Operand) -> "Register":
        widest = max((a for a in arguments if isinstance(a, Register)), key=lambda a: a.width)
        registers = [widest.like(argument) for argument in arguments]
        if function not in _INSTRUCTIONS:
            return _FUNCTIONS[function](*registers)
        # The flag lets products fuse with sums, and stops numba from allowing any reordering.
        instruction = getattr(self.builder, _INSTRUCTIONS[function])
        return self.like(instruction(*(r.value for r in registers), flags=["contract"]))

    def like(self, value: Operand) -> "Register":
        """A register of this width that holds `value`: a constant, or an LLVM value."""
        if isinstance(value, Register):
            return value if value.width == self.width else value.lanes([0] * self.width)
        if not isinstance(value, ir.Value):
            value = ir.Constant(self.value.type, [float(value)] * self.value.type.count)
        return Register(self.builder, value)

    @property
    def width(self) -> int:
        """The number of lanes."""
        return int(self.value.type.count)

    def lanes(self, positions: Sequence[int]) -> "Register":
        """A register of the lanes at these `positions`."""
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(positions)), list(positions))
        return Register(self.builder, self.builder.shuffle_vector(self.value, self.value, mask))

    def sum(self) -> "Register":
        """The sum of the lanes, as a register of one."""
        if self.width == 1:
            return self
        part = min(_SUMMED_LANES, self.width // 2)
        whole = self.width - self.width % part
        parts = [self.lanes(range(first, first + part)) for first in range(0, whole, part)]
        total = sum(parts[1:], parts[0]).sum()
        return total if whole == self.width else total + self.lanes(range(whole, self.width)).sum()

    def __add__(self, other: Operand) -> "Register":
        return self.__array_ufunc__(np.add, "", self, other)

    def __sub__(self, other: Operand) -> "Register":
        return self.__array_ufunc__(np.subtract, "", self, other)

    def __mul__(self, other: Operand) -> "Register":
        return self.__array_ufunc__(np.multiply, "", self, other)

    def __truediv__(self, other: Operand) -> "Register":
        return self.__array_ufunc__(np.divide, "", self, other)

    def __lt__(self, other: Operand) -> ir.Value:
        return self.builder.fcmp_ordered("<", self.value, self.like(other).value)

    def __gt__(self, other: Operand) -> ir.Value:
        return self.like(other) < self

    def where(self, condition: ir.Value, other: Operand) -> "Register":
        """This, but `other` in the lanes where `condition` holds."""
        return self.like(self.builder.select(condition, self.like(other).value, self.value))

    def call(self, name: str, *others: "Register") -> "Register":
        """One of LLVM's own functions."""
        kind = self.value.type
        values = [register.value for register in (self, *others)]
        signature = ir.FunctionType(kind, [kind] * len(values))
        name = f"llvm.{name}.v{kind.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.like(self.builder.call(function, values))

    def bits(self, instruction: str, other: Operand) -> "Register":
        """An integer instruction on the bits, with an int or with another register's bits."""
        builder = self.builder
        count = self.value.type.count
        kind = ir.VectorType(ir.IntType(64), count)
        is_int = isinstance(other, int)
        right = ir.Constant(kind, [other] * count) if is_int else builder.bitcast(other.value, kind)
        result = getattr(builder, instruction)(builder.bitcast(self.value, kind), right)
        return self.like(builder.bitcast(result, self.value.type))


@functools.cache
def _economised(
    term: Callable[[int], float], ends: tuple[float, float], degree: int
) -> list[float]:
    """The polynomial of `degree` that is closest, between `ends`, to the series of `term`."""
    series = Polynomial([term(k) for k in range(2 * degree + 4)])
    short = series.convert(domain=ends, kind=Chebyshev).cutdeg(degree)
    return [float(c) for c in short.convert(kind=Polynomial).coef.real]


def _polynomial(x: Register, coefficients: list[float]) -> Register:
    """Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
    terms = [x.like(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms = [x * b + a for a, b in pairs] + unpaired
        x = x * x
    return terms[0]


def _exp_term(k: int) -> float:
    return 1 / math.factorial(k + 1)


def _sine_term(k: int) -> float:
    return (-1) ** k / math.factorial(2 * k + 1)


def _cosine_term(k: int) -> float:
    return (-1) ** k / math.factorial(2 * k)


def _atanh_term(k: int) -> float:
    return 1 / (2 * k + 1)


def _atan_term(k: int) -> float:
    return (-1) ** k / (2 * k + 1)


def _power_of_two(whole: Register) -> Register:
    return (whole + (_INTEGER_SHIFT + _EXPONENT_BIAS)).bits("shl", _MANTISSA_BITS)


def _exp(x: Register) -> Register:
    """2^k exp(r), for a whole k and |r| <= ln(2) / 2."""
    x = x.where(x > _MAX_EXPONENT, _MAX_EXPONENT)
    k = (x * (1 / math.log(2))).call("rint")
    r = x - k * math.log(2)
    exp_r = r * _polynomial(r, _economised(_exp_term, (-0.35, 0.35), 10)) + 1.0
    result = exp_r * _power_of_two(k)
    return result.where(x < _MIN_EXPONENT, 0.0)


def _sine_or_cosine(x: Register, odd: bool) -> Register:
    """(-1)^k times the sine or the cosine of r = x - k pi, for |r| <= pi / 2."""
    k = (x * (1 / math.pi)).call("rint")
    r = x - k * math.pi - k * _PI_REMAINDER
    result = _polynomial(r * r, _economised(_sine_term if odd else _cosine_term, (0.0, 2.5), 8))
    return (result * r if odd else result).bits("xor", (k + _INTEGER_SHIFT).bits("shl", _SIGN_BIT))


def _log1p(x: Register) -> Register:
    """k ln 2 + 2 atanh((f - 1) / (f + 1)), where 1 + x = 2^k f and f is within √2 of 1."""
    exponent = ((x + 1.0) * math.sqrt(2)).bits("lshr", _MANTISSA_BITS)
    k = exponent.bits("or_", x.like(_INTEGER_SHIFT)) - (_INTEGER_SHIFT + _EXPONENT_BIAS)
    power = _power_of_two(k)
    # For k = 0 the numerator is x itself, with none of its digits lost.
    ratio = (x - (power - 1.0)) / (x + (power + 1.0))
    result = ratio * 2.0 * _polynomial(ratio * ratio, _economised(_atanh_term, (0.0, 0.0295), 7))
    return (result + k * math.log(2)).where(x < -1.0, math.nan)


def _arctan2(y: Register, x: Register) -> Register:
    """The angle from the nearest of an axis and a diagonal, which is at most pi / 8."""
    abs_x = x.call("fabs")
    abs_y = y.call("fabs")
    steep = abs_y > abs_x
    short = abs_y.where(steep, abs_x)
    long = abs_x.where(steep, abs_y)
    diagonal = short > long * math.tan(math.pi / 8)
    ratio = short.where(diagonal, short - long) / long.where(diagonal, short + long)
    angle = ratio * _polynomial(ratio * ratio, _economised(_atan_term, (0.0, 0.172), 10))
    angle = angle + x.like(0.0).where(diagonal, math.pi / 4)
    angle = angle.where(steep, x.like(math.pi / 2) - angle)
    return angle.where(x < 0.0, x.like(math.pi) - angle).call("copysign", y)


_INSTRUCTIONS: dict[np.ufunc, str] = {
    np.add: "fadd",
    np.subtract: "fsub",
    np.multiply: "fmul",
    np.divide: "fdiv",
    np.negative: "fneg",
}
_FUNCTIONS: dict[np.ufunc, Callable[..., Register]] = {
    np.reciprocal: lambda x: x.like(1.0) / x,
    np.sqrt: lambda x: x.call("sqrt"),
    np.exp: _exp,
    np.log1p: _log1p,
    np.sin: lambda x: _sine_or_cosine(x, odd=True),
    np.cos: lambda x: _sine_or_cosine(x, odd=False),
    np.arctan2: _arctan2,
}
