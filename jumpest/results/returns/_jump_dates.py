"""The table of the periods that probably held a jump."""

import math

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags
from jumpest.data.returns._returns import Returns
from jumpest.processes._base import Process
from jumpest.processes._threshold_jumps import ThresholdJumps

# A jump belongs to the episode of the one before it, if it comes within this many periods.
EPISODE_GAP = 10


def reaches_threshold(data: Returns, process: Process) -> Flags:
    """Whether each return is as large as the smallest jump that its period could hold."""
    law = process._jump_law
    threshold = law.threshold if isinstance(law, ThresholdJumps) else 0.0
    return np.abs(data.standardised.series.to_numpy()) >= threshold


def jump_table(
    data: Returns, probability: pd.Series, predicted_volatility: pd.Series, listed: Flags
) -> pd.DataFrame:
    """A row for each period that is `listed`."""
    deviation = predicted_volatility / math.sqrt(data.periods_per_year)
    columns = {
        "return": data.series,
        "probability": probability,
        "deviations": data.series / deviation,
    }
    gaps = np.diff(np.flatnonzero(listed), prepend=-EPISODE_GAP - 1)
    return pd.DataFrame(columns)[listed].assign(episode=np.cumsum(gaps > EPISODE_GAP))
