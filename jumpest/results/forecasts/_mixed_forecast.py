"""A mixture of forecasts: those of several models, or of draws from a posterior."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats
from jumpest.results.forecasts._forecast import Forecast


class _MixedForecast(Forecast):
    """The mixture of the distributions of `parts`, with `shares` by origin and part, or equally."""

    _shares: Floats | None = None

    def __init__(self, parts: list[Forecast], shares: Floats | None = None) -> None:
        first = parts[0]
        dates = first._origins, first._period, len(first._steps), first.cumulative
        super().__init__(first._process, (None, None), *dates)
        self._parts = parts
        self._shares = shares
        self._jump_size = float(np.quantile([part._jump_size for part in parts], 0.9))

    def _last(self) -> Forecast:
        shares = None if self._shares is None else self._shares[-1:]
        return _MixedForecast([part._last() for part in self._parts], shares)

    def _mean_of(self, values: Iterable[Any], rows: Any = slice(None)) -> Any:
        """The mean of each part's `values`, which have a row for each origin in `rows`."""
        if self._shares is None:
            return sum(values) / len(self._parts)
        return sum(own * self._shares[rows, at, None] for at, own in enumerate(values))

    def _transform(
        self, step: int, u: Any, rows: Any = slice(None), quiet: bool = False
    ) -> Complexes:
        return self._mean_of((part._transform(step, u, rows, quiet) for part in self._parts), rows)

    def _forget(self) -> None:
        for part in self._parts:
            part._forget()

    @property
    def intensity(self) -> pd.DataFrame:
        """The expected jumps per year, at the end of the step."""
        return self._frame(self._mean_of(part.intensity.to_numpy() for part in self._parts).T)

    @property
    def realized_variance(self) -> pd.DataFrame:
        """The expected realised variance, if every model in the mixture forecasts it."""
        if any(part._realized_ratio is None for part in self._parts):
            raise ParameterError(
                "A mixture forecasts realised variance only if each of its models has realized=."
            )
        return self._frame(
            self._mean_of(part.realized_variance.to_numpy() for part in self._parts).T
        )
