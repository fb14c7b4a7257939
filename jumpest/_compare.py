"""Rank results by their information criteria."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from jumpest._errors import DataError, ParameterError
from jumpest.estimation._results import Results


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
    """
    listed = (
        list(results.values() if isinstance(results, Mapping) else results)
        if isinstance(results, Iterable)
        else []
    )
    if not listed or not all(isinstance(result, Results) for result in listed):
        raise ParameterError(
            "compare needs a list or a dict of results, as fit() and fix() return them."
        )
    names = (
        list(results)
        if isinstance(results, Mapping)
        else [result.model._label() for result in listed]
    )
    names = [
        name if names.count(name) == 1 else f"{name} #{names[: at + 1].count(name)}"
        for at, name in enumerate(names)
    ]
    first = listed[0].model._observations.to_numpy()
    for name, result in zip(names, listed, strict=True):
        other = result.model._observations.to_numpy()
        if other.shape != first.shape or not np.allclose(other, first, rtol=1e-9, atol=1e-14):
            raise DataError(
                f"{name} and {names[0]} describe different data ({len(other):,} and "
                f"{len(first):,} observations), so their likelihoods cannot be compared. Fit them "
                "to the same series."
            )
    columns = "llf", "df_model", "aic", "bic", "hqic", "converged"
    table = pd.DataFrame(
        {c: [getattr(result, c) for result in listed] for c in columns},
        pd.Index(names, name="model"),
    )
    table.insert(5, "delta_bic", table["bic"] - table["bic"].min())
    return table.sort_values("bic", kind="stable")
