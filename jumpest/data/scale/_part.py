"""A part of the scale whose logarithm is linear in coefficients."""

from typing import Protocol

from jumpest._core._declarations import Parameter, Prior
from jumpest._core._domains import REAL
from jumpest._core._typing import Floats
from jumpest.data.scale._periods import Periods

# The coefficient of a named part has that name after this, as for event times.
EFFECT_PREFIX = "effect_"


class ScalePart(Protocol):
    """Scheduled events, a season, a volatility index or a covariate."""

    @property
    def name(self) -> str:
        """Its column in a result's `scale`."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its coefficients, each with a normal prior."""

    def design(self, periods: Periods) -> Floats:
        """The regressors, as (periods, coefficients). Each row is known before its period."""


def coefficient(name: str, meaning: str, deviation: float, mean: float = 0.0) -> Parameter:
    """A coefficient in the log of the scale, whose prior has this `mean` and `deviation`."""
    return Parameter(name, REAL, "log of the scale", meaning, Prior("Normal", mean, deviation))
