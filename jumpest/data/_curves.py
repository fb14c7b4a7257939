"""Term structures of interest rates and dividend yields."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jumpest._core._domains import NON_NEGATIVE, as_number, as_rate, is_usual_rate
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._typing import Floats

# One number, or zero rates by maturity in years.
Rates: TypeAlias = float | Mapping[float, float] | pd.Series

# Where one number must stand for a curve, it is the rate for so many years.
REFERENCE_MATURITY = 1.0
_DAYS_PER_YEAR = 365
# No curve reaches beyond a century, and one that starts after so many years is likelier in days.
_LONGEST, _LATEST_START = 100, 7
# Within a month, one dividend or a stale spot can give any annual yield.
_SHORTEST_JUDGED = 1 / 12
# Rates that differ by less are one rate, and rounding.
_SAME = 1e-11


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
        return np.exp(-self.rate.at(years) * years)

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
    """A curve from a number, or from a dict or Series by maturity."""
    if not isinstance(given, Mapping | pd.Series):
        if np.ndim(given):
            raise ParameterError(
                f"{name} must be a number, or a dict or Series by maturity in years, such as "
                f"{{0.25: 0.05, 2: 0.04}}; received {type(given).__name__}."
            )
        return ZeroCurve.flat(as_rate(name, given))
    pairs = [(_maturity(name, key), as_number(f"{name} at {key}", v)) for key, v in given.items()]
    if not pairs:
        raise ParameterError(f"{name} is empty. It needs a rate for at least one maturity.")
    by_maturity = pd.DataFrame(pairs).groupby(0)[1]
    if (spread := by_maturity.max() - by_maturity.min()).max() > _SAME:
        raise ParameterError(f"{name} has two rates for the maturity {spread.idxmax():g}.")
    rates = by_maturity.first()
    _check_units(name, rates)
    # A rate for no time at all is the limit of those before the first maturity.
    years = np.maximum(rates.index.to_numpy(), _SAME)
    return ZeroCurve(years, rates.to_numpy())


def _maturity(name: str, key: Any) -> float:
    if isinstance(key, pd.Timedelta):
        return key / pd.Timedelta(days=_DAYS_PER_YEAR)
    return as_number(f"Each key of {name}, a maturity in years,", key, NON_NEGATIVE)


def _check_units(name: str, rates: pd.Series) -> None:
    first, last = rates.index[[0, -1]]
    if last > _LONGEST:
        raise ParameterError(
            f"{name} has a maturity of {last:g}. Maturities are in years: divide days by "
            f"{_DAYS_PER_YEAR}."
        )
    if first >= _LATEST_START:
        warn(
            f"The curve of {name} starts at {first:g} years. If its maturities are days, divide "
            f"them by {_DAYS_PER_YEAR}.",
            DataWarning,
        )
    judged = rates[rates.index >= min(_SHORTEST_JUDGED, last)]
    if odd := [rate for rate in judged if not is_usual_rate(name, rate)]:
        warn(
            f"{name} holds {odd[0]:g}, which means {odd[0]:.0%} a year. Rates are decimals: "
            "divide percentages by 100.",
            DataWarning,
        )
