"""Events, opens and closes as one sequence of steps, and a baseline along it."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Flags, Floats, Ints

# A step ends in an event, or is observed and ends in none, or passes closed hours, in which the
# excitation fades but nothing is seen. Or it leads to another realisation, which starts afresh.
EVENT, QUIET, CLOSED, FRESH = range(4)
# One of those for each step.
Kinds = NDArray[np.int8]


class OpenSpans(Protocol):
    """The spans of time in which events could be seen. A `fresh` one starts a realisation."""

    @property
    def opens(self) -> Floats: ...

    @property
    def closes(self) -> Floats: ...

    @property
    def fresh(self) -> Flags: ...

    def is_open(self, times: Floats, /) -> Flags: ...


class BaselineCells(Protocol):
    """The cells of open time in which the baseline is constant, each with a row of `design`."""

    @property
    def starts(self) -> Floats: ...

    @property
    def ends(self) -> Floats: ...

    @property
    def rows(self) -> Ints: ...

    @property
    def design(self) -> Floats: ...

    @property
    def time_by_row(self) -> Floats: ...

    def holding(self, times: Floats, /) -> Ints: ...


class Timeline(NamedTuple):
    """For each step: the time at its end, its length and its kind.

    `events` and `probes` are the positions of the steps that end in one.
    """

    times: Floats
    gaps: Floats
    kinds: Kinds
    events: Ints | slice
    probes: Ints

    @classmethod
    def of(
        cls, times: Floats, spans: OpenSpans, length: float, probes: Floats | None = None
    ) -> "Timeline":
        """For events in `spans`. A step also ends at each of `probes`, before any event then."""
        probes = np.zeros(0) if probes is None else probes
        opening = np.where(spans.fresh, FRESH, CLOSED)
        # At one time, an open comes first and a close last.
        others = np.concatenate([spans.opens, probes, spans.closes, [length]])
        kinds = [opening, np.where(spans.is_open(probes), QUIET, CLOSED)]
        kinds += [np.full(len(opening), QUIET), np.array([CLOSED])]
        precedes_events = np.arange(len(others)) < len(opening) + len(probes)
        insertions = np.where(
            precedes_events, times.searchsorted(others), times.searchsorted(others, "right")
        )
        order = np.lexsort((others, insertions))
        all_times = np.insert(times, insertions[order], others[order])
        all_kinds = np.insert(
            np.zeros(len(times), np.int8), insertions[order], np.hstack(kinds)[order]
        )
        step_of_other = np.empty(len(others), int)
        step_of_other[order] = insertions[order] + np.arange(len(others))
        # Events with nothing between them are a slice, which spares copies of long arrays.
        are_contiguous = len(opening) == 1 and not len(probes)
        events = slice(1, len(times) + 1) if are_contiguous else np.flatnonzero(all_kinds == EVENT)
        probe_steps = step_of_other[len(opening) : len(opening) + len(probes)]
        return cls(all_times, np.diff(all_times, prepend=0.0), all_kinds, events, probe_steps)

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

    def llf_obs(self, intensity: Floats, exposure: Floats) -> Floats:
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


class BaselineShape:
    """The shape of the baseline along a timeline: exp(regressors · coefficients) in each cell."""

    def __init__(self, timeline: Timeline, cells: BaselineCells) -> None:
        self._timeline = timeline
        self._cells = cells
        self.design = cells.design
        self.time_by_row = cells.time_by_row
        self._observed = timeline.kinds <= QUIET
        if self.design.shape[1]:
            self._cell = cells.holding(timeline.times)
            self._time_left_in_cell = (cells.ends[self._cell] - timeline.times).clip(
                0, (cells.ends - cells.starts)[self._cell]
            )
            self.event_rows = cells.rows[self._cell[timeline.events]]
        else:
            self._constant_shape = np.ones(len(timeline.gaps)), timeline.gaps * self._observed
            self.event_rows = np.zeros(len(timeline.gaps[timeline.events]), int)

    def by_step(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """For each step: the shape at its end, and its integral."""
        if not len(coefficients):
            return self._constant_shape
        with np.errstate(over="ignore", invalid="ignore"):
            levels = np.exp(self.design @ coefficients)[self._cells.rows]
            to_cell_end = (levels * (self._cells.ends - self._cells.starts)).cumsum()
            integral = to_cell_end[self._cell] - levels[self._cell] * self._time_left_in_cell
        return levels[self._cell], np.diff(integral, prepend=0.0).clip(0) * self._observed

    def score(self, coefficients: Floats, intensity: Floats) -> Floats:
        """The log-likelihood's gradient by the coefficients, divided by the baseline."""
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
