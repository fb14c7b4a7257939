"""The labels of a term structure: how they are written, and whether they are in years."""

import datetime
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from jumpest._core._domains import NON_NEGATIVE, as_number
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data._series import format_label, from_polars

DAYS_PER_YEAR = 365

# Markets write a tenor as 30D, 2W, 3M, 1 Mo, 10 Yr or 6 months.
_TENOR_WITH_UNIT = re.compile(
    r"(\d+(?:\.\d+)?)[\s_-]*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)", re.IGNORECASE
)
_DAYS_PER_UNIT = {"d": 1.0, "w": 7.0, "m": DAYS_PER_YEAR / 12, "y": float(DAYS_PER_YEAR)}
_OVERNIGHT = {"on", "o/n", "overnight"}
_TENOR_HEADERS = {"maturity", "maturities", "tenor", "tenors", "term", "days", "years"}
# No term structure reaches beyond a century, and few start or end after this many years.
MAX_YEARS = 100
_MAX_USUAL_START = 7
_MAX_USUAL_END = 60
# A curve of whole years that reaches this far has a node at five or ten years.
_MIN_LONG_CURVE_END = 12
# A message abbreviates a longer list of labels.
_MAX_LISTED = 6


def stated_days(label: object) -> float | None:
    """The days in a tenor that carries its own unit, or None for any other label."""
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(label) / pd.Timedelta(days=1)
    if not isinstance(label, str):
        return None
    if label.strip().lower() in _OVERNIGHT:
        return 1.0
    if match := _TENOR_WITH_UNIT.fullmatch(label.strip()):
        return float(match[1]) * _DAYS_PER_UNIT[match[2][0].lower()]
    return None


def parse_numeric_label(label: object) -> object:
    """The number in a label such as a JSON key. Any other label is returned unchanged."""
    if isinstance(label, str) and re.fullmatch(r"\s*\d+(\.\d*)?\s*", label):
        return float(label)
    return label


def as_series_by_tenor(given: object) -> object:
    """The Series in a pandas or polars frame of one column by tenor. Other input passes through."""
    given = from_polars(given)
    if not isinstance(given, pd.DataFrame):
        return given
    headers = [name for name in given if str(name).lower() in _TENOR_HEADERS]
    if len(headers) == 1 and given.shape[1] == 2:
        given = given.set_index(headers[0])
    is_by_tenor = str(given.index.name).lower() in _TENOR_HEADERS
    return given.iloc[:, 0] if is_by_tenor and given.shape[1] == 1 else given


def may_be_row_numbers(given: object) -> bool:
    """Whether `given` is a Series whose labels are whole numbers that nothing calls tenors."""
    return (
        isinstance(given, pd.Series)
        and given.index.dtype.kind in "iu"
        and str(given.index.name).lower() not in _TENOR_HEADERS
    )


def maturities_of(name: str, given: Mapping[object, object] | pd.Series) -> list[float]:
    """The keys of the argument `name` in years. Bare numbers are checked for other units."""
    header = str(given.index.name).lower() if isinstance(given, pd.Series) else None
    maturities = []
    unitless = []
    for label, _ in given.items():
        if isinstance(label, datetime.date | np.datetime64 | pd.Period):
            raise ParameterError(
                f"Each key of {name} must be a maturity in years; received the date "
                f"{format_label(label)}. Of a history, pass one day's values. Of expiries, "
                f"subtract today's date."
            )
        if (days := stated_days(label)) is not None:
            maturities.append(
                as_number(f"Each tenor of {name}", days, NON_NEGATIVE) / DAYS_PER_YEAR
            )
            continue
        description = f"Each key of {name}, a maturity in years or a tenor such as '3M',"
        number = as_number(description, parse_numeric_label(label), NON_NEGATIVE)
        if header == "days":
            maturities.append(number / DAYS_PER_YEAR)
        else:
            maturities.append(number)
            unitless.append(number)
    if may_be_row_numbers(given) and _look_like_row_numbers(unitless):
        warn(
            f"The labels of {name}, {_format_labels(unitless)}, look like row numbers, and were "
            "taken for maturities in years. Index it by maturity, as in "
            "frame.set_index('maturity').",
            DataWarning,
        )
    elif unitless and header != "years":
        check_years(name, unitless, " A key may also state its unit, as '30D', '3M' and '10Y' do.")
    return maturities


def _look_like_row_numbers(labels: list[float]) -> bool:
    """Whether the labels are consecutive, like row numbers, and do not count years from 1."""
    if len(labels) < 2 or not (np.diff(labels) == 1).all():
        return False
    return labels[0] == 0 or (labels[0] > 1 and len(labels) > 2)


def check_years(name: str, maturities: Iterable[float], advice: str = "") -> None:
    """Refuse maturities that cannot be years, and warn of those that look like days or months."""
    years = np.unique(list(maturities))
    remedy = f"divide days by {DAYS_PER_YEAR}, or months by 12.{advice}"
    if years[-1] > MAX_YEARS:
        raise ParameterError(
            f"{name} has a maturity of {years[-1]:g}. Maturities are in years: {remedy}"
        )
    if _look_like_days_or_months(years):
        warn(
            f"The maturities of {name}, {_format_labels(years)}, look like days or months, and "
            f"were taken for years. If they are not years, {remedy}",
            DataWarning,
        )


def _look_like_days_or_months(years: Floats) -> bool:
    if years[0] >= _MAX_USUAL_START:
        return True
    if (years != years.round()).any():
        return False
    if years[-1] > _MAX_USUAL_END:
        return True
    quarters = {3, 6} <= set(years)
    return (quarters or years[-1] >= _MIN_LONG_CURVE_END) and {5, 10}.isdisjoint(years)


def _format_labels(numbers: Iterable[float]) -> str:
    texts = [f"{number:g}" for number in numbers]
    if len(texts) > _MAX_LISTED:
        texts = [*texts[:3], "...", texts[-1]]
    return ", ".join(texts)
