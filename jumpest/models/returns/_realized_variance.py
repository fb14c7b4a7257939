"""Realised variance as an observation of the Brownian variance.

Where there is bipower variation, that takes its place, since it leaves the jumps out.
"""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats, Values
from jumpest.data.returns._returns import Returns
from jumpest.models.returns._measure_drift import without_weekday_pattern
from jumpest.models.returns._variance_measure import VarianceMeasure

# In the running mean of rv over the variance, `rv_scale` counts as this many days.
_PRIOR_DAYS = 10


class RealizedVariance(VarianceMeasure):
    """The `frame` of realised measures beside the `returns`, over periods of `period` years."""

    prefix = "rv_"
    label = "realized"
    plural_name = "realised measures"
    format_version = 2

    def __init__(
        self, frame: pd.DataFrame, returns: Floats, period: float, *, drifts: bool
    ) -> None:
        measure = frame.get("bv", frame["rv"]).fillna(frame["rv"])
        observed = without_weekday_pattern(measure, period) if drifts else measure.to_numpy()
        super().__init__(observed, returns, period, drifts=drifts)
        self._frame = frame

    def rescaled(self, factors: Floats) -> Self:
        other = super().rescaled(factors)
        vars(other)["_frame"] = self._frame.mul(factors**2, axis=0)
        return other

    def forecast_ratio(self, values: Values, predicted_variance: Floats) -> Floats:
        """The running mean of rv over its predicted Brownian variance.

        It takes the place of `rv_scale` in a forecast, as the exponential of a Student's error has
        no mean. It also takes in what jumps add to rv. Any drift is taken out of the mean, and the
        next period's is put back.
        """
        drifts = np.ones(len(predicted_variance) + 1)
        if self._drift is not None:
            drifts = self._drift.path(values["rv_scale"])
        ratios = drifts[:-1] * self._frame["rv"].to_numpy() / predicted_variance
        total = _PRIOR_DAYS * values["rv_scale"] + np.nancumsum(ratios)
        days = _PRIOR_DAYS + np.cumsum(~np.isnan(ratios))
        return total / days / drifts[1:]

    def _with_measure(self, data: Returns, measure: Floats) -> Returns:
        """Every column gets the measure of the Brownian variance alone."""
        frame = self._frame
        simulated = pd.DataFrame(dict.fromkeys(frame.columns, measure), frame.index)
        return replace(data, realized=simulated.where(frame.notna()))

    def facts(self) -> list[tuple[str, str]]:
        frame = self._frame
        return [("Realised Measures:", f"{' and '.join(frame)}, {frame['rv'].count():,} days")]
