"""The forwards of a measure that is fitted to option quotes."""

from typing import Any, NamedTuple

import numpy as np

from jumpest._core._errors import DataWarning, warn
from jumpest.data.options import _forwards
from jumpest.data.options._chain import OptionChain, as_quotes
from jumpest.data.options._curves import REFERENCE_MATURITY, Carry, ZeroCurve
from jumpest.pricing._market import Quotes, prepared

# Forwards that differ by less than this share are the same but for the rounding of the quotes.
_SAME_FORWARD = 1e-4


class QuotedMarket(NamedTuple):
    """The quotes to fit, the curves of the measure, and notes on how those were chosen."""

    quotes: Quotes
    carry: Carry
    notes: list[str]


def quoted_market(quotes: Any, spot: float | None, carry: Carry) -> QuotedMarket:
    """With no dividend yield of the user's, the measure takes the forwards of the quotes."""
    quotes = as_quotes(quotes)
    pays = carry.dividend.rates.any()
    rate = None
    dividend = None
    if not isinstance(quotes, OptionChain):
        if "forward" in quotes:
            rate = None if "discount" in quotes else carry.rate
        elif spot is not None:
            rate = carry.rate
            dividend = carry.dividend if pays else None
    chain, market = prepared(quotes, spot, rate, dividend)
    if chain.spot is None:
        return QuotedMarket(market, carry, _check_growth(chain, carry))

    implied = Carry.implied(chain.quotes, chain.spot)
    years = implied.rate.maturities
    gaps = carry.growth(years) - implied.growth(years)
    if np.abs(gaps).max() < _SAME_FORWARD:
        return QuotedMarket(market, carry, [])
    if not pays:
        # Both curves have corners at all the maturities of either, so that growth is as implied.
        years = np.union1d(years, carry.rate.maturities if not carry.rate.is_flat else [])
        yields = ZeroCurve(years, carry.rate.at(years) - implied.drift(years))
        note = (
            "The dividend yields are those that give the quotes' forwards at the given rate: "
            f"{yields.at(REFERENCE_MATURITY):.2%} for one year."
        )
        return QuotedMarket(market, Carry(carry.rate, yields), [note])
    worst = np.abs(gaps).argmax()
    if abs(gaps[worst]) < _forwards.FORWARD_ERROR:
        return QuotedMarket(market, carry, [])
    note = (
        f"rate= and dividend= give the measure a forward {abs(np.expm1(gaps[worst])):.1%} "
        f"{'above' if gaps[worst] > 0 else 'below'} that of the quotes at {years[worst]:.3g} "
        "years, so it will not reprice them. Leave out dividend to use their forwards."
    )
    warn(note, DataWarning)
    return QuotedMarket(market, carry, [note])


def _check_growth(chain: OptionChain, carry: Carry) -> list[str]:
    """With no spot, the quotes still show how the forward grows from one expiry to the next."""
    forwards = chain.quotes.groupby("maturity")["forward"].mean()
    spread = np.ptp(np.log(forwards.to_numpy()) - carry.growth(forwards.index.to_numpy()))
    if spread < _forwards.FORWARD_ERROR:
        return []
    note = (
        "The quotes' forwards grow at another pace than rate= and dividend= give the measure, by "
        f"{spread:.1%} over their expiries. Pass spot=, and leave out dividend, to use theirs."
    )
    warn(note, DataWarning)
    return [note]
