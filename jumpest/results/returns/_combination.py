"""A mixture of the forecasts of several models."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._docs import documented
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._labels import named_by_user
from jumpest._core._saving import Saved
from jumpest._core._threads import one_thread
from jumpest._core._typing import Flags, Floats, PathLike
from jumpest.data._returns import Returns
from jumpest.data._series import place
from jumpest.results._ranking import by_name
from jumpest.results._results import Results
from jumpest.results.forecasts._forecast import Forecast
from jumpest.results.forecasts._mixed_forecast import _MixedForecast
from jumpest.results.returns._forecaster import Forecaster
from jumpest.results.returns._results import ReturnsResults

# Weights are fitted again whenever the record has grown by one part in so many.
_GROWTH = 100
_MOST_STEPS = 200
_TOLERANCE = 1e-9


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
    named = by_name(results, ReturnsResults, lambda result: result._name)
    if not named:
        raise ParameterError("combine needs a list or a dict of results of models on returns.")
    (leader, first), *others = ((name, result._returns) for name, result in named.items())
    for name, own in others:
        if not own.series.index.equals(first.series.index) or not np.allclose(
            own.series, first.series, 1e-9, 1e-14
        ):
            raise DataError(
                f"{name} and {leader} describe different returns ({len(own.series):,} and "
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
        found = np.array([weights[name] for name in names] if named else weights, dtype=float)
        if (
            len(weights) == len(names) == found.size
            and found.min() >= 0
            and abs(found.sum() - 1) < 1e-6
        ):
            return (found / found.sum()).ravel().tolist()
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

    def __init__(self, results: dict[str, Any], fixed: list[float] | None) -> None:
        self.results = results
        self._fixed = fixed

    def __repr__(self) -> str:
        last = self.weights.iloc[-1]
        kind = "Fitted" if self._fixed is None else "Fixed"
        return f"{kind} weights of a mixture on {place(last.name)}:\n{last.round(3).to_string()}"

    @property
    @named_by_user
    def weights(self) -> pd.DataFrame:
        """By date and model, the weights of the forecast that is made after that date's return."""
        return pd.DataFrame(
            self._weights, self._returns.series.index, list(self.results), copy=True
        )

    def append(
        self,
        returns: Any,
        *,
        percent: bool | None = None,
        missing: str | None = None,
        realized: Any = None,
    ) -> Self:
        """Each result's `append`. Only the models that have realised measures get `realized`."""
        return self._each("append", returns, realized, percent=percent, missing=missing)

    def apply(
        self,
        returns: Any,
        *,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str | None = None,
        realized: Any = None,
    ) -> Self:
        """Each result's `apply`. Fitted weights start afresh too."""
        return self._each(
            "apply",
            returns,
            realized,
            periods_per_year=periods_per_year,
            percent=percent,
            missing=missing,
        )

    def _each(self, method: str, returns: Any, realized: Any, **reading: Any) -> Self:
        takers = [name for name, own in self.results.items() if own._returns.realized is not None]
        # If none takes them, each says so.
        given = dict.fromkeys(takers or self.results, realized)
        moved = {
            name: getattr(own, method)(returns, realized=given.get(name), **reading)
            for name, own in self.results.items()
        }
        return combine(moved, self._fixed or "fitted")  # type: ignore[return-value]

    @property
    def _returns(self) -> Returns:
        return next(iter(self.results.values()))._returns

    @property
    def _name(self) -> str:
        return f"Mixture of {len(self.results)}" + ", fitted" * (self._fixed is None)

    @property
    def _was_fitted(self) -> Flags:
        return np.any([own._was_fitted for own in self.results.values()], axis=0)

    @cached_property
    def _record(self) -> Floats:
        """The log scores and the residuals from the second return on, as (2, dates, models)."""
        if len(self._returns.series) < 2:
            return np.empty((2, 0, len(self.results)))
        found = [own._realised(own._forecast(slice(-1)), 1) for own in self.results.values()]
        return np.array(found).transpose(1, 2, 0)

    @cached_property
    def _weights(self) -> Floats:
        if self._fixed is None:
            return _fitted_weights(self._record[0])
        return np.tile(self._fixed, (len(self._returns.series), 1))

    def _forecast(
        self, rows: slice, horizon: int = 1, cumulative: bool = False, span: int = 1
    ) -> Forecast:
        parts = [own._forecast(rows, horizon, cumulative, span) for own in self.results.values()]
        return _MixedForecast(parts, self._weights[rows])

    def _realised(self, forecast: Forecast, first: int) -> tuple[Floats, Floats]:
        scores, resid = self._record[:, first - 1 :]
        logs = scores, special.log_ndtr(resid), special.log_ndtr(-resid)
        score, below, above = special.logsumexp(logs, axis=2, b=self._weights[first - 1 : -1])
        # The nearer tail is the more precise.
        return score, np.sign(above - below) * special.ndtri_exp(np.minimum(below, above))

    def _refitted(
        self, windows: list[tuple[int, int, int]], n_jobs: int | None, checkpoint: PathLike | None
    ) -> Iterator[Self]:
        each = [list(own._refitted(windows, n_jobs, checkpoint)) for own in self.results.values()]
        for _ in windows:
            yield type(self)(
                {name: fits.pop(0) for name, fits in zip(self.results, each, strict=True)},
                self._fixed,
            )

    @property
    def _version(self) -> int:
        return 2

    def _content(self) -> dict[str, Any]:
        return {
            "results": {name: own._content() for name, own in self.results.items()},
            "weights": self._fixed,
        }

    def _check_against(self, content: dict[str, Any]) -> None:
        for name, own in self.results.items():
            own._check_against(content["results"][name])

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Any:
        results = {name: Results._from_content(own) for name, own in content["results"].items()}
        return combine(results, content["weights"] or "fitted")


@one_thread()
def _fitted_weights(scores: Floats) -> Floats:
    """Row t has the best weights for the first t rows of log `scores`, or for nearly as many."""
    count, size = scores.shape
    densities = special.softmax(scores, axis=1)
    weights = np.full((count + 1, size), 1 / size)
    seen = 1
    while seen <= count:
        until = seen + 1 + seen // _GROWTH
        weights[seen:until] = _best_weights(densities[:seen], weights[seen - 1])
        seen = until
    return weights


def _best_weights(densities: Floats, weights: Floats) -> Floats:
    """Maximise Σ ln(f·w) + Σ ln w - (n + k) Σ w, whose maximum has Σ w = 1.

    The function is self-concordant, so Newton's steps over 1 + their decrement stay positive.
    """
    for _ in range(_MOST_STEPS):
        shares = densities / (densities @ weights)[:, None]
        slope = shares.sum(axis=0) + 1 / weights - sum(densities.shape)
        step = np.linalg.solve(shares.T @ shares + np.diag(weights**-2), slope)
        decrement = np.sqrt(abs(slope @ step))
        weights = weights + step / (1 + decrement)
        if decrement < _TOLERANCE:
            break
    return weights / weights.sum()
