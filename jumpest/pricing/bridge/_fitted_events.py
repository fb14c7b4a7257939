"""The scheduled events of a fit to returns, as a pricing measure takes them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data.options._event_moves import wall_time, years_between
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing.engines._events import EventSchedule


class FittedEvents(NamedTuple):
    """Events, with the moves that the fit forecasts for them. Times are years from its last return.

    Attributes
    ----------
    table
        The past and the future events, as `event_table` gives them.
    return_years
        When each return ends.
    end
        The time of the last return, if the returns have dates.
    next_moves
        By name, the move of an event in the next period.
    """

    table: pd.DataFrame
    return_years: Floats
    end: pd.Timestamp | None
    next_moves: dict[str, float]

    def years_until(self, date: pd.Timestamp | None) -> float:
        """The time of a `date`. It is 0 unless both that and the returns have dates."""
        if date is None or self.end is None:
            return 0.0
        return float(years_between(self.end, wall_time(date)))

    def after(self, years: float) -> pd.DataFrame:
        """The events that follow a time, with their own times counted from it."""
        future = self.table[self.table["years"] > years]
        return future.assign(years=future["years"] - years).reset_index(drop=True)

    def moves_of(self, events: pd.DataFrame, years: float) -> Floats:
        """The moves of other `events`, whose times count from `years`. An unknown name has NaN.

        Each is that of the fit's nearest event of the same name.
        """
        future = self.after(years)
        moves = events["name"].map(self.next_moves).to_numpy(float, copy=True)
        for name, own in future.groupby("name"):
            rows = (events["name"] == name).to_numpy()
            distances = np.subtract.outer(events["years"].to_numpy()[rows], own["years"].to_numpy())
            moves[rows] = own["move"].to_numpy()[np.abs(distances).argmin(axis=1)]
        return moves

    def missing_dates_notes(self, years: float) -> list[str]:
        """Warn of the kinds of event that have no date after a time, and return that as a note."""
        names = sorted(self.next_moves.keys() - set(self.after(years)["name"]))
        if not names:
            return []
        note = (
            f"The fit has no future date of {' or '.join(map(repr, names))}, so the measure "
            "underprices any option that spans one. Add the dates with "
            "result.append([], events=...)."
        )
        warn(note, DataWarning)
        return [note]

    def in_history(self, levels: pd.DataFrame) -> pd.DataFrame:
        """The events' part of each squared level, by row of the returns and by tenor in days."""
        schedule = EventSchedule.of(self.table)
        starts = self.return_years[levels.index][:, None]
        tenors = levels.columns.to_numpy(float) / DAYS_PER_YEAR
        variances = schedule.variance_by(starts + tenors) - schedule.variance_by(starts)
        return pd.DataFrame(100**2 * variances / tenors, levels.index, levels.columns)

    def history_without_events(self, levels: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """What the events leave of those levels for the process, and notes on that."""
        squares = levels**2 - self.in_history(levels)
        remaining = (squares.where(squares > 0) ** 0.5).dropna(how="all").dropna(axis=1, how="all")
        if remaining.empty:
            raise ParameterError(
                "Every level of vix= is below what the fit's events alone give. Check that the "
                "index is this asset's, and in points."
            )
        if not (count := int(np.sum(squares.to_numpy() <= 0))):
            return remaining, []
        note = (
            f"{count:,} levels of the index are below what the fit's events alone give, and were "
            "not used. Check that the index is this asset's."
        )
        warn(note, DataWarning)
        return remaining, [note]

    def history_with_events(self, history: pd.DataFrame, levels: pd.DataFrame) -> pd.DataFrame:
        """A `history` with several series for those `levels`, with the events put back in each."""
        of_events = self.in_history(levels)[history.columns.get_level_values(1)]
        return (history**2 + of_events.to_numpy()) ** 0.5
