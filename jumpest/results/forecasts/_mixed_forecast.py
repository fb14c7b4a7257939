"""A mixture of forecasts: those of several models, or of draws from a posterior."""

from functools import cached_property

import pandas as pd

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.results.forecasts._forecast import Forecast
from jumpest.results.forecasts._mixture import Weights, mixture
from jumpest.results.forecasts._predictive import Predictive


class MixedForecast(Forecast):
    """The mixture of the distributions of `parts`, with `shares` by origin and part, or equally."""

    # A mixture that release 0.1 pickled has no shares of its own.
    _shares: Floats | None = None

    def __init__(self, parts: list[Forecast], shares: Floats | None = None) -> None:
        self.cumulative = parts[0].cumulative
        self._parts = parts
        self._shares = shares

    @property
    def _mixing_weights(self) -> Weights:
        return Weights(len(self._parts), self._shares)

    @cached_property
    def _predictive(self) -> Predictive:
        return mixture([part._predictive for part in self._parts], self._mixing_weights)

    @property
    def realized_variance(self) -> pd.DataFrame:
        """The expected realised variance, if every model in the mixture forecasts it."""
        try:
            each = [part.realized_variance.to_numpy() for part in self._parts]
        except ParameterError:
            raise ParameterError(
                "A mixture forecasts realised variance only if each of its models has realized=."
            ) from None
        return self._frame(self._mixing_weights.mean(each).T)
