"""The table of the periods that probably held a jump, or a large move on a scheduled event."""

import math

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats
from jumpest.data.returns._returns import Returns
from jumpest.processes._base import Process
from jumpest.processes._threshold_jumps import ThresholdJumps

# A jump belongs to the episode of the one before it, if it comes within this many periods.
EPISODE_GAP = 10
# A move on a scheduled event is large at this many standard deviations of a period without it.
_LARGE_MOVE = 3.0


def reaches_threshold(data: Returns, process: Process) -> Flags:
    """Whether each return is as large as the smallest jump that its period could hold."""
    return np.abs(data.standardised.series.to_numpy()) >= _threshold(process)


def _threshold(process: Process) -> float:
    law = process._jump_law
    return law.threshold if isinstance(law, ThresholdJumps) else 0.0


def _deviations(data: Returns, predicted_volatility: pd.Series) -> Floats:
    return (data.series / predicted_volatility).to_numpy() * math.sqrt(data.periods_per_year)


def is_large_event(data: Returns, process: Process, predicted_volatility: pd.Series) -> Flags:
    """Whether each period has a scheduled event, and a return that would be a jump without it."""
    path = data.scale_path
    factor = path.event_factor[:-1]
    is_large = np.abs(_deviations(data, predicted_volatility)) * factor >= _LARGE_MOVE
    reaches = np.abs(data.standardised.series.to_numpy()) * factor >= _threshold(process)
    return path.has_event[:-1] & is_large & reaches


def jump_table(
    data: Returns, probability: pd.Series, predicted_volatility: pd.Series, listed: Flags
) -> pd.DataFrame:
    """A row for each period that is `listed`."""
    columns = {
        "return": data.series,
        "probability": probability,
        "deviations": _deviations(data, predicted_volatility),
    }
    gaps = np.diff(np.flatnonzero(listed), prepend=-EPISODE_GAP - 1)
    table = pd.DataFrame(columns)[listed].assign(episode=np.cumsum(gaps > EPISODE_GAP))
    events = data.scale_path.events_by_date()[listed]
    if len(events.columns):
        names = [", ".join(events.columns[flags]) for flags in events.to_numpy()]
        table["event"] = pd.Series(names, table.index, str)
    return table
