"""The coordinates of a date that has no quotes, from its volatility index.

They are the posterior mode. The prior is normal, with the covariance of the calibrated dates'
coordinates. So one level of the index gives the term structure that went with such levels.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from jumpest._core._errors import AccuracyWarning, IdentificationWarning, ParameterError, warn
from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats
from jumpest.data.options._index_names import VIX_DAYS
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing.bridge._targets import MAX_RELATIVE_LEVEL_ERROR, nearest_to_vix
from jumpest.pricing.calibration._daily import DailyUnknowns
from jumpest.pricing.engines._variance import vix
from jumpest.processes._base import Process

# In the covariance, the prior of the calibration counts as this many dates.
_PRIOR_DATES = 1.0
# The relative error of the model's index at a tenor of 30 days or more. At a shorter one it is
# larger, since weekends and scheduled events weigh more.
_LEVEL_ERROR = 0.02
# The level nearest to 30 days is matched almost exactly.
_ANCHOR_ERROR = 1e-5
# An index that is beyond those of the calibrated dates by this factor gets a warning.
_MAX_EXTRAPOLATION = 1.5


class SharedDynamics(NamedTuple):
    """The `shared` coordinates of a calibration, and those of its `dates` in a row each."""

    unknowns: DailyUnknowns
    shared: Floats
    dates: Floats

    def process(self, daily: Floats) -> Process:
        """The process of a date with these coordinates."""
        return self.unknowns.process_of_date(self.shared, daily)

    def match_index(self, levels: pd.Series) -> tuple[Process, list[str]]:
        """The process of a date whose index has these `levels`, with notes on it."""
        process = self.process(self._likeliest_coordinates(levels))
        return process, _check_levels(process, levels) + self._check_range(levels)

    def _check_range(self, levels: pd.Series) -> list[str]:
        days = levels.index[nearest_to_vix(levels.index.to_numpy())]
        seen = [vix(self.process(daily), days / DAYS_PER_YEAR) for daily in self.dates]
        if min(seen) / _MAX_EXTRAPOLATION <= levels[days] <= max(seen) * _MAX_EXTRAPOLATION:
            return []
        note = (
            f"The index at {days:g} days is {levels[days]:.2f} points, and on the calibrated dates "
            f"it was between {min(seen):.2f} and {max(seen):.2f}. The smiles are extrapolated, and "
            "may be far from the market's. Add a chain from a day like this one."
        )
        warn(note, IdentificationWarning)
        return [note]

    def _likeliest_coordinates(self, levels: pd.Series) -> Floats:
        """The likeliest coordinates of a date whose index has these `levels`, by tenor in days."""
        days = levels.index.to_numpy()
        level_errors = _LEVEL_ERROR * _shortness(days)
        prior = _PRIOR_DATES * np.diag(self.unknowns.daily_std**2)
        covariance = (self.dates.T @ self.dates + prior) / (len(self.dates) - 1 + _PRIOR_DATES)
        root = linalg.cholesky(covariance, lower=True)

        def residuals(deviations: Floats) -> Floats:
            try:
                process = self.process(root @ deviations)
                model_levels = [vix(process, tenor / DAYS_PER_YEAR) for tenor in days]
            except (ParameterError, OverflowError):
                return np.full(len(days) + len(deviations), math.nan)
            return np.append(np.log(model_levels / levels.to_numpy()) / level_errors, deviations)

        # The anchor's error is tightened in steps, since a narrow valley is slow to follow.
        deviations = np.zeros(len(root))
        for error in np.geomspace(_LEVEL_ERROR, _ANCHOR_ERROR, 3):
            level_errors[nearest_to_vix(days)] = error
            deviations = optimize.least_squares(residuals, deviations).x
        return root @ deviations


def _shortness(days: Floats) -> Floats:
    """The factor by which the error of the index is larger than usual, at each tenor."""
    return np.maximum(VIX_DAYS / days, 1.0)


def _check_levels(process: Process, levels: pd.Series) -> list[str]:
    """A note on the model's index, and a warning if it is far from some of the `levels`."""
    days = levels.index.to_numpy()
    found = np.array([vix(process, tenor / DAYS_PER_YEAR) for tenor in days])
    comparisons = [
        f"{model:.2f} against {level:.2f} at {tenor:g} days"
        for model, level, tenor in zip(found, levels, days, strict=True)
    ]
    notes = [f"The state and the scale were set by the index: {'; '.join(comparisons)}."]
    misses = np.abs(found / levels.to_numpy() - 1) / _shortness(days)
    if misses.max() > MAX_RELATIVE_LEVEL_ERROR:
        notes.append(
            f"The model cannot follow the index at all its tenors: it gives "
            f"{comparisons[misses.argmax()]}. Distrust prices near that maturity, or pass only "
            "the tenors near your contract's."
        )
        warn(notes[-1], AccuracyWarning)
    return notes
