"""Turn whatever a user passes as bars into a frame of prices, and find each return's row in it."""

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Ints
from jumpest.data._series import as_series, from_polars
from jumpest.data.readers import _words
from jumpest.data.readers._bar_headers import PRICES, columns_of, is_adjusted
from jumpest.data.returns._matching import RowMatcher, is_dated

_MAX_LISTED_COLUMNS = 12
_RESAMPLE = (
    "Give one bar for each return's period, as bars.resample('W-FRI').agg({'open': 'first', "
    "'high': 'max', 'low': 'min', 'close': 'last'}) does for weeks."
)
_MATCHER = RowMatcher(
    argument="bars",
    noun="rows",
    remedy_for_days=_RESAMPLE,
    remedy_for_periods=_RESAMPLE,
    tries_time_stamps=True,
)


def as_bars(given: object, index: pd.Index) -> pd.DataFrame:
    """The four prices as floats, and the `other_close`, which is adjusted if they are not.

    A price that `given` lacks is NaN. `index` is that of the returns.
    """
    frame = from_polars(given)
    if isinstance(frame, np.ndarray) and frame.shape[1:] == (len(PRICES),):
        frame = _from_array(frame, index)
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            "bars must be a DataFrame with the columns open, high, low and close; received "
            f"{type(given).__name__}. For a file, use read_bars(path)."
        )
    if is_dated(index) and frame.index.dtype.kind in "iu":
        dates = [name for name in frame if _words.DATE.fullmatch(_words.plain(str(name)))]
        frame = frame.set_index(dates[0]) if len(dates) == 1 else frame
    columns = _price_columns(frame.columns)
    prices = {price: as_series(frame.iloc[:, column], "bars") for price, column in columns.items()}
    return pd.DataFrame(prices).reindex(columns=[*PRICES, "other_close"])


def rows_of_returns(labels: pd.Index, index: pd.Index) -> Ints:
    """For each return, the row of the bars' `labels` with its label, or -1 if there is none."""
    if not len(labels):
        return np.full(len(index), -1)
    return _MATCHER.rows(labels, index)


def _from_array(array: np.ndarray, index: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(array, columns=list(PRICES))
    if len(frame) == len(index):
        return frame.set_axis(index)
    # The labels of undated returns are their places before any NaN was left out.
    if pd.api.types.is_integer_dtype(index) and index[-1] == len(frame) - 1:
        return frame
    raise DataError(
        f"bars has {len(frame):,} rows for {len(index):,} returns, and no dates to match them by. "
        "Pass a DataFrame and a Series."
    )


def _price_columns(names: pd.Index) -> dict[str, int]:
    """The position of each price that the frame has. The first three are adjusted alike."""
    if isinstance(names, pd.MultiIndex):
        # A level with one value, such as the ticker, tells no columns apart.
        levels = [level for level in range(names.nlevels) if len(names.unique(level)) > 1]
        headers = {
            at: " ".join(str(name[level]) for level in levels) for at, name in enumerate(names)
        }
    else:
        headers = dict(enumerate(map(str, names)))

    def find(price: str, adjusted: bool) -> int | None:
        found = columns_of(price, headers, adjusted)
        if len(found) > 1:
            raise DataError(
                f"bars has several columns of {price}s, "
                f"{list(names[found[:_MAX_LISTED_COLUMNS]])}. Keep those of one asset."
            )
        return next(iter(found), None)

    high = find("high", False)
    if high is None or find("close", False) is None:
        high = next((at for at in (find("high", True), high) if at is not None), None)
    adjusted = high is not None and is_adjusted(headers[high])
    found = {price: find(price, adjusted) for price in PRICES}
    found["other_close"] = find("close", not adjusted)
    if found["close"] is None:
        found["close"] = found.pop("other_close")
    columns = {price: column for price, column in found.items() if column is not None}
    if lacking := [price for price in ("high", "low", "close") if price not in columns]:
        raise DataError(
            f"bars has no column named {' or '.join(lacking)}; it has "
            f"{list(names[:_MAX_LISTED_COLUMNS])}. Name its columns open, high, low and close."
        )
    return columns
