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
from jumpest._core._typing import Floats
from jumpest.data import _calendar
from jumpest.data._series import place
from jumpest.data.intraday._bars import Bars, Zone, intraday_bars
from jumpest.data.intraday._filled import STALE_SHARE, stale_flags
from jumpest.data.intraday._lengths import change_of_length
from jumpest.data.returns._returns import checked_increments, is_stale
from jumpest.diagnostics._periodicity import Pattern, pattern_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Whole percentages, and then levels that leave a series with light tails almost whole.
_LEVELS = np.append(np.arange(80, 100) / 100, [0.995, 0.999, 0.9999])
# A mean of n bipower products is as precise as one of n squares over this.
_BIPOWER_NOISE = (math.pi**2 / 4 + math.pi - 3) / 2
_SHORTEST_WINDOW = 7
_OPTIONS = {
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
            f"{self._tested.sum():,} periods, by {self.method!r}{levels}>"
        )

    @property
    def flags(self) -> pd.Series:
        """For each period, whether it holds a jump."""
        return (self._excess > 0).rename("jump")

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
        tested = self._tested.to_numpy()
        # A period begins where the one before it ended, and the first is as long as the shortest.
        starts = ends[:-1].insert(0, ends[0] - (ends[1:] - ends[:-1]).min())
        turns = np.diff(tested, prepend=False, append=False).nonzero()[0]
        return pd.DataFrame({"start": starts[turns[::2]], "end": ends[turns[1::2] - 1]})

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

    @property
    def _excess(self) -> pd.Series:
        return np.maximum(
            self.series - self.thresholds["upper"], self.thresholds["lower"] - self.series
        )

    @property
    def _tested(self) -> pd.Series:
        return self.thresholds["upper"].notna()

    def plot(self) -> "Figure":
        """Plot the series with its thresholds and its jumps."""
        title = ("" if self.series.name is None else f"{self.series.name}: ") + repr(self)[1:-1]
        sizes = self.up.sizes, self.down.sizes
        return figures("diagnostics").jumps(title, self.series, self.thresholds, *sizes)


def between(
    series: pd.Series, lower: Any, upper: Any, method: str, levels: Any = None
) -> DetectedJumps:
    """The jumps of `series` beyond constant or changing thresholds."""
    return DetectedJumps(
        series, pd.DataFrame({"lower": lower, "upper": upper}, series.index), method, levels
    )


@documented
def detect_jumps(
    series: Any,
    method: str = "pot",
    *,
    levels: Any = None,
    passes: int | None = None,
    deviations: float | None = None,
    window: int | None = None,
    alpha: float | None = None,
    missing: str = "raise",
    intraday: bool | None = None,
    sessions: Any = None,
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
    own = _OPTIONS[as_choice("method", method, *_OPTIONS)]
    given = {"levels": levels, "passes": passes, "deviations": deviations}
    given |= {"window": window, "alpha": alpha}
    options = {name: value for name, value in given.items() if value is not None}
    for name in sorted(options.keys() - own):
        raise ParameterError(
            f"{name} is no option of method={method!r}, which takes {' and '.join(own)}."
        )
    if intraday not in (None, True, False):
        raise ParameterError(f"intraday must be True, False or None; received {intraday!r}.")
    values = checked_increments(series, missing, nights=intraday is False)
    bars = None if intraday is False else intraday_bars(values, sessions, tz, label)
    if intraday and bars is None:
        raise DataError("intraday=True needs timestamps, with several bars on a day.")
    detector: Any = {"pot": peaks, "iterative": _iterative, "lee_mykland": _lee_mykland}[method]
    if bars is not None:
        found = _detected_in_bars(values, bars, detector, options)
    elif sessions is not None or tz is not None or label is not None:
        raise ParameterError(
            "sessions, tz and label need timestamps with several bars on a day, and do not go with "
            "intraday=False. Leave them out."
        )
    else:
        found = detector(values, **options)
        _warn_of_zeros(values)
    if not len(found):
        warn(
            f"No jumps were detected by method={method!r}: no value passes its threshold.",
            DataWarning,
        )
    return found


def _detected_in_bars(
    series: pd.Series, bars: Bars, detector: Callable[..., DetectedJumps], options: dict[str, Any]
) -> DetectedJumps:
    """Search the returns over their usual sizes, and put the thresholds back in their units."""
    returns = series[bars.kept]
    pattern = pattern_of(returns.to_numpy(), bars)
    scale = pd.Series(pattern.scale, returns.index)
    if change := change_of_length(returns.index, bars.lengths):
        warn(
            f"{change} Each intraday return is judged by its own length, and no daily one is "
            "tested. Short bars show smaller jumps, and so more of them. To compare their rates, "
            "use bars of one length.",
            DataWarning,
        )
    tested = returns[scale.notna()]
    if (zeros := stale_flags(tested.to_numpy()) & (tested == 0)).any():
        warn(
            f"Over {STALE_SHARE:.0%} of the returns are exactly zero in places, first at "
            f"{place(zeros.idxmax())}, as when an asset trades rarely or moves by whole ticks. "
            "The others are judged among themselves, but may still pass for jumps. Use longer "
            "bars.",
            DataWarning,
        )
    if detector is _lee_mykland:
        options = options | {"pattern": pattern}
    found = detector((returns / scale)[pattern.moves], **options)
    # A zero return was tested too, and is no jump.
    thresholds = found.thresholds.reindex(returns.index, method="ffill").mul(scale, axis=0)
    return replace(found, series=series, thresholds=thresholds.reindex(series.index))


def _warn_of_zeros(series: pd.Series) -> None:
    zeros = series == 0
    if is_stale(int(zeros.sum()), len(series)) or stale_flags(series.to_numpy()).any():
        warn(
            f"{zeros.sum():,} of the {len(series):,} values are exactly zero, the first at "
            f"{place(zeros.idxmax())}, as when an asset trades rarely or closed days are filled "
            "in. They lower the thresholds, so ordinary moves may pass for jumps. Remove the "
            "periods without trades, or use longer ones.",
            DataWarning,
        )


def checked_levels(levels: Any) -> tuple[float, float]:
    """One level for both sides, or a pair, as (upper, lower)."""
    for upper, lower in ("upper", "lower"), ("up", "down"):
        if isinstance(levels, Mapping | pd.Series) and set(levels.keys()) == {upper, lower}:
            levels = levels[upper], levels[lower]
    pair = [levels] * 2 if np.ndim(levels) == 0 else list(levels)
    if len(pair) != 2:
        raise ParameterError(
            f"levels must be one number or a pair (upper, lower); received {levels!r}."
        )
    name = "Each of levels (the share of a normal law that stays inside a threshold)"
    return as_number(name, pair[0], Domain(0.5, 1.0)), as_number(name, pair[1], Domain(0.5, 1.0))


def peaks(series: pd.Series, levels: Any = None) -> DetectedJumps:
    """Peaks over threshold, as in Appendix B of Hainaut and Deelstra."""
    values = series.to_numpy()
    mean = values.mean()
    size = values.std()
    levels = _normal_levels((values - mean) / size) if levels is None else checked_levels(levels)
    above, below = size * special.ndtri(levels)
    return between(series, mean - below, mean + above, "pot", levels)


def _normal_levels(scores: Floats) -> tuple[float, float]:
    """The levels whose rest has the least skewness^2 + (kurtosis - 3)^2 / 4, as in Jarque-Bera.

    Of levels that flag the same periods, the highest are taken.
    """
    ordered = np.sort(scores)
    edges = special.ndtri(_LEVELS[::-1])
    powers = (ordered - np.median(ordered)) ** np.arange(5)[:, None]
    # Sums run outward from the middle, so that an outlier does not swamp those of the rest.
    middle = int(ordered.searchsorted(0.0))
    above, below = (
        np.pad(side, ((0, 0), (1, 0))).cumsum(axis=1)
        for side in (powers[:, middle:], powers[:, :middle][:, ::-1])
    )
    sums = (
        above[:, ordered.searchsorted(edges, "right") - middle, None]
        + below[:, None, middle - ordered.searchsorted(-edges)]
    )
    with np.errstate(all="ignore"):
        mean, second, third, fourth = sums[1:] / sums[0]
        variance = second - mean**2
        skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
        kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
        distance = np.nan_to_num(skewness**2 + (kurtosis - 3) ** 2 / 4, nan=np.inf)
    upper, lower = np.unravel_index(distance.argmin(), distance.shape)
    return float(_LEVELS[::-1][upper]), float(_LEVELS[::-1][lower])


def _iterative(series: pd.Series, passes: int = 5, deviations: float = 3.0) -> DetectedJumps:
    """The method of Callegaro et al., as Bernis, Scotti and Sgarra use it."""
    values = rest = series.to_numpy()
    deviations = as_number("deviations", deviations, Domain(1.0))
    for done in range(as_count("passes", passes)):
        if np.ptp(rest) == 0:
            raise DataError(
                f"After {done} passes the values left are all {rest[0]:g}, so every other value "
                "would be a jump. Remove the periods without trades, or use fewer passes."
            )
        lower, upper = rest.mean() + deviations * rest.std() * np.array([-1, 1])
        rest = values[(values >= lower) & (values <= upper)]
    return between(series, lower, upper, "iterative")


def _default_window(index: pd.Index) -> int:
    """The square root of the periods in a year."""
    try:
        rate = _calendar.infer_frequency(index)
    except DataError:
        raise DataError(
            "The dates are too irregular to choose a window from. Pass window=."
        ) from None
    periods = rate.periods if rate else _calendar.TRADING_DAYS
    return max(math.ceil(math.sqrt(periods)), _SHORTEST_WINDOW)


def _lee_mykland(
    series: pd.Series,
    window: int | None = None,
    alpha: float = 0.01,
    pattern: Pattern | None = None,
) -> DetectedJumps:
    """Lee and Mykland, "Jumps in Financial Markets: A New Nonparametric Test and Jump Dynamics"."""
    if window is not None:
        windows = np.full(len(series), as_count("window", window, 3))
    elif pattern is not None:
        periods = _calendar.TRADING_DAYS * pattern.moves_per_day[pattern.moves]
        windows = np.ceil(np.sqrt(periods)).astype(int).clip(_SHORTEST_WINDOW)
    else:
        windows = np.full(len(series), _default_window(series.index))
    alpha = as_number("alpha", alpha, Domain(0.0, 1.0))
    count = int((np.arange(1, len(series) + 1) >= windows).sum())
    if count < 3:
        raise DataError(f"{len(series):,} values are too few for window={windows.max()}. Lower it.")
    products = (series.abs() * series.abs().shift()).shift()
    variance = pd.Series(np.nan, series.index)
    moving = pd.Series(False, series.index)
    # Bars of each length have their own window.
    for size in np.unique(windows):
        rows = windows == size
        variance = variance.mask(rows, math.pi / 2 * products.rolling(size - 2).mean())
        # Rounding in a running sum could leave a trace of variance in a window of zeros.
        moving |= rows & ((products > 0).rolling(size - 2).sum() > 0)
    still = variance.notna() & ~moving
    if still.any():
        warn(
            f"{still.sum():,} periods, the first at {place(still.idxmax())}, follow a window with "
            "no two moves in a row. They have no volatility, and were not tested. Raise window.",
            DataWarning,
        )
    # The Gumbel limit of the largest of `count` absolute normal values.
    root = math.sqrt(2 * math.log(count))
    critical = (
        root - (math.log(math.pi * math.log(count)) / 2 + math.log(-math.log1p(-alpha))) / root
    )
    if pattern is not None:
        # The volatility and the pattern are estimates, so a return over them is like Student's t.
        degrees = 1 / (_BIPOWER_NOISE / (windows - 2) + 1 / pattern.degrees[pattern.moves])
        critical = -special.stdtrit(degrees, -math.expm1(math.log1p(-alpha) / count) / 2)
    reach = critical * np.sqrt(variance.where(moving))
    return between(series, -reach, reach, "lee_mykland")
