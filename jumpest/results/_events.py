"""Results of a model on event times: the intensity, residuals, counts and the future."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, as_count, as_number
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, Seed
from jumpest.data._events import Events, as_times, checked_events
from jumpest.filters.events._times import Trace, trace
from jumpest.processes.kernels import _count_moments, _thinning
from jumpest.processes.kernels._kernel import Kernel
from jumpest.results._results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@documented
class CountMoments(NamedTuple):
    """Long-run moments of the counts in consecutive windows.

    Attributes
    ----------
    mean, variance
        Of the count in one window.
    autocorrelation
        By lag, from 1.

    Examples
    --------
    {events}
    >>> round(je.Hawkes(times).fix([1, 1, 2]).count_moments(window=10).mean, 6)
    20.0
    """

    mean: float
    variance: float
    autocorrelation: pd.Series


@documented
class EventResults(Results):
    """The results of a model on event times. Rates and lengths of time are in the model's unit.

    With timestamps, a length of time may also be a duration, such as "30min".

    Examples
    --------
    {events}
    >>> result = je.Hawkes(times, end=500).fit()
    >>> bool(result.test_residuals()["pvalue"].min() > 0.05)
    True
    """

    @property
    def _events(self) -> Events:
        return self.model._events

    @cached_property
    def _kernel(self) -> Kernel:
        return self.model._form.kernel(self._values)

    @cached_property
    def _trace(self) -> Trace:
        # One more gap, of no length, starts from the state at the window's end.
        found = trace(self._values["baseline"], self._kernel, np.append(self._events.gaps, 0.0))
        found.states[-1] -= self._kernel.kick
        return found

    @property
    def resid(self) -> pd.Series:
        """The intensity integrated up to each event from the one before it.

        If the model is right, these are independent and exponential with mean 1. An event
        at the very start of the window follows no wait, so it has no residual.
        """
        skip = int(self._events.times[0] == 0)
        return pd.Series(
            self._trace.exposure[skip:-2], self._events.labels[skip:], name="resid", copy=True
        )

    def test_residuals(self, lags: int = 10) -> pd.DataFrame:
        """Test the residuals' law by Kolmogorov-Smirnov, and their independence by Ljung-Box.

        The p-values ignore that the parameters were estimated, which makes them too large:
        a rejection stands, but a pass is weaker than it looks. Ljung-Box uses the
        residuals' normal quantiles.

        Returns
        -------
        pandas.DataFrame
            The rows `ks` and `ljung_box`, and the columns `statistic` and `pvalue`.
        """
        from scipy import stats
        from statsmodels.stats.diagnostic import acorr_ljungbox

        resid = self.resid.to_numpy()
        if len(resid) <= as_count("lags", lags):
            raise DataError(f"{len(resid)} residuals are too few for lags={lags}. Lower it.")
        law = stats.kstest(resid, "expon")
        order = acorr_ljungbox(self._normal_resid, [lags]).iloc[0]
        rows = {"ks": [law.statistic, law.pvalue], "ljung_box": order.tolist()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])

    @property
    def _normal_resid(self) -> Floats:
        from scipy import special

        return -special.ndtri_exp(-self.resid.to_numpy())

    def _remarks(self) -> list[str]:
        if self.nobs < 50:
            return super()._remarks()
        law, order = self.test_residuals()["pvalue"]
        note = f"Residuals: Kolmogorov-Smirnov p = {law:.3f}, Ljung-Box (10 lags) p = {order:.3f}."
        verdict = " The model does not describe these events." if min(law, order) < 0.01 else ""
        return [note + verdict, *super()._remarks()]

    def kernel(self, delays: ArrayLike) -> Any:
        """What one event adds to the intensity, at `delays` after it."""
        values = np.array([as_number("A delay", d, NON_NEGATIVE) for d in np.ravel(delays)])
        return self._kernel.response(self._kernel.kick, values).reshape(np.shape(delays))[()]

    def intensity(self, times: Any = None) -> pd.Series:
        """The intensity just before each of `times` in the window, by default the events."""
        events = self._events
        if times is None:
            return pd.Series(self._trace.intensity[:-2], events.labels, name="intensity", copy=True)
        labels = as_times([times] if np.ndim(times) == 0 else times, "times")
        offsets = events.clock.offsets(labels)
        outside = (offsets < 0) | (offsets > events.length * (1 + 1e-12))
        if outside.any():
            raise DataError(
                f"The time {labels[outside][0]} lies outside the window. For later times, use "
                "forecast()."
            )
        return pd.Series(self._intensity(offsets), labels, name="intensity")

    def _intensity(self, offsets: Floats) -> Floats:
        times = self._events.times
        gap = times.searchsorted(offsets)
        waits = offsets - np.append(0.0, times)[gap]
        return self._values["baseline"] + self._kernel.response(self._trace.states[gap], waits)

    @one_thread()
    def count_moments(self, window: Any, lags: int = 10) -> CountMoments:
        """The long-run mean, variance and autocorrelation of the counts in windows of a length."""
        span = self._events.clock.span("window", window)
        lags = as_count("lags", lags, most=1_000_000)
        mean, covariances = _count_moments.stationary(
            self._values["baseline"], self._kernel, span, lags
        )
        index = pd.RangeIndex(1, lags + 1, name="lag")
        correlation = pd.Series(covariances[1:] / covariances[0], index, name="autocorrelation")
        return CountMoments(mean, float(covariances[0]), correlation)

    @one_thread()
    def forecast(self, horizon: Any) -> pd.DataFrame:
        """Exact moments of the number of events from the window's end to one or more horizons.

        They take the parameters as known. For quantiles, use `simulate`.

        Returns
        -------
        pandas.DataFrame
            A row for each horizon: the `mean` and `variance` of the count, the expected
            `intensity` then, and the `probability` of at least one event.
        """
        given = [horizon] if np.ndim(horizon) == 0 else list(horizon)
        spans = np.array([self._events.clock.span("horizon", h) for h in given])
        as_count("The number of horizons", len(spans))
        baseline, state = self._values["baseline"], self._trace.states[-1]
        moments = _count_moments.conditional(baseline, self._kernel, state, spans)
        columns = "mean", "variance", "intensity", "probability"
        return pd.DataFrame(moments, pd.Index(given, name="horizon"), columns)

    def simulate(self, horizon: Any, paths: int = 1, *, rng: Seed = None) -> list[pd.Index]:
        """Draw the events from the window's end to `horizon` after it, exactly.

        Returns
        -------
        list of pandas.Index
            For each path, the times of its events on the data's clock.
        """
        events, state = self._events, self._trace.states[-1]
        span = events.clock.span("horizon", horizon)
        states = np.tile(state, (as_count("paths", paths, most=1_000_000), 1))
        generator = np.random.default_rng(rng)
        found = _thinning.simulate(
            self._values["baseline"], self._kernel, states, np.array([span]), generator, True
        )
        labels, ends = events.clock.labels(events.length + found.times), found.counts[0].cumsum()
        return [labels[end - count : end] for count, end in zip(found.counts[0], ends, strict=True)]

    def apply(self, times: Any, end: Any = None, **options: Any) -> Self:
        """The same parameters on other events, with no refit and no earlier history.

        The options are `start`, `ties`, `resolution` and `rng`. The unit of time stays.
        """
        events = checked_events(times, end=end, unit=self._events.clock.unit, fewest=1, **options)
        if events.clock.unit != self._events.clock.unit:
            raise DataError("The model's events are numbers, so the new ones must be too.")
        return self._on(events)

    def append(self, times: Any, end: Any = None, **options: Any) -> Self:
        """The same parameters on the window extended to `end`, with its new events, if any.

        The options are `ties`, `resolution` and `rng`.
        """
        events = self._events
        start = events.clock.labels(np.array([events.length]))[0]
        times = as_times(times, "event times")
        if isinstance(times, pd.DatetimeIndex) and getattr(start, "tz", None) is not None:
            times = times.tz_convert(start.tz) if times.tz else times.tz_localize(start.tz)
        if len(times) and events.clock.offsets(times).min() < events.length * (1 - 1e-12):
            raise DataError(
                f"The event at {times.min()} lies before start of the new stretch, {start}, where "
                "the model's window ends. Leave out the events up to then, or use apply() for a "
                "separate window."
            )
        later = checked_events(
            times, start=start, end=end, unit=events.clock.unit, fewest=0, **options
        )
        return self._on(events.extended(later))

    def plot(self) -> "Figure":
        """Plot the events with the intensity, and the kernel."""
        events, kernel, draw = self._events, self._kernel, figures("events")
        stride = len(events.times) // draw.MOST_POINTS + 1
        times, expected = events.times[::stride], self._trace.exposure[:-2].cumsum()
        running = {"events": np.arange(len(expected)) + 1, "expected": expected}
        counts = pd.DataFrame(running)[::stride].set_axis(events.clock.labels(times))
        # The intensity is drawn just before and just after each event.
        even = np.linspace(0, events.length, 4000)
        grid = np.sort(np.concatenate([times, np.nextafter(times, np.inf), even]))
        grid = grid[grid <= events.length]
        intensity = pd.Series(self._intensity(grid), events.clock.labels(grid))
        rates = np.abs(kernel.roots)
        longest = min(6 * max(1 / rates[0], kernel.mean_delay), events.length)
        shortest = max(0.05 / rates[-1], float(events.gaps[events.gaps > 0].min()) / 2)
        wide = longest > 1000 * shortest
        delays = np.geomspace(shortest, longest, 1000) if wide else np.linspace(0, longest, 1000)
        shape = pd.Series(kernel.response(kernel.kick, delays), delays)
        names = self.model._label(), self.model._unit
        return draw.states(*names, counts, intensity, self._values["baseline"], shape)

    def plot_diagnostics(self) -> "Figure":
        """Plot the residuals: their running sum, their law, and their autocorrelation."""
        resid = self.resid.to_numpy()
        return figures("events").diagnostics(self.model._label(), resid, self._normal_resid)
