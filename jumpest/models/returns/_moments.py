"""A model of returns whose process is affine, with up to three latent factors."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Floats, Values
from jumpest.data.returns._returns import Returns
from jumpest.estimation.search._space import Region
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.moments._accuracy import ROUGH
from jumpest.filters.moments._moment_filter import MomentFilter
from jumpest.models.returns._base import ReturnsModel
from jumpest.models.returns._observation import Observation, SimulatedPath
from jumpest.models.returns._range import RangeVariance
from jumpest.processes.affine._process import AffineProcess
from jumpest.results.returns._results import ReturnsResults

# The mean variance over this last share of a simulated period stands for its value at the end.
_LAST_INSTANT = 1e-3
# A simulation refilters its data at most this many times, until the variances agree to this share.
_MAX_ITERATIONS = 12
_TOLERANCE = 1e-3


class MomentModel(ReturnsModel[ReturnsResults]):
    """The family's `dynamics` give the likelihood, through the moment filter.

    The model holds a list of `Observation`s, which is empty if it sees the returns alone.
    """

    def __init__(
        self,
        returns: Any,
        *,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str = "raise",
        scale: str = "fixed",
        bars: Any = None,
        implied: Any = None,
        events: Any = None,
        seasonality: Any = None,
        covariates: Any = None,
    ) -> None:
        super().__init__(
            returns,
            periods_per_year=periods_per_year,
            percent=percent,
            missing=missing,
            scale=scale,
            implied=implied,
            events=events,
            seasonality=seasonality,
            covariates=covariates,
        )
        self._data = self._data.with_bars(bars)

    @property
    @abstractmethod
    def _processes(self) -> ProcessFamily[AffineProcess]: ...

    # A subclass may supply these three, and `_label_options`.

    def _observations_in(self, data: Returns) -> list[Observation]:
        """The series beside the returns in `data`, which are standardised, and may be simulated."""
        if data.ranges is None:
            return []
        return [RangeVariance(data.ranges, data.series.to_numpy(), 1 / data.periods_per_year)]

    def _process_parameters(self) -> tuple[Parameter, ...]:
        return tuple(self._processes.prototype._parameter_set.declarations().values())

    def _process_facts(self) -> list[tuple[str, str]]:
        return []

    @cached_property
    def _other_series(self) -> list[Observation]:
        return self._observations_in(self._data.standardised)

    @cached_property
    def _filter(self) -> MomentFilter:
        return MomentFilter(self._filter_data, self._processes, observations=self._other_series)

    @cached_property
    def _parameters(self) -> tuple[Parameter, ...]:
        return self._process_parameters() + self._observation_parameters()

    def _observation_parameters(self) -> tuple[Parameter, ...]:
        return tuple(p for series in self._other_series for p in series.parameters)

    def _observation_start(self) -> Values:
        return {name: v for series in self._other_series for name, v in series.start().items()}

    def _with_observation_limits(self, region: Region) -> Region:
        for series in self._other_series:
            region = region.extended(limits=dict(series.limits), scales=dict(series.scales))
        return region

    @property
    def _format_version(self) -> int:
        versions = [series.format_version for series in self._other_series]
        return max([super()._format_version, *versions])

    @property
    def _has_stochastic_volatility(self) -> bool:
        form = self._processes.prototype._affine_form
        return any(form.variance.slopes.get(factor) for factor in form.square_root_factors)

    def _label(self) -> str:
        options = self._label_options() + [s.label for s in self._other_series if s.label]
        name = super()._label()
        return f"{name}({', '.join(options)})" if options else name

    def _facts(self) -> list[tuple[str, str]]:
        observed = [fact for series in self._other_series for fact in series.facts()]
        return super()._facts() + self._process_facts() + observed

    def _remarks(self, values: Values) -> list[str]:
        names = [series.plural_name for series in self._other_series if series.plural_name]
        if not names:
            return super()._remarks(values)
        gain = self._likelihood.llf_of_other_series(values)
        every = "both" if len(names) == 1 else "all the"
        note = (
            f"The log-likelihood shown is that of the returns, given the past of {every} series. A "
            f"fit maximises the joint one. The {' and the '.join(names)} add {gain:.1f} to it, "
            "over independent lognormal ones."
        )
        return [note, *super()._remarks(values)]

    def _simulate_standardised(self, values: Values, rng: np.random.Generator) -> Returns:
        if not self._other_series:
            return super()._simulate_standardised(values, rng)
        process = self._processes.at_rest(values)
        path = _simulate_path(process, len(self._data.series), self.periods_per_year, rng)
        writers = [series.simulate(values, path, rng) for series in self._other_series]
        filter_data = self._filter_data._replace(returns=path.returns)

        def data_given(prior_variance: Floats) -> Returns:
            data = self._with_returns(path.returns)
            for write in writers:
                data = write(data, prior_variance)
            return data

        # A series may depend on the filter's variances, and those depend on its earlier values. A
        # change of one day's barely moves the next, so a few iterations settle them all.
        prior_variance = np.append(path.variances[0], path.variances[:-1])
        for _ in range(_MAX_ITERATIONS):
            observations = self._observations_in(data_given(prior_variance))
            trial = MomentFilter(filter_data, self._processes, observations=observations)
            previous = prior_variance
            prior_variance = trial.run(values, ROUGH).prior_variance
            if np.allclose(prior_variance, previous, rtol=_TOLERANCE, atol=0):
                break
        return data_given(prior_variance)


def _simulate_path(
    process: AffineProcess, count: int, periods_per_year: float, rng: np.random.Generator
) -> SimulatedPath:
    """`count` periods after a burn-in. Each is simulated in two steps, the second an instant."""
    steps = np.array([1 - _LAST_INSTANT, _LAST_INSTANT]) / periods_per_year
    periods = np.tile(steps, process._latent_state.burn_in(periods_per_year) + count)
    activity = process._path_simulator.draw_activity(periods, 1, rng)
    jumps = process._path_simulator.draw_compensated_jumps(activity, rng)
    drift = process._path_simulator.conditional_drift(activity, periods[:, None])
    returns = rng.normal(drift, np.sqrt(activity.variance)) + jumps

    def by_period(by_step: Floats | float) -> Floats:
        return np.reshape(by_step, (-1, len(steps)))[-count:]

    return SimulatedPath(
        returns=by_period(returns).sum(axis=1),
        variances=by_period(activity.brownian_variance)[:, -1] / steps[-1],
        jumps=by_period(jumps).sum(axis=1),
    )
