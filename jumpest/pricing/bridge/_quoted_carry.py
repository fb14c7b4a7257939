"""The forwards of a measure that is fitted to option quotes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, warn
from jumpest.data.options import _forwards
from jumpest.data.options._chain import OptionChain, as_quotes
from jumpest.data.options._curves import REFERENCE_MATURITY, Carry, ZeroCurve
from jumpest.data.options._event_moves import quote_time
from jumpest.pricing._market import Quotes, prepare_quotes

# Forwards that differ by less than this share are the same but for the rounding of the quotes.
_FORWARD_TOLERANCE = 1e-4


class QuotedMarket(NamedTuple):
    """The quotes to fit, the curves of the measure, notes on how those were chosen, and a date."""

    quotes: Quotes
    carry: Carry
    notes: list[str]
    date: pd.Timestamp | None


def quoted_market(
    quotes: object, spot: float | None, carry: Carry, has_dividend: bool
) -> QuotedMarket:
    """Prepare the quotes, and reconcile their forwards with the user's `carry`.

    If the user gave no dividend yield, the measure takes the forwards of the quotes.
    """
    quotes = as_quotes(quotes)
    rate = None
    dividend = None
    if not isinstance(quotes, OptionChain):
        if "forward" in quotes:
            rate = None if "discount" in quotes else carry.rate
        elif spot is not None:
            rate = carry.rate
            dividend = carry.dividend if has_dividend else None
    chain, market = prepare_quotes(quotes, spot, rate, dividend)
    return QuotedMarket(market, *_reconciled(chain, carry, has_dividend), quote_time(chain))


def _reconciled(chain: OptionChain, carry: Carry, has_dividend: bool) -> tuple[Carry, list[str]]:
    if chain.spot is None:
        return carry, _check_forward_growth(chain, carry)

    implied = Carry.implied(chain.quotes, chain.spot)
    maturities = implied.rate.maturities
    log_ratios = carry.growth(maturities) - implied.growth(maturities)
    if np.abs(log_ratios).max() < _FORWARD_TOLERANCE:
        return carry, []
    if not has_dividend:
        # Both curves have corners at all the maturities of either, so that growth is as implied.
        if not carry.rate.is_flat:
            maturities = np.union1d(maturities, carry.rate.maturities)
        yields = ZeroCurve(maturities, carry.rate.at(maturities) - implied.drift(maturities))
        note = (
            "The dividend yields are implied by the forwards of the quotes and the given rate. The "
            f"yield for one year is {yields.at(REFERENCE_MATURITY):.2%}."
        )
        return Carry(carry.rate, yields), [note]
    worst = np.abs(log_ratios).argmax()
    if abs(log_ratios[worst]) < _forwards.FORWARD_ERROR:
        return carry, []
    note = (
        f"rate= and dividend= give the measure a forward {abs(np.expm1(log_ratios[worst])):.1%} "
        f"{'above' if log_ratios[worst] > 0 else 'below'} that of the quotes at "
        f"{maturities[worst]:.3g} years, so it will not reprice them. Leave out dividend to use "
        "their forwards."
    )
    warn(note, DataWarning)
    return carry, [note]


def _check_forward_growth(chain: OptionChain, carry: Carry) -> list[str]:
    """Warn if the quotes' forwards grow between expiries at another rate than `carry` gives."""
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
