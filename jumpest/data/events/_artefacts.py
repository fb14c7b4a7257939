"""Signs that event times are not what a model takes them for. Each would pass for excitation."""

import numpy as np

from jumpest._core._errors import DataWarning, warn
from jumpest._core._typing import Floats
from jumpest.data._clock import Clock

# The length of a day in hours, minutes, seconds, milli-, micro- and nanoseconds, and in days.
_DAY_LENGTHS = 24.0, 1440.0, 86_400.0, 8.64e7, 8.64e10, 8.64e13, 1.0
_PHASE_BINS = 720
# The shortest closed share of a cycle that is looked for.
_MIN_CLOSED_SHARE = 1 / 36
# Closed hours are regular if they would have held this many separate stretches with events.
_MIN_MISSED_STRETCHES = 20
# A stretch is as long as the closed hours. If those exceed this share of the cycle, they count as
# several stretches.
_NIGHT_SHARE = 0.25
_STRETCHES_PER_NIGHT = 20
# Gaps this many times as long as all the others may be nights.
_NIGHT_GAP_RATIO = 4.0
_MAX_NIGHTS = 2000
# The gaps of near ties lie within the first factor of the least gap, and the usual gap is beyond
# the second. It takes this many to draw a warning.
_NEAR_TIE_SPREAD = 1.5
_MIN_USUAL_GAP_RATIO = 100.0
_MIN_NEAR_TIES = 5


def warn_of_closed_hours(times: Floats, clock: Clock) -> None:
    """Warn if the same part of every day, or of another cycle, has no events."""
    gaps = np.diff(times)
    if len(gaps) < _MIN_MISSED_STRETCHES:
        return
    if clock.unit is None:
        periods = [*_DAY_LENGTHS, *_spacing_of_nights(times, gaps)]
    else:
        periods = [clock.span("A cycle", days) for days in ("1D", "7D")]
    for period in periods:
        is_possible = gaps.max() > _MIN_CLOSED_SHARE * period and period < times[-1] - times[0]
        if is_possible and (share := _closed_share(times / period)):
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
    count = min(_MAX_NIGHTS, len(gaps) // 5)
    longest = np.sort(np.partition(gaps, -count)[-count:])[::-1]
    drops = np.flatnonzero(longest[1:-1] > _NIGHT_GAP_RATIO * longest[2:])
    if not len(drops):
        return []
    mornings = times[1:][gaps >= longest[drops[-1] + 1]]
    steps = np.diff(mornings)
    # The whole stretch gives the period far better than one step does.
    return [float(steps.sum() / np.round(steps / np.median(steps)).sum())]


def _closed_share(cycles: Floats) -> float:
    """The longest part of a cycle that never has an event, if that is no chance. Else 0."""
    bins = np.flatnonzero(np.bincount((cycles % 1 * _PHASE_BINS).astype(int)))
    empty_shares = np.sort(np.diff(bins, append=bins[0] + _PHASE_BINS) - 1) / _PHASE_BINS
    if len(bins) < _MIN_MISSED_STRETCHES // 4:
        return 0.0
    third_longest, _, longest = empty_shares[-3:]
    # Times on a coarse grid, such as dates, leave many gaps of one size.
    if longest < max(_MIN_CLOSED_SHARE, 3 * third_longest):
        return 0.0
    # Events cluster, so the evidence is the number of stretches with any event.
    width = longest / _STRETCHES_PER_NIGHT if longest > _NIGHT_SHARE else longest
    busy_stretches = np.count_nonzero(np.diff(np.floor(cycles / width))) + 1
    missed_stretches = busy_stretches * longest / (1 - longest)
    return float(longest) if missed_stretches > _MIN_MISSED_STRETCHES else 0.0


def warn_of_near_ties(gaps: Floats) -> None:
    """Warn if many gaps have one tiny length, which a clock's tick would not explain."""
    if len(gaps) < 2 * _MIN_NEAR_TIES or not (gaps > 0).any():
        return
    gaps = gaps[gaps > 0]
    least = gaps.min()
    ties = np.count_nonzero(gaps < _NEAR_TIE_SPREAD * least)
    if ties < _MIN_NEAR_TIES or ties == len(gaps):
        return
    # On a grid, gaps of two ticks and more are about as common as those of one.
    rest = gaps[gaps >= _NEAR_TIE_SPREAD * least]
    is_isolated = np.count_nonzero(rest < 30 * least) < ties / 5
    if is_isolated and np.median(rest) > _MIN_USUAL_GAP_RATIO * least:
        warn(
            f"{ties:,} gaps between events are all about {least:.3g}, far below the rest, like "
            "ties that rounding has parted, or a constant nudge. A fit takes that for instant "
            "excitation. Pass the times as they were, with ties='jitter' or ties='merge'.",
            DataWarning,
        )
