"""What a log return costs: as a log loss, or in money for a position."""

import numbers
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jumpest._core._domains import Domain, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats

T = TypeVar("T", Floats, pd.Series)

# The Fourier series of a forecast resolves a tail of this chance.
PROBABILITIES = Domain(1e-4, 1 - 1e-4, closed=True)


def tail_chance(level: float) -> float:
    """The chance of a worse loss: 1% for a `level` of either 0.99 or 0.01."""
    if isinstance(level, numbers.Real) and 1 < float(level) < 100:
        raise ParameterError(
            f"level must be a probability; received {level:g}. For {level:g}%, pass "
            f"{level / 100:g}."
        )
    level = as_number("level", level, PROBABILITIES)
    return min(level, round(1 - level, 15))


def checked_position(position: object) -> float | None:
    """An amount of money that is not 0, or None."""
    if position is None:
        return None
    amount = as_number("position", position)
    if amount == 0:
        raise ParameterError("position is 0. Give the amount held, which is negative if short.")
    return amount


def is_short(position: float | None) -> bool:
    """Whether the losses lie in the upper tail of the returns."""
    return position is not None and position < 0


def losing_probability(chance: float, position: float | None) -> float:
    """The probability below the return at which the worst `chance` of losses begins."""
    return 1 - chance if is_short(position) else chance


def quantile_loss(errors: Any, chance: float) -> Any:
    """The pinball loss, where the value at risk exceeds the loss by these `errors`."""
    return (chance - (errors < 0)) * errors


def loss_of(position: float | None, returns: T) -> T:
    """The money that a `position` loses by log `returns`. With no position, minus the returns."""
    return -returns if position is None else -position * np.expm1(returns)
