"""Option chains: which quotes can be used, and the forward and discount of each expiry."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._labels import guarded, holding_names
from jumpest.data._series import from_polars
from jumpest.data.options import _forwards, _quote_units
from jumpest.data.options._curves import Carry, Rates, ZeroCurve, as_curve
from jumpest.data.options._parity import parity_lines
from jumpest.data.options._tenors import check_years

KINDS = {"c": "call", "call": "call", "calls": "call", "ce": "call"}
KINDS |= {"p": "put", "put": "put", "puts": "put", "pe": "put"}
_NUMERIC = "maturity", "strike", "bid", "ask", "price", "implied_volatility", "forward", "discount"
# The forwards of one asset differ by less than this in logs, and by 1 more for each year between.
_ONE_ASSET = 0.2
# At one maturity, they differ by less than this.
_ONE_EXPIRY = 0.02


@documented
@dataclass(frozen=True, eq=False)
class OptionChain:
    """European option quotes on one asset at one time.

    Attributes
    ----------
    quotes : pandas.DataFrame
        A row for each usable quote, with `maturity` in years, `strike`, `kind`, the mid `price`,
        the `forward` and the `discount` factor. `calibrate` takes any selection of these rows.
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
            object.__setattr__(self, name, _plain_text(getattr(self, name)))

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
        return _plain_text(table.set_index("maturity"))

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
        return "\n".join(lines + [f"  left out, {why}: {n:,}" for why, n in reasons.items()])

    def _without(self, reasons: pd.Series) -> "OptionChain":
        """The chain less the quotes whose reason is not empty."""
        out = (reasons != "").to_numpy()
        if out.all():
            counts = pd.concat([self.excluded["reason"], reasons]).value_counts().to_dict()
            raise DataError(f"No quote is usable. The reasons: {counts}.")
        parts = [self.excluded, self.quotes[out].assign(reason=reasons[out].to_numpy())]
        excluded = pd.concat([part for part in parts if len(part)] or parts[1:])
        return replace(self, quotes=self.quotes[~out], excluded=excluded)


def _plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame`, such that its labels and cells steer no terminal and run no formula."""
    texts = [cells.dropna() for _, cells in frame.items() if cells.dtype.kind == "O"]
    names = {cell for cells in texts for cell in cells.to_numpy() if isinstance(cell, str)}
    return holding_names(guarded(frame), names)


def as_chain(
    quotes: Any,
    spot: float | None,
    rate: Rates | ZeroCurve | None,
    dividend: Rates | ZeroCurve | None,
) -> OptionChain:
    """A chain from a chain, or from a frame with the columns of `OptionChain.quotes`.

    `_forwards` says how a frame gets its forwards.
    """
    spot = None if spot is None else as_number("spot", spot, POSITIVE)
    quotes = as_quotes(quotes)
    dividend_curve = None if dividend is None else as_curve("dividend", dividend)
    rate_curve = None if rate is None else as_curve("rate", rate)
    _check_arguments(quotes, spot, rate_curve, dividend_curve)
    if isinstance(quotes, OptionChain):
        return replace(quotes, spot=spot or quotes.spot)

    frame = _checked(quotes, discounted=rate is not None)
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
    chain = OptionChain(frame, frame.iloc[:0].assign(reason=""), spot)._without(_faults(frame))
    lines = parity_lines(chain.quotes)
    if (factors := _quote_units.conversion(chain.quotes, lines, spot, rate_curve)) is not None:
        chain = _converted(chain, factors)
        lines = parity_lines(chain.quotes)
    lines = [line for line in lines if line.could_discount(line.discount)]

    if "forward" in frame:
        _quote_units.check_against_forwards(chain.quotes)
        _forwards.check_forwards(chain.quotes, lines, source, remedy)
    elif rate_curve is None:
        chain = _with_forwards(chain, _forwards.by_parity(chain.quotes, lines))
    else:
        chain = _with_forwards(chain, _forwards.at_rate(chain.quotes, lines, rate_curve, spot))
        _quote_units.check_against_forwards(chain.quotes)
        if not lines:
            _forwards.check_intrinsic_values(chain.quotes, "spot=, rate= and dividend=")
    if rate_curve is not None and factors is None:
        _forwards.check_rate(rate_curve, lines)
    _check_roots(chain.quotes)
    if "kind" not in frame:
        calls = chain.quotes["strike"] >= chain.quotes["forward"]
        chain = replace(chain, quotes=chain.quotes.assign(kind=np.where(calls, "call", "put")))
    return chain


def as_quotes(quotes: Any) -> OptionChain | pd.DataFrame:
    """A chain, or a frame in pandas."""
    converted = from_polars(quotes)
    if not isinstance(converted, OptionChain | pd.DataFrame):
        raise DataError(
            f"quotes must be an option chain or a DataFrame; received {type(quotes).__name__}. "
            "For a file, use read_option_chain(path)."
        )
    if converted is not quotes and isinstance(converted.index, pd.DatetimeIndex):  # type: ignore[union-attr]
        return converted.reset_index()  # type: ignore[union-attr]
    return converted


def _check_arguments(
    quotes: OptionChain | pd.DataFrame,
    spot: float | None,
    rate: ZeroCurve | None,
    dividend: ZeroCurve | None,
) -> None:
    """Refuse a rate or a dividend yield that would have no effect."""
    pays = dividend is not None and dividend.rates.any()
    if isinstance(quotes, OptionChain) or {"forward", "discount"} <= set(quotes):
        if rate is not None or pays:
            raise ParameterError(
                "These quotes have their forwards, so leave out rate and dividend."
            )
    elif pays and "forward" in quotes:
        raise ParameterError("These quotes have their forwards, so leave out dividend.")
    elif pays and (rate is None or spot is None):
        raise ParameterError(
            "dividend= gives forwards only together with spot= and rate=. Pass all three, or leave "
            "out dividend, and put-call parity gives the forwards."
        )


def _checked(quotes: pd.DataFrame, discounted: bool) -> pd.DataFrame:
    """A copy with the columns that are needed. It is `discounted` if a rate was given."""
    frame = quotes.copy()
    for name in set(_NUMERIC) & set(frame):
        try:
            frame[name] = frame[name].astype(float)
        except (TypeError, ValueError):
            raise DataError(f"The column {name!r} of the quotes must hold numbers.") from None
    if "price" not in frame and {"bid", "ask"} <= set(frame):
        frame["price"] = (frame["bid"] + frame["ask"]) / 2
    volatilities = "implied_volatility" in frame and "price" not in frame
    needed = {"strike", "maturity"} | (set() if volatilities else {"price", "kind"})
    if "forward" in frame and "discount" not in frame and not discounted:
        raise DataError(
            "The quotes have forwards, and lack ['discount']. Add that column, or pass rate=."
        )
    if lacking := sorted(needed - set(frame)):
        raise DataError(
            f"The quotes lack {lacking}. They need strike, maturity in years, and either "
            "implied_volatility, or kind with price or with bid and ask."
        )
    if volatilities and frame["implied_volatility"].median() > 5:
        raise DataError("The implied volatilities look like percentages. Divide them by 100.")
    if frame["maturity"].max() > 100:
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


def adjusted(roots: set[str]) -> set[str]:
    """Of `roots`, those that a corporate action has given another deliverable, such as ACME1."""
    return {root for root in roots if re.fullmatch(r"[A-Z.]+\d", root)}


def _faults(frame: pd.DataFrame) -> pd.Series:
    """Why each quote cannot be used, or nothing."""

    def lacks(name: str) -> Any:
        return ~((frame[name] > 0) & (frame[name] < math.inf)) if name in frame else False

    value = "price" if "price" in frame else "implied_volatility"
    keys = [name for name in ("maturity", "root", "forward", "strike", "kind") if name in frame]
    roots = frame["root"].astype(str) if "root" in frame else pd.Series("", frame.index)
    special = roots.isin(adjusted(set(roots)))
    faults = {
        "an adjusted root": special & ~special.all(),
        "no maturity": frame["maturity"].isna(),
        "expired": lacks("maturity"),
        "no strike": lacks("strike"),
        "no ask": lacks("ask"),
        "no bid": lacks("bid"),
        "bid above ask": {"bid", "ask"} <= set(frame) and frame["bid"] > frame["ask"],
        f"no {value.replace('_', ' ')}": lacks(value),
        "no forward": lacks("forward") | lacks("discount"),
        "repeated": frame.duplicated([*keys, value]),
    }
    reasons = np.select([np.broadcast_to(f, len(frame)) for f in faults.values()], list(faults), "")
    rest = frame[reasons == ""]
    if (twice := rest.duplicated(keys)).any():
        raise DataError(
            f"Two quotes disagree on {rest[twice].iloc[0][keys].to_dict()}. Keep one asset at one "
            "time, or tell the series apart by a column named root."
        )
    return pd.Series(reasons, frame.index, dtype=object)


def _converted(chain: OptionChain, factors: pd.DataFrame) -> OptionChain:
    """The quotes in one unit. Those left out stay as they were given."""
    frame = chain.quotes.copy()
    for name in set(_quote_units.PREMIUMS) & set(frame):
        frame[name] *= factors["premium"].to_numpy()
    frame["strike"] *= factors["strike"].to_numpy()
    return replace(chain, quotes=frame)


def _with_forwards(chain: OptionChain, priced: pd.DataFrame) -> OptionChain:
    """The chain with the quotes `priced`, less those that got no forward."""
    reasons = np.where(priced["forward"].isna(), "no forward from put-call parity", "")
    return replace(chain, quotes=priced)._without(pd.Series(reasons, priced.index, dtype=object))


def _check_roots(frame: pd.DataFrame) -> None:
    """Warn of roots that are not plain options on one asset."""
    if "root" not in frame:
        return
    if special := sorted(adjusted(set(frame["root"].astype(str)))):
        warn(
            f"The root {special[0]} is adjusted, so it may deliver something other than the "
            "asset. Its forwards need not follow from the spot.",
            DataWarning,
        )
    first = frame.sort_values("maturity").groupby("root")[["maturity", "forward"]].first()
    if len(first) < 2:
        return
    apart = np.ptp(np.log(first["forward"])) > _ONE_ASSET + np.ptp(first["maturity"])
    by_maturity = np.log(frame["forward"]).groupby(frame["maturity"].to_numpy())
    if apart or (by_maturity.max() - by_maturity.min()).median() > _ONE_EXPIRY:
        warn(
            f"The roots have forwards of {first['forward'].round(2).to_dict()}, so they are of "
            "different assets or sizes. Choose one with symbol=, or calibrate to the rows of "
            "`quotes` that have one root.",
            DataWarning,
        )
