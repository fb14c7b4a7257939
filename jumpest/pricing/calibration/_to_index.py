"""Move the state of a calibrated process to the level of a volatility index."""

import numpy as np
import pandas as pd

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing.bridge._esscher import Premia
from jumpest.pricing.bridge._solution import out_of_reach, set_by_one_level
from jumpest.pricing.bridge._state import state_of
from jumpest.pricing.bridge._targets import MISSED_LEVEL, nearest_to_vix
from jumpest.pricing.engines._european import volatilities
from jumpest.pricing.engines._variance import vix
from jumpest.processes._base import Process


def meeting_index(
    process: Process, levels: pd.Series, quotes: pd.DataFrame
) -> tuple[Process, list[str]]:
    """The process in the state that gives the level nearest to 30 days, with notes on it."""
    state = state_of(process)
    if state is None:
        raise ParameterError(
            f"A {type(process).__name__} has no state for vix= to set. Calibrate a family that "
            "has one, such as 'heston' or 'bates', or leave out vix."
        )
    days = levels.index[nearest_to_vix(levels.index.to_numpy())]
    variance = (levels[days] / 100) ** 2
    crossing, gap = set_by_one_level(
        state, process, Premia(), days / DAYS_PER_YEAR, variance, False
    )
    moved = crossing.physical

    moneyness = np.log(quotes["forward"] / quotes["strike"]).to_numpy()
    ours = np.nan_to_num(volatilities(moved, moneyness, quotes["maturity"].to_numpy()))
    error = np.sqrt(np.mean((ours - quotes["implied_volatility"].to_numpy()) ** 2))
    notes = [
        f"The {days:g}-day index set the state. In it, the quotes' volatilities have a root mean "
        f"square error of {100 * error:.2f} points."
    ]
    notes += out_of_reach(
        "VIX level", variance, gap, "Calibrate another family, or add quotes near it."
    )
    for tenor, level in levels.drop(days).items():
        reached = vix(moved, tenor / DAYS_PER_YEAR)
        if abs(reached - level) > MISSED_LEVEL * level:
            notes.append(
                f"The index at {tenor:g} days is {level:.2f} points, and the measure gives "
                f"{reached:.2f}. The state meets one level only: add quotes near the others."
            )
            warn(notes[-1], AccuracyWarning)
    return moved, notes
