"""The rates of variance swaps by maturity, and whether they are annual variances."""

import math
from collections.abc import Mapping

import pandas as pd

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest.data.options._tenors import as_series_by_tenor, maturities_of

# This is the variance of a volatility of 300%. A larger strike is probably in points.
MAX_VARIANCE = 9.0
# If a swap's volatility exceeds the model's by this factor, its rate may itself be a volatility.
_MAX_VOLATILITY_RATIO = 1.75


def swap_rates(swaps: object) -> pd.Series:
    """Annual variances by maturity in years."""
    given = as_series_by_tenor(swaps)
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise ParameterError(
            "variance_swaps must map maturities to annual variances, such as {0.25: 0.04}; "
            f"received {swaps!r}."
        )
    years = [
        as_number("A swap's maturity", maturity, POSITIVE)
        for maturity in maturities_of("variance_swaps", given)
    ]
    rates = [
        as_number(f"A swap's rate, at {key!r},", rate, POSITIVE) for key, rate in given.items()
    ]
    by_maturity = pd.Series(rates, years)
    if by_maturity.max() > MAX_VARIANCE:
        raise ParameterError(
            f"variance_swaps holds {by_maturity.max():g} at the maturity {by_maturity.idxmax():g}. "
            + variance_advice(by_maturity.max())
        )
    return by_maturity


def variance_advice(strike: float) -> str:
    """What to pass in place of a strike in volatility points or in their square."""
    return (
        f"Strikes are annual variances, such as 0.04 for a volatility of 20%. For {strike:g} "
        f"volatility points pass {(strike / 100) ** 2:.4g}, and for as many variance points "
        f"{strike / 100**2:.4g}."
    )


def check_not_volatilities(rates: pd.Series, model_variance: float) -> None:
    """Warn of `rates` that suit the model far better as volatilities than as variances."""
    rate = float(rates.median())
    volatility = math.sqrt(model_variance)
    ratio = math.sqrt(rate) / volatility
    as_volatility = rate / 100 if rate > 1 else rate
    if ratio > _MAX_VOLATILITY_RATIO and abs(math.log(as_volatility / volatility)) < math.log(
        ratio
    ):
        warn(
            f"variance_swaps holds {rate:g}, the variance of a volatility of {rate**0.5:.0%}, "
            f"where the process has {volatility:.0%}. If it is a volatility of "
            f"{as_volatility:.1%}, pass its square, {as_volatility**2:.4g}.",
            DataWarning,
        )
