"""Events, opens and closes as one sequence of steps, and a baseline along it."""

from typing import Any, NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Ints

# A step ends in an event, or is observed and ends in none, or passes closed hours, in which the
# excitation fades but nothing is seen. Or it leads to another realisation, which starts afresh.
EVENT, QUIET, CLOSED, FRESH = range(4)


class Timeline(NamedTuple):
    """For each step: the time at its end, its length and its kind. `events` are their positions."""

    times: Floats
    gaps: Floats
    kinds: Any
    events: Any
    probes: Ints

    @classmethod
    def of(
        cls, times: Floats, spans: Any, length: float, probes: Floats | None = None
    ) -> "Timeline":
        """For events in `spans`. A step also ends at each of `probes`, before any event then."""
        probes = np.zeros(0) if probes is None else probes
        opening = np.where(spans.fresh, FRESH, CLOSED)
        # At one time, an open comes first and a close last.
        others = np.concatenate([spans.opens, probes, spans.closes, [length]])
        kinds = [opening, np.where(spans.is_open(probes), QUIET, CLOSED)]
        kinds += [np.full(len(opening), QUIET), np.array([CLOSED])]
        early = np.arange(len(others)) < len(opening) + len(probes)
        places = np.where(early, times.searchsorted(others), times.searchsorted(others, "right"))
        order = np.lexsort((others, places))
        whole = np.insert(times, places[order], others[order])
        marks = np.insert(np.zeros(len(times), np.int8), places[order], np.hstack(kinds)[order])
        landed = np.empty(len(others), int)
        landed[order] = places[order] + np.arange(len(others))
        # Events with nothing between them are a slice, which spares copies of long arrays.
        plain = len(opening) == 1 and not len(probes)
        events = slice(1, len(times) + 1) if plain else np.flatnonzero(marks == EVENT)
        at = landed[len(opening) : len(opening) + len(probes)]
        return cls(whole, np.diff(whole, prepend=0.0), marks, events, at)

    def head(self, count: int) -> "Timeline":
        """Up to the event after the first `count`, as a quiet end."""
        events = np.arange(len(self.gaps))[self.events][: count + 1]
        end = events[-1] + 1
        kinds = np.append(self.kinds[: end - 1], np.int8(QUIET))
        return Timeline(self.times[:end], self.gaps[:end], kinds, events[:-1], self.probes)

    def up_to_events(self, values: Floats) -> tuple[Floats, float]:
        """The sums of `values` from each event back to the one before, and after the last."""
        if isinstance(self.events, slice):
            return values[self.events], float(values[self.events.stop :].sum())
        sums = np.add.reduceat(values, np.append(0, self.events + 1))
        return sums[:-1], float(sums[-1])

    def terms(self, intensity: Floats, exposure: Floats) -> Floats:
        """Each event's log-likelihood. That of the last includes the quiet time after it."""
        waits, rest = self.up_to_events(exposure)
        with np.errstate(invalid="ignore", divide="ignore"):
            terms = np.log(intensity[self.events])
            terms -= waits
        terms[-1] -= rest
        if not np.isfinite(terms.sum()):
            raise ParameterError(
                f"The intensity at event {np.isfinite(terms).argmin()} is not a positive number at "
                "these parameters."
            )
        return terms


class Background:
    """The shape of the baseline along a timeline: exp(regressors · coefficients) in each cell."""

    def __init__(self, timeline: Timeline, cells: Any) -> None:
        self._timeline = timeline
        self._cells = cells
        self.design = cells.design
        self.time_by_row = cells.time_by_row
        self._observed = timeline.kinds <= QUIET
        if self.design.shape[1]:
            self._cell = cells.holding(timeline.times)
            self._left = (cells.ends[self._cell] - timeline.times).clip(
                0, (cells.ends - cells.starts)[self._cell]
            )
            self.event_rows = cells.rows[self._cell[timeline.events]]
        else:
            self._flat = np.ones(len(timeline.gaps)), timeline.gaps * self._observed
            self.event_rows = np.zeros(len(timeline.gaps[timeline.events]), int)

    def at(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """For each step: the shape at its end, and its integral."""
        if not len(coefficients):
            return self._flat
        with np.errstate(over="ignore", invalid="ignore"):
            levels = np.exp(self.design @ coefficients)[self._cells.rows]
            through = (levels * (self._cells.ends - self._cells.starts)).cumsum()
            integral = through[self._cell] - levels[self._cell] * self._left
        return levels[self._cell], np.diff(integral, prepend=0.0).clip(0) * self._observed

    def slopes(self, coefficients: Floats, intensity: Floats) -> Floats:
        """The log-likelihood's slopes by the coefficients, over the baseline."""
        if not len(coefficients):
            return coefficients
        weights = np.bincount(
            self.event_rows, 1 / intensity[self._timeline.events], len(self.design)
        )
        return (np.exp(self.design @ coefficients) * (weights - self.time_by_row)) @ self.design


class Trace(NamedTuple):
    """For each step: the intensity at its end and its integral. `state` is that after the last."""

    intensity: Floats
    exposure: Floats
    state: Floats
