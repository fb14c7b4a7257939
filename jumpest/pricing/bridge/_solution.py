"""What every way across the bridge gives, and what several of them share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import BoundaryWarning, warn
from jumpest._core._typing import Floats
from jumpest.pricing.bridge._esscher import Premia
from jumpest.pricing.bridge._state import State
from jumpest.processes._base import Process

# A level counts as met within so many volatility points.
_MET = 1e-6
_MORE_TENORS = (
    "To fit the premia too, pass the index at several tenors, such as vix={30: ..., 93: ...}."
)


class Crossing(NamedTuple):
    """A physical process, in today's state, and the premia that lead from it to Q."""

    physical: Process
    premia: Premia


@dataclass
class Solution:
    """A crossing, and how uncertain it is.

    Attributes
    ----------
    nearby
        The crossing that the same rule gives for a process with slightly other parameters.
    nudged
        Crossings that lie `NUDGE` standard errors away, in independent directions, as far as the
        market leaves the premia open.
    history
        By date, the index that was fitted and the model's, for the plot.
    """

    crossing: Crossing
    nearby: Callable[[Process], Crossing]
    notes: list[str] = field(default_factory=list)
    nudged: list[Crossing] = field(default_factory=list)
    history: pd.DataFrame | None = None


NUDGE = 1e-4


def nudges(covariance: Floats) -> Floats:
    """Rows whose outer products sum to `covariance`, times `NUDGE`."""
    sizes, directions = np.linalg.eigh(covariance)
    return NUDGE * (directions * np.sqrt(np.abs(sizes))).T


def set_by_one_level(
    state: State,
    physical: Process,
    premia: Premia,
    years: float,
    variance: float,
    swap: bool,
    start: Floats | None = None,
) -> tuple[Crossing, float]:
    """The crossing whose state gives one variance, and how many points too high it is left.

    The state moves as little as it can from `start`, which by default is the process's own.
    """
    start = state.now if start is None else start
    table = state.table(physical, premia, np.array([years]), swap)
    point = state.nearest(table[0], np.array([variance]), start[None])
    reached = state.variances(table, point).item()
    crossing = Crossing(state.placed(physical, point[0]), premia)
    return crossing, 100 * (math.sqrt(reached) - math.sqrt(variance))


def out_of_reach(what: str, variance: float, gap: float, remedy: str = _MORE_TENORS) -> list[str]:
    """Warn if no state gives a level, and return that as a note."""
    if abs(gap) < _MET:
        return []
    level = 100 * math.sqrt(variance)
    side, end = ("below", "low") if gap > 0 else ("above", "high")
    note = (
        f"The {what} of {level:.2f} points is {side} what the model can reach: its {end}est state "
        f"gives {level + gap:.2f}, and the measure is in that state. {remedy}"
    )
    warn(note, BoundaryWarning)
    return [note]
