"""Convert American quotes to European ones, by taking off the premium for early exercise.

Each price gets the volatility at which the tree of `_trinomial` gives it, and loses the premium at
that volatility. Within an expiry the interest rate is constant. So is a residual yield, which makes
up whatever the cash dividends leave between the spot and the forward.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.data.options import _trinomial
from jumpest.data.options._dividends import CashDividends
from jumpest.data.options._quote_units import PREMIUMS

# A quote within this share of its exercise value plus strike is at that value, but for rounding.
_ROUNDING = 5e-5
# Searches start at this volatility.
START_VOLATILITY = 0.4


class Underlying(NamedTuple):
    """The asset that exercise delivers."""

    spot: float
    dividends: CashDividends

    def prepaid_forward(self, rate: float, maturity: float) -> float:
        """The spot less the present value of the dividends up to `maturity`."""
        value = self.dividends.present_value(rate, maturity)
        if value >= self.spot:
            raise ParameterError(
                f"The dividends are worth {value:.4g}, and the asset only {self.spot:.4g}. Give "
                "them for one share, in the unit of the strikes."
            )
        return self.spot - value

    def schedule(self, maturity: float, rate: float, forward: float) -> _trinomial.ExerciseSchedule:
        """The terms of exercise up to one expiry."""
        is_due = self.dividends.years < maturity
        ex_times = self.dividends.years[is_due]
        values = self.dividends.amounts[is_due] * np.exp(-rate * ex_times)
        # An ex-date comes twice: with its dividend, and without it.
        times = np.union1d(np.linspace(0, maturity, _trinomial.STEPS + 1), ex_times)
        paid = np.searchsorted(ex_times, times, side="right")
        positions = np.searchsorted(times, ex_times)
        times = np.insert(times, positions, ex_times)
        paid = np.insert(paid, positions, np.arange(len(ex_times)))
        unpaid_values = np.append(np.cumsum(values[::-1])[::-1], 0.0)

        fraction = times / maturity
        start = self.prepaid_forward(rate, maturity)
        asset = start * (forward * math.exp(-rate * maturity) / start) ** fraction
        discount = np.exp(-rate * times)
        return _trinomial.ExerciseSchedule(fraction, asset, unpaid_values[paid], discount)


def to_european(frame: pd.DataFrame, underlying: Underlying) -> tuple[pd.DataFrame, pd.Series]:
    """The converted quotes, and for each the reason why it has no European price, if any.

    `frame` has each quote's forward and discount. A quote with a reason keeps its prices.
    """
    names = [name for name in reversed(PREMIUMS) if name in frame]
    quoted = frame[names].to_numpy()
    premiums = np.full(quoted.shape, math.nan)
    is_at_exercise_value = np.zeros(len(frame), bool)
    all_signs = np.where(frame["kind"] == "call", 1.0, -1.0)
    expiries = frame.groupby(["maturity", "forward", "discount"]).indices
    for (maturity, forward, discount), rows in expiries.items():
        schedule = underlying.schedule(maturity, -math.log(discount) / maturity, forward)
        strikes = frame["strike"].to_numpy()[rows]
        signs = all_signs[rows]
        floors = _trinomial.exercise_values(schedule, signs, strikes)
        time_values = quoted[rows].min(axis=1) - floors
        is_live = (floors == 0) | (time_values > _ROUNDING * (floors + strikes))
        is_at_exercise_value[rows] = ~is_live
        live = rows[is_live]
        deviations: Floats = np.full(len(live), START_VOLATILITY * math.sqrt(maturity))
        for column in range(len(names)):
            deviations, premiums[live, column] = _trinomial.implied_premiums(
                schedule, signs[is_live], strikes[is_live], quoted[live, column], deviations
            )
    is_unconverted = np.isnan(premiums).any(axis=1)
    premiums[is_unconverted] = math.nan
    converted = frame.copy()
    converted[names] = quoted - np.nan_to_num(premiums)
    for name in sorted(names, key=PREMIUMS.index):
        converted[f"american_{name}"] = frame[name]
    converted["early_exercise_premium"] = premiums[:, names.index("price")]
    reasons = np.select(
        [is_at_exercise_value, is_unconverted],
        ["at its exercise value", "a price above its bound"],
        "",
    )
    return converted, pd.Series(reasons, frame.index, dtype=object)
