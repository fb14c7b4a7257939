"""Which returns of a series were in a fit, so that a backtest knows if it is out of sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats
from jumpest.data._calendar import gaps_in_days, timestamps
from jumpest.data._lookup import rows_between

# Undated returns are the same if this many in a row agree, to the rounding of a change of unit.
_MIN_MATCHING_RETURNS = 5
_RELATIVE_TOLERANCE = 1e-9
# Bars of at least this many days are known by their date, whatever their time of day.
_MIN_DAILY_GAP = 0.9


@dataclass(frozen=True)
class FittedSpan:
    """Where a fit's sample lies.

    Attributes
    ----------
    dates
        The sample's first and last date, as ISO text. None if it had no dates.
    rows
        The rows of the series now in hand that belong to the sample, as a slice's start and stop.
    """

    dates: tuple[str, str] | None
    rows: tuple[int, int]

    @classmethod
    def of(cls, sample: pd.Series) -> "FittedSpan":
        """The span of a fit to all of `sample`."""
        return cls(_ends_as_text(sample.index), (0, len(sample)))

    def moved(self, old: pd.Series, new: pd.Series) -> "FittedSpan":
        """The same span in the series `new`, which takes the place of `old`.

        Dates decide, since a fit has seen its period whatever the asset. Without dates on both
        sides, the values do.
        """
        if self.dates is not None and isinstance(timestamps(new.index), pd.DatetimeIndex):
            rows = rows_between(timestamps(new.index), *self.dates)
            return FittedSpan(self.dates, (rows.start, rows.stop))
        fitted = old.to_numpy()[slice(*self.rows)]
        return FittedSpan(self.dates, _overlap(fitted, new.to_numpy()))

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types."""
        return {"dates": self.dates and list(self.dates), "rows": list(self.rows)}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "FittedSpan":
        """The inverse of `to_dict`."""
        start, stop = content["rows"]
        return cls(content["dates"] and tuple(content["dates"]), (int(start), int(stop)))


def _ends_as_text(index: pd.Index) -> tuple[str, str] | None:
    if isinstance(index, pd.PeriodIndex):
        return index[0].start_time.isoformat(), index[-1].end_time.isoformat(timespec="seconds")
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if len(index) > 1 and np.median(gaps_in_days(index)) >= _MIN_DAILY_GAP:
        return index[0].date().isoformat(), index[-1].date().isoformat()
    return index[0].isoformat(), index[-1].isoformat()


def _overlap(fitted: Floats, values: Floats) -> tuple[int, int]:
    """The rows of `values` that repeat a stretch of `fitted`. One must start inside the other."""
    if (start := _first_match(fitted, values)) is not None:
        return start, min(start + len(fitted), len(values))
    if (start := _first_match(values, fitted)) is not None:
        return 0, min(len(fitted) - start, len(values))
    return 0, 0


def _first_match(part: Floats, whole: Floats) -> int | None:
    """The first row from which `whole` equals `part`, for as long as both go on."""
    if not len(part):
        return None
    min_matches = min(_MIN_MATCHING_RETURNS, len(part), len(whole))
    starts = np.arange(len(whole) - min_matches + 1)
    for step in range(min_matches):
        starts = starts[np.isclose(whole[starts + step], part[step], _RELATIVE_TOLERANCE, 0.0)]
    for start in starts.tolist():
        shared = part[: len(whole) - start]
        if shared.any() and np.allclose(
            whole[start : start + len(part)], shared, _RELATIVE_TOLERANCE, 0.0
        ):
            return start
    return None
