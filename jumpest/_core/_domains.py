"""Sets of valid values, and checks of arguments against them."""

import math
import numbers
from dataclasses import dataclass

from scipy import special

from jumpest._core._errors import DataWarning, ParameterError, warn

# No interest rate has been far below -1%. Few reach 25%, and 0.25 is a common one in percent.
_MIN_USUAL_INTEREST = -0.05
_MAX_USUAL_RATE = 0.25
# math.exp overflows a little above this.
_MAX_EXPONENT = 700


@dataclass(frozen=True)
class Domain:
    """An interval, and a smooth map of its interior onto the real line.

    `closed` admits the finite ends as values, though an estimate never reaches them.
    """

    low: float = -math.inf
    high: float = math.inf
    closed: bool = False

    def __contains__(self, value: float) -> bool:
        if self.closed and math.isfinite(value):
            return self.low <= value <= self.high
        return self.low < value < self.high

    def __str__(self) -> str:
        if self.low == -math.inf:
            return "a finite number"
        if self.high == math.inf:
            relation = "at least" if self.closed else "above"
            return f"{relation} {self.low:g}, and finite"
        relation = "between" if self.closed else "strictly between"
        return f"{relation} {self.low:g} and {self.high:g}"

    def to_unconstrained(self, value: float) -> float:
        """Map `value` onto the real line: by a log with one finite end, and a logit with two."""
        if self.low == -math.inf:
            return value
        if self.high == math.inf:
            return math.log(value - self.low) if value > self.low else -math.inf
        return float(special.logit((value - self.low) / (self.high - self.low)))

    def from_unconstrained(self, point: float) -> float:
        """The inverse of `to_unconstrained`."""
        if self.low == -math.inf:
            return point
        if self.high == math.inf:
            return math.inf if point > _MAX_EXPONENT else self.low + math.exp(point)
        return self.low + (self.high - self.low) * float(special.expit(point))

    def slope(self, value: float) -> float:
        """The derivative of `from_unconstrained` at the point that maps to `value`."""
        if self.low == -math.inf:
            return 1.0
        if self.high == math.inf:
            return value - self.low
        return (value - self.low) * (self.high - value) / (self.high - self.low)

    def interval(self, value: float, half_width: float) -> tuple[float, float]:
        """A Wald interval, built on the real line so that it stays inside the domain."""
        slope = self.slope(value)
        if not slope > 0 or math.isnan(half_width):
            return math.nan, math.nan
        point = self.to_unconstrained(value)
        margin = half_width / slope
        return self.from_unconstrained(point - margin), self.from_unconstrained(point + margin)


REAL = Domain()
POSITIVE = Domain(0.0)
NON_NEGATIVE = Domain(0.0, closed=True)
PROBABILITY = Domain(0.0, 1.0, closed=True)


def as_number(name: str, value: object, domain: Domain = REAL) -> float:
    """`value` as a float, or a `ParameterError` that says what `name` must be."""
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ParameterError(f"{name} must be a number; received {value!r}.")
    if float(value) not in domain:
        raise ParameterError(f"{name} must be {domain}; received {float(value):g}.")
    return float(value)


def as_rate(name: str, value: object) -> float:
    """An interest rate or a dividend yield, with a warning if it looks like a percentage."""
    rate = as_number(name, value)
    if not is_usual_rate(name, rate):
        warn(
            f"{name}={rate:g} means {rate:.0%} a year. Rates are decimals: for {rate:g}%, pass "
            f"{name}={rate / 100:g}.",
            DataWarning,
        )
    return rate


def is_usual_rate(name: str, rate: float) -> bool:
    """Whether `rate` is likelier a decimal than a percentage."""
    # A dividend yield takes up the costs of carry too, so it may be far below zero.
    lowest = _MIN_USUAL_INTEREST if name == "rate" else -_MAX_USUAL_RATE
    return lowest < rate < _MAX_USUAL_RATE


def as_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, or a `ParameterError` that says what `name` must be."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ParameterError(f"{name} must be a whole number; received {value!r}.")
    if int(value) < least or (most is not None and int(value) > most):
        limits = f"at least {least}" if most is None else f"from {least} to {most:,}"
        raise ParameterError(f"{name} must be {limits}; received {int(value):,}.")
    return int(value)


def as_choice(name: str, value: object, *choices: str) -> str:
    """`value` if it is one of `choices`, or a `ParameterError` that lists them."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ParameterError(f"{name} must be one of {listed}; received {value!r}.")
    return value
