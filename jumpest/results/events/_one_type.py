"""Results of a model on event times: the intensity, residuals, counts and the future."""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._domains import as_count
from jumpest._core._drawing import figures
from jumpest._core._errors import ParameterError
from jumpest._core._threads import one_thread
from jumpest._core._typing import Seed
from jumpest.estimation.search.kernels._carma_intensity import CARMAIntensity
from jumpest.estimation.search.kernels._intensity import UnivariateIntensity
from jumpest.processes.kernels import _count_moments
from jumpest.results.events._base import (
    EventModelInterface,
    TimesResults,
    normal_scores,
    residual_tests,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class UnivariateModelInterface(EventModelInterface, Protocol):
    """What results ask of a model whose events are all of one type."""

    @property
    def _conditional_intensity(self) -> UnivariateIntensity: ...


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
class EventResults(TimesResults):
    """The results of a model on event times. Rates and lengths of time are in the model's unit.

    With timestamps, a length of time may also be a duration, such as "30min".

    Examples
    --------
    {events}
    >>> result = je.Hawkes(times, end=500).fit()
    >>> bool(result.test_residuals()["pvalue"].min() > 0.05)
    True
    """

    model: UnivariateModelInterface

    @property
    def resid(self) -> pd.Series:
        """The intensity integrated up to each event from the one before it, over the open time.

        If the model is right, these are independent and exponential with mean 1. An event
        at the very start of the window or of a session follows no wait, so it has no residual.
        """
        return self._residuals[0].rename("resid").copy()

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
        return residual_tests(self.resid.to_numpy(), lags)

    def kernel(self, delays: ArrayLike) -> Any:
        """What one event adds to the intensity, at `delays` after it. A mark has the weight 1."""
        _, kernels = self._kernels(delays)
        return kernels.reshape(np.shape(delays))[()]

    def intensity(self, times: Any = None, *, realisation: int | None = None) -> pd.Series:
        """The intensity just before each of `times` in the window, by default the events.

        It is 0 in closed hours. Of several realisations, `realisation` says which is meant.
        """
        if times is None:
            timeline, trace = self._intensity_paths[0]
            at_events = trace.intensity[timeline.events]
            return pd.Series(at_events, self._events.labels, name="intensity", copy=True)
        labels, offsets = self._offsets(times, realisation)
        return pd.Series(self._intensities(offsets)[:, 0], labels, name="intensity")

    def baseline(self, times: Any, *, realisation: int | None = None) -> pd.Series:
        """The baseline at each of `times` in the window. It is 0 in closed hours."""
        labels, offsets = self._offsets(times, realisation)
        return pd.Series(self._baselines(offsets)[:, 0], labels, name="baseline")

    @one_thread()
    def count_moments(self, window: Any, lags: int = 10) -> CountMoments:
        """The long-run mean, variance and autocorrelation of the counts in windows of a length.

        They are those of a market that stays open, and need a constant baseline.
        """
        intensity = self.model._conditional_intensity
        span = self._events.clock.span("window", window)
        lags = as_count("lags", lags, most=1_000_000)
        if intensity.regressors.names or not isinstance(intensity, CARMAIntensity):
            raise ParameterError(
                "count_moments needs a constant baseline and a kernel that fades exponentially. "
                "Use forecast() or simulate()."
            )
        kernel = intensity.form.kernel(self._values)
        mean, covariances = _count_moments.stationary(self._values["baseline"], kernel, span, lags)
        index = pd.RangeIndex(1, lags + 1, name="lag")
        correlation = pd.Series(covariances[1:] / covariances[0], index, name="autocorrelation")
        return CountMoments(mean, float(covariances[0]), correlation)

    @one_thread()
    @documented
    def forecast(
        self, horizon: Any, *, sessions: Any = None, covariates: Any = None
    ) -> pd.DataFrame:
        """Exact moments of the number of events from the window's end to one or more horizons.

        They take the parameters as known. For quantiles, use `simulate`.

        Parameters
        ----------
        {ahead}

        Returns
        -------
        pandas.DataFrame
            A row for each horizon: the `mean` and `variance` of the count, the expected
            `intensity` then, and the `probability` of at least one event.
        """
        index, spans = self._horizons(horizon)
        intensity = self.model._conditional_intensity
        is_plain = self._events.is_plain and intensity.season is None
        is_future_plain = sessions is None and covariates is None
        if isinstance(intensity, CARMAIntensity) and is_plain and is_future_plain:
            # One window and a constant baseline have closed forms.
            kernel = intensity.form.kernel(self._values)
            state = self._intensity_paths[0].trace.state
            moments = _count_moments.conditional(self._values["baseline"], kernel, state, spans)
        else:
            counts = self._count_forecast(spans, sessions, covariates)
            probability = -np.expm1(-counts.quiet_integral)
            moments = np.hstack([counts.mean, counts.variance, counts.intensity, probability])
        return pd.DataFrame(moments, index, ["mean", "variance", "intensity", "probability"])

    @documented
    def simulate(
        self,
        horizon: Any,
        paths: int = 1,
        *,
        rng: Seed = None,
        sessions: Any = None,
        covariates: Any = None,
    ) -> list[pd.Index]:
        """Draw the events from the window's end to `horizon` after it, exactly.

        Parameters
        ----------
        {ahead}
        paths : int
            The number of independent paths.
        {rng}

        Returns
        -------
        list of pandas.Index
            For each path, the times of its events on the data's clock.
        """
        _, labels, rows = self._simulate_paths(horizon, paths, rng, sessions, covariates)
        return [labels[path] for path in rows]

    def apply(self, times: Any, end: Any = None, **options: Any) -> Self:
        """The same parameters on other events, with no refit and no earlier history.

        The options are `start`, `ties`, `resolution`, `rng`, `sessions`, `covariates` and `marks`.
        The unit of time stays. So do the season and the trading hours, in the model's time zone.
        """
        return self._applied(times, end=end, **options)

    def append(self, times: Any, end: Any = None, **options: Any) -> Self:
        """The same parameters on the window extended to `end`, with its new events, if any.

        The options are `ties`, `resolution`, `rng`, `sessions`, `covariates` and `marks`. By
        default the trading hours go on as usual. Of several realisations, the last goes on.
        """
        return self._appended(times, end, **options)

    def plot(self) -> "Figure":
        """Plot the events with the intensity, and the kernel."""
        intensity = self.model._conditional_intensity
        events = self._events
        draw = figures("events")
        stride = len(events.times) // draw.MAX_POINTS + 1
        times = events.times[::stride]
        expected = self._intensity_paths[0].compensator_increments.cumsum()
        running = {"events": np.arange(len(expected)) + 1, "expected": expected}
        counts = pd.DataFrame(running)[::stride].set_axis(events.clock.labels(times))
        # The intensity is drawn just before and just after each event.
        even = np.linspace(0, events.length, 4000)
        grid = np.sort(np.concatenate([times, np.nextafter(times, np.inf), even]))
        grid = grid[grid <= events.length]
        rates = {
            "intensity": self._intensities(grid)[:, 0],
            "baseline": self._baselines(grid)[:, 0],
        }
        frame = pd.DataFrame(rates, events.clock.labels(grid))
        fastest, slowest = intensity.time_scales(self._values)
        longest = min(6 * slowest, events.spans.longest)
        shortest = max(0.05 * fastest, float(events.gaps[events.gaps > 0].min()) / 2)
        wide = longest > 1000 * shortest
        delays = np.geomspace(shortest, longest, 1000) if wide else np.linspace(0, longest, 1000)
        shape = pd.Series(intensity.response(self._values, delays), delays)
        return draw.states(
            self.model._description.label, intensity.unit, counts, frame.where(frame > 0), shape
        )

    def plot_diagnostics(self) -> "Figure":
        """Plot the residuals: their running sum, their law, and their autocorrelation."""
        resid = self.resid.to_numpy()
        return figures("events").diagnostics(
            self.model._description.label, resid, normal_scores(resid)
        )
