"""Term structures of interest rates and dividend yields."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jumpest._core._domains import as_number, as_rate, is_usual_rate
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data.options._tenors import as_series_by_tenor, maturities_of

# A user gives one number, or zero rates by maturity in years.
Rates: TypeAlias = float | Mapping[float, float] | pd.Series

# Where one number must stand for a curve, it is the rate at this maturity in years.
REFERENCE_MATURITY = 1.0
# Units are not checked below this maturity, where one dividend or a stale spot can give any yield.
_MIN_CHECKED_MATURITY = 1 / 12
# Rates that differ by less than this differ only by rounding.
_ROUNDING = 1e-11
# A curve that lies wholly between this and 1 probably holds discount factors.
_MIN_DISCOUNT = 0.5


class ZeroCurve(NamedTuple):
    """Zero rates r(T) at rising maturities T.

    Between them r(T) T is a straight line, so forward rates are constant. Before the first and
    after the last, r is constant.
    """

    maturities: Floats
    rates: Floats

    @classmethod
    def flat(cls, rate: float) -> "ZeroCurve":
        """The curve with one rate for all maturities."""
        return cls(np.ones(1), np.array([rate]))

    @property
    def is_flat(self) -> bool:
        """Whether all maturities have one rate."""
        return bool(np.ptp(self.rates) < _ROUNDING)

    def at(self, years: float | Floats) -> Floats:
        """The zero rate r(T)."""
        if len(self.rates) == 1:
            return np.full(np.shape(years), self.rates[0])
        clipped = np.clip(years, self.maturities[0], self.maturities[-1])
        return np.interp(clipped, self.maturities, self.rates * self.maturities) / clipped

    def discount(self, years: float | Floats) -> Floats:
        """The discount factor exp(-r(T) T)."""
        return np.exp(-self.at(years) * years)


class _Omitted(float):
    """A default that acts as its number, and can be told from the same number given by a user."""


# The default of `dividend` where quotes may imply the yields.
OMITTED_DIVIDEND = _Omitted(0.0)


class Carry(NamedTuple):
    """The two curves that give discount factors and forwards."""

    rate: ZeroCurve
    dividend: ZeroCurve

    @classmethod
    def of(cls, rate: Rates, dividend: Rates) -> "Carry":
        """The curves of a user's arguments `rate` and `dividend`."""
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
        """Whether both curves are flat."""
        return self.rate.is_flat and self.dividend.is_flat

    @property
    def maturities(self) -> Floats:
        """The maturities at which either curve has a node."""
        nodes = [curve.maturities for curve in self if len(curve.rates) > 1]
        return np.unique(np.concatenate(nodes or [self.rate.maturities]))

    def frame(self) -> pd.DataFrame:
        """Both curves at the maturities of their nodes."""
        years = self.maturities
        columns = {"rate": self.rate.at(years), "dividend": self.dividend.at(years)}
        return pd.DataFrame(columns, pd.Index(years, name="maturity"))

    def discount(self, years: float | Floats) -> Floats:
        """The discount factor exp(-rate(T) T)."""
        return self.rate.discount(years)

    def drift(self, years: float | Floats) -> Floats:
        """rate(T) - dividend(T): the mean rate at which the forward grows up to T."""
        return self.rate.at(years) - self.dividend.at(years)

    def growth(self, years: float | Floats) -> Floats:
        """The log growth of the forward, ln(forward / spot)."""
        return self.drift(years) * years

    def excess_growth(self, years: float | Floats, mu: float) -> Floats:
        """ln(forward / spot) - mu T, the growth beyond the constant rate `mu`.

        It is zero for flat curves, whose whole drift is in `mu`.
        """
        if self.is_flat:
            return np.zeros(np.shape(years))
        return self.growth(years) - mu * years

    def with_rate_shift(self, shift: float) -> "Carry":
        """The curves with every interest rate higher by `shift`."""
        return self._replace(rate=self.rate._replace(rates=self.rate.rates + shift))


def as_curve(name: str, given: object) -> ZeroCurve:
    """A curve from a number, or from a dict, Series or frame by maturity."""
    if isinstance(given, ZeroCurve):
        return given
    given = as_series_by_tenor(given)
    if not isinstance(given, Mapping | pd.Series):
        if np.ndim(given):  # type: ignore[arg-type]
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
    if (spread := by_maturity.max() - by_maturity.min()).max() > _ROUNDING:
        raise ParameterError(f"{name} has two rates for the maturity {spread.idxmax():g}.")
    rates = by_maturity.first()
    _check_units(name, rates)
    # A maturity of zero becomes a tiny one, because the interpolation divides by it.
    years = np.maximum(rates.index.to_numpy(), _ROUNDING)
    return ZeroCurve(years, rates.to_numpy())


def _check_units(name: str, rates: pd.Series) -> None:
    """Warn of rates that look like percentages or discount factors."""
    checked = rates[rates.index >= min(_MIN_CHECKED_MATURITY, rates.index[-1])]
    if unusual := [rate for rate in checked if not is_usual_rate(name, rate)]:
        advice = "Rates are decimals: divide percentages by 100."
        if rates.between(_MIN_DISCOUNT, 1).all():
            advice += " For a discount factor D at the maturity T, pass -ln(D) / T."
        warn(
            f"{name} holds {unusual[0]:g}, which means {unusual[0]:.0%} a year. {advice}",
            DataWarning,
        )
