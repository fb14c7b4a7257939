"""The few calls to ArviZ, in forms that its versions 0.x and 1.x both take."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from jumpest._typing import Floats


def load() -> Any:
    """The package."""
    with warnings.catch_warnings():
        # Version 0.23 announces its successor on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def container(groups: dict[str, dict[str, Any]], labels: pd.Index) -> Any:
    """An InferenceData, or under 1.x a DataTree. The variable "observed" runs over `labels`."""
    arviz = load()
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        labels = labels.tz_localize(None)
    options = {"dims": {"observed": ["period"]}, "coords": {"period": labels.to_numpy()}}
    if arviz.__version__.startswith("0."):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "More chains")
            return arviz.from_dict(**groups, **options)
    return arviz.from_dict(groups, **options)


def convergence(draws: dict[str, Floats]) -> pd.DataFrame:
    """The effective sample sizes and the rank-normalised R-hat. NaN for a constant."""
    arviz = load()
    moving = {
        name: values
        for name, values in draws.items()
        if np.isfinite(values).all() and np.ptp(values) > 0
    }
    # R-hat needs two chains. One chain's halves serve.
    halved = {
        n: v if len(v) > 1 else v[0, : v.size // 2 * 2].reshape(2, -1) for n, v in moving.items()
    }
    data, columns = container({"posterior": halved}, pd.RangeIndex(1)) if moving else None, {}
    with np.errstate(all="ignore"):
        for column, function, method in (
            ("ess_bulk", arviz.ess, "bulk"),
            ("ess_tail", arviz.ess, "tail"),
            ("r_hat", arviz.rhat, "rank"),
        ):
            found = function(data, method=method) if moving else {}
            columns[column] = {name: float(found[name]) for name in moving}
    return pd.DataFrame(columns, dtype=float).reindex(list(draws))
