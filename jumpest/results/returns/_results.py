"""Results of a model on returns: latent states, new data, the future and the bridge."""

import importlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import PROBABILITY, as_number
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, IdentificationWarning, ParameterError, warn
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, PathLike, Seed
from jumpest.data._series import format_label
from jumpest.data.options._curves import OMITTED_DIVIDEND, Rates
from jumpest.data.returns._fitted_span import FittedSpan
from jumpest.data.returns._returns import Returns
from jumpest.data.returns._revision import NewData
from jumpest.data.scale._new_data import ScaleInputs
from jumpest.estimation._findings import too_many_jumps
from jumpest.estimation._model import ReturnsModelInterface
from jumpest.filters.core._interface import FilteredStates, Information, Latent
from jumpest.pricing._risk_neutral import RiskNeutral
from jumpest.pricing.bridge._bridge import Bridge
from jumpest.pricing.bridge._fitted_events import FittedEvents
from jumpest.pricing.bridge._sample import Moments
from jumpest.processes._base import Process
from jumpest.results._results import Results, is_own_fit
from jumpest.results._updating import appended
from jumpest.results.returns._constant_scale import at_constant_scale
from jumpest.results.returns._filtered_source import FilteredSource
from jumpest.results.returns._forecaster import Forecaster
from jumpest.results.returns._jump_dates import is_large_event, jump_table, reaches_threshold
from jumpest.results.returns._predictions import Predictions
from jumpest.results.returns._pricing_measure import events_of, measure_across
from jumpest.results.returns._scenario import after_shocks, checked_shocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@documented
class ReturnsResults(Results, Forecaster):
    """The results of a model on returns.

    The frames `predicted`, `filtered` and `smoothed` describe each period given the
    returns before it, up to and including it, and all of them. Their columns are:

    - `intensity`: the expected jumps per year, at the end of the period;
    - `volatility`: the annual volatility then, of the diffusion and the jumps together;
    - `jump_probability`: the chance of at least one jump during the period.

    Examples
    --------
    {sample}
    >>> result = je.Heston(returns).fix([0.05, 5.0, 0.04, 0.7, -0.75])
    >>> print(f"{result.filtered['volatility'].max():.0%}")
    63%
    """

    model: ReturnsModelInterface

    @cached_property
    def _data(self) -> Returns:
        """The model's returns, with the scale that they have at these values."""
        return self.model._data.at(self._values)

    @cached_property
    def _latent(self) -> Latent:
        self._refuse_impossible_returns()
        with one_thread():
            return self.model._likelihood.latent(self._values)

    @cached_property
    def _predictions(self) -> Predictions:
        return Predictions.of(self._latent, self._process_at_rest)

    @cached_property
    def _last_state(self) -> FilteredStates:
        self._refuse_impossible_returns()
        with one_thread():
            state = self.model._likelihood.last_state(self._values)
        return self._latent.filtered_at(slice(-1, None)) if state is None else state

    def _refuse_impossible_returns(self) -> None:
        if not np.isfinite(self.llf):
            raise ParameterError(
                f"The return at {format_label(self.llf_obs.idxmin())} is impossible at these "
                f"parameters, so there is no latent state."
            )

    @property
    def _process_at_rest(self) -> Process:
        return self.model._processes.at_rest(self._values)

    def _frame(self, information: Information) -> pd.DataFrame:
        process = self._process_at_rest
        intensity, variance = self._latent.states.given(information).expected_rates(process)
        volatility = np.sqrt(process._rate_moments.total_variance(intensity, variance))
        columns = {
            "intensity": intensity,
            "volatility": known_scale(self._data, information) * volatility,
            "jump_probability": self._latent.jump_probability.given(information),
        }
        return pd.DataFrame(columns, self.model.returns.index)

    @property
    def predicted(self) -> pd.DataFrame:
        """The latent state in each period, given the returns before it."""
        return self._frame("predicted")

    @property
    def filtered(self) -> pd.DataFrame:
        """The latent state in each period, given the returns up to and including it."""
        return self._frame("filtered")

    @property
    def smoothed(self) -> pd.DataFrame:
        """The latent state in each period, given all the returns."""
        return self._frame("smoothed")

    @property
    def scale(self) -> pd.DataFrame:
        """By date, the multiplier of that period's return, which was known before the period.

        There is a column for each part that the model has: the moving `level`, the `implied`
        volatility, each covariate, the `season`, and each kind of event. Their product is `total`,
        which is 1 for a model with none. If a return spans k sessions, the further column
        `missing_sessions` has the square root of k.
        """
        return self._data.scale_path.by_date()

    @property
    def resid(self) -> pd.Series:
        """The normal quantile of each return under its prediction.

        If the model is right, these are independent and standard normal.
        """
        return pd.Series(self._latent.resid, self.model.returns.index, name="resid", copy=True)

    @documented
    def jump_dates(
        self, min_probability: float = 0.5, *, below_threshold: bool = False
    ) -> pd.DataFrame:
        """The periods that probably held a jump, given all the returns.

        Parameters
        ----------
        min_probability : float
            The least smoothed chance of a jump.
        below_threshold : bool
            In a model whose jumps have a threshold, whether to list smaller returns too. Their
            chance of a jump comes from the cluster around them.

        Returns
        -------
        pandas.DataFrame
            By date: the `return`, that `probability`, the return in predicted standard
            `deviations`, and the number of its `episode`. A jump that comes within ten periods of
            the one before has the same episode. A model with no jumps gives no rows.

            A model with `events` also lists each scheduled move of at least three standard
            deviations of an ordinary period, and names it in the column `event`. The model expected
            such a move, so its `probability` of a jump and its `deviations` may be small.

        Warns
        -----
        IdentificationWarning
            If the model has more than one jump a period, so that its jumps are no events.

        Raises
        ------
        ParameterError
            If `min_probability` is not between 0 and 1.

        Examples
        --------
        {sample}
        >>> result = je.Merton(returns).fix([0.07, 0.25, 1.0, -0.02, 0.08])
        >>> result.jump_dates(0.99).index.year.unique().tolist()
        [2008]
        """
        least = as_number("min_probability", min_probability, PROBABILITY)
        if reason := too_many_jumps(
            self.smoothed["intensity"].mean() / self.model.periods_per_year
        ):
            warn(reason, IdentificationWarning)
        data = self._data
        process = self._process_at_rest
        volatility = self.predicted["volatility"]
        probability = self.smoothed["jump_probability"]
        listed = ((probability >= least) & (probability > 0)).to_numpy()
        if not below_threshold:
            listed = listed & reaches_threshold(data, process)
        listed = listed | is_large_event(data, process, volatility)
        return jump_table(data, probability, volatility, listed)

    @property
    def process(self) -> Process:
        """The process with these parameters, in the state filtered from the last return.

        A scale is held at today's value for a period with no event, and the parameters are
        converted to those units.
        """
        if self._data.scale is not None:
            return self._at_constant_scale.process
        return self._standardised_process

    @property
    def _standardised_process(self) -> Process:
        return self._last_state.states.process_at_last_date(self._process_at_rest)

    @cached_property
    def _at_constant_scale(self) -> "ReturnsResults":
        return at_constant_scale(self)

    @cached_property
    def _fitted_events(self) -> FittedEvents | None:
        """What `calibrate` takes from a fit with scheduled events."""
        return events_of(self)

    def _jump_weights(self, flags: pd.Series) -> tuple[pd.Series, Any]:
        """The intensity known before each period of `flags`, and a way to simulate it, or None."""
        intensity = self.predicted["intensity"]
        if not intensity.any():
            raise DataError(
                f"{self.model._description.label} has no jumps, so it has no intensity to test."
            )
        return self._on_periods_of(intensity, flags), None

    def _on_periods_of(self, series: pd.Series, flags: pd.Series) -> pd.Series:
        values = series.reindex(flags.index)
        dated = isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex)
        if values.isna().any():
            raise DataError(
                f"The model has no return at {format_label(values.isna().idxmax())}, a period of "
                f"the jumps. Use result.apply(returns) on their dates."
            )
        if not dated and not series.index.equals(flags.index):
            raise DataError(
                f"The model has {len(series):,} returns and the jumps {len(flags):,} periods, "
                "with no dates to match them by."
            )
        return values

    def apply(
        self,
        returns: Any,
        *,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str | None = None,
        realized: Any = None,
        bars: Any = None,
        implied: Any = None,
        events: Any = None,
        covariates: Any = None,
    ) -> Self:
        """The same parameters on other returns, with no refit. The filter starts afresh.

        A moving scale starts where it stood on the first new date, or at 1 if that is not known.

        Parameters
        ----------
        returns : Series or array_like
            Log returns, oldest first. There may be as few as one.
        periods_per_year : float, optional
            By default the model's. Dates that show bars of another length get their own, unless
            the model's was stated.
        percent, missing : optional
            How to read the returns. By default, as the model's were read.
        realized : Series or DataFrame, optional
            Their realised measures, for a model that has such.
        bars : DataFrame, optional
            Their highs and lows, for a model that has such.
        implied, events, covariates : optional
            For a model that has such, those of the new returns. Each takes the place of the model's
            own, which are kept by default.

        Raises
        ------
        DataError
            If the returns look like prices or percentages, or have holes.
        """
        inputs = ScaleInputs(implied, events, covariates)
        return self._on_data(
            self.model._data.like(
                returns, periods_per_year, percent, missing, realized, bars, inputs
            )
        )

    def append(
        self,
        returns: Any,
        *,
        percent: bool | None = None,
        missing: str | None = None,
        realized: Any = None,
        bars: Any = None,
        implied: Any = None,
        events: Any = None,
        covariates: Any = None,
        revise: bool = False,
        refit: bool = False,
    ) -> Self:
        """The results on this model's returns followed by `returns`, by default with no refit.

        By default, `percent` and `missing` are those that the model's returns were read with. A
        model with realised measures needs those of the new returns as `realized`, and one with
        highs and lows needs `bars`. Either may cover the old dates too. With no new
        returns, as after a holiday, the result is this one.

        `implied`, `events` and `covariates` are added to those that the model has. They are needed
        only if those end too early. To add a future event alone, pass an empty list of returns.

        Parameters
        ----------
        returns : Series or array_like
            The new log returns, oldest first.
        percent, missing, realized, bars, implied, events, covariates : optional
            As described above.
        revise : bool
            Whether the new data may overlap the old. Their returns, bars, realised measures and
            values of an index or a covariate then replace those of the same dates. Returns from
            before the sample's start are not used.
        refit : bool
            Whether to fit again, starting from these estimates. The fit keeps the fixed values,
            the `cov_type`, any thresholds and the constants of the scale. If this is already a fit
            to the same data, it is returned as it is.

        Warns
        -----
        DataWarning
            If the new returns skip sessions, fall when the market is closed, or have another
            asset's name. Also if a revision changes old history by more than rounding.

        Raises
        ------
        DataError
            If the new returns overlap the old ones without `revise`, or have other bars.
        """
        inputs = ScaleInputs(implied, events, covariates)
        new = NewData(returns, percent, missing, realized, bars, inputs)
        return appended(self, self.model._data, new, revise, refit)

    @property
    def _forecast_source(self) -> FilteredSource:
        return FilteredSource(self, self._fitted_span)

    @cached_property
    def _fitted_span(self) -> FittedSpan | None:
        """Where the fit's sample lies. None if there was no fit, or its sample is not known."""
        inference = self._inference
        series = self.model._data.series
        if inference is None:
            return None
        if not inference.carried:
            return FittedSpan.of(series)
        if inference.fitted is not None or not inference.sample:
            return inference.fitted
        # Release 0.2 saved only the sample's moments. After `append`, the first returns have them.
        moments = Moments(*inference.sample)
        periods = self.model.periods_per_year
        first = series.iloc[: max(round(moments.years * periods), 1)]
        alike = np.allclose(Moments.of(first.to_numpy(), periods), moments, rtol=1e-9, atol=0.0)
        return FittedSpan.of(first) if alike else None

    def simulate(
        self, steps: int, paths: int = 1, *, rng: Seed = None, shock: Any = None
    ) -> pd.DataFrame:
        """Draw future returns, in decimals, at the data's frequency. Any scale moves with them.

        Parameters
        ----------
        steps, paths : int
            The number of periods and of independent paths.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        shock : float or list of float, optional
            A scenario: the log return of the next period, or those of several. The paths start
            after them.

        Returns
        -------
        pandas.DataFrame
            A row for each period, numbered from 1, and a column for each path.
        """
        if shock is not None:
            shocked = self._on_data(after_shocks(self._data, checked_shocks(shock)))
            return shocked.simulate(steps, paths, rng=rng)
        generator = np.random.default_rng(rng)
        standardised = self._standardised_process.simulate(
            steps, paths, periods_per_year=self.model.periods_per_year, rng=generator
        )
        returns = self._data.future_returns(standardised.to_numpy(), generator)
        return pd.DataFrame(returns, standardised.index, standardised.columns)

    @documented
    def to_risk_neutral(
        self,
        *,
        rate: Rates,
        dividend: Rates = OMITTED_DIVIDEND,
        esscher: float | None = None,
        intensity_premium: float | str | None = None,
        quotes: Any = None,
        spot: float | None = None,
        vix: Any = None,
        variance_swaps: Mapping[float, float] | None = None,
        variance_premium: float | str | None = None,
        equity_premium: float | None = None,
        state: str = "market",
        size_premium: float | str | None = None,
    ) -> RiskNeutral:
        """Change to a pricing measure by an Esscher transform.

        The market sets the state, and its history the premia. With no market, the state is the one
        filtered from the last return. The market sets a moving scale too, and a slow factor of the
        variance makes its later moves. Scheduled events are left out, with a warning.

        Parameters
        ----------
        {bridge}

        Examples
        --------
        {sample}
        >>> result = je.Heston(returns).fix([0.06, 5.0, 0.04, 0.7, -0.75])
        >>> q = result.to_risk_neutral(rate=0.02, vix=35.0)
        >>> q.vix([30 / 365, 0.5]).round(1).tolist()
        [35.0, 28.6]
        """
        bridge = Bridge(
            rate=rate, dividend=dividend, esscher=esscher, intensity_premium=intensity_premium,
            quotes=quotes, spot=spot, vix=vix, variance_swaps=variance_swaps,
            variance_premium=variance_premium, equity_premium=equity_premium, state=state,
            size_premium=size_premium,
        )  # fmt: skip
        return measure_across(self, bridge)

    def _model_on(self, data: object) -> ReturnsModelInterface:
        model = cast(ReturnsModelInterface, super()._model_on(data))
        with one_thread():
            model._likelihood.resume(self._values, self.model._likelihood)
        return model

    def _on_data(self, data: object) -> Self:
        moved: Self = super()._on_data(data)
        if "_predictions" in vars(self):
            moved._extend_predictions(self._predictions)
        if moved._inference is None:
            return moved
        if is_own_fit(self):
            standardised = self._data.standardised.series.to_numpy()
            moments = Moments.of(standardised, self.model.periods_per_year)
            moved._inference = replace(moved._inference, sample=tuple(moments))
        if (span := self._fitted_span) is not None:
            fitted = span.moved(self.model._data.series, moved.model._data.series)
            moved._inference = replace(moved._inference, fitted=fitted)
        return moved

    def _extend_predictions(self, earlier: Predictions) -> None:
        """Take over the `earlier` predictions, if the filter has resumed from the last of them."""
        with one_thread():
            latent = self.model._likelihood.latent_since_resuming(self._values)
        if latent is not None:
            later = Predictions.of(latent, self._process_at_rest)
            vars(self)["_predictions"] = earlier.followed_by(later)

    def plot(self) -> "Figure":
        """Plot the returns, the volatility, the intensity, the jumps, and any scale and events."""
        data = self._heading, self.model.returns, self.model.periods_per_year
        frames = self.predicted, self.filtered, self.smoothed
        may_be_jump = reaches_threshold(self._data, self._process_at_rest)
        events = self._data.scale_path.events_by_date()
        return figures("returns").states(*data, *frames, may_be_jump, self.scale, events)

    def plot_diagnostics(self) -> "Figure":
        """Plot the residuals: over time, against the normal law, and their autocorrelation."""
        return figures("returns").diagnostics(self._heading, self.resid)

    @documented
    def report(
        self,
        path: PathLike,
        *,
        position: float | None = None,
        level: float = 0.99,
        title: str | None = None,
    ) -> None:
        """Write a report for a risk committee, as one HTML page that needs no other file.

        It gives the risk of the next period and the next ten, why that changed, the jumps, a
        backtest against EGARCH, and the data and the model. Warnings go into the page, and are not
        issued. The backtest and the test of clustering take up to three more fits.

        Parameters
        ----------
        path : str or Path
            The file to write. One that exists is replaced.
        position : float, optional
            The position's value in money, negative if short. By default, losses are in percent of
            a long position.
        level : float
            The level of the value at risk and of the expected shortfall.
        title : str, optional
            The heading. By default, it names the series.

        Raises
        ------
        ParameterError
            If the position is 0, or the level is not between 0 and 1.

        Examples
        --------
        {sample}
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     page = pathlib.Path(folder, "risk.html")
        ...     je.Merton(returns).fit().report(page, position=1_000_000)
        ...     print("long position of 1,000,000" in page.read_text(encoding="utf-8"))
        True
        """
        # The report lies in a higher layer, and loads Jinja.
        pages = importlib.import_module("jumpest._report._page")
        pages.write_report(self, path, position, level, title)

    @property
    def _heading(self) -> str:
        name = self.model.returns.name
        label = self.model._description.label
        return label if name is None else f"{label}: {name}"


def known_scale(data: Returns, information: Information) -> Floats:
    """By period, the latest scale that is known: before its return, or after it."""
    path = data.scale_path
    return path.total[:-1] if information == "predicted" else path.after_each_return()


@documented
class RegimeResults(ReturnsResults):
    """Results that also give the probability of each state, under statsmodels' names.

    Each frame has a row for each period and a column for each state, and describes the
    state at the end of the period.

    Examples
    --------
    {sample}
    >>> result = je.SESJD(returns, n=10).fix([0.16, 0.11, 3, 17, 21, 0.4, 47, 47])
    >>> result.smoothed_marginal_probabilities.shape
    (1008, 11)
    """

    def _probabilities(self, information: Information) -> pd.DataFrame:
        probabilities, _ = self._latent.states.given(information).as_arrays()
        frame = pd.DataFrame(probabilities, self.model.returns.index, copy=True)
        return frame.rename_axis(columns="state")

    @property
    def predicted_marginal_probabilities(self) -> pd.DataFrame:
        """State probabilities given the returns before each period."""
        return self._probabilities("predicted")

    @property
    def filtered_marginal_probabilities(self) -> pd.DataFrame:
        """State probabilities given the returns up to and including each period."""
        return self._probabilities("filtered")

    @property
    def smoothed_marginal_probabilities(self) -> pd.DataFrame:
        """State probabilities given all the returns."""
        return self._probabilities("smoothed")
