"""Dual numbers for forward-mode differentiation, so that a formula gives its own gradient."""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

# A real or complex number, or an array of them. No one type covers all their arithmetic.
Numeric: TypeAlias = Any

# The derivative of each function at x, where its value is y.
_DERIVATIVES: dict[np.ufunc, Callable[[Numeric, Numeric], Numeric]] = {
    np.exp: lambda x, y: y,
    np.expm1: lambda x, y: y + 1,
    np.log: lambda x, y: 1 / x,
    np.log1p: lambda x, y: 1 / (1 + x),
    np.sqrt: lambda x, y: 0.5 / y,
}
_ARITHMETIC: dict[np.ufunc, Callable[["Dual", "Dual"], "Dual"]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
}
_UNSUPPORTED_MESSAGE = (
    "A parameter carries its derivatives here, so use arithmetic, and NumPy's exp, expm1, log, "
    "log1p and sqrt."
)


def value_of(number: "Dual | Numeric") -> Numeric:
    """`number` without any derivatives."""
    return number.value if isinstance(number, Dual) else number


class Dual:
    """A `value`, and `slopes`: its derivative by each parameter that it depends on."""

    def __init__(self, value: Numeric, slopes: dict[str, Numeric] | None = None) -> None:
        self.value = value
        self.slopes = slopes or {}

    @staticmethod
    def of(number: object) -> "Dual":
        """`number`, as a constant if it is no Dual."""
        return number if isinstance(number, Dual) else Dual(number)

    def chain_rule(self, value: Numeric, derivative: Numeric) -> "Dual":
        """f(self), given the `value` and the `derivative` of f at this number."""
        return Dual(value, {name: derivative * slope for name, slope in self.slopes.items()})

    def __array_ufunc__(self, function: np.ufunc, _: str, *inputs: object, **__: object) -> "Dual":
        if function in _ARITHMETIC:
            return _ARITHMETIC[function](*map(Dual.of, inputs))
        if function not in _DERIVATIVES:
            raise TypeError(_UNSUPPORTED_MESSAGE)
        value = function(self.value)
        return self.chain_rule(value, _DERIVATIVES[function](self.value, value))

    def __float__(self) -> float:
        raise TypeError(_UNSUPPORTED_MESSAGE)

    def __add__(self, other: "Dual | Numeric") -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.slopes) if _is_constant(other) else NotImplemented
        slopes = dict(self.slopes)
        for name, slope in other.slopes.items():
            slopes[name] = slopes[name] + slope if name in slopes else slope
        return Dual(self.value + other.value, slopes)

    def __mul__(self, other: "Dual | Numeric") -> "Dual":
        if isinstance(other, Dual):
            # This is the product rule. The first term carries the value.
            first_term = self.chain_rule(self.value * other.value, other.value)
            return first_term + other.chain_rule(0.0, self.value)
        return self.chain_rule(self.value * other, other) if _is_constant(other) else NotImplemented

    def __pow__(self, power: "Dual | Numeric") -> "Dual":
        if isinstance(power, Dual):
            return np.exp(power * np.log(self))  # type: ignore[call-overload]
        return self.chain_rule(self.value**power, power * self.value ** (power - 1))

    def __neg__(self) -> "Dual":
        return self * -1.0

    def __sub__(self, other: "Dual | Numeric") -> "Dual":
        return self + -other

    def __rsub__(self, other: "Dual | Numeric") -> "Dual":
        return -self + other

    def __truediv__(self, other: "Dual | Numeric") -> "Dual":
        return self * (1 / other)

    def __rtruediv__(self, other: "Dual | Numeric") -> "Dual":
        return self.chain_rule(1 / self.value, -1 / self.value**2) * other

    __radd__ = __add__
    __rmul__ = __mul__


def _is_constant(number: object) -> bool:
    return isinstance(number, float | int | complex | np.ndarray | np.number)
