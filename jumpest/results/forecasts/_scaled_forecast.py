"""Forecasts of a model with a scale, in the returns' own units."""

from functools import cached_property

import numpy as np
import pandas as pd

from jumpest.results.forecasts._forecast import Forecast
from jumpest.results.forecasts._scaled import ScaledPredictive, ScaleOrigins


class ScaledForecast(Forecast):
    """The forecast of the returns, given that of the `standardised` returns."""

    def __init__(self, standardised: Forecast, origins: ScaleOrigins) -> None:
        self.cumulative = standardised.cumulative
        self._standardised = standardised
        self._scale_origins = origins

    @cached_property
    def _predictive(self) -> ScaledPredictive:
        return ScaledPredictive(self._standardised._predictive, self._scale_origins)

    @property
    def realized_variance(self) -> pd.DataFrame:
        """The expected realised variance, not annualised, for a model that has `realized=`."""
        by_step = self._standardised.realized_variance.to_numpy().T
        if self.cumulative:
            by_step = np.diff(by_step, axis=0, prepend=0.0)
        # This neglects the covariance of a future scale with the variance of z.
        scaled = self._predictive.mean_square_scale() * by_step
        return self._frame(scaled.cumsum(axis=0) if self.cumulative else scaled)
