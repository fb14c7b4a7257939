"""Kolmogorov-Smirnov tests of detected jumps, with p-values by simulation.

Kolmogorov's limit law assumes continuous times and known rates. Here time comes in
periods and the rate is estimated, so the null is simulated: the same number of jumps,
in distinct periods, each with a chance in proportion to its intensity.
The p-value is that of a statistic which the length of a period does not bias.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_count
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Flags, Floats, Ints, Seed
from jumpest.data._series import as_series, format_label, from_polars
from jumpest.data.events._reading import checked_events
from jumpest.diagnostics import _distances
from jumpest.diagnostics._alignment import align_intensity
from jumpest.diagnostics._detection import DetectedJumps, is_tested, threshold_excess
from jumpest.diagnostics._distances import Curve, empirical_cdf, exponential_pit, hazards
from jumpest.diagnostics._risk_tests import monte_carlo_pvalue

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MIN_JUMPS = 3
# Fewer simulations could give no p-value of 5%.
_MIN_SIMULATIONS = 19
_VALUES_PER_BATCH = 1_000_000
_CRITICAL_QUANTILE = 0.95
# Statistics that are this close are equal but for rounding.
_TIE_TOLERANCE = 1e-9
# The data are rounded before they seed a simulation, so that every machine gets the same seed.
_SEED_DECIMALS = 6
# For each test of the timing: its plain distribution function, and its corrected one.
_CURVES = {
    "arrival times": (_distances.plain_arrivals, _distances.corrected_arrivals),
    "gaps": (_distances.plain_gaps, _distances.corrected_gaps),
}

# Given a number of samples, this yields each one's jumps and the intensity refitted to them.
_SimulateRefits = Callable[[int, np.random.Generator], Iterator[tuple[Flags, Floats]]]


class _NullIntensity(NamedTuple):
    """The intensity of each period under the null, up to a factor, and a phrase that names it.

    `simulate_refits` is set if the intensity was fitted to the very jumps that are tested.
    """

    values: pd.Series
    description: str
    simulate_refits: _SimulateRefits | None = None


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
        return figures("diagnostics").tests(names, list(map(KSResult._plot_data, tests)))

    def _plot_data(self) -> tuple[str, Floats, Floats, float]:
        """A label, the corners of the curve, and half the width of its band."""
        label = (
            f"{self.null}\nscaled statistic {self.scaled_statistic:.2f}, "
            f"corrected {self.corrected_statistic:.2f}, p = {self.pvalue:.4f}"
        )
        half_width = self.critical_value / self.nobs**0.5
        return label, self._curve.points, self._curve.heights, half_width


@documented
def ks_arrivals(
    jumps: object,
    intensity: object = None,
    *,
    lag: int | None = None,
    simulations: int = 1999,
    rng: Seed = None,
    sessions: object = None,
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
    return _test_timing("arrival times", jumps, intensity, lag, simulations, rng, sessions)


@documented
def ks_gaps(
    jumps: object,
    intensity: object = None,
    *,
    lag: int | None = None,
    simulations: int = 1999,
    rng: Seed = None,
    sessions: object = None,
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
    return _test_timing("gaps", jumps, intensity, lag, simulations, rng, sessions)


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
    _check_jump_count(len(jumps))
    sides = [side for side in (jumps.up, jumps.down) if len(side)]
    excesses = [threshold_excess(side)[side.flags].to_numpy() for side in sides]

    def pooled_cdf(samples: list[Floats]) -> Curve:
        transforms = [exponential_pit(sample) for sample in samples]
        return empirical_cdf(np.concatenate(transforms, axis=-1))

    observed = pooled_cdf(excesses)
    generator = _seeded_generator(rng, observed.points)
    simulated = (
        pooled_cdf([generator.standard_exponential((rows, len(side))) for side in excesses])
        for rows in _batch_sizes(simulations, len(jumps))
    )
    return _ks_result("excess sizes", "an exponential law", observed, observed, simulated)


def _test_timing(
    name: str,
    jumps: object,
    intensity: object,
    lag: int | None,
    simulations: int,
    rng: Seed,
    sessions: object,
) -> KSResult:
    """The test of the "arrival times" or of the "gaps", as `name` says."""
    if sessions is not None or isinstance(jumps, pd.DatetimeIndex):
        if intensity is not None or lag is not None:
            raise ParameterError(
                "Times are tested against a constant intensity. To test another, pass the jumps as "
                "detect_jumps gave them."
            )
        return _test_event_times(name, jumps, sessions, simulations, rng)
    flags = _jump_indicators(jumps)
    null = _null_intensity(intensity, flags, lag)
    is_used = (flags.notna() & null.values.notna()).to_numpy()
    is_jump = flags[is_used].to_numpy() == 1
    rates = null.values[is_used].to_numpy()
    periods = np.flatnonzero(is_jump)
    _check_jump_count(len(periods))
    is_impossible = is_jump & (rates == 0)
    if is_impossible.any():
        date = flags.index[is_used][is_impossible][0]
        raise DataError(
            f"The intensity is zero at {format_label(date)}, where there is a jump, so it is "
            f"refuted."
        )
    if len(periods) == (rates > 0).sum():
        raise DataError(
            "Every period holds a jump, so their timing cannot be tested. Raise the thresholds."
        )
    plain_cdf, corrected_cdf = _CURVES[name]
    hazard = hazards(rates, len(periods))
    generator = _seeded_generator(rng, periods)
    if null.simulate_refits is None:
        simulated = (
            corrected_cdf(hazard, _simulate_jump_periods(hazard, len(periods), rows, generator))
            for rows in _batch_sizes(simulations, len(rates))
        )
    else:
        count = as_count("simulations", simulations, _MIN_SIMULATIONS)
        simulated = (
            corrected_cdf(hazards(refitted, drawn.sum()), np.flatnonzero(drawn))
            for drawn, refitted in null.simulate_refits(count, generator)
        )
    plain = plain_cdf(rates, periods)
    corrected = corrected_cdf(hazard, periods)
    return _ks_result(name, null.description, plain, corrected, simulated)


def _null_intensity(intensity: Any, flags: pd.Series, lag: int | None) -> _NullIntensity:
    """The user's `intensity` on the periods of `flags`. It is None, a series or results."""
    is_results = hasattr(intensity, "_jump_weights")
    if lag is not None and (intensity is None or is_results):
        raise ParameterError("lag applies only to an intensity given as a Series or an array.")
    if intensity is None:
        return _NullIntensity(pd.Series(1.0, flags.index), "a constant intensity")
    if is_results:
        # Results lie in a higher layer, and supply this method for these tests alone.
        values, simulate_refits = intensity._jump_weights(flags)  # noqa: SLF001
        description = f"the intensity of {intensity.model._description.label}"
        return _NullIntensity(values, description, simulate_refits)
    if hasattr(intensity, "params") or hasattr(intensity, "param_names"):
        raise DataError(
            "The intensity must be a Series, an array, or the results of a model on returns. "
            "Results on event times have test_residuals()."
        )
    if hasattr(intensity, "get_columns"):
        # A polars frame has its dates in a column, and is matched by them.
        converted = from_polars(intensity)
        if isinstance(converted.index, pd.DatetimeIndex):
            intensity = converted
    label = getattr(intensity, "name", None)
    description = f"an intensity proportional to {'the series' if label is None else label}"
    return _NullIntensity(align_intensity(intensity, flags, lag), description)


def _test_event_times(
    name: str, times: object, sessions: object, simulations: int, rng: Seed
) -> KSResult:
    """Test event times against a Poisson process, on a clock that runs during sessions alone."""
    if isinstance(times, DetectedJumps):
        times = times.times
    events = checked_events(times, sessions=sessions, min_events=0)
    uniforms = events.spans.elapsed(events.times) / events.spans.total
    if sessions is None:
        # The window then runs from the first event to the last, so those two are not random.
        uniforms = uniforms[1:-1]
    count = len(uniforms)
    _check_jump_count(count)

    def cdf(arrivals: Floats) -> Curve:
        if name == "gaps":
            return empirical_cdf(exponential_pit(np.diff(arrivals, prepend=0.0)))
        return empirical_cdf(arrivals)

    observed = cdf(uniforms)
    generator = _seeded_generator(rng, uniforms)
    simulated = (
        cdf(np.sort(generator.random((rows, count)))) for rows in _batch_sizes(simulations, count)
    )
    return _ks_result(name, "a constant intensity", observed, observed, simulated)


def _jump_indicators(jumps: Any) -> pd.Series:
    """1 for a jump, 0 for none, and NaN for a period that was not tested."""
    if isinstance(jumps, DetectedJumps):
        return jumps.flags.astype(float).where(is_tested(jumps))
    if isinstance(jumps, list | tuple):
        jumps = [float(value) if isinstance(value, bool | np.bool_) else value for value in jumps]
    elif getattr(jumps, "dtype", None) in (bool, "boolean"):
        jumps = jumps.astype(float)
    flags = as_series(jumps, "jumps")
    is_invalid = ~flags.isin([0, 1])
    if is_invalid.any():
        raise DataError(
            "jumps must come from detect_jumps, or be True or False for each period; the value at "
            f"{format_label(is_invalid.idxmax())} is neither."
        )
    return flags


def _check_jump_count(count: int) -> None:
    if count < _MIN_JUMPS:
        how_many = f"Only {count}" if count else "No"
        raise DataError(
            f"{how_many} jumps were detected, and the test needs at least {_MIN_JUMPS}. Lower the "
            "thresholds, or use a longer series."
        )


def _simulate_jump_periods(hazard: Floats, count: int, rows: int, rng: np.random.Generator) -> Ints:
    """For each row, the `count` periods with the shortest exponential waits at their hazards."""
    with np.errstate(divide="ignore"):
        waits = rng.standard_exponential((rows, len(hazard))) / hazard
    return np.sort(np.argpartition(waits, count - 1)[:, :count])


def _batch_sizes(simulations: int, sample_size: int) -> Iterator[int]:
    """Split the simulations into batches that bound the memory."""
    total = as_count("simulations", simulations, _MIN_SIMULATIONS)
    rows = _VALUES_PER_BATCH // sample_size + 1
    return (min(rows, total - done) for done in range(0, total, rows))


def _seeded_generator(rng: Seed, data: Floats | Ints) -> np.random.Generator:
    """The user's generator, or else one that the data seed, so that a p-value can be repeated."""
    if rng is None:
        rng = zlib.crc32(np.round(data, _SEED_DECIMALS).astype("<f8").tobytes())
    return np.random.default_rng(rng)


def _ks_result(
    name: str, null: str, plain: Curve, corrected: Curve, simulated: Iterator[Curve]
) -> KSResult:
    """Compare the `corrected` curve with the `simulated` ones, which come in batches."""
    scaled_statistic = float(plain.scaled_distance)
    corrected_statistic = float(corrected.scaled_distance)
    null_statistics = np.hstack([batch.scaled_distance for batch in simulated])
    return KSResult(
        name=name,
        null=null,
        statistic=scaled_statistic / plain.size**0.5,
        scaled_statistic=scaled_statistic,
        corrected_statistic=corrected_statistic,
        pvalue=monte_carlo_pvalue(null_statistics, corrected_statistic - _TIE_TOLERANCE),
        critical_value=float(np.quantile(null_statistics, _CRITICAL_QUANTILE)),
        nobs=plain.size,
        _curve=corrected,
    )
