"""What a report calls the data's periods, and how it writes their dates."""

from typing import NamedTuple

import pandas as pd

from jumpest.data._calendar import bar_in_days

_MINUTES_PER_DAY = 24 * 60
_MIN_DAILY_GAP = 0.9
# The shortest and the longest bar, in days, that has each name.
_NAMED_BARS = {"day": (0.9, 1.1), "week": (6, 8), "month": (27, 32), "quarter": (88, 93)}
_NAMED_BARS |= {"year": (360, 367)}
_NAMED_BY_MONTH = "month", "quarter"
# These do not depend on the locale, as those of strftime do.
MONTHS = "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"


class PeriodWords(NamedTuple):
    """The name of `one` period, such as "day" or "5-minute bar"."""

    one: str
    is_intraday: bool = False
    is_dated: bool = True

    @classmethod
    def of(cls, index: pd.Index) -> "PeriodWords":
        """The words for returns on `index`."""
        days = bar_in_days(index)
        if 0 < days < _MIN_DAILY_GAP:
            return cls(_intraday_name(days * _MINUTES_PER_DAY), is_intraday=True)
        names = [name for name, (low, high) in _NAMED_BARS.items() if low <= days <= high]
        is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        return cls(names[0] if names else "period", is_dated=is_dated)

    @property
    def preposition(self) -> str:
        """The word before a date."""
        return "on" if self.is_dated and self.one not in _NAMED_BY_MONTH else "in"

    @property
    def many(self) -> str:
        return f"{self.one}s"

    @property
    def previous(self) -> str:
        return "yesterday" if self.one == "day" else f"the previous {self.one}"

    def counted(self, number: int) -> str:
        """So many periods. A number before "5-minute bars" would be hard to read."""
        name = "bar" if self.one.endswith(" bar") else self.one
        return f"{number:,} {name}{'' if number == 1 else 's'}"

    def date(self, label: object) -> str:
        """The label of a return."""
        if isinstance(label, pd.Period):
            label = label.start_time if self.is_intraday else label.end_time
        if not isinstance(label, pd.Timestamp):
            return f"row {label:.15g}"
        month = f"{MONTHS[label.month - 1]} {label.year}"
        if self.one in _NAMED_BY_MONTH:
            return month
        if not self.is_intraday:
            return f"{label.day} {month}"
        return f"{label.day} {month} {label:%H:%M:%S}".removesuffix(":00")


def _intraday_name(minutes: float) -> str:
    seconds = round(60 * minutes, 3)
    if seconds == 60 * 60:
        return "hour"
    if seconds % (60 * 60) == 0:
        return f"{minutes / 60:g}-hour bar"
    return f"{seconds:g}-second bar" if seconds % 60 else f"{minutes:g}-minute bar"
