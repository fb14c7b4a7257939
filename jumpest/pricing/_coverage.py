"""The maturities that a measure was fitted to, beyond which its prices are extrapolations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jumpest._core._errors import IdentificationWarning, warn
from jumpest.data.options._tenors import DAYS_PER_YEAR

# A maturity is far from those fitted if it is beyond them by this factor, and by over a week.
_MAX_RATIO = 2.0
_WEEK = 7 / DAYS_PER_YEAR


class Coverage(NamedTuple):
    """The shortest and the longest maturity, in years."""

    shortest: float
    longest: float

    @classmethod
    def of(cls, maturities: ArrayLike) -> "Coverage":
        """The range of `maturities`."""
        years = np.asarray(maturities)
        return cls(float(years.min()), float(years.max()))

    def extrapolation_message(self, maturities: ArrayLike) -> str | None:
        """A message if any of `maturities` is far outside the range. A maturity of 0 never is."""
        years = np.asarray(maturities, dtype=float)
        lower = min(self.shortest / _MAX_RATIO, self.shortest - _WEEK)
        upper = max(self.longest * _MAX_RATIO, self.longest + _WEEK)
        too_short = years[(years > 0) & (years < lower)]
        too_long = years[years > upper]
        if not too_short.size and not too_long.size:
            return None
        furthest = too_short.min() if too_short.size else too_long.max()
        remedy = "Add quotes near that maturity"
        if too_short.size:
            days = max(round(furthest * DAYS_PER_YEAR), 1)
            remedy += f", or give to_risk_neutral the index there, as vix={{{days}: level}}"
        return (
            f"The measure was fitted to maturities from {_format_maturity(self.shortest)} to "
            f"{_format_maturity(self.longest)}, so its values at {_format_maturity(furthest)} are "
            f"extrapolated, and may be far from the market's. {remedy}."
        )

    def check(self, maturities: ArrayLike) -> None:
        """Warn of maturities that are far outside."""
        if (message := self.extrapolation_message(maturities)) is not None:
            warn(message, IdentificationWarning)


def _format_maturity(years: float) -> str:
    count = years
    unit = "year"
    if years < 1:
        count = years * DAYS_PER_YEAR
        unit = "day"
    number = f"{count:.3g}"
    return f"{number} {unit}" if number == "1" else f"{number} {unit}s"
