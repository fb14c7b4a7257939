"""Option chains: which quotes can be used, and the forward and discount of each expiry."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._labels import guarded, holding_names
from jumpest.data._series import from_polars
from jumpest.data.options import _american, _american_parity, _forwards, _quote_units
from jumpest.data.options._curves import Carry, Rates, ZeroCurve, as_curve
from jumpest.data.options._dividends import CashDividends
from jumpest.data.options._parity import ParityLine, parity_lines
from jumpest.data.options._tenors import MAX_YEARS, check_years

KINDS = {"c": "call", "call": "call", "calls": "call", "ce": "call"}
KINDS |= {"p": "put", "put": "put", "puts": "put", "pe": "put"}
_NUMERIC_COLUMNS = (
    "maturity",
    "strike",
    "bid",
    "ask",
    "price",
    "implied_volatility",
    "forward",
    "discount",
)
# The log forwards of one asset differ by less than this, plus 1 for each year between them.
_MAX_FORWARD_GAP = 0.2
# At one maturity, the log forwards of one asset differ by less than this.
_MAX_FORWARD_GAP_AT_ONE_EXPIRY = 0.02
# Implied volatilities with a higher median are taken to be percentages.
_MAX_MEDIAN_VOLATILITY = 5


@documented
@dataclass(frozen=True, eq=False)
class OptionChain:
    """European option quotes on one asset at one time.

    Attributes
    ----------
    quotes : pandas.DataFrame
        A row for each usable quote, with `maturity` in years, `strike`, `kind`, the mid `price`,
        the `forward` and the `discount` factor. `calibrate` takes any selection of these rows.
        Converted American quotes also have their `american_price`, any `american_bid` and
        `american_ask`, and the `early_exercise_premium` that was taken off the price.
    excluded : pandas.DataFrame
        Every other quote, with the `reason`.
    spot : float or None
        The price of the asset.
    date : pandas.Timestamp or None
        When the quotes were made.

    Examples
    --------
    {chain}
    >>> len(chain.quotes), len(chain.excluded)
    (4, 0)
    """

    quotes: pd.DataFrame
    excluded: pd.DataFrame
    spot: float | None = None
    date: pd.Timestamp | None = None

    def __post_init__(self) -> None:
        for name in "quotes", "excluded":
            object.__setattr__(self, name, _sanitised(getattr(self, name)))

    @property
    def expiries(self) -> pd.DataFrame:
        """By maturity: the forward, the discount factor, its rate, and the number of quotes."""
        keys = [
            name
            for name in ("maturity", "expiry", "root", "forward", "discount")
            if name in self.quotes
        ]
        table = self.quotes.groupby(keys, dropna=False).size().rename("quotes").reset_index()
        table.insert(len(keys), "rate", -np.log(table["discount"]) / table["maturity"])
        return _sanitised(table.set_index("maturity"))

    @property
    def curves(self) -> pd.DataFrame:
        """By maturity: the zero `rate` and `dividend` yield that give the chain's forwards.

        Raises
        ------
        ParameterError
            If the chain has no spot, which the yield needs.
        """
        if self.spot is None:
            raise ParameterError(
                "The quotes give no spot, which the dividend yield needs. Pass spot= with them."
            )
        return Carry.implied(self.quotes, self.spot).frame()

    def __repr__(self) -> str:
        when = "" if self.date is None else f" of {self.date:%Y-%m-%d %H:%M}"
        lines = [
            f"Option chain{when}: {len(self.quotes):,} quotes at {len(self.expiries)} expiries"
        ]
        reasons = self.excluded["reason"].value_counts()
        return "\n".join(
            lines + [f"  left out, {reason}: {count:,}" for reason, count in reasons.items()]
        )


def without_quotes(chain: OptionChain, reasons: pd.Series) -> OptionChain:
    """The chain in which each quote whose reason is not empty has moved to `excluded`."""
    is_excluded = (reasons != "").to_numpy()
    if is_excluded.all():
        counts = pd.concat([chain.excluded["reason"], reasons]).value_counts().to_dict()
        raise DataError(f"No quote is usable. The reasons: {counts}.")
    newly_excluded = chain.quotes[is_excluded].assign(reason=reasons[is_excluded].to_numpy())
    parts = [part for part in (chain.excluded, newly_excluded) if len(part)]
    excluded = pd.concat(parts or [newly_excluded])
    return replace(chain, quotes=chain.quotes[~is_excluded], excluded=excluded)


def _sanitised(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with labels and cells that can neither control a terminal nor run as a formula."""
    texts = [cells.dropna() for _, cells in frame.items() if cells.dtype.kind == "O"]
    names = {cell for cells in texts for cell in cells.to_numpy() if isinstance(cell, str)}
    return holding_names(guarded(frame), names)


def as_chain(
    quotes: object,
    spot: float | None,
    rate: Rates | ZeroCurve | None,
    dividend: Rates | ZeroCurve | None,
    american_dividends: CashDividends | None = None,
) -> OptionChain:
    """A chain from a chain, or from a frame with the columns of `OptionChain.quotes`.

    The module `_forwards` explains how a frame gets its forwards. If there are
    `american_dividends`, even an empty list of them, the frame's quotes are American.
    """
    spot = None if spot is None else as_number("spot", spot, POSITIVE)
    quotes = as_quotes(quotes)
    dividend_curve = None if dividend is None else as_curve("dividend", dividend)
    rate_curve = None if rate is None else as_curve("rate", rate)
    _check_arguments(quotes, spot, rate_curve, dividend_curve)
    if isinstance(quotes, OptionChain):
        return replace(quotes, spot=spot or quotes.spot)

    frame = _checked_quotes(quotes, has_rate=rate is not None)
    source = "the column forward"
    remedy = "that column"
    if rate_curve is not None:
        years = frame["maturity"].to_numpy()
        if "forward" in frame:
            frame["discount"] = rate_curve.discount(years)
        elif dividend_curve is not None and spot is not None:
            frame["forward"] = spot * np.exp(Carry(rate_curve, dividend_curve).growth(years))
            frame["discount"] = rate_curve.discount(years)
            source = "spot=, rate= and dividend="
            remedy = "dividend"
    chain = OptionChain(frame, frame.iloc[:0].assign(reason=""), spot)
    chain = without_quotes(chain, _exclusion_reasons(frame))
    lines = parity_lines(chain.quotes)
    if (
        factors := _quote_units.conversion_factors(chain.quotes, lines, spot, rate_curve)
    ) is not None:
        chain = _in_one_unit(chain, factors)
        lines = parity_lines(chain.quotes)
    lines = [line for line in lines if line.is_plausible_discount(line.discount)]

    if american_dividends is not None:
        chain = _from_american(chain, rate_curve, american_dividends)
        # Only forwards that were given are left to check, against the converted quotes.
        lines = parity_lines(chain.quotes) if "forward" in frame else []

    if "forward" in frame:
        _quote_units.check_against_forwards(chain.quotes)
        _forwards.check_forwards(chain.quotes, lines, source, remedy)
    elif american_dividends is None:
        chain = _with_european_forwards(chain, lines, rate_curve)
    if rate_curve is not None and factors is None:
        _forwards.check_rate(rate_curve, lines)
    _check_roots(chain.quotes)
    if "kind" not in frame:
        calls = chain.quotes["strike"] >= chain.quotes["forward"]
        chain = replace(chain, quotes=chain.quotes.assign(kind=np.where(calls, "call", "put")))
    return chain


def as_quotes(quotes: object) -> OptionChain | pd.DataFrame:
    """The user's quotes as a chain or as a pandas frame."""
    converted = from_polars(quotes)
    if not isinstance(converted, OptionChain | pd.DataFrame):
        raise DataError(
            f"quotes must be an option chain or a DataFrame; received {type(quotes).__name__}. "
            "For a file, use read_option_chain(path)."
        )
    if isinstance(converted, OptionChain):
        return converted
    if converted is not quotes and isinstance(converted.index, pd.DatetimeIndex):
        return converted.reset_index()
    return converted


def _check_arguments(
    quotes: OptionChain | pd.DataFrame,
    spot: float | None,
    rate: ZeroCurve | None,
    dividend: ZeroCurve | None,
) -> None:
    """Refuse a rate or a dividend yield that would have no effect."""
    has_dividend = dividend is not None and dividend.rates.any()
    if isinstance(quotes, OptionChain) or {"forward", "discount"} <= set(quotes):
        if rate is not None or has_dividend:
            raise ParameterError(
                "These quotes have their forwards, so leave out rate and dividend."
            )
    elif has_dividend and "forward" in quotes:
        raise ParameterError("These quotes have their forwards, so leave out dividend.")
    elif has_dividend and (rate is None or spot is None):
        raise ParameterError(
            "dividend= gives forwards only together with spot= and rate=. Pass all three, or leave "
            "out dividend, and put-call parity gives the forwards."
        )


def _checked_quotes(quotes: pd.DataFrame, has_rate: bool) -> pd.DataFrame:
    """A copy of the quotes with numeric columns, a mid price and standard names for the kinds."""
    frame = quotes.copy()
    for name in set(_NUMERIC_COLUMNS) & set(frame):
        try:
            frame[name] = frame[name].astype(float)
        except (TypeError, ValueError):
            raise DataError(f"The column {name!r} of the quotes must hold numbers.") from None
    if "price" not in frame and {"bid", "ask"} <= set(frame):
        frame["price"] = (frame["bid"] + frame["ask"]) / 2
    quotes_volatilities = "implied_volatility" in frame and "price" not in frame
    needed = {"strike", "maturity"} | (set() if quotes_volatilities else {"price", "kind"})
    if "forward" in frame and "discount" not in frame and not has_rate:
        raise DataError(
            "The quotes have forwards, and lack ['discount']. Add that column, or pass rate=."
        )
    if missing := sorted(needed - set(frame)):
        raise DataError(
            f"The quotes lack {missing}. They need strike, maturity in years, and either "
            "implied_volatility, or kind with price or with bid and ask."
        )
    if quotes_volatilities and frame["implied_volatility"].median() > _MAX_MEDIAN_VOLATILITY:
        raise DataError("The implied volatilities look like percentages. Divide them by 100.")
    if frame["maturity"].max() > MAX_YEARS:
        raise DataError(f"A maturity is {frame['maturity'].max():g}. Maturities are in years.")
    if len(maturities := frame["maturity"].dropna()):
        check_years("the quotes", maturities)
    if "kind" in frame:
        kinds = frame["kind"].astype(str).str.strip().str.lower().map(KINDS)
        # Exchanges list futures among the options, with no strike.
        unknown = frame["kind"][kinds.isna() & (frame["strike"] > 0)]
        if len(unknown):
            raise DataError(f"kind must be 'call' or 'put'; received {unknown.iloc[0]!r}.")
        frame["kind"] = kinds
    return frame


def adjusted_roots(roots: set[str]) -> set[str]:
    """The roots, such as ACME1, whose deliverable was changed by a corporate action."""
    return {root for root in roots if re.fullmatch(r"[A-Z.]+\d", root)}


def _exclusion_reasons(frame: pd.DataFrame) -> pd.Series:
    """For each quote, the first reason why it cannot be used, or an empty string."""

    def lacks(name: str) -> pd.Series | bool:
        if name not in frame:
            return False
        return ~((frame[name] > 0) & (frame[name] < math.inf))

    value_column = "price" if "price" in frame else "implied_volatility"
    keys = [name for name in ("maturity", "root", "forward", "strike", "kind") if name in frame]
    roots = frame["root"].astype(str) if "root" in frame else pd.Series("", frame.index)
    is_adjusted = roots.isin(adjusted_roots(set(roots)))
    faults = {
        "an adjusted root": is_adjusted & ~is_adjusted.all(),
        "no maturity": frame["maturity"].isna(),
        "expired": lacks("maturity"),
        "no strike": lacks("strike"),
        "no ask": lacks("ask"),
        "no bid": lacks("bid"),
        "bid above ask": {"bid", "ask"} <= set(frame) and frame["bid"] > frame["ask"],
        f"no {value_column.replace('_', ' ')}": lacks(value_column),
        "no forward": lacks("forward") | lacks("discount"),
        "repeated": frame.duplicated([*keys, value_column]),
    }
    reasons = np.select(
        [np.broadcast_to(fault, len(frame)) for fault in faults.values()], list(faults), ""
    )
    usable = frame[reasons == ""]
    if (is_conflicting := usable.duplicated(keys)).any():
        raise DataError(
            f"Two quotes disagree on {usable[is_conflicting].iloc[0][keys].to_dict()}. Keep one "
            "asset at one time, or tell the series apart by a column named root."
        )
    return pd.Series(reasons, frame.index, dtype=object)


def _in_one_unit(chain: OptionChain, factors: pd.DataFrame) -> OptionChain:
    """The chain with premiums and strikes in one unit. Excluded quotes stay as they were given."""
    frame = chain.quotes.copy()
    for name in set(_quote_units.PREMIUMS) & set(frame):
        frame[name] *= factors["premium"].to_numpy()
    frame["strike"] *= factors["strike"].to_numpy()
    return replace(chain, quotes=frame)


def _with_forwards(chain: OptionChain, priced: pd.DataFrame) -> OptionChain:
    """The chain of the quotes `priced`, which excludes those that have no forward."""
    reasons = np.where(priced["forward"].isna(), "no forward from put-call parity", "")
    chain = replace(chain, quotes=priced)
    return without_quotes(chain, pd.Series(reasons, priced.index, dtype=object))


def _with_european_forwards(
    chain: OptionChain, lines: list[ParityLine], rate: ZeroCurve | None
) -> OptionChain:
    if rate is None:
        return _with_forwards(chain, _forwards.assign_from_parity(chain.quotes, lines))
    chain = _with_forwards(chain, _forwards.assign_from_rate(chain.quotes, lines, rate, chain.spot))
    _quote_units.check_against_forwards(chain.quotes)
    if not lines:
        _forwards.check_intrinsic_values(chain.quotes, "spot=, rate= and dividend=")
    return chain


def _from_american(
    chain: OptionChain, rate: ZeroCurve | None, dividends: CashDividends
) -> OptionChain:
    """The chain with forwards and European prices. Implied volatilities need no conversion."""
    if "forward" not in chain.quotes:
        priced = _american_parity.assign_forwards(chain.quotes, chain.spot, rate, dividends)
        chain = _with_forwards(chain, priced)
    _quote_units.check_against_forwards(chain.quotes)
    if "price" not in chain.quotes:
        return chain
    underlying = _american_parity.underlying_of(chain.quotes, chain.spot, dividends)
    converted, reasons = _american.to_european(chain.quotes, underlying)
    return without_quotes(replace(chain, quotes=converted), reasons)


def _check_roots(frame: pd.DataFrame) -> None:
    """Warn of roots that are not plain options on one asset."""
    if "root" not in frame:
        return
    if adjusted_names := sorted(adjusted_roots(set(frame["root"].astype(str)))):
        warn(
            f"The root {adjusted_names[0]} is adjusted, so it may deliver something other than the "
            "asset. Its forwards need not follow from the spot.",
            DataWarning,
        )
    nearest = frame.sort_values("maturity").groupby("root")[["maturity", "forward"]].first()
    if len(nearest) < 2:
        return
    are_far_apart = np.ptp(np.log(nearest["forward"])) > _MAX_FORWARD_GAP + np.ptp(
        nearest["maturity"]
    )
    by_maturity = np.log(frame["forward"]).groupby(frame["maturity"].to_numpy())
    if (
        are_far_apart
        or (by_maturity.max() - by_maturity.min()).median() > _MAX_FORWARD_GAP_AT_ONE_EXPIRY
    ):
        warn(
            f"The roots have forwards of {nearest['forward'].round(2).to_dict()}, so they are of "
            "different assets or sizes. Choose one with symbol=, or calibrate to the rows of "
            "`quotes` that have one root.",
            DataWarning,
        )
