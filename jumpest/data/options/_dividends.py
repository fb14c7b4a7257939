"""Cash dividends by ex-date, from a dict, a Series, a table or a list of pairs."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._domains import NON_NEGATIVE, as_number
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data._clock import as_times
from jumpest.data._series import format_label, from_polars
from jumpest.data.options._tenors import DAYS_PER_YEAR

# The headers of a table, in lower case and with letters only. Earlier patterns are preferred.
_DATE_HEADERS = r"ex(div(idend)?|eff)?(date|day|dt)?", "date"
_AMOUNT_HEADERS = r"(cash|div(idend)?)?(amount|amt)", r"(cash)?div(idend)?s?|cash|value"
_ASSET_HEADERS = ("symbol|ticker",)
_OTHER_DATES = re.compile("pay|record|declar|announce", re.IGNORECASE)
_EXAMPLE = "such as {'2024-02-09': 0.24, '2024-05-10': 0.25}"


class CashDividends(NamedTuple):
    """The `amounts` for one share, and the `years` from the quotes to the start of each ex-date."""

    years: Floats
    amounts: Floats

    def present_value(self, rate: float, maturity: float) -> float:
        """The value today of those up to `maturity`."""
        return float((self.amounts * np.exp(-rate * self.years))[self.years < maturity].sum())


def as_dividends(given: object, now: pd.Timestamp | None) -> CashDividends:
    """The dividends that go ex after the time `now`."""
    labels, values = _labels_and_amounts(from_polars(given))
    if not labels:
        return CashDividends(np.empty(0), np.empty(0))
    dates = as_times(labels, "ex-dates of the dividends")
    if not isinstance(dates, pd.DatetimeIndex):
        raise ParameterError(
            f"dividends must be by ex-date, {_EXAMPLE}; received the label {labels[0]!r}."
        )
    if now is None:
        raise ParameterError("The file does not give the date, which dividends need. Pass date=.")
    dates = dates.tz_localize(None).normalize()
    coming = [
        (date, _as_amount(date, value))
        for date, value in zip(dates, values, strict=True)
        if date > now
    ]
    if not coming:
        warn(
            f"The last of the dividends went ex on {format_label(dates.max())}, so none affects "
            "these options. List those that are expected up to the last expiry.",
            DataWarning,
        )
    table = pd.DataFrame([row for row in coming if row[1]], columns=["date", "amount"])
    if len(repeated := table["date"][table.duplicated()]):
        raise ParameterError(
            f"dividends lists that of {format_label(repeated.iloc[0])} twice. Keep one, or give "
            "their sum."
        )
    amounts = table.groupby("date")["amount"].sum()
    days = np.array([(date - now) / pd.Timedelta(days=1) for date in amounts.index])
    return CashDividends(days / DAYS_PER_YEAR, amounts.to_numpy(float))


def _as_amount(date: pd.Timestamp, value: object) -> float:
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = float(value.strip().lstrip("$€£"))
    return as_number(f"The dividend of {format_label(date)}", value, NON_NEGATIVE)


def _labels_and_amounts(given: Any) -> tuple[list[Any], list[Any]]:
    if given is None:
        return [], []
    if isinstance(given, pd.DataFrame):
        given = _from_table(given) if len(given) else {}
    if isinstance(given, pd.Series) and _OTHER_DATES.search(str(given.index.name)):
        raise ParameterError(f"dividends must be by ex-date, and not by {given.index.name!r}.")
    pairs = list(given.items()) if isinstance(given, Mapping | pd.Series) else given
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        raise ParameterError(
            f"dividends must be a dict, Series or DataFrame of cash amounts by ex-date, {_EXAMPLE}"
            f"; received {type(given).__name__}. A yield goes in dividend=."
        )
    return [label for label, _ in pairs], [amount for _, amount in pairs]


def _from_table(table: pd.DataFrame) -> pd.Series:
    if (asset := _find(table, _ASSET_HEADERS)) is not None and table[asset].nunique() > 1:
        raise ParameterError(
            f"dividends holds those of {table[asset].nunique()} assets. Keep one asset's rows."
        )
    date = _find(table, _DATE_HEADERS)
    if date is not None:
        table = table.set_index(date)
    amount = table.columns[0] if table.shape[1] == 1 else _find(table, _AMOUNT_HEADERS)
    if amount is None or (date is None and table.index.dtype.kind in "iu"):
        raise ParameterError(
            "A table of dividends needs columns named ex_date and amount; it has "
            f"{([] if date is None else [date]) + list(table.columns[:8])}."
        )
    return table[amount]


def _find(table: pd.DataFrame, patterns: tuple[str, ...]) -> Any:
    """The column whose header matches the earliest of the `patterns`, or None."""
    headers = {column: re.sub("[^a-z]", "", str(column).lower()) for column in table}
    matches = (
        column for pattern in patterns for column in table if re.fullmatch(pattern, headers[column])
    )
    return next(matches, None)
