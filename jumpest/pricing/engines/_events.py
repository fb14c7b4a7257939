"""Scheduled events: independent moves of the log price at known times.

A move is normal, with the variance v and the mean -v / 2, so it leaves the forward as it is. It
multiplies the transform E exp(sX) of any return that spans it by exp(v s (s - 1) / 2). The moves in
one period add up to one such move, so most engines need only the sum of their variances.

A period holds the events after its start, up to and including its end.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._typing import Complexes, Floats, Ints

# An event that follows a date by less than this many years is on that date, but for rounding.
_ROUNDING = 1e-10


class EventSchedule(NamedTuple):
    """The `names` of events, their rising `times` in years, and the `variances` of their moves."""

    names: tuple[str, ...]
    times: Floats
    variances: Floats

    @classmethod
    def of(cls, table: pd.DataFrame) -> "EventSchedule":
        """The events in a table from `read_moves`."""
        variances = table["move"].to_numpy(float) ** 2
        return cls(tuple(table["name"]), table["years"].to_numpy(float), variances)

    def __bool__(self) -> bool:
        """Whether any event moves the price."""
        return bool(self.variances.any())

    def count_by(self, maturity: ArrayLike) -> Ints:
        """The number of events up to each maturity."""
        return np.asarray(self.times.searchsorted(np.add(maturity, _ROUNDING), side="right"))

    def between(self, start: float, end: float) -> Floats:
        """The variances of the events in one period."""
        return self.variances[self.count_by(start) : self.count_by(end)]

    def variance_by(self, maturity: ArrayLike) -> Floats:
        """The total variance up to each maturity."""
        return np.append(0.0, self.variances.cumsum())[self.count_by(maturity)]

    def by_period(self, periods: Floats, start: float = 0.0) -> Floats:
        """The variance in each of consecutive periods, which have these lengths."""
        return np.diff(self.variance_by(start + np.append(0.0, periods.cumsum())))

    def transform(self, s: Complexes, maturity: ArrayLike) -> Complexes:
        """The events' factor in E exp(sX), as (maturities, s), or as (s,) for one maturity."""
        return move_transform(s, self.variance_by(maturity))

    def quadratic_variation(self, start: float, end: float) -> float:
        """The expected sum of the squared moves in one period."""
        variances = self.between(start, end)
        return float((variances + variances**2 / 4).sum())

    def quadratic_variation_transform(self, z: Complexes, start: float, end: float) -> Complexes:
        """E exp(-zQ) for that sum Q, whose terms have noncentral chi-squared laws."""
        variances = self.between(start, end)[:, None]
        spread = 1 + 2 * z * variances
        return np.exp(-(z * variances**2 / (4 * spread) + np.log(spread) / 2).sum(axis=0))

    def draw_quadratic_variation(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> Floats:
        """That sum on each of some paths."""
        variances = self.between(start, end)[:, None]
        moves = rng.normal(-variances / 2, np.sqrt(variances), (len(variances), paths))
        return (moves**2).sum(axis=0)


NO_EVENTS = EventSchedule((), np.zeros(0), np.zeros(0))


def move_transform(s: Complexes, variance: ArrayLike) -> Complexes:
    """E exp(sJ) for a move J with each `variance`, as (variances, s)."""
    return np.exp(np.multiply.outer(variance, s * (s - 1) / 2))
