"""Numbers that carry their derivatives, so that a formula gives its own gradient."""

import operator
from typing import Any

import numpy as np

# The derivative of each function at x, where its value is y.
_SLOPES: dict[Any, Any] = {
    np.exp: lambda x, y: y,
    np.expm1: lambda x, y: y + 1,
    np.log: lambda x, y: 1 / x,
    np.log1p: lambda x, y: 1 / (1 + x),
    np.sqrt: lambda x, y: 0.5 / y,
}
_ARITHMETIC: dict[Any, Any] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
}
_UNSUPPORTED = (
    "A parameter carries its derivatives here, so use arithmetic, and NumPy's exp, expm1, log, "
    "log1p and sqrt."
)


def value_of(number: Any) -> Any:
    """`number` without any derivatives."""
    return number.value if isinstance(number, Dual) else number


class Dual:
    """A `value`, and `slopes`: its derivative by each parameter that it depends on."""

    def __init__(self, value: Any, slopes: dict[str, Any] | None = None) -> None:
        self.value = value
        self.slopes = slopes or {}

    @staticmethod
    def of(number: Any) -> "Dual":
        """`number`, as a constant if it is no Dual."""
        return number if isinstance(number, Dual) else Dual(number)

    def _chain(self, value: Any, factor: Any) -> "Dual":
        return Dual(value, {name: factor * slope for name, slope in self.slopes.items()})

    def __array_ufunc__(self, function: Any, _: str, *inputs: Any, **__: Any) -> "Dual":
        if function in _ARITHMETIC:
            return _ARITHMETIC[function](*map(Dual.of, inputs))
        if function not in _SLOPES:
            raise TypeError(_UNSUPPORTED)
        value = function(self.value)
        return self._chain(value, _SLOPES[function](self.value, value))

    def __float__(self) -> float:
        raise TypeError(_UNSUPPORTED)

    def __add__(self, other: Any) -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.slopes) if _is_plain(other) else NotImplemented
        slopes = dict(self.slopes)
        for name, slope in other.slopes.items():
            slopes[name] = slopes[name] + slope if name in slopes else slope
        return Dual(self.value + other.value, slopes)

    def __mul__(self, other: Any) -> "Dual":
        if not isinstance(other, Dual):
            return self._chain(self.value * other, other) if _is_plain(other) else NotImplemented
        return self._chain(self.value * other.value, other.value) + other._chain(0.0, self.value)

    def __pow__(self, power: Any) -> "Dual":
        if isinstance(power, Dual):
            return np.exp(power * np.log(self))  # type: ignore[call-overload]
        return self._chain(self.value**power, power * self.value ** (power - 1))

    def __neg__(self) -> "Dual":
        return self * -1.0

    def __sub__(self, other: Any) -> "Dual":
        return self + -other

    def __rsub__(self, other: Any) -> "Dual":
        return -self + other

    def __truediv__(self, other: Any) -> "Dual":
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Dual":
        return self._chain(1 / self.value, -1 / self.value**2) * other

    __radd__ = __add__
    __rmul__ = __mul__


def _is_plain(number: Any) -> bool:
    return isinstance(number, float | int | complex | np.ndarray | np.number)
