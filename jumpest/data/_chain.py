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
from jumpest.data import _quote_units
from jumpest.data._curves import Carry, Rates
from jumpest.data._discounts import smoothed
from jumpest.data._parity import Line, parity_lines

_KINDS = {"c": "call", "call": "call", "calls": "call", "ce": "call"}
_KINDS |= {"p": "put", "put": "put", "puts": "put", "pe": "put"}
_NUMERIC = "maturity", "strike", "bid", "ask", "price", "implied_volatility", "forward", "discount"
# Dividends and stale spots move a forward by less than this share.
_FORWARD_ERROR = 0.02
# The forwards of one asset differ by less than this in logs, and by 1 more for each year between.
_ONE_ASSET = 0.2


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
        return table.set_index("maturity")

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


def as_chain(
    quotes: Any,
    spot: float | None,
    rate: Rates | None,
    dividend: Rates | None,
    optional: str = "rate and dividend",
) -> OptionChain:
    """A chain from a chain, or from a frame with the columns of `OptionChain.quotes`.

    A frame with no forwards gets them from `spot` and `rate`, or else from put-call parity.
    `optional` names the arguments that the caller's user leaves out to get parity.
    """
    if not isinstance(quotes, OptionChain | pd.DataFrame):
        raise DataError(
            f"quotes must be an option chain or a DataFrame; received {type(quotes).__name__}. "
            "For a file, use read_option_chain(path)."
        )
    spot = None if spot is None else as_number("spot", spot, POSITIVE)
    priced = isinstance(quotes, OptionChain) or "forward" in quotes
    pays = dividend is not None and np.any(dividend != 0)
    if (rate is not None and (priced or spot is None)) or (pays and rate is None):
        raise ParameterError(
            "These quotes have their forwards, so leave out rate and dividend."
            if priced
            else "To give forwards, rate= needs spot=, and dividend= needs both."
        )
    if isinstance(quotes, OptionChain):
        return replace(quotes, spot=spot or quotes.spot)
    frame = _checked(quotes)
    if rate is not None and spot is not None:
        carry, years = Carry.of(rate, dividend if pays else 0.0), frame["maturity"].to_numpy()
        frame["forward"] = spot * np.exp(carry.growth(years))
        frame["discount"] = carry.discount(years)
    chain = OptionChain(frame, frame.iloc[:0].assign(reason=""), spot)._without(_faults(frame))
    lines = parity_lines(chain.quotes)
    if (factors := _quote_units.conversion(chain.quotes, lines, spot)) is not None:
        chain = _converted(chain, factors)
        lines = parity_lines(chain.quotes)
    lines = [line for line in lines if line.could_discount(line.discount)]
    if "forward" in frame:
        _quote_units.check_against_forwards(chain.quotes)
        _compare_forwards(chain.quotes, lines, None if rate is None else optional)
    else:
        chain = _with_parity(chain, lines)
    _check_roots(chain.quotes)
    if "kind" not in frame:
        calls = chain.quotes["strike"] >= chain.quotes["forward"]
        chain = replace(chain, quotes=chain.quotes.assign(kind=np.where(calls, "call", "put")))
    return chain


def _checked(quotes: pd.DataFrame) -> pd.DataFrame:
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
    needed |= {"discount"} if "forward" in frame else set()
    if lacking := sorted(needed - set(frame)):
        raise DataError(
            f"The quotes lack {lacking}. They need strike, maturity in years, and either "
            "implied_volatility, or kind with price or with bid and ask."
        )
    if volatilities and frame["implied_volatility"].median() > 5:
        raise DataError("The implied volatilities look like percentages. Divide them by 100.")
    if frame["maturity"].max() > 100:
        raise DataError(f"A maturity is {frame['maturity'].max():g}. Maturities are in years.")
    if "kind" in frame:
        kinds = frame["kind"].astype(str).str.strip().str.lower().map(_KINDS)
        if kinds.hasnans:
            raise DataError(
                f"kind must be 'call' or 'put'; received {frame['kind'][kinds.isna()].iloc[0]!r}."
            )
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


def _with_parity(chain: OptionChain, lines: list[Line]) -> OptionChain:
    frame = chain.quotes
    if not lines:
        raise DataError(
            "Put-call parity gives no forward: it needs the prices of a call and a put at two "
            "strikes or more of an expiry, that agree with one another. Pass spot= and rate=."
        )
    found = np.full((2, len(frame)), math.nan)
    for line in smoothed(lines):
        found[:, line.rows] = [[line.forward], [line.discount]]
    reasons = np.where(np.isnan(found[0]), "no forward from put-call parity", "")
    priced = replace(chain, quotes=frame.assign(forward=found[0], discount=found[1]))
    return priced._without(pd.Series(reasons, frame.index, dtype=object))


def _compare_forwards(frame: pd.DataFrame, lines: list[Line], given: str | None) -> None:
    """Warn of forwards that the quotes contradict, by parity or else by their intrinsic values."""
    source = "spot=, rate= and dividend=" if given else "the column forward"
    gaps = [line.forward / frame["forward"].iloc[line.rows[0]] - 1 for line in lines]
    if gaps and abs(gap := float(np.median(gaps))) > _FORWARD_ERROR:
        warn(
            f"Put-call parity gives forwards {abs(gap):.1%} {'above' if gap > 0 else 'below'} "
            f"those of {source}, which skews the smile. Correct them, or leave out "
            f"{given or 'that column'} to use parity.",
            DataWarning,
        )
    elif not gaps and "price" in frame:
        sign = np.where(frame["kind"] == "call", 1, -1)
        depth = sign * (frame["forward"] - frame["strike"]) - _FORWARD_ERROR * frame["forward"]
        below = (frame.get("ask", frame["price"]) < frame["discount"] * depth)[depth > 0]
        if below.mean() > 0.5:
            warn(
                f"{below.sum():,} of the {len(below):,} options in the money cost less than their "
                f"intrinsic value. Check {source}, and the units of the premiums.",
                DataWarning,
            )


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
    if len(first) > 1 and np.ptp(np.log(first["forward"])) > _ONE_ASSET + np.ptp(first["maturity"]):
        warn(
            f"The roots have forwards of {first['forward'].round(2).to_dict()}, so they are of "
            "different assets or sizes. Calibrate to the rows of `quotes` that have one root.",
            DataWarning,
        )
