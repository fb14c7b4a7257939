"""The maturities that a measure was fitted to, beyond which its prices are extrapolations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jumpest._core._errors import IdentificationWarning, warn
from jumpest.data.options._tenors import DAYS_PER_YEAR

# A maturity is far from those fitted if it is beyond them by this factor, and by over a week.
_FACTOR = 2.0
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

    def doubt(self, maturities: ArrayLike) -> str | None:
        """A message if any of `maturities` is far outside. One of 0 needs no model."""
        years = np.asarray(maturities, dtype=float)
        early = years[(years > 0) & (years < min(self.shortest / _FACTOR, self.shortest - _WEEK))]
        late = years[years > max(self.longest * _FACTOR, self.longest + _WEEK)]
        if not early.size and not late.size:
            return None
        asked = early.min() if early.size else late.max()
        remedy = "Add quotes near that maturity"
        if early.size:
            days = max(round(asked * DAYS_PER_YEAR), 1)
            remedy += f", or give to_risk_neutral the index there, as vix={{{days}: level}}"
        return (
            f"The measure was fitted to maturities from {_in_words(self.shortest)} to "
            f"{_in_words(self.longest)}, so its values at {_in_words(asked)} are extrapolated, and "
            f"may be far from the market's. {remedy}."
        )

    def check(self, maturities: ArrayLike) -> None:
        """Warn of maturities that are far outside."""
        if (doubt := self.doubt(maturities)) is not None:
            warn(doubt, IdentificationWarning)


def _in_words(years: float) -> str:
    count, unit = (years * DAYS_PER_YEAR, "day") if years < 1 else (years, "year")
    number = f"{count:.3g}"
    return f"{number} {unit}" if number == "1" else f"{number} {unit}s"
