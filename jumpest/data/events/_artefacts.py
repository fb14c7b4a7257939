"""Signs that event times are not what a model takes them for. Each would pass for excitation."""

import numpy as np

from jumpest._core._errors import DataWarning, warn
from jumpest._core._typing import Floats
from jumpest.data._clock import Clock

# A day in hours, minutes, seconds and their thousandths, and in days.
_DAYS = 24.0, 1440.0, 86_400.0, 8.64e7, 8.64e10, 8.64e13, 1.0
_BINS = 720
# The shortest closed share of a cycle that is looked for.
_SHORTEST = 1 / 36
# Closed hours are regular if they would have held so many separate stretches with events.
_MISSED_STRETCHES = 20
_STRETCHES = 20
# A stretch is as long as the closed hours, or if those are this share or more, a part of them.
_NIGHT = 0.25
# Gaps this many times as long as all the others may be nights.
_STANDS_OUT = 4.0
_MOST_NIGHTS = 2000
# A nudge is this many times shorter than the usual gap, and makes up at least so many gaps.
_TINY = 100.0
_FEWEST_NUDGED = 5


def warn_of_closed_hours(times: Floats, clock: Clock) -> None:
    """Warn if the same part of every day, or of another cycle, has no events."""
    gaps = np.diff(times)
    if len(gaps) < _MISSED_STRETCHES:
        return
    periods = [*_DAYS, *_spacing_of_nights(times, gaps)]
    if clock.unit is not None:
        periods = [clock.span("A cycle", days) for days in ("1D", "7D")]
    for period in periods:
        fits = gaps.max() > _SHORTEST * period and period < times[-1] - times[0]
        if fits and (share := _closed_share(times / period)):
            cycle = f"every {period:.6g}"
            if clock.unit is not None:
                cycle = "each day" if period == periods[0] else "each week"
            warn(
                f"The same {share:.0%} of {cycle} has no events, as if the market were closed. "
                "Those hours count as observed, which passes for strong excitation. Pass the "
                "trading hours as sessions=, such as ('09:30', '16:00') or pairs of a start and "
                "an end.",
                DataWarning,
            )
            return


def _spacing_of_nights(times: Floats, gaps: Floats) -> list[float]:
    """The usual time from one very long gap to the next, if some stand out."""
    count = min(_MOST_NIGHTS, len(gaps) // 5)
    longest = np.sort(np.partition(gaps, -count)[-count:])[::-1]
    apart = np.flatnonzero(longest[1:-1] > _STANDS_OUT * longest[2:])
    if not len(apart):
        return []
    mornings = times[1:][gaps >= longest[apart[-1] + 1]]
    steps = np.diff(mornings)
    # The whole stretch gives the period far better than one step does.
    return [float(steps.sum() / np.round(steps / np.median(steps)).sum())]


def _closed_share(cycles: Floats) -> float:
    """The longest part of a cycle that never has an event, if that is no chance. Else 0."""
    bins = np.flatnonzero(np.bincount((cycles % 1 * _BINS).astype(int)))
    empty = np.sort(np.diff(bins, append=bins[0] + _BINS) - 1) / _BINS
    # Times on a coarse grid, such as dates, leave many gaps of one size.
    if len(bins) < _MISSED_STRETCHES // 4 or empty[-1] < max(_SHORTEST, 3 * empty[-3]):
        return 0.0
    # Events cluster, so it is stretches that count.
    width = empty[-1] / (_STRETCHES if empty[-1] > _NIGHT else 1)
    stretches = np.count_nonzero(np.diff(np.floor(cycles / width))) + 1
    return float(empty[-1]) * (stretches * empty[-1] / (1 - empty[-1]) > _MISSED_STRETCHES)


def warn_of_nudges(gaps: Floats) -> None:
    """Warn if many gaps have one tiny length, which a clock's tick would not explain."""
    if len(gaps) < 2 * _FEWEST_NUDGED or not (gaps := gaps[gaps > 0]).size:
        return
    least = gaps.min()
    nudged = np.count_nonzero(gaps < 1.5 * least)
    if nudged < _FEWEST_NUDGED or nudged == len(gaps):
        return
    # On a grid, gaps of two ticks and more are about as common as those of one.
    rest = gaps[gaps >= 1.5 * least]
    if np.count_nonzero(rest < 30 * least) < nudged / 5 and np.median(rest) > _TINY * least:
        warn(
            f"{nudged:,} gaps between events are all about {least:.3g}, far below the rest, like "
            "ties that rounding has parted, or a constant nudge. A fit takes that for instant "
            "excitation. Pass the times as they were, with ties='jitter' or ties='merge'.",
            DataWarning,
        )
