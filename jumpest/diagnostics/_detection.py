"""Three ways to decide which periods hold a jump."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_choice, as_count, as_number
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data import _calendar
from jumpest.data._series import format_label
from jumpest.data.intraday._bars import Bars, Zone, intraday_bars
from jumpest.data.intraday._filled import STALE_SHARE, stale_flags
from jumpest.data.intraday._lengths import change_of_length
from jumpest.data.returns._returns import checked_increments, is_stale
from jumpest.diagnostics._periodicity import Periodicity, estimate_periodicity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The levels that "pot" tries: whole percentages, and then some that flag almost nothing.
_CANDIDATE_LEVELS = np.append(np.arange(80, 100) / 100, [0.995, 0.999, 0.9999])
# The asymptotic variance of bipower variation, over that of realised variance.
_BIPOWER_VARIANCE_RATIO = (math.pi**2 / 4 + math.pi - 3) / 2
_MIN_DEFAULT_WINDOW = 7
# A window holds the tested return and at least one product of two earlier ones.
_MIN_WINDOW = 3
_MIN_TESTED_PERIODS = 3
_METHOD_OPTIONS = {
    "pot": ("levels",),
    "iterative": ("passes", "deviations"),
    "lee_mykland": ("window", "alpha"),
}


@documented
@dataclass(frozen=True, repr=False, eq=False)
class DetectedJumps:
    """The periods whose value lies strictly beyond a threshold.

    Attributes
    ----------
    series
        The values that were searched.
    thresholds
        For each period, the `lower` and the `upper` one. NaN where it could not be tested.
    method
        The method's name.
    levels
        For "pot", the levels of the upper and the lower threshold. Otherwise None.

    Examples
    --------
    {sample}
    >>> jumps = je.detect_jumps(returns, levels=0.999)
    >>> len(jumps.up), len(jumps.down), str(jumps.sizes.idxmin().date())
    (7, 10, '2008-10-15')
    """

    series: pd.Series
    thresholds: pd.DataFrame
    method: str
    levels: tuple[float, float] | None = None

    def __len__(self) -> int:
        return int(self.flags.sum())

    def __repr__(self) -> str:
        levels = "" if self.levels is None else f" at levels {self.levels}"
        return (
            f"<{len(self):,} jumps ({len(self.up):,} up, {len(self.down):,} down) in "
            f"{is_tested(self).sum():,} periods, by {self.method!r}{levels}>"
        )

    @property
    def flags(self) -> pd.Series:
        """For each period, whether it holds a jump."""
        return (threshold_excess(self) > 0).rename("jump")

    @property
    def sizes(self) -> pd.Series:
        """The whole value of each period that holds a jump, with its sign."""
        return self.series[self.flags].rename("size")

    @property
    def times(self) -> pd.Index:
        """The end of each period that holds a jump. With `sessions`, these are event times."""
        return _calendar.timestamps(self.series.index)[self.flags.to_numpy()]

    @property
    def sessions(self) -> pd.DataFrame:
        """The `start` and the `end` of each unbroken run of periods that were tested."""
        ends = _calendar.timestamps(self.series.index)
        tested = is_tested(self).to_numpy()
        # A period begins where the one before it ended, and the first is as long as the shortest.
        starts = ends[:-1].insert(0, ends[0] - (ends[1:] - ends[:-1]).min())
        changes = np.diff(tested, prepend=False, append=False).nonzero()[0]
        first_periods = changes[::2]
        last_periods = changes[1::2] - 1
        return pd.DataFrame({"start": starts[first_periods], "end": ends[last_periods]})

    @property
    def up(self) -> "DetectedJumps":
        """The jumps above the upper threshold alone."""
        return replace(
            self, thresholds=self.thresholds.assign(lower=self.thresholds["lower"] - np.inf)
        )

    @property
    def down(self) -> "DetectedJumps":
        """The jumps below the lower threshold alone."""
        return replace(
            self, thresholds=self.thresholds.assign(upper=self.thresholds["upper"] + np.inf)
        )

    def plot(self) -> "Figure":
        """Plot the series with its thresholds and its jumps."""
        title = repr(self).strip("<>")
        if self.series.name is not None:
            title = f"{self.series.name}: {title}"
        return figures("diagnostics").jumps(
            title, self.series, self.thresholds, self.up.sizes, self.down.sizes
        )


def threshold_excess(jumps: DetectedJumps) -> pd.Series:
    """How far each value lies beyond the nearer threshold. It is negative between the two."""
    above = jumps.series - jumps.thresholds["upper"]
    below = jumps.thresholds["lower"] - jumps.series
    return np.maximum(above, below)


def is_tested(jumps: DetectedJumps) -> pd.Series:
    """For each period, whether it was tested for a jump."""
    return jumps.thresholds["upper"].notna()


def jumps_beyond(
    series: pd.Series,
    lower: float | pd.Series,
    upper: float | pd.Series,
    method: str,
    levels: tuple[float, float] | None = None,
) -> DetectedJumps:
    """The jumps of `series` beyond constant or changing thresholds."""
    thresholds = pd.DataFrame({"lower": lower, "upper": upper}, series.index)
    return DetectedJumps(series, thresholds, method, levels)


@documented
def detect_jumps(
    series: object,
    method: str = "pot",
    *,
    levels: object = None,
    passes: int | None = None,
    deviations: float | None = None,
    window: int | None = None,
    alpha: float | None = None,
    missing: str = "raise",
    intraday: bool | None = None,
    sessions: object = None,
    tz: Zone = None,
    label: str | None = None,
) -> DetectedJumps:
    """Find the jumps in returns, or in other increments such as those of the squared VIX.

    Parameters
    ----------
    series : Series or array_like
        Changes from one period to the next, oldest first, in any unit.
    method : {"pot", "iterative", "lee_mykland"}
        "pot", peaks over threshold, flags what lies beyond quantiles of the normal law that
        fits the whole series. "iterative" flags what lies far from the mean of the values
        not yet flagged, and repeats. "lee_mykland" compares each value with the volatility
        just before it, so that a turbulent month is not a month of jumps.
    levels : float or (float, float), optional
        For "pot": the levels of the upper and the lower threshold, each between 0.5 and 1.
        By default, those that leave the rest closest to normal in skewness and kurtosis.
    passes, deviations : optional
        For "iterative": the number of passes, 5, and of standard deviations, 3.
    window : int, optional
        For "lee_mykland": the periods in the volatility's window, the tested one included.
        By default the square root of the periods in a year: 16 for daily data. The first
        `window` - 1 periods cannot be tested.
    alpha : float, optional
        For "lee_mykland": the chance of any false jump in the series, 0.01. For intraday bars it
        allows for the error of the volatility. For others it is nominal, and a short window gives
        more false jumps than that.
    missing : {"raise", "drop"}
        What to do about a NaN or an infinity inside the series.
    intraday : bool, optional
        Whether to allow for the time of day, which is the default for bars within a day. Each
        return is then judged against the usual volatility of its time of day, and one that spans a
        night or another break is not tested. Such bars call for "lee_mykland".
    sessions, tz, label : optional
        For bars within a day: the trading hours, their time zone, and whether a bar is stamped at
        its "open" or its "close", as in `realized_measures`. Returns outside the hours are not
        tested.

    Returns
    -------
    DetectedJumps
        With `flags`, `sizes`, `thresholds`, `times`, `sessions`, `plot()`, and `up` and `down` for
        one sign.

    Warns
    -----
    DataWarning
        Of many zero returns, closed hours that were filled in, and a change in the bars' length.

    Raises
    ------
    DataError
        If the series holds levels and not changes, has holes, or is too short.
    ParameterError
        If an option does not belong to the method.

    References
    ----------
    "pot" is from Appendix B of:
    {hainaut}

    "iterative" is from:
    {bernis}

    Lee and Mykland, "Jumps in Financial Markets: A New Nonparametric Test and Jump Dynamics".

    Boudt, Croux and Laurent, "Robust Estimation of Intraweek Periodicity in Volatility and Jump
    Detection".

    Examples
    --------
    {sample}
    >>> str(je.detect_jumps(returns, "lee_mykland").sizes.index[0].date())
    '2007-02-27'
    """
    accepted = _METHOD_OPTIONS[as_choice("method", method, *_METHOD_OPTIONS)]
    given = {
        "levels": levels,
        "passes": passes,
        "deviations": deviations,
        "window": window,
        "alpha": alpha,
    }
    options = {name: value for name, value in given.items() if value is not None}
    if unknown := options.keys() - accepted:
        raise ParameterError(
            f"{min(unknown)} is no option of method={method!r}, which takes "
            f"{' and '.join(accepted)}."
        )
    if intraday not in (None, True, False):
        raise ParameterError(f"intraday must be True, False or None; received {intraday!r}.")
    values = checked_increments(series, missing, nights=intraday is False)
    bars = None if intraday is False else intraday_bars(values, sessions, tz, label)
    if intraday and bars is None:
        raise DataError("intraday=True needs timestamps, with several bars on a day.")
    if bars is not None:
        jumps = _detect_in_bars(values, bars, method, options)
    elif sessions is not None or tz is not None or label is not None:
        raise ParameterError(
            "sessions, tz and label need timestamps with several bars on a day, and do not go with "
            "intraday=False. Leave them out."
        )
    else:
        jumps = _DETECTORS[method](values, **options)
        _warn_of_zeros(values)
    if not len(jumps):
        warn(
            f"No jumps were detected by method={method!r}: no value passes its threshold.",
            DataWarning,
        )
    return jumps


def _detect_in_bars(
    series: pd.Series, bars: Bars, method: str, options: dict[str, object]
) -> DetectedJumps:
    """Detect jumps in returns divided by their periodicity, and scale the thresholds back."""
    returns = series[bars.kept]
    periodicity = estimate_periodicity(returns.to_numpy(), bars)
    scale = pd.Series(periodicity.scale, returns.index)
    if change := change_of_length(returns.index, bars.lengths):
        warn(
            f"{change} Each intraday return is judged by its own length, and no daily one is "
            "tested. Short bars show smaller jumps, and so more of them. To compare their rates, "
            "use bars of one length.",
            DataWarning,
        )
    tested = returns[scale.notna()]
    stale_zeros = stale_flags(tested.to_numpy()) & (tested == 0)
    if stale_zeros.any():
        warn(
            f"Over {STALE_SHARE:.0%} of the returns are exactly zero in places, first at "
            f"{format_label(stale_zeros.idxmax())}, as when an asset trades rarely or moves by "
            f"whole ticks. The others are judged among themselves, but may still pass for jumps. "
            f"Use longer bars.",
            DataWarning,
        )
    if method == "lee_mykland":
        options = options | {"periodicity": periodicity}
    jumps = _DETECTORS[method]((returns / scale)[periodicity.moves], **options)
    # A zero return counts as tested, so it takes the thresholds of the return before it.
    thresholds = jumps.thresholds.reindex(returns.index, method="ffill").mul(scale, axis=0)
    return replace(jumps, series=series, thresholds=thresholds.reindex(series.index))


def _warn_of_zeros(series: pd.Series) -> None:
    zeros = series == 0
    if is_stale(int(zeros.sum()), len(series)) or stale_flags(series.to_numpy()).any():
        warn(
            f"{zeros.sum():,} of the {len(series):,} values are exactly zero, the first at "
            f"{format_label(zeros.idxmax())}, as when an asset trades rarely or closed days are "
            f"filled in. They lower the thresholds, so ordinary moves may pass for jumps. Remove "
            f"the periods without trades, or use longer ones.",
            DataWarning,
        )


def checked_levels(levels: Any) -> tuple[float, float]:
    """One level for both sides, or a pair, as (upper, lower)."""
    for upper, lower in ("upper", "lower"), ("up", "down"):
        if isinstance(levels, Mapping | pd.Series) and set(levels.keys()) == {upper, lower}:
            levels = levels[upper], levels[lower]
    pair = [levels, levels] if np.ndim(levels) == 0 else list(levels)
    if len(pair) != 2:
        raise ParameterError(
            f"levels must be one number or a pair (upper, lower); received {levels!r}."
        )
    name = "Each of levels (the share of a normal law that stays inside a threshold)"
    domain = Domain(0.5, 1.0)
    return as_number(name, pair[0], domain), as_number(name, pair[1], domain)


def peaks_over_threshold(series: pd.Series, levels: object = None) -> DetectedJumps:
    """Flag what lies beyond two normal quantiles, as in Appendix B of Hainaut and Deelstra."""
    values = series.to_numpy()
    mean = values.mean()
    std = values.std()
    pair = _most_normal_levels((values - mean) / std) if levels is None else checked_levels(levels)
    above, below = std * special.ndtri(pair)
    return jumps_beyond(series, mean - below, mean + above, "pot", pair)


def _most_normal_levels(standardised: Floats) -> tuple[float, float]:
    """The levels that bring the unflagged values closest to normal, as Jarque and Bera measure it.

    They minimise skewness² + (kurtosis - 3)² / 4. Among levels that flag the same periods, the
    highest are taken.
    """
    levels = _CANDIDATE_LEVELS[::-1]
    thresholds = special.ndtri(levels)
    ordered = np.sort(standardised)
    # The rows are the powers from 0 to 4.
    powers = (ordered - np.median(ordered)) ** np.arange(5)[:, None]
    # The sums run outward from the middle, so that an outlier adds no rounding error to the rest.
    middle = int(ordered.searchsorted(0.0))
    sums_above = _cumulative_sums(powers[:, middle:])
    sums_below = _cumulative_sums(powers[:, :middle][:, ::-1])
    counts_above = ordered.searchsorted(thresholds, "right") - middle
    counts_below = middle - ordered.searchsorted(-thresholds)
    # The axes are the power, the upper level and the lower level.
    sums = sums_above[:, counts_above, None] + sums_below[:, None, counts_below]
    with np.errstate(all="ignore"):
        mean, second, third, fourth = sums[1:] / sums[0]
        variance = second - mean**2
        skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
        kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
        distance = np.nan_to_num(skewness**2 + (kurtosis - 3) ** 2 / 4, nan=np.inf)
    upper, lower = np.unravel_index(distance.argmin(), distance.shape)
    return float(levels[upper]), float(levels[lower])


def _cumulative_sums(rows: Floats) -> Floats:
    """Column k holds the sum of the first k values of each row, from k = 0 on."""
    return np.pad(rows, ((0, 0), (1, 0))).cumsum(axis=1)


def _iterative_trimming(
    series: pd.Series, passes: int = 5, deviations: float = 3.0
) -> DetectedJumps:
    """The method of Callegaro et al., as Bernis, Scotti and Sgarra use it."""
    deviations = as_number("deviations", deviations, Domain(1.0))
    values = series.to_numpy()
    unflagged = values
    for passes_done in range(as_count("passes", passes)):
        if np.ptp(unflagged) == 0:
            raise DataError(
                f"After {passes_done} passes the values left are all {unflagged[0]:g}, so every "
                "other value would be a jump. Remove the periods without trades, or use fewer "
                "passes."
            )
        half_width = deviations * unflagged.std()
        lower = unflagged.mean() - half_width
        upper = unflagged.mean() + half_width
        unflagged = values[(values >= lower) & (values <= upper)]
    return jumps_beyond(series, lower, upper, "iterative")


def _default_window(index: pd.Index) -> int:
    """The square root of the number of periods in a year."""
    try:
        frequency = _calendar.infer_frequency(index)
    except DataError:
        raise DataError(
            "The dates are too irregular to choose a window from. Pass window=."
        ) from None
    periods = frequency.periods if frequency else _calendar.TRADING_DAYS
    return max(math.ceil(math.sqrt(periods)), _MIN_DEFAULT_WINDOW)


def _lee_mykland(
    series: pd.Series,
    window: int | None = None,
    alpha: float = 0.01,
    periodicity: Periodicity | None = None,
) -> DetectedJumps:
    """Lee and Mykland's test, which divides each return by the bipower volatility before it."""
    if window is not None:
        windows = np.full(len(series), as_count("window", window, _MIN_WINDOW))
    elif periodicity is not None:
        periods = _calendar.TRADING_DAYS * periodicity.moves_per_day[periodicity.moves]
        windows = np.ceil(np.sqrt(periods)).astype(int).clip(_MIN_DEFAULT_WINDOW)
    else:
        windows = np.full(len(series), _default_window(series.index))
    alpha = as_number("alpha", alpha, Domain(0.0, 1.0))
    tests = int((np.arange(1, len(series) + 1) >= windows).sum())
    if tests < _MIN_TESTED_PERIODS:
        raise DataError(f"{len(series):,} values are too few for window={windows.max()}. Lower it.")
    variance = _local_bipower_variance(series, windows)
    if periodicity is None:
        critical_value = _gumbel_critical_value(tests, alpha)
    else:
        # The volatility and the periodicity are estimates, so the statistic is like Student's t.
        inverse_degrees = _BIPOWER_VARIANCE_RATIO / (windows - 2)
        inverse_degrees += 1 / periodicity.degrees[periodicity.moves]
        # Sidak's correction gives each test the level 1 - (1 - alpha)^(1 / tests).
        level = -math.expm1(math.log1p(-alpha) / tests)
        critical_value = -special.stdtrit(1 / inverse_degrees, level / 2)
    threshold = critical_value * np.sqrt(variance)
    return jumps_beyond(series, -threshold, threshold, "lee_mykland")


def _local_bipower_variance(series: pd.Series, windows: Ints) -> pd.Series:
    """π/2 times the mean of |r(j)| |r(j-1)| before each period. It is NaN where that is zero."""
    products = (series.abs() * series.abs().shift()).shift()
    variance = pd.Series(np.nan, series.index)
    is_positive = pd.Series(False, series.index)
    # Bars of each length have their own window.
    for window in np.unique(windows):
        rows = windows == window
        variance = variance.mask(rows, math.pi / 2 * products.rolling(window - 2).mean())
        # Rounding in a running sum could leave a trace of variance in a window of zeros.
        is_positive |= rows & ((products > 0).rolling(window - 2).sum() > 0)
    is_zero = variance.notna() & ~is_positive
    if is_zero.any():
        warn(
            f"{is_zero.sum():,} periods, the first at {format_label(is_zero.idxmax())}, follow a "
            f"window with no two moves in a row. They have no volatility, and were not tested. "
            f"Raise window.",
            DataWarning,
        )
    return variance.where(is_positive)


def _gumbel_critical_value(count: int, alpha: float) -> float:
    """The 1 - `alpha` quantile of the largest of `count` absolute normals, by the Gumbel limit."""
    root = math.sqrt(2 * math.log(count))
    return root - (math.log(math.pi * math.log(count)) / 2 + math.log(-math.log1p(-alpha))) / root


_DETECTORS: dict[str, Callable[..., DetectedJumps]] = {
    "pot": peaks_over_threshold,
    "iterative": _iterative_trimming,
    "lee_mykland": _lee_mykland,
}
