"""Kolmogorov-Smirnov tests of detected jumps, with p-values by simulation.

Kolmogorov's limit law assumes continuous times and known rates. Here time comes in
periods and the rate is estimated, so the null is simulated: the same number of jumps,
in distinct periods, each with a chance in proportion to its intensity.
The p-value is that of a statistic which the length of a period does not bias.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_count
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Floats, Ints, Seed
from jumpest.data._series import as_series, from_polars, place
from jumpest.data.events._reading import checked_events
from jumpest.diagnostics import _distances
from jumpest.diagnostics._alignment import aligned
from jumpest.diagnostics._detection import DetectedJumps
from jumpest.diagnostics._distances import Curve, hazards

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST = 3
_BATCH = 1_000_000
_CURVES = {
    "arrival times": (_distances.plain_arrivals, _distances.corrected_arrivals),
    "gaps": (_distances.plain_gaps, _distances.corrected_gaps),
}


@documented
@dataclass(frozen=True, eq=False)
class KSResult:
    """The outcome of a Kolmogorov-Smirnov test.

    Attributes
    ----------
    statistic
        D, the largest distance between the sample's distribution function and the null's.
    scaled_statistic
        D times the square root of `nobs`.
    corrected_statistic
        The same, after allowing that a jump may lie anywhere in its period.
    pvalue
        The share of simulated samples, with this one counted in, whose corrected statistic
        is as large.
    critical_value
        The corrected statistic that 5% of the simulated samples exceed.
    nobs
        The number of values tested.
    name, null
        What was tested, and against what.

    Examples
    --------
    {sample}
    >>> test = je.ks_gaps(je.detect_jumps(returns, levels=0.99))
    >>> test.null, test.corrected_statistic > test.critical_value
    ('a constant intensity', True)
    """

    name: str
    null: str
    statistic: float
    scaled_statistic: float
    corrected_statistic: float
    pvalue: float
    critical_value: float
    nobs: int
    _curve: Curve = field(repr=False)

    def __repr__(self) -> str:
        return (
            f"<KS test of {self.nobs:,} {self.name} against {self.null}: "
            f"statistic={self.statistic:.4f}, scaled_statistic={self.scaled_statistic:.2f}, "
            f"pvalue={self.pvalue:.4f}>"
        )

    def plot(self, *others: "KSResult") -> "Figure":
        """Plot the sample's probabilities against the null's, with those of any `others`."""
        tests = [self, *others]
        names = " and ".join(dict.fromkeys(test.name for test in tests))
        return figures("diagnostics").tests(names, [test._drawn() for test in tests])

    def _drawn(self) -> tuple[str, Floats, Floats, float]:
        """A label, the corners of the curve, and half the width of its band."""
        label = f"{self.null}\nscaled statistic {self.scaled_statistic:.2f}"
        label += f", corrected {self.corrected_statistic:.2f}, p = {self.pvalue:.4f}"
        return label, *self._curve[:2], self.critical_value / self.nobs**0.5


@documented
def ks_arrivals(
    jumps: Any,
    intensity: Any = None,
    *,
    lag: int | None = None,
    simulations: int = 1999,
    rng: Seed = None,
    sessions: Any = None,
) -> KSResult:
    """Test whether the jumps are spread over time as an intensity says.

    Given their number, arrival times are uniform on the clock of the integrated intensity.
    Only the intensity's shape matters: the null is that each period's chance of a jump is
    proportional to it, up to 1.

    Parameters
    ----------
    {ks}
    {simulations}

    Examples
    --------
    {sample}
    >>> je.ks_arrivals(je.detect_jumps(returns, levels=0.99)).pvalue
    0.001
    """
    return _test_times("arrival times", jumps, intensity, lag, simulations, rng, sessions)


@documented
def ks_gaps(
    jumps: Any,
    intensity: Any = None,
    *,
    lag: int | None = None,
    simulations: int = 1999,
    rng: Seed = None,
    sessions: Any = None,
) -> KSResult:
    """Test whether the gaps between jumps are exponential on the clock of an intensity.

    This sees short clusters, which `ks_arrivals` misses if they are spread evenly. The first gap
    runs from the start of the series.

    Parameters
    ----------
    {ks}
    {simulations}

    References
    ----------
    {bernis}

    Examples
    --------
    {sample}
    >>> je.ks_gaps(je.detect_jumps(returns, levels=0.99)).pvalue
    0.0005
    """
    return _test_times("gaps", jumps, intensity, lag, simulations, rng, sessions)


@documented
def ks_sizes(jumps: DetectedJumps, *, simulations: int = 1999, rng: Seed = None) -> KSResult:
    """Test whether the jumps' excesses over their threshold are exponential.

    Upward and downward jumps each have their own mean.

    Parameters
    ----------
    jumps : DetectedJumps
        From `detect_jumps`.
    {simulations}

    Examples
    --------
    {sample}
    >>> je.ks_sizes(je.detect_jumps(returns, levels=0.99)).pvalue > 0.05
    True
    """
    if not isinstance(jumps, DetectedJumps):
        raise DataError(
            f"ks_sizes needs the result of detect_jumps; received {type(jumps).__name__}."
        )
    _enough(len(jumps))
    sides = [side._excess[side.flags].to_numpy() for side in (jumps.up, jumps.down) if len(side)]

    def curve(parts: list[Floats]) -> Curve:
        return _distances.steps(
            np.concatenate([_distances.exponential(part) for part in parts], axis=-1)
        )

    observed = curve(sides)
    generator = _generator(rng, observed.points)
    draws = (
        curve([generator.standard_exponential((rows, len(side))) for side in sides])
        for rows in _batches(simulations, len(jumps))
    )
    return _result("excess sizes", "an exponential law", observed, observed, draws)


def _test_times(
    name: str,
    jumps: Any,
    intensity: Any,
    lag: int | None,
    simulations: int,
    rng: Seed,
    sessions: Any,
) -> KSResult:
    if sessions is not None or isinstance(jumps, pd.DatetimeIndex):
        if intensity is not None or lag is not None:
            raise ParameterError(
                "Times are tested against a constant intensity. To test another, pass the jumps as "
                "detect_jumps gave them."
            )
        return _test_in_sessions(name, jumps, sessions, simulations, rng)
    flags = _flags(jumps)
    refits = None
    if lag is not None and (intensity is None or hasattr(intensity, "_jump_weights")):
        raise ParameterError("lag applies only to an intensity given as a Series or an array.")
    if intensity is None:
        weights = pd.Series(1.0, flags.index)
        null = "a constant intensity"
    elif hasattr(intensity, "_jump_weights"):
        weights, refits = intensity._jump_weights(flags)
        null = f"the intensity of {intensity.model._description.label}"
    elif hasattr(intensity, "params") or hasattr(intensity, "param_names"):
        raise DataError(
            "The intensity must be a Series, an array, or the results of a model on returns. "
            "Results on event times have test_residuals()."
        )
    else:
        if hasattr(intensity, "get_columns"):
            # A polars frame has its dates in a column, and is matched by them.
            dated = from_polars(intensity)
            intensity = dated if isinstance(dated.index, pd.DatetimeIndex) else intensity
        weights = aligned(intensity, flags, lag)
        label = getattr(intensity, "name", None)
        null = f"an intensity proportional to {'the series' if label is None else label}"
    used = (flags.notna() & weights.notna()).to_numpy()
    marks = flags[used].to_numpy() == 1
    rates = weights[used].to_numpy()
    _enough(int(marks.sum()))
    if (marks & (rates == 0)).any():
        when = flags.index[used][marks & (rates == 0)][0]
        raise DataError(
            f"The intensity is zero at {place(when)}, where there is a jump, so it is refuted."
        )
    if marks.sum() == (rates > 0).sum():
        raise DataError(
            "Every period holds a jump, so their timing cannot be tested. Raise the thresholds."
        )
    periods = np.flatnonzero(marks)
    plain, corrected = _CURVES[name]
    hazard = hazards(rates, len(periods))
    generator = _generator(rng, periods)
    if refits is None:
        batches = _batches(simulations, len(rates))
        draws = (
            corrected(hazard, _scatter(hazard, len(periods), rows, generator)) for rows in batches
        )
    else:
        samples = refits(as_count("simulations", simulations, 19), generator)
        draws = (corrected(hazards(own, hits.sum()), np.flatnonzero(hits)) for hits, own in samples)
    return _result(name, null, plain(rates, periods), corrected(hazard, periods), draws)


def _test_in_sessions(
    name: str, times: Any, sessions: Any, simulations: int, rng: Seed
) -> KSResult:
    """On the clock of the open time, where the null puts the events anywhere, evenly."""
    events = checked_events(
        times.times if isinstance(times, DetectedJumps) else times, sessions=sessions, min_events=0
    )
    shares = events.spans.elapsed(events.times) / events.spans.total
    if sessions is None:
        # The window then runs from the first event to the last, which were not free to fall.
        shares = shares[1:-1]
    _enough(len(shares))

    def curve(points: Floats) -> Curve:
        gaps = name == "gaps"
        return _distances.steps(
            _distances.exponential(np.diff(points, prepend=0.0)) if gaps else points
        )

    generator = _generator(rng, shares)
    count = len(shares)
    draws = (
        curve(np.sort(generator.random((rows, count)))) for rows in _batches(simulations, count)
    )
    return _result(name, "a constant intensity", curve(shares), curve(shares), draws)


def _flags(jumps: Any) -> pd.Series:
    """1 for a jump, 0 for none, and NaN for a period that was not tested."""
    if isinstance(jumps, DetectedJumps):
        return jumps.flags.astype(float).where(jumps._tested)
    numbers = jumps.astype(float) if getattr(jumps, "dtype", None) in (bool, "boolean") else jumps
    if isinstance(jumps, list | tuple):
        numbers = [float(v) if isinstance(v, bool | np.bool_) else v for v in jumps]
    flags = as_series(numbers, "jumps")
    if not flags.isin([0, 1]).all():
        raise DataError(
            "jumps must come from detect_jumps, or be True or False for each period; the value at "
            f"{place((~flags.isin([0, 1])).idxmax())} is neither."
        )
    return flags


def _enough(count: int) -> None:
    if count < _FEWEST:
        raise DataError(
            f"{'No jumps were' if count == 0 else f'Only {count} jumps were'} detected, and the "
            f"test needs at least {_FEWEST}. Lower the thresholds, or use a longer series."
        )


def _scatter(rates: Floats, count: int, rows: int, rng: np.random.Generator) -> Ints:
    """For each row, the first `count` periods to be hit, if each is hit at its own rate."""
    with np.errstate(divide="ignore"):
        waits = rng.standard_exponential((rows, len(rates))) / rates
    return np.sort(np.argpartition(waits, count - 1)[:, :count])


def _batches(simulations: int, size: int) -> Iterator[int]:
    total = as_count("simulations", simulations, 19)
    rows = _BATCH // size + 1
    return (min(rows, total - done) for done in range(0, total, rows))


def _generator(rng: Seed, data: Any) -> np.random.Generator:
    seed = zlib.crc32(np.round(data, 6).astype("<f8").tobytes())
    return np.random.default_rng(seed if rng is None else rng)


def _result(
    name: str, null: str, plain: Curve, corrected: Curve, draws: Iterator[Curve]
) -> KSResult:
    scaled = float(plain.scaled_distance)
    distance = float(corrected.scaled_distance)
    simulated = np.hstack([draw.scaled_distance for draw in draws])
    pvalue = (1 + int((simulated >= distance - 1e-9).sum())) / (1 + len(simulated))
    statistics = scaled / plain.size**0.5, scaled, distance
    critical = float(np.quantile(simulated, 0.95))
    return KSResult(name, null, *statistics, pvalue, critical, plain.size, corrected)
