"""Move the state of a calibrated process to the level of a volatility index."""

import numpy as np
import pandas as pd

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing.bridge._esscher import Premia
from jumpest.pricing.bridge._solution import check_level_met, match_level
from jumpest.pricing.bridge._state import state_coordinates
from jumpest.pricing.bridge._targets import MAX_RELATIVE_LEVEL_ERROR, VarianceLevel, nearest_to_vix
from jumpest.pricing.engines._european import volatilities
from jumpest.pricing.engines._events import EventSchedule
from jumpest.pricing.engines._variance import vix
from jumpest.processes._base import Process


def match_index(
    process: Process, levels: pd.Series, quotes: pd.DataFrame, events: EventSchedule
) -> tuple[Process, list[str]]:
    """The process in the state that gives the level nearest to 30 days, with notes on it."""
    state = state_coordinates(process)
    if state is None:
        raise ParameterError(
            f"A {type(process).__name__} has no state for vix= to set. Calibrate a family that "
            "has one, such as 'heston' or 'bates', or leave out vix."
        )
    days = levels.index[nearest_to_vix(levels.index.to_numpy())]
    target = VarianceLevel(days / DAYS_PER_YEAR, (levels[days] / 100) ** 2).without(events)
    change, excess = match_level(state, process, Premia(), target)
    moved = change.physical

    moneyness = np.log(quotes["forward"] / quotes["strike"]).to_numpy()
    maturities = quotes["maturity"].to_numpy()
    model_volatility = np.nan_to_num(volatilities(moved, moneyness, maturities, events))
    rmse = np.sqrt(np.mean((model_volatility - quotes["implied_volatility"].to_numpy()) ** 2))
    notes = [
        f"The state was chosen to match the {days:g}-day index. In that state, the volatilities of "
        f"the quotes have a root mean square error of {100 * rmse:.2f} points."
    ]
    remedy = "Calibrate another family, or add quotes near it."
    notes += check_level_met("VIX level", target.variance, excess, remedy)
    for tenor, level in levels.drop(days).items():
        model_level = vix(moved, tenor / DAYS_PER_YEAR, events)
        if abs(model_level - level) > MAX_RELATIVE_LEVEL_ERROR * level:
            notes.append(
                f"The index at {tenor:g} days is {level:.2f} points, and the measure gives "
                f"{model_level:.2f}. The state can match only one level. Add quotes near the "
                "other tenors."
            )
            warn(notes[-1], AccuracyWarning)
    return moved, notes
