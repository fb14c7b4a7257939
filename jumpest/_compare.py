"""Rank results, once it is clear that their likelihoods are of the same data."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._escaping import printable
from jumpest.estimation._model import LikelihoodData
from jumpest.results._ranking import by_name, ranked
from jumpest.results._results import Results

# For each kind of likelihood: what two models must share for theirs to be comparable.
_MUST_SHARE = {
    "returns": "series",
    "jump dates": "series with the same thresholds",
    "event times": "events, window and unit of time, with the same sessions",
    "event times and types": "events, types, window, sessions and unit of time",
    "falls and rises beyond thresholds": "series with the same thresholds",
    "jump dates in several assets": "assets with the same thresholds",
}


@documented
def compare(results: Iterable[Results] | Mapping[str, Results]) -> pd.DataFrame:
    """A table of results for the same data, best BIC first.

    Parameters
    ----------
    results : list or dict of results
        The keys of a dict name the rows. Otherwise the models do.

    Returns
    -------
    pandas.DataFrame
        The columns `llf`, `df_model`, `aic`, `bic`, `hqic`, `delta_bic` (the distance from
        the best) and `converged`.

    Raises
    ------
    DataError
        If the likelihoods are not of the same data.

    Notes
    -----
    With k free parameters and n observations, ``aic = 2 k - 2 llf`` and ``bic = k ln n - 2 llf``.

    Examples
    --------
    {sample}
    >>> je.compare([je.Gaussian(returns).fit(), je.Kou(returns).fit()]).index.tolist()
    ['Kou', 'Gaussian']
    """
    named = by_name(results, Results, lambda result: result.model._description.label)
    if not named:
        raise ParameterError(
            "compare needs a list or a dict of results, as fit() and fix() return them."
        )
    names = [printable(str(name)) for name in named]
    listed = list(named.values())
    first = listed[0].model._observed
    for name, result in zip(names, listed, strict=True):
        observed = result.model._observed
        if observed.kind != first.kind:
            raise DataError(
                f"The likelihood of {name} is of {observed.kind}, and that of {names[0]} "
                f"is of {first.kind}, so they cannot be compared or ranked."
            )
        if not _has_same_data(observed, first):
            raise DataError(
                f"{name} and {names[0]} describe different data ({result.nobs:,} and "
                f"{listed[0].nobs:,} observations), so their likelihoods cannot be compared. Fit "
                f"them to the same {_MUST_SHARE[first.kind]}."
            )
    return ranked(listed, pd.Index(list(named), name="model"))


def _has_same_data(observed: LikelihoodData, reference: LikelihoodData) -> bool:
    """Whether the values and the windows of two samples are equal but for rounding."""
    values = np.append(observed.series.to_numpy(), observed.window)
    expected = np.append(reference.series.to_numpy(), reference.window)
    return values.shape == expected.shape and np.allclose(values, expected, rtol=1e-9, atol=1e-14)
