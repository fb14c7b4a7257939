"""The variance that a period's high and low imply, as an observation of the Brownian variance."""

from dataclasses import replace

import pandas as pd

from jumpest._core._typing import Floats
from jumpest.data.returns._returns import Returns
from jumpest.models.returns._measure_drift import without_weekday_pattern
from jumpest.models.returns._variance_measure import VarianceMeasure


class RangeVariance(VarianceMeasure):
    """The `ranges` beside the `returns`, over periods of `period` years."""

    prefix = "range_"
    label = "bars"
    plural_name = "ranges"
    format_version = 3
    # For a Brownian motion, the slope and the error of the regression of the log of Garman and
    # Klass's variance on the size of the return.
    typical_size_effect = 0.28
    typical_noise = 0.5

    def __init__(self, ranges: pd.Series, returns: Floats, period: float) -> None:
        super().__init__(without_weekday_pattern(ranges, period), returns, period, drifts=True)
        self._ranges = ranges

    def _with_measure(self, data: Returns, measure: Floats) -> Returns:
        return replace(data, ranges=self._ranges.mask(self._observed, measure))

    def facts(self) -> list[tuple[str, str]]:
        return [("Periods with a Range:", f"{self._ranges.count():,}")]
