"""The rates of variance swaps by maturity, and whether they are annual variances."""

import math
from collections.abc import Mapping

import pandas as pd

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest.data.options._tenors import by_tenor, maturities_of

# That of a volatility of 300%. A larger strike is likelier in points.
HIGHEST_VARIANCE = 9.0
# A swap's volatility of this many times the model's is suspect, if its rate suits a volatility.
_SUSPECT_RATIO = 1.75


def swap_rates(swaps: object) -> pd.Series:
    """Annual variances by maturity in years."""
    given = by_tenor(swaps)
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise ParameterError(
            "variance_swaps must map maturities to annual variances, such as {0.25: 0.04}; "
            f"received {swaps!r}."
        )
    years = [
        as_number("A swap's maturity", maturity, POSITIVE)
        for maturity in maturities_of("variance_swaps", given)
    ]
    rates = [as_number(f"A swap's rate, at {key!r},", v, POSITIVE) for key, v in given.items()]
    found = pd.Series(rates, years)
    if found.max() > HIGHEST_VARIANCE:
        raise ParameterError(
            f"variance_swaps holds {found.max():g} at the maturity {found.idxmax():g}. "
            + variance_advice(found.max())
        )
    return found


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
    if ratio > _SUSPECT_RATIO and abs(math.log(as_volatility / volatility)) < math.log(ratio):
        warn(
            f"variance_swaps holds {rate:g}, the variance of a volatility of {rate**0.5:.0%}, "
            f"where the process has {volatility:.0%}. If it is a volatility of "
            f"{as_volatility:.1%}, pass its square, {as_volatility**2:.4g}.",
            DataWarning,
        )
