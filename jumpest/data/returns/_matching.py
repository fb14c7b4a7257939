"""Find each return's row in a table that goes with the returns, such as their bars."""

from dataclasses import dataclass

import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Flags, Ints
from jumpest.data._calendar import timestamps

# With more rows than this for each return, the rows are of shorter periods.
_MAX_ROWS_PER_RETURN = 1.8
_MIN_RETURNS_TO_COMPARE = 5


@dataclass(frozen=True, kw_only=True)
class RowMatcher:
    """How the rows of one argument are matched to the returns.

    Attributes
    ----------
    argument, noun
        What a message calls the table, and its rows.
    remedy_for_days, remedy_for_periods
        What to do about several rows on a day, and about rows of shorter periods than the returns.
    tries_time_stamps
        Whether a few returns, each on another day, may be intraday ones. They are then matched by
        time stamp, if the table has them all.
    """

    argument: str
    noun: str
    remedy_for_days: str
    remedy_for_periods: str
    tries_time_stamps: bool = False

    def rows(self, labels: pd.Index, index: pd.Index, has_value: Flags | bool = True) -> Ints:
        """For each return of `index`, the row of `labels` with its label, or -1 if there is none.

        Days are matched by date, whatever their zone and hour. A row counts toward the table's
        frequency only if it `has_value`.
        """
        if is_dated(labels) != is_dated(index):
            raise DataError(
                f"Only one of {self.argument} and the returns has dates. Give both a DatetimeIndex."
            )
        if not is_dated(index):
            return labels.get_indexer(index)
        labels, index = self._comparable(timestamps(labels), timestamps(index))
        count = ((labels >= index[0]) & (labels <= index[-1]) & has_value).sum()
        if len(index) >= _MIN_RETURNS_TO_COMPARE and count > _MAX_ROWS_PER_RETURN * len(index):
            raise DataError(
                f"{self.argument} has {count:,} {self.noun} in the span of {len(index):,} returns. "
                f"{self.remedy_for_periods}"
            )
        return labels.get_indexer(index)

    def _comparable(
        self, labels: pd.DatetimeIndex, index: pd.DatetimeIndex
    ) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """Both as they are if the returns are intraday, and otherwise their dates."""
        days = labels.tz_localize(None).normalize()
        return_days = index.tz_localize(None).normalize()
        is_intraday = return_days.has_duplicates or (
            self.tries_time_stamps
            and len(index) < _MIN_RETURNS_TO_COMPARE
            and days.has_duplicates
            and index.isin(labels).all()
        )
        if is_intraday:
            if (labels.tz is None) != (index.tz is None):
                raise DataError(
                    f"Only one of {self.argument} and the returns has a time zone. Give the other "
                    "its own, with .tz_localize()."
                )
            return labels, index
        if days.has_duplicates:
            raise DataError(
                f"{self.argument} has several {self.noun} on a day, and the returns one. "
                f"{self.remedy_for_days}"
            )
        return days, return_days


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are time stamps or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
