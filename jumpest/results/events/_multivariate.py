"""Results of a model on events of several types."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, as_number
from jumpest._core._drawing import figures
from jumpest._core._labels import holding_names, named_by_user
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, Seed
from jumpest.data.events._reading import with_types
from jumpest.filters.events._timeline import Trace
from jumpest.processes.kernels._future import Excitation
from jumpest.results._network import NetworkResults
from jumpest.results.events._base import TimesResults, normal_scores, residual_note, residual_tests

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A summary tests the residuals of so many types at most, and the plot has so many times.
_MOST_NOTED = 6
_DRAWN_TIMES = 3000


@documented
class MultivariateResults(NetworkResults, TimesResults):
    """The results of `MultivariateHawkes`. Rates and lengths of time are in the model's unit.

    Examples
    --------
    {two_types}
    >>> result = je.MultivariateHawkes(events["time"], events["type"], decay="shared").fit()
    >>> (result.test_excitation()["pvalue"] < 0.01).tolist()
    [True, False, True, True]
    """

    @cached_property
    def _traces(self) -> list[Trace]:
        return self.model._traces(self._values)

    def _system(self, horizon: float) -> Excitation:
        state = np.array([trace.state for trace in self._traces])
        return self.model._excitation(self._values, state, horizon)

    @named_by_user
    def _by_type(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index, pd.Index(self.model.types, name="type"))

    @cached_property
    def _resid(self) -> dict[Any, pd.Series]:
        model = self.model
        events = self._events
        found = {}
        parts = zip(model.types, model._rows, model._network.receivers, self._traces, strict=True)
        for name, rows, receiver, trace in parts:
            kept = ~np.isin(events.times[rows], events.spans.opens)
            waits = receiver.timeline.up_to_events(trace.exposure)[0]
            found[name] = pd.Series(waits[kept], events.labels[rows[kept]])
        return found

    @property
    @named_by_user
    def resid(self) -> pd.Series:
        """By type and time: the type's intensity, integrated from its last event to this one.

        If the model is right, each type's are independent and exponential with mean 1.
        """
        return pd.concat(self._resid, names=["type", "time"]).rename("resid")

    @named_by_user
    def test_residuals(self, lags: int = 10) -> pd.DataFrame:
        """For each type, test the residuals by Kolmogorov-Smirnov and by Ljung-Box.

        The p-values ignore that the parameters were estimated, which makes them too large.

        Returns
        -------
        pandas.DataFrame
            By type and test, the `statistic` and the `pvalue`.
        """
        tests = {name: residual_tests(r.to_numpy(), lags) for name, r in self._resid.items()}
        return pd.concat(tests, names=["type", "test"])

    def _remarks(self) -> list[str]:
        listed = self._resid.items() if len(self._resid) <= _MOST_NOTED else ()
        notes = [note for name, r in listed for note in residual_note(r.to_numpy(), f" of {name}")]
        return notes + super()._remarks()

    @named_by_user
    def kernel(self, delays: ArrayLike) -> pd.DataFrame:
        """What an event of weight 1 adds to an intensity, by delay, for each target and source."""
        times = np.array([as_number("A delay", delay, NON_NEGATIVE) for delay in np.ravel(delays)])
        types = self.model.types
        found = self.model._kernels(self._values, times)
        columns = pd.MultiIndex.from_product([types, types], names=["target", "source"])
        return pd.DataFrame(found.reshape(-1, len(times)).T, pd.Index(times, name="delay"), columns)

    def intensity(self, times: Any = None, *, realisation: int | None = None) -> pd.DataFrame:
        """Each type's intensity just before each of `times` in the window, by default the events.

        It is 0 in closed hours. Of several realisations, `realisation` says which is meant.
        """
        labels = self._events.labels
        offsets = self._events.times
        if times is not None:
            labels, offsets = self._offsets(times, realisation)
        return self._by_type(self._intensity(offsets), labels)

    def baseline(self, times: Any, *, realisation: int | None = None) -> pd.DataFrame:
        """Each type's baseline at each of `times` in the window. It is 0 in closed hours."""
        labels, offsets = self._offsets(times, realisation)
        return self._by_type(self._baselines(offsets), labels)

    def _intensity(self, offsets: Floats) -> Floats:
        model = self.model
        network = model._network_of(self._events, model._regressors.cells, offsets)
        parts = zip(model._traces(self._values, network), network.receivers, strict=True)
        found = np.array([trace.intensity[own.timeline.probes] for trace, own in parts])
        return (found * self._events.spans.is_open(offsets)).T

    @one_thread()
    @named_by_user
    @documented
    def forecast(
        self, horizon: Any, *, sessions: Any = None, covariates: Any = None
    ) -> pd.DataFrame:
        """Exact moments of each type's count, from the window's end to one or more horizons.

        They take the parameters as known. For quantiles and chances, use `simulate`.

        Parameters
        ----------
        {ahead}

        Returns
        -------
        pandas.DataFrame
            By horizon and type: the `mean` and `variance` of the count, and the expected
            `intensity` then.
        """
        horizons, spans = self._horizons(horizon)
        moments = self._count_moments(spans, sessions, covariates)[:, :3].transpose(0, 2, 1)
        index = pd.MultiIndex.from_product([horizons, self.model.types], names=["horizon", "type"])
        return pd.DataFrame(moments.reshape(-1, 3), index, ["mean", "variance", "intensity"])

    @documented
    def simulate(
        self,
        horizon: Any,
        paths: int = 1,
        *,
        rng: Seed = None,
        sessions: Any = None,
        covariates: Any = None,
    ) -> list[pd.DataFrame]:
        """Draw the events from the window's end to `horizon` after it, exactly.

        Parameters
        ----------
        {ahead}
        paths : int
            The number of independent paths.
        {rng}

        Returns
        -------
        list of pandas.DataFrame
            For each path, the `time` and the `type` of its events, and with marks a `mark`, which
            is drawn from those that the type has had.
        """
        drawn, labels, rows = self._paths(horizon, paths, rng, sessions, covariates)
        frame = pd.DataFrame({"time": labels, "type": pd.Index(self.model.types)[drawn.types]})
        if (marks := self.model._drawn_marks(drawn)) is not None:
            frame["mark"] = marks
        frame = holding_names(frame, self.model.types)
        return [frame.iloc[path].reset_index(drop=True) for path in rows]

    def apply(self, times: Any, types: Any = None, end: Any = None, **options: Any) -> Self:
        """The same parameters on other events, with no refit and no earlier history.

        The options are `start`, `ties`, `resolution`, `rng`, `sessions`, `covariates` and `marks`.
        The unit of time stays. So do the season and the trading hours, in the model's time zone.
        """
        times, types, options["marks"] = with_types(times, types, options.get("marks"))
        return self._applied(times, types=types, end=end, **options)

    def append(self, times: Any, types: Any = None, end: Any = None, **options: Any) -> Self:
        """The same parameters on the window extended to `end`, with its new events, if any.

        The options are `ties`, `resolution`, `rng`, `sessions`, `covariates` and `marks`.
        """
        times, types, options["marks"] = with_types(times, types, options.get("marks"))
        return self._appended(times, end, types=types, **options)

    def plot(self) -> "Figure":
        """Plot each type's intensity, and the kernels that excite it."""
        events = self._events
        layout = self.model._layout
        grid = np.linspace(0, events.length, _DRAWN_TIMES)
        labels = events.clock.labels(grid)
        frames = (
            self._by_type(found(grid), labels) for found in (self._intensity, self._baselines)
        )
        point = layout.point(self._values)
        rates = np.exp(
            point[layout.rate][point[layout.mass] >= min(0.001, point[layout.mass].max())]
        )
        delays = np.geomspace(0.03 / rates.max(), 10 / rates.min(), 300)
        intensity, baseline = (frame.where(frame > 0) for frame in frames)
        names = self.model._description.label, self.model._unit
        return figures("networks").intensities(*names, intensity, baseline, self.kernel(delays))

    def plot_diagnostics(self) -> "Figure":
        """Plot each type's residuals: against the exponential law, and their autocorrelation."""
        resid = {name: r.to_numpy() for name, r in self._resid.items() if len(r)}
        parts = {name: (values, normal_scores(values)) for name, values in resid.items()}
        return figures("networks").residuals(self.model._description.label, parts)
