"""What makes four prices a bar: the open and the close lie between the low and the high."""

import pandas as pd

from jumpest._core._errors import DataError
from jumpest.data._series import format_label

# Prices that differ by less than this share are equal. Many vendors keep only seven digits.
ROUNDING = 1e-6
# A fault is one of whole columns if it is in more than this share of the bars, and so many.
_MAX_FAULTY_SHARE = 0.25
_MIN_FAULTY_BARS = 5


def outside_range(bars: pd.DataFrame, price: str) -> pd.Series:
    """Whether each bar's `price` lies above its high or below its low."""
    slack = ROUNDING * bars[price].abs()
    return (bars[price] > bars["high"] + slack) | (bars[price] < bars["low"] - slack)


def refuse_unlike_columns(bars: pd.DataFrame, remedy: str) -> None:
    """Refuse highs, lows and closes that cannot be of the same bars."""
    complete = bars.dropna(subset=["high", "low", "close"])
    faults = {
        "The high is below the low": (complete["high"] < complete["low"], "swapped"),
        "The close is outside the range from the low to the high": (
            outside_range(complete, "close"),
            "not adjusted alike for dividends and splits, or not of the same asset and dates",
        ),
    }
    for fault, (flags, cause) in faults.items():
        if flags.sum() >= _MIN_FAULTY_BARS and flags.mean() > _MAX_FAULTY_SHARE:
            raise DataError(
                f"{fault} in {flags.sum():,} of {len(flags):,} bars, first at "
                f"{format_label(flags.idxmax())}. The columns seem to be {cause}. {remedy}"
            )
