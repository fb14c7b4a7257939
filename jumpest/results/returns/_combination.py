"""A mixture of the forecasts of several models."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._labels import named_by_user
from jumpest._core._saving import Saved, check_against, content_of, from_document
from jumpest.data._series import format_label
from jumpest.data.scale._new_data import ScaleInputs
from jumpest.results._ranking import by_name
from jumpest.results.returns._forecaster import Forecaster
from jumpest.results.returns._mixed_source import MixedSource
from jumpest.results.returns._results import ReturnsResults


@documented
def combine(
    results: Iterable[ReturnsResults] | Mapping[str, ReturnsResults], weights: Any = "equal"
) -> "Combination":
    """Mix the forecast distributions of several models of the same returns.

    Parameters
    ----------
    results : list or dict of results
        The keys of a dict name them. Otherwise the models do.
    weights : {"equal", "fitted"}, sequence or dict
        With "fitted", each date has the weights that scored best up to that date. Numbers must sum
        to 1.

    Returns
    -------
    Combination
        With the `forecast`, `backtest`, `append` and `apply` of a result.

    Raises
    ------
    DataError
        If the results are not of the same returns.
    ParameterError
        If one is not of a model on returns, or the weights are not valid.

    Notes
    -----
    With f_k(t) the density that model k gave to return t, fitted weights maximise::

        Σ_t ln Σ_k w_k f_k(t) + Σ_k ln w_k

    The second sum keeps each weight above 0, and makes them equal at first. They are fitted again
    whenever the record has grown by 1%.

    References
    ----------
    Geweke and Amisano, "Optimal prediction pools".

    Examples
    --------
    {sample}
    >>> mixture = je.combine([je.Gaussian(returns).fit(), je.Kou(returns).fit()], "fitted")
    >>> print(mixture.weights.iloc[-1].idxmax())
    Kou
    """
    named = by_name(results, ReturnsResults, lambda result: result.model._description.label)
    if not named:
        raise ParameterError("combine needs a list or a dict of results of models on returns.")
    (first_name, first), *others = ((name, result.model._data) for name, result in named.items())
    for name, result in others:
        if not result.series.index.equals(first.series.index) or not np.allclose(
            result.series, first.series, 1e-9, 1e-14
        ):
            raise DataError(
                f"{name} and {first_name} describe different returns ({len(result.series):,} and "
                f"{len(first.series):,} of them). Use result.apply(returns) to put them on the "
                "same."
            )
    return Combination(named, _checked_weights(weights, list(named)))


def _checked_weights(weights: Any, names: list[str]) -> list[float] | None:
    """Fixed weights in the order of `names`, or None for fitted ones."""
    if isinstance(weights, str) and weights in ("equal", "fitted"):
        return None if weights == "fitted" else [1 / len(names)] * len(names)
    try:
        named = isinstance(weights, Mapping | pd.Series)
        ordered = np.array([weights[name] for name in names] if named else weights, dtype=float)
        if (
            len(weights) == len(names) == ordered.size
            and ordered.min() >= 0
            and abs(ordered.sum() - 1) < 1e-6
        ):
            return (ordered / ordered.sum()).ravel().tolist()
    except (KeyError, TypeError, ValueError):
        pass
    raise ParameterError(
        f"weights must be 'equal', 'fitted', or a number for each of {names}, with none negative "
        f"and a sum of 1; received {weights!r}."
    )


@documented
class Combination(Forecaster, Saved):
    """A mixture of forecasts, as `combine` makes it.

    Attributes
    ----------
    results : dict
        The results that are mixed, by name.

    Examples
    --------
    {sample}
    >>> mixture = je.combine([je.Merton(returns).fit(), je.Kou(returns).fit()])
    >>> mixture.forecast(5).value_at_risk(0.99).shape
    (1, 5)
    """

    _kind = "combination"
    _restored = ("results",)

    def __init__(self, results: dict[str, ReturnsResults], fixed: list[float] | None) -> None:
        self.results = results
        self._fixed = fixed

    def __repr__(self) -> str:
        last = self.weights.iloc[-1]
        kind = "Fitted" if self._fixed is None else "Fixed"
        date = format_label(last.name)
        return f"{kind} weights of a mixture on {date}:\n{last.round(3).to_string()}"

    @property
    @named_by_user
    def weights(self) -> pd.DataFrame:
        """By date and model, the weights of the forecast that is made after that date's return."""
        source = self._forecast_source
        dates = source.returns.series.index
        return pd.DataFrame(source.weights, dates, list(self.results), copy=True)

    def append(
        self,
        returns: Any,
        *,
        percent: bool | None = None,
        missing: str | None = None,
        realized: Any = None,
        bars: Any = None,
        implied: Any = None,
        events: Any = None,
        covariates: Any = None,
        revise: bool = False,
        refit: bool = False,
    ) -> Self:
        """Each result's `append`. A series beside the returns goes to the models that use it."""
        series = {"realized": realized, "bars": bars}
        inputs = ScaleInputs(implied, events, covariates)
        options = {"percent": percent, "missing": missing, "revise": revise, "refit": refit}
        return self._on_each_result("append", returns, series | inputs._asdict(), **options)

    def apply(
        self,
        returns: Any,
        *,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str | None = None,
        realized: Any = None,
        bars: Any = None,
        implied: Any = None,
        events: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Each result's `apply`. Fitted weights start afresh too."""
        series = {"realized": realized, "bars": bars}
        inputs = ScaleInputs(implied, events, covariates)
        reading = {"periods_per_year": periods_per_year, "percent": percent, "missing": missing}
        return self._on_each_result("apply", returns, series | inputs._asdict(), **reading)

    def _on_each_result(
        self, method: str, returns: object, series: dict[str, Any], **reading: object
    ) -> Self:
        """`series` has the options that describe other data than the returns."""
        taken = {name: result.model._data.options_taken for name, result in self.results.items()}
        # An option that no model takes goes to all, and each then says so.
        unused = series.keys() - set().union(*taken.values())
        moved = {}
        for name, result in self.results.items():
            own = {key: value for key, value in series.items() if key in taken[name] | unused}
            moved[name] = getattr(result, method)(returns, **own, **reading)
        if all(moved[name] is result for name, result in self.results.items()):
            return self
        return combine(moved, self._fixed or "fitted")  # type: ignore[return-value]

    @cached_property
    def _forecast_source(self) -> MixedSource:
        parts = [result._forecast_source for result in self.results.values()]
        return MixedSource(parts, self._fixed)

    @property
    def _version(self) -> int:
        return max(2, *(result.model._builder.format_version for result in self.results.values()))

    def _content(self) -> dict[str, Any]:
        return {
            "results": {name: content_of(result) for name, result in self.results.items()},
            "weights": self._fixed,
        }

    def _check_against(self, content: dict[str, Any]) -> None:
        for name, result in self.results.items():
            check_against(result, content["results"][name])

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Any:
        results = {
            name: from_document(result | {"kind": "results"})
            for name, result in content["results"].items()
        }
        return combine(results, content["weights"] or "fitted")
