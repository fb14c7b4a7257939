"""Linear functions of the factors, which a process's `dynamics` builds by plain arithmetic."""

from collections.abc import Sequence

from jumpest._core._errors import ParameterError
from jumpest.processes._record import Numeric


class Linear:
    """A constant plus multiples of the factors. They may be any objects that do arithmetic."""

    # NumPy then leaves arithmetic between one of its numbers and a Linear to the Linear.
    __array_ufunc__ = None

    def __init__(self, constant: Numeric = 0.0, slopes: dict[int, Numeric] | None = None) -> None:
        self.constant = constant
        self.slopes = slopes or {}

    @staticmethod
    def of(value: Numeric) -> "Linear":
        """`value`, as a constant if it is no Linear."""
        return value if isinstance(value, Linear) else Linear(value)

    def row(self, size: int) -> list[Numeric]:
        """The slopes by `size` factors, and then the constant."""
        return [*(self.slopes.get(factor, 0.0) for factor in range(size)), self.constant]

    def __repr__(self) -> str:
        terms = (f"{slope!r} * factor{index + 1}" for index, slope in self.slopes.items())
        return " + ".join([repr(self.constant), *terms])

    def __call__(self, state: Sequence[Numeric]) -> Numeric:
        return sum((slope * state[factor] for factor, slope in self.slopes.items()), self.constant)

    def __add__(self, other: Numeric) -> "Linear":
        other = Linear.of(other)
        slopes = dict(self.slopes)
        for factor, slope in other.slopes.items():
            slopes[factor] = slopes[factor] + slope if factor in slopes else slope
        return Linear(self.constant + other.constant, slopes)

    def __mul__(self, other: Numeric) -> "Linear":
        if isinstance(other, Linear):
            raise ParameterError("The dynamics multiply two factors, so they are not affine.")
        return Linear(self.constant * other, {i: slope * other for i, slope in self.slopes.items()})

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: Numeric) -> "Linear":
        return self + -other

    def __rsub__(self, other: Numeric) -> "Linear":
        return -self + other

    def __truediv__(self, other: Numeric) -> "Linear":
        return self * (1 / other)

    __radd__ = __add__
    __rmul__ = __mul__
