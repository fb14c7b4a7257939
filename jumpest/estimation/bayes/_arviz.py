"""The few calls to ArviZ, in forms that its versions 0.x and 1.x both take."""

import datetime
import functools
import time
import unicodedata
import warnings
from importlib import metadata
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core import _files
from jumpest._core._typing import Floats

# Windows refuses to read a file in the moment that another process replaces it.
_IMPORT_ATTEMPTS = 5
# The pause after a failed attempt grows by this many seconds.
_PAUSE = 0.1
# netCDF, Zarr and ArviZ 1.x take a slash for a path. The division slash looks the same.
_SLASHES = str.maketrans("/", unicodedata.lookup("DIVISION SLASH"))


def load() -> ModuleType:
    """The package, imported so that neither this process nor its children can lose a race."""
    for attempt in range(1, _IMPORT_ATTEMPTS + 1):
        try:
            _renew_stamp()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FutureWarning)
                import arviz
            break
        except OSError:
            if attempt == _IMPORT_ATTEMPTS:
                raise
            time.sleep(_PAUSE * attempt)
    return arviz


def _renew_stamp() -> None:
    """Write today's date where ArviZ 0.23 looks for it, so that it has nothing to write.

    It announces its successor once a day, and notes that through a temporary file of a fixed name,
    which one process can take away from under another. This runs after the import too, since a
    notebook may start its chains days later.
    """
    if not _keeps_a_stamp():
        return
    from platformdirs import user_cache_path

    stamp = user_cache_path("arviz", "arviz") / "daily_warning"
    today = str(datetime.date.today())
    if not stamp.exists() or stamp.read_text(encoding="utf-8") != today:
        stamp.parent.mkdir(parents=True, exist_ok=True)
        _files.write_text(stamp, today)


@functools.cache
def _keeps_a_stamp() -> bool:
    return is_version_0() and bool(find_spec("platformdirs"))


@functools.cache
def is_version_0() -> bool:
    """Whether ArviZ is 0.x, whose container is an InferenceData and not a DataTree."""
    return metadata.version("arviz").startswith("0.")


def name_in_file(name: str) -> str:
    """The name of a variable, such as ``baseline[EUR/USD]``, as a file can hold it."""
    return name.translate(_SLASHES)


def name_in_memory(name: str) -> str:
    """The name of a variable, as ArviZ's container can hold it."""
    return name if is_version_0() else name_in_file(name)


def container(groups: dict[str, dict[str, Any]], labels: pd.Index) -> Any:
    """An InferenceData, or under 1.x a DataTree. The variable "observed" runs over `labels`."""
    arviz = load()
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        labels = labels.tz_localize(None)
    options = {"dims": {"observed": ["period"]}, "coords": {"period": labels.to_numpy()}}
    groups = {
        group: {name_in_memory(name): values for name, values in variables.items()}
        for group, variables in groups.items()
    }
    if is_version_0():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "More chains")
            return arviz.from_dict(**groups, **options)
    return arviz.from_dict(groups, **options)


def convergence(draws: dict[str, Floats]) -> pd.DataFrame:
    """The effective sample sizes and the rank-normalised R-hat. NaN for a constant."""
    arviz = load()
    varying = {
        name: values
        for name, values in draws.items()
        if np.isfinite(values).all() and np.ptp(values) > 0
    }
    # R-hat needs two chains. One chain's halves serve.
    chains = {
        name: values if len(values) > 1 else values[0, : values.size // 2 * 2].reshape(2, -1)
        for name, values in varying.items()
    }
    data = container({"posterior": chains}, pd.RangeIndex(1)) if varying else None
    columns = {}
    with np.errstate(all="ignore"):
        for column, function, method in (
            ("ess_bulk", arviz.ess, "bulk"),
            ("ess_tail", arviz.ess, "tail"),
            ("r_hat", arviz.rhat, "rank"),
        ):
            result = function(data, method=method) if varying else {}
            columns[column] = {name: float(result[name_in_memory(name)]) for name in varying}
    return pd.DataFrame(columns, dtype=float).reindex(list(draws))
