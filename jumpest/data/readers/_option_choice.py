"""Of quotes on several assets or at several times, keep those of one asset at one time."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import format_label
from jumpest.data.readers._option_roots import asset_of
from jumpest.data.readers._quote_time import NEW_YORK

_CONTRACT_FIELDS = "underlying", "root", "morning", "expiry", "maturity", "days", "strike", "kind"
# On one day, the prices of one asset differ by less than this factor.
_MAX_SPOT_RATIO = 1.5
# The range of the spots is measured between these quantiles, which ignores stray values.
_SPOT_QUANTILES = 0.02, 0.98
_MAX_LISTED = 8


def _format_list(values: Sequence[object]) -> str:
    if len(values) > _MAX_LISTED:
        return f"{', '.join(map(str, values[: _MAX_LISTED - 1]))}, ... and {values[-1]}"
    return ", ".join(map(str, values))


def _contract_fields(frame: pd.DataFrame) -> list[str]:
    return [name for name in _CONTRACT_FIELDS if name in frame]


def select_asset(frame: pd.DataFrame, symbol: str | int | None) -> pd.DataFrame:
    """The rows of `symbol`, which may be left out if there is only one asset."""
    assets = frame.get("underlying", pd.Series("", frame.index)).fillna("")
    if _are_contract_names(assets, frame["strike"]):
        assets = pd.Series("", frame.index)
    names = sorted(set(assets) - {""})
    if symbol is None:
        if len(names) > 1 and not _is_strip_of_futures(frame, names):
            raise DataError(
                f"The quotes are on several assets: {_format_list(names)}. Choose one, as with "
                f"symbol={names[0]!r}."
            )
        return frame
    wanted = str(symbol).strip().upper().lstrip("^$.")
    roots = frame.get("root", pd.Series("", frame.index)).fillna("")
    for labels in assets, roots, roots.map(asset_of):
        if (chosen := labels == wanted).any():
            return frame[chosen]
    known = sorted({*names, *roots} - {""})
    hint = f"The quotes are on {_format_list(known)}." if known else "No column names the asset."
    raise DataError(f"No quote is on symbol={symbol!r}. {hint}")


def _are_contract_names(names: pd.Series, strikes: pd.Series) -> bool:
    """Whether each name has digits and one strike, as SPX US 03/24/23 C3880 Index has."""
    return bool(names.str.contains(r"\d").all() and strikes.groupby(names).nunique().max() == 1)


def _is_strip_of_futures(frame: pd.DataFrame, names: list[str]) -> bool:
    """Whether each expiry has an underlying of its own, with names such as ESH4 and ESM4."""
    if "expiry" not in frame or len({name[:2] for name in names}) > 1:
        return False
    dated = all(name[0].isalpha() and any(map(str.isdigit, name)) for name in names)
    return dated and frame.groupby("expiry")["underlying"].nunique().max() == 1


def median_spot(frame: pd.DataFrame) -> float | None:
    """The price of the asset, if a column gives it."""
    if "spot" not in frame:
        return None
    spots = frame["spot"][frame["spot"] > 0]
    if spots.empty:
        return None
    low, high = np.quantile(spots, _SPOT_QUANTILES, method="nearest")
    if high > _MAX_SPOT_RATIO * low and "underlying" not in frame and "root" not in frame:
        raise DataError(
            f"The spot runs from {low:g} to {high:g}, so the quotes are on several assets. Keep "
            "one, or name each in a column underlying and choose with symbol=."
        )
    return float(np.median(spots))


def select_time(
    frame: pd.DataFrame, when: pd.Timestamp | None
) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The rows that `when` chooses, and the time of their quotes."""
    has_dates = "date" in frame and frame["date"].notna().any()
    times = frame["date"] if has_dates else _times_of_chain(frame)
    if times is None:
        return frame, when
    days = sorted(set(times.dropna().dt.date))
    if len(days) > 1:
        frame = _select_day(frame, times, days, when)
    elif (
        when is not None
        and has_dates
        and days[0] not in (when.date(), _in_zone_of(when, times).date())
    ):
        warn(
            f"The file dates its quotes {days[0]}, and date= says {when.date()}. Maturities are "
            "counted from the latter. Leave out date= to use the file's.",
            DataWarning,
        )
    times = times[frame.index]
    finer_times = frame.get("time")
    if (
        finer_times is not None
        and not _has_repeated_quotes(frame, times)
        and _has_repeated_quotes(frame, finer_times)
    ):
        times = finer_times
    if _has_repeated_quotes(frame, times):
        frame = _latest_quotes(frame, times, when)
        return frame, times[frame.index].max()
    if when is None or (len(days) > 1 and when == when.normalize()):
        return frame, times.max()
    return frame, when


def _times_of_chain(frame: pd.DataFrame) -> pd.Series | None:
    """The times of the quotes, from above the header or from a column that is not of trades."""
    if "stamp" in frame and frame["stamp"].notna().any():
        return frame["stamp"]
    if "time" not in frame or frame["time"].isna().all():
        return None
    times = frame["time"]
    return times if times.dt.date.nunique() == 1 or _has_repeated_quotes(frame, times) else None


def _has_repeated_quotes(frame: pd.DataFrame, times: pd.Series) -> bool:
    """Whether any option has quotes at several of the `times`."""
    if times.nunique() < 2:
        return False
    quotes = frame[_contract_fields(frame)].assign(time=times).drop_duplicates()
    return bool(quotes.duplicated(_contract_fields(frame)).any())


def _in_zone_of(when: pd.Timestamp, times: pd.Series) -> pd.Timestamp:
    """`when` in the zone of `times`. A time with no zone is on the exchange's clock."""
    zone = times.dt.tz
    if when == when.normalize() and when.tz is None:
        return when.tz_localize(zone)
    if when.tz is None:
        if zone is None:
            return when
        is_utc = when.tz_localize(zone).utcoffset() == datetime.timedelta(0)
        return when.tz_localize(NEW_YORK if is_utc else zone).tz_convert(zone)
    if zone is None:
        return (when if when == when.normalize() else when.tz_convert(NEW_YORK)).tz_localize(None)
    return when.tz_convert(zone)


def _select_day(
    frame: pd.DataFrame, times: pd.Series, days: list[datetime.date], when: pd.Timestamp | None
) -> pd.DataFrame:
    """The quotes of the day of `when`, which must be one of `days`."""
    if when is None:
        raise DataError(
            f"The quotes are from several days: {_format_list(days)}. Choose one, as with "
            f"date='{days[-1]}'."
        )
    day = _in_zone_of(when, times).date()
    if day not in days:
        raise DataError(
            f"No quote is of date={format_label(when)!r}. The days are {_format_list(days)}."
        )
    if times.hasnans:
        raise DataError(
            f"Line {frame['line'][times.isna().idxmax()]} has no date, among quotes of several "
            "days. Correct or remove it."
        )
    return frame[times.dt.date == day]


def _latest_quotes(
    frame: pd.DataFrame, times: pd.Series, when: pd.Timestamp | None
) -> pd.DataFrame:
    """The last quotes up to `when`, which is the end of its day if it has no time."""
    if when is None:
        raise DataError(
            f"Options are quoted at several times, from {times.min()} to {times.max()}. Choose "
            f"one, as with date='{times.max()}'."
        )
    if when != when.normalize():
        if not (past := times <= _in_zone_of(when, times)).any():
            raise DataError(
                f"No quote is as early as date={format_label(when)!r}. The first is of "
                f"{times.min()}."
            )
        frame = frame[past]
        times = times[past]
    last = times.groupby([frame[name] for name in _contract_fields(frame)], dropna=False).transform(
        "max"
    )
    current = times == last
    # An option that a whole snapshot lacks is no longer quoted.
    snapshot = times == times.max()
    return frame[snapshot if 2 * snapshot.sum() > current.sum() else current]
