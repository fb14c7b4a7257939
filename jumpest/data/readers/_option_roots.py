"""What the columns of names in a chain say: each option's root and asset, and when it settles."""

import re
from calendar import FRIDAY, SATURDAY, THURSDAY

import pandas as pd
from pandas.tseries.holiday import GoodFriday

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data.options._chain import adjusted_roots
from jumpest.data.readers import _symbols

NAMES = "contract", "symbol", "root", "underlying"

# The index of each root that has another name.
_INDEX_OF = {"SPXW": "SPX", "SPXPM": "SPX", "SPXQ": "SPX", "NDXP": "NDX", "RUTW": "RUT"}
_INDEX_OF |= {"VIXW": "VIX"}
# European options on exchanges outside the US.
_EUROPEAN_ABROAD = {"NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX", "ODAX", "OESX"}
_THIRD_WEEK = 15, 21


def with_roots(frame: pd.DataFrame) -> pd.DataFrame:
    """The quotes with what their names add, in place of those names.

    That is any `root`, `expiry` and `kind`, and three columns for the reader: `underlying`,
    `morning` for an option that settles at the open, and `listed_in_us`.
    """
    names = {field: frame[field] for field in NAMES if field in frame}
    parsed = {field: _parse_symbols(cells) for field, cells in names.items()}
    frame = frame.drop(columns=list(names))
    contract = next((field for field in parsed if parsed[field]["kind"].notna().any()), None)
    if contract is not None:
        frame = _with_terms(frame, names[contract], parsed[contract])

    # The most reliable source of a root is the contract's symbol, and the least a column `symbol`.
    roots = pd.Series("", frame.index)
    if contract is not None:
        roots = parsed[contract]["root"].where(parsed[contract]["kind"].notna(), "")
    in_us = (roots != "").any()
    sources = [field for field in ("root", "contract", "symbol") if field in parsed]
    stated = bool(in_us or "root" in parsed)
    for field in sources:
        roots = roots.where(roots != "", parsed[field]["root"])
    if (roots != "").any():
        frame["root"] = roots
    frame["listed_in_us"] = bool(in_us or roots.isin(_symbols.EUROPEAN).any())
    frame["morning"] = _settles_at_open(frame, roots, stated or roots.isin(list(_INDEX_OF)).any())

    # A column `root` alone names no asset: before 2010, one index had many roots.
    asset_fields = [
        field for field in ("underlying", "symbol") if field in names and field != contract
    ]
    if "underlying" in asset_fields:
        frame["underlying"] = names["underlying"].map(asset_of)
    elif asset_fields and names["symbol"].str.fullmatch(r"[\^$.]?[A-Za-z&-]+\d?(\.[A-Z])?").all():
        frame["underlying"] = names["symbol"].map(asset_of)
    elif in_us:
        frame["underlying"] = roots.map(asset_of)
    elif contract is not None:
        frame["underlying"] = names[contract].str.partition("-")[0]
    return frame


def has_expiry(frame: pd.DataFrame) -> bool:
    """Whether some column says when the options expire."""
    return any(field in frame for field in ("expiry", "maturity", "days"))


def _parse_symbols(cells: pd.Series) -> pd.DataFrame:
    symbols = {cell: _symbols.parse_symbol(cell) for cell in cells.unique()}
    return pd.DataFrame([symbols[cell] for cell in cells], cells.index)


def asset_of(name: str) -> str:
    """The asset that a name or a root stands for: SPX for ^SPX and SPXW, and ACME for ACME1."""
    name = name.strip().upper().lstrip("^$.")
    if adjusted_roots({name}):
        # A future, such as ESH4, keeps its year.
        name = name if _is_future(name) else name[:-1]
    return _INDEX_OF.get(name, name)


def _is_future(name: str) -> bool:
    """Whether a name ends in the code of a month and a year that is no mark of adjustment."""
    return bool(re.fullmatch(r"[A-Z]{2,3}[FGHJKMNQUVXZ][03-9]", name))


def _with_terms(frame: pd.DataFrame, cells: pd.Series, parsed: pd.DataFrame) -> pd.DataFrame:
    """The quotes with the expiry and the kind of their symbols, if they lack their own."""
    missing = []
    if not has_expiry(frame):
        missing.append("expiry")
    if "kind" not in frame:
        missing.append("kind")
    known = parsed["kind"].notna()
    if missing and not known.all():
        raise DataError(
            f"Line {frame['line'][known.idxmin()]}: {cells[known.idxmin()]!r} is no symbol "
            f"like {cells[known.idxmax()]!r}, so its {missing[0]} is unknown. Correct or remove it."
        )
    return frame.assign(**{field: parsed[field] for field in missing})


def _settles_at_open(frame: pd.DataFrame, roots: pd.Series, stated: bool) -> pd.Series:
    """Whether each option settles at the open.

    Unless the roots are `stated`, SPX may be the name of the index, and cover its weekly options.
    """
    if "morning" in frame:
        return frame["morning"].str.lower().isin(["1", "1.0", "true", "y", "yes", "am"])
    morning = roots.isin(_symbols.MORNING)
    if stated or "expiry" not in frame or not morning.any():
        return morning
    return morning & (roots.str.startswith("VIX") | _is_monthly(frame["expiry"]))


def _is_monthly(expiries: pd.Series) -> pd.Series:
    """Whether each is a third Friday, the Saturday after it, or the Thursday before a holiday."""
    days = expiries.dt.tz_localize(None).dt.normalize()
    fridays = days + pd.to_timedelta(FRIDAY - days.dt.day_of_week, unit="D")
    juneteenth = (fridays.dt.month == 6) & fridays.dt.day.isin([18, 19]) & (fridays.dt.year > 2021)
    closed = juneteenth | fridays.isin(GoodFriday.dates(fridays.min(), fridays.max()))
    weekday = days.dt.day_of_week
    last_day = weekday.isin([FRIDAY, SATURDAY]) | ((weekday == THURSDAY) & closed)
    return last_day & fridays.dt.day.between(*_THIRD_WEEK)


def check_exercise(quotes: pd.DataFrame, styles: pd.Series | None, is_american: bool) -> None:
    """Warn of options that may have been read in the wrong style. The file states `styles`."""
    stated = set() if styles is None else set(styles.dropna().str[:1].str.upper()) & {"A", "E"}
    all_roots = set(quotes.get("root", ())) - {""}
    roots = sorted(all_roots - _symbols.EUROPEAN - _EUROPEAN_ABROAD)
    if is_american:
        if "E" in stated or (all_roots and not roots and not stated):
            warn(
                "By the file's roots or styles, it holds European options. They were converted as "
                "American ones, which makes them too cheap. Leave out exercise=.",
                DataWarning,
            )
    elif "A" in stated or (roots and not stated):
        subject = f"Options on {', '.join(roots[:3])}" if roots else "The options"
        warn(
            f"{subject} may be American. They are taken as European, which biases the forwards "
            "and the puts. To convert them, pass exercise='american' to read_option_chain, with "
            "any cash dividends=.",
            DataWarning,
        )
