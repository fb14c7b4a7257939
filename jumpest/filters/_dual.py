"""Numbers that carry their derivatives, for the few closed forms in a generator."""

from typing import Any

import numpy as np


class Dual:
    """A `value`, and `slopes`: its derivative by each parameter that it depends on."""

    # NumPy then leaves arithmetic between an array and a Dual to the Dual.
    __array_ufunc__ = None

    def __init__(self, value: Any, slopes: dict[str, Any] | None = None) -> None:
        self.value, self.slopes = value, slopes or {}

    @staticmethod
    def of(number: Any) -> "Dual":
        """`number`, as a constant if it is no Dual."""
        return number if isinstance(number, Dual) else Dual(number)

    def _chain(self, value: Any, factor: Any) -> "Dual":
        return Dual(value, {name: factor * slope for name, slope in self.slopes.items()})

    def __add__(self, other: Any) -> "Dual":
        other, slopes = Dual.of(other), dict(self.slopes)
        for name, slope in other.slopes.items():
            slopes[name] = slopes[name] + slope if name in slopes else slope
        return Dual(self.value + other.value, slopes)

    def __mul__(self, other: Any) -> "Dual":
        other = Dual.of(other)
        product = self._chain(self.value * other.value, other.value)
        return product + other._chain(0.0, self.value) if other.slopes else product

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

    __radd__, __rmul__ = __add__, __mul__

    def exp(self) -> "Dual":
        """The exponential."""
        value = np.exp(self.value)
        return self._chain(value, value)
