"""Results of a model on events of several types."""

from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._drawing import figures
from jumpest._core._labels import holding_names, named_by_user
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, Seed
from jumpest.data.events._reading import as_typed_events
from jumpest.estimation.search.network._event_network import EventNetwork
from jumpest.results._network import NetworkModelInterface, NetworkResults
from jumpest.results.events._base import (
    EventModelInterface,
    TimesResults,
    normal_scores,
    residual_tests,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The plot of the intensities has this many times.
_PLOTTED_TIMES = 3000
# A term with a smaller mass does not widen the range of delays that is plotted.
_MIN_PLOTTED_MASS = 0.001


class MultivariateModelInterface(NetworkModelInterface, EventModelInterface, Protocol):
    """What the results ask of `MultivariateHawkes`."""

    @property
    def _excitation_network(self) -> EventNetwork: ...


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

    model: MultivariateModelInterface

    @named_by_user
    def _by_type(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index, pd.Index(self.model.types, name="type"))

    @property
    def _residuals_by_name(self) -> dict[Any, pd.Series]:
        return dict(zip(self.model.types, self._residuals, strict=True))

    @property
    @named_by_user
    def resid(self) -> pd.Series:
        """By type and time: the type's intensity, integrated from its last event to this one.

        If the model is right, each type's are independent and exponential with mean 1.
        """
        return pd.concat(self._residuals_by_name, names=["type", "time"]).rename("resid")

    @named_by_user
    def test_residuals(self, lags: int = 10) -> pd.DataFrame:
        """For each type, test the residuals by Kolmogorov-Smirnov and by Ljung-Box.

        The p-values ignore that the parameters were estimated, which makes them too large.

        Returns
        -------
        pandas.DataFrame
            By type and test, the `statistic` and the `pvalue`.
        """
        tests = {
            name: residual_tests(r.to_numpy(), lags) for name, r in self._residuals_by_name.items()
        }
        return pd.concat(tests, names=["type", "test"])

    @named_by_user
    def kernel(self, delays: ArrayLike) -> pd.DataFrame:
        """What an event of weight 1 adds to an intensity, by delay, for each target and source."""
        times, kernels = self._kernels(delays)
        types = self.model.types
        columns = pd.MultiIndex.from_product([types, types], names=["target", "source"])
        return pd.DataFrame(
            kernels.reshape(-1, len(times)).T, pd.Index(times, name="delay"), columns
        )

    def intensity(self, times: Any = None, *, realisation: int | None = None) -> pd.DataFrame:
        """Each type's intensity just before each of `times` in the window, by default the events.

        It is 0 in closed hours. Of several realisations, `realisation` says which is meant.
        """
        labels = self._events.labels
        offsets = self._events.times
        if times is not None:
            labels, offsets = self._offsets(times, realisation)
        return self._by_type(self._intensities(offsets), labels)

    def baseline(self, times: Any, *, realisation: int | None = None) -> pd.DataFrame:
        """Each type's baseline at each of `times` in the window. It is 0 in closed hours."""
        labels, offsets = self._offsets(times, realisation)
        return self._by_type(self._baselines(offsets), labels)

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
        counts = self._count_forecast(spans, sessions, covariates)
        moments = np.dstack([counts.mean, counts.variance, counts.intensity])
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
        drawn, labels, rows = self._simulate_paths(horizon, paths, rng, sessions, covariates)
        frame = pd.DataFrame({"time": labels, "type": pd.Index(self.model.types)[drawn.types]})
        if (marks := self.model._conditional_intensity.marks_of(drawn)) is not None:
            frame["mark"] = marks
        frame = holding_names(frame, self.model.types)
        return [frame.iloc[path].reset_index(drop=True) for path in rows]

    def apply(self, times: Any, types: Any = None, end: Any = None, **options: Any) -> Self:
        """The same parameters on other events, with no refit and no earlier history.

        The options are `start`, `ties`, `resolution`, `rng`, `sessions`, `covariates` and `marks`.
        The unit of time stays. So do the season and the trading hours, in the model's time zone.
        """
        times, types, options["marks"] = as_typed_events(times, types, options.get("marks"))
        return self._applied(times, types=types, end=end, **options)

    def append(self, times: Any, types: Any = None, end: Any = None, **options: Any) -> Self:
        """The same parameters on the window extended to `end`, with its new events, if any.

        The options are `ties`, `resolution`, `rng`, `sessions`, `covariates` and `marks`.
        """
        times, types, options["marks"] = as_typed_events(times, types, options.get("marks"))
        return self._appended(times, end, types=types, **options)

    def plot(self) -> "Figure":
        """Plot each type's intensity, and the kernels that excite it."""
        events = self._events
        network = self.model._excitation_network
        grid = np.linspace(0, events.length, _PLOTTED_TIMES)
        labels = events.clock.labels(grid)
        intensity = self._by_type(self._intensities(grid), labels)
        baseline = self._by_type(self._baselines(grid), labels)
        point = network.layout.point(self._values)
        masses = point[network.layout.mass]
        is_visible = masses >= min(_MIN_PLOTTED_MASS, masses.max())
        decays = np.exp(point[network.layout.rate][is_visible])
        delays = np.geomspace(0.03 / decays.max(), 10 / decays.min(), 300)
        return figures("networks").intensities(
            self.model._description.label,
            network.unit,
            intensity.where(intensity > 0),
            baseline.where(baseline > 0),
            self.kernel(delays),
        )

    def plot_diagnostics(self) -> "Figure":
        """Plot each type's residuals: against the exponential law, and their autocorrelation."""
        resid = {name: r.to_numpy() for name, r in self._residuals_by_name.items() if len(r)}
        parts = {name: (values, normal_scores(values)) for name, values in resid.items()}
        return figures("networks").residuals(self.model._description.label, parts)
