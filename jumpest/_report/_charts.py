"""Lay out a chart of series over time, for the template to draw as SVG.

Positions are percentages of the chart's width and height, so the lines stretch with the page while
the text keeps its size. The periods are evenly spaced, so nights and weekends take no room.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats
from jumpest._report._dates import MONTHS
from jumpest._report._position import MINUS
from jumpest.data._calendar import timestamps

# A line keeps its lowest and its highest point in each of so many columns.
_COLUMNS = 500
# A line's coordinates are whole numbers up to this.
GRID = 1000
_MAX_TICKS = 5
_MAX_VALUE_TICKS = 7
_ROUND_STEPS = 1, 2, 5, 10
# This share of the values' range stays free above and below them.
_MARGIN = 0.08
# A tick this close to a side, in percent, would have its label cut off.
_SIDE = 4.0
# Labels must not overlap in a chart of either width. These are in pixels, as in the style sheet.
_NARROW_WIDTH = 270
_WIDE_WIDTH = 620
_HEIGHT = 220
_LINE_HEIGHT = 14
_LETTER_WIDTH = 6.2
_MAX_LETTERS = 26


class AxisTick(NamedTuple):
    position: float
    text: str


class ChartPoint(NamedTuple):
    x: float
    y: float


class PointLabel(NamedTuple):
    """The `text` beside a point. One that `needs_width` is left out of a narrow page."""

    point: ChartPoint
    text: str
    needs_width: bool

    @property
    def is_on_left(self) -> bool:
        return self.point.x > 50

    def overlaps(self, other: "PointLabel", width: int) -> bool:
        """Whether it would touch `other` in a chart of this `width`."""
        if abs(self.point.y - other.point.y) / 100 * _HEIGHT >= _LINE_HEIGHT:
            return False
        (left, right), (other_left, other_right) = self.span(width), other.span(width)
        return left < other_right and other_left < right

    def span(self, width: int) -> tuple[float, float]:
        """Where it starts and ends, in pixels."""
        x = self.point.x / 100 * width
        length = _LETTER_WIDTH * (len(self.text) + 2)
        return (x - length, x) if self.is_on_left else (x, x + length)


@dataclass(frozen=True)
class TimeChart:
    """Axes for the periods of `index`, and for shares from `low` to `high`."""

    index: pd.Index
    low: float
    high: float

    @classmethod
    def of(cls, index: pd.Index, *series: Floats) -> "TimeChart":
        """The axes that hold zero and all of these `series`."""
        values = np.concatenate([[0.0], *series])
        margin = _MARGIN * (np.ptp(values) or 1.0)
        low = values.min() - margin if values.min() < 0 else 0.0
        return cls(index, float(low), float(values.max() + margin))

    def point(self, row: int, value: float) -> ChartPoint:
        """Where a `value` in this `row` lies."""
        x = 100 * (row + 0.5) / len(self.index)
        y = 100 * (self.high - value) / (self.high - self.low)
        return ChartPoint(round(float(x), 1), round(float(y), 1))

    def points(self, rows: Iterable[int], values: Floats) -> list[ChartPoint]:
        """The distinct points of these `rows` of `values`."""
        return list(dict.fromkeys(self.point(row, values[row]) for row in rows))

    def line(self, values: Floats) -> str:
        """The coordinates of a polyline. Thinning keeps every peak."""
        rows = set()
        for column in np.array_split(np.arange(len(values)), min(_COLUMNS, len(values))):
            rows |= {column[values[column].argmin()], column[values[column].argmax()]}
        points = self.points(sorted(rows | {0, len(values) - 1}), values)
        return " ".join(f"{x * GRID / 100:.0f},{y * GRID / 100:.0f}" for x, y in points)

    def labels(self, texts: dict[int, str], values: Floats) -> list[PointLabel]:
        """Those of the `texts`, by row, that find room. Earlier ones come first."""
        labels: list[PointLabel] = []
        for row, text in texts.items():
            if len(text) > _MAX_LETTERS:
                text = text[:_MAX_LETTERS] + "..."
            label = PointLabel(self.point(row, values[row]), text, needs_width=False)
            if any(label.overlaps(other, _WIDE_WIDTH) for other in labels):
                continue
            narrow = [other for other in labels if not other.needs_width]
            is_crowded = any(label.overlaps(other, _NARROW_WIDTH) for other in narrow)
            labels.append(label._replace(needs_width=is_crowded))
        return labels

    @property
    def value_ticks(self) -> list[AxisTick]:
        """Round percentages."""
        step = _round_step((self.high - self.low) / _MAX_VALUE_TICKS)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [
            AxisTick(self.point(0, k * step).y, f"{100 * k * step:g}%".replace("-", MINUS))
            for k in multiples
        ]

    @property
    def time_ticks(self) -> list[AxisTick]:
        """The first periods of some years, months, days or hours, or else round row numbers."""
        ticks = [AxisTick(self.point(row, 0).x, text) for row, text in _starts(self.index).items()]
        return [tick for tick in ticks if _SIDE <= tick.position <= 100 - _SIDE]


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in _ROUND_STEPS if step * power >= least)


def _starts(index: pd.Index) -> dict[int, str]:
    """By row, the name of the round stretch of time that starts there."""
    dates = timestamps(index)
    if not isinstance(dates, pd.DatetimeIndex):
        numbers = dates.to_numpy(float)
        step = _round_step((np.ptp(numbers) or 1.0) / _MAX_TICKS)
        return {row: f"{numbers[row]:,.10g}" for row in _changes(numbers // step)}
    years = dates.year.to_numpy()
    if np.ptp(years) > 2:
        step = _round_step(np.ptp(years) / (_MAX_TICKS + 1))
        return {row: str(years[row]) for row in _changes(years // max(step, 1))}
    units: list[tuple[pd.Index, Callable[[pd.Timestamp], str]]] = [
        (dates.month, lambda date: f"{MONTHS[date.month - 1]} {date.year}"),
        (dates.day, lambda date: f"{date.day} {MONTHS[date.month - 1]}"),
        (dates.hour, lambda date: f"{date:%H:%M}"),
    ]
    for unit, name in units:
        if len(rows := _changes(unit.to_numpy())) > 1:
            return {row: name(dates[row]) for row in rows[:: math.ceil(len(rows) / _MAX_TICKS)]}
    return {}


def _changes(values: Floats) -> list[int]:
    """The rows whose value differs from the one before."""
    return (np.flatnonzero(np.diff(values)) + 1).tolist()
