"""Term structures of interest rates and dividend yields."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jumpest._core._domains import as_number, as_rate, is_usual_rate
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data.options._tenors import by_tenor, maturities_of

# One number, or zero rates by maturity in years.
Rates: TypeAlias = float | Mapping[float, float] | pd.Series

# Where one number must stand for a curve, it is the rate for so many years.
REFERENCE_MATURITY = 1.0
# Within a month, one dividend or a stale spot can give any annual yield.
_SHORTEST_JUDGED = 1 / 12
# Rates that differ by less are one rate, and rounding.
_SAME = 1e-11
# A curve that lies wholly between this and 1 is likelier one of discount factors.
_LOWEST_DISCOUNT = 0.5


class ZeroCurve(NamedTuple):
    """Zero rates r(T) at rising maturities T.

    Between them r(T) T is a straight line, so forward rates are constant. Before the first and
    after the last, r is constant.
    """

    maturities: Floats
    rates: Floats

    @classmethod
    def flat(cls, rate: float) -> "ZeroCurve":
        """One rate for all maturities."""
        return cls(np.ones(1), np.array([rate]))

    @property
    def is_flat(self) -> bool:
        """Whether all maturities have one rate."""
        return bool(np.ptp(self.rates) < _SAME)

    def at(self, years: Any) -> Any:
        """r(T)."""
        if len(self.rates) == 1:
            return np.full(np.shape(years), self.rates[0])
        inside = np.clip(years, self.maturities[0], self.maturities[-1])
        return np.interp(inside, self.maturities, self.rates * self.maturities) / inside

    def discount(self, years: Any) -> Any:
        """exp(-r(T) T)."""
        return np.exp(-self.at(years) * years)


class Carry(NamedTuple):
    """The two curves that give discount factors and forwards."""

    rate: ZeroCurve
    dividend: ZeroCurve

    @classmethod
    def of(cls, rate: Rates, dividend: Rates) -> "Carry":
        """From a user's arguments."""
        return cls(as_curve("rate", rate), as_curve("dividend", dividend))

    @classmethod
    def implied(cls, quotes: pd.DataFrame, spot: float) -> "Carry":
        """The curves that give each maturity of `quotes` its `forward` and its `discount`."""
        logs = np.log(quotes.groupby("maturity")[["forward", "discount"]].mean())
        years = logs.index.to_numpy()
        rates = -logs["discount"].to_numpy() / years
        growth = (logs["forward"].to_numpy() - np.log(spot)) / years
        return cls(ZeroCurve(years, rates), ZeroCurve(years, rates - growth))

    @property
    def is_flat(self) -> bool:
        """Whether both curves are."""
        return self.rate.is_flat and self.dividend.is_flat

    @property
    def maturities(self) -> Floats:
        """Where either curve has a corner."""
        given = [curve.maturities for curve in self if len(curve.rates) > 1]
        return np.unique(np.concatenate(given or [self.rate.maturities]))

    def frame(self) -> pd.DataFrame:
        """Both curves at those maturities."""
        years = self.maturities
        columns = {"rate": self.rate.at(years), "dividend": self.dividend.at(years)}
        return pd.DataFrame(columns, pd.Index(years, name="maturity"))

    def discount(self, years: Any) -> Any:
        """exp(-rate(T) T)."""
        return self.rate.discount(years)

    def drift(self, years: Any) -> Any:
        """rate(T) - dividend(T): the mean rate at which the forward grows up to T."""
        return self.rate.at(years) - self.dividend.at(years)

    def growth(self, years: Any) -> Any:
        """ln(forward / spot)."""
        return self.drift(years) * years

    def lead(self, years: Any, mu: float) -> Any:
        """What ln(forward) has beyond that of a price that grows at the constant rate `mu`."""
        return np.zeros(np.shape(years)) if self.is_flat else self.growth(years) - mu * years

    def raised(self, step: float) -> "Carry":
        """With every interest rate higher by `step`."""
        return self._replace(rate=self.rate._replace(rates=self.rate.rates + step))


def as_curve(name: str, given: Any) -> ZeroCurve:
    """A curve from a number, or from a dict, Series or frame by maturity."""
    if isinstance(given, ZeroCurve):
        return given
    given = by_tenor(given)
    if not isinstance(given, Mapping | pd.Series):
        if np.ndim(given):
            raise ParameterError(
                f"{name} must be a number, or a dict or Series by maturity in years, such as "
                f"{{0.25: 0.05, 2: 0.04}}; received {type(given).__name__}."
            )
        return ZeroCurve.flat(as_rate(name, given))
    if not len(given):
        raise ParameterError(f"{name} is empty. It needs a rate for at least one maturity.")
    maturities = maturities_of(name, given)
    values = [as_number(f"{name} at {key}", value) for key, value in given.items()]
    by_maturity = pd.Series(values).groupby(np.array(maturities))
    if (spread := by_maturity.max() - by_maturity.min()).max() > _SAME:
        raise ParameterError(f"{name} has two rates for the maturity {spread.idxmax():g}.")
    rates = by_maturity.first()
    _check_units(name, rates)
    # A rate for no time at all is the limit of those before the first maturity.
    years = np.maximum(rates.index.to_numpy(), _SAME)
    return ZeroCurve(years, rates.to_numpy())


def _check_units(name: str, rates: pd.Series) -> None:
    judged = rates[rates.index >= min(_SHORTEST_JUDGED, rates.index[-1])]
    if odd := [rate for rate in judged if not is_usual_rate(name, rate)]:
        advice = "Rates are decimals: divide percentages by 100."
        if rates.between(_LOWEST_DISCOUNT, 1).all():
            advice += " For a discount factor D at the maturity T, pass -ln(D) / T."
        warn(f"{name} holds {odd[0]:g}, which means {odd[0]:.0%} a year. {advice}", DataWarning)
