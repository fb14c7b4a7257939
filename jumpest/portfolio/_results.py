"""The results of a portfolio: its correlation, its risk, stress tests, and new data."""

import importlib
import math
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import PROBABILITY, Domain, as_count, as_number
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, DataWarning, ParameterError, collected, warn
from jumpest._core._labels import named_by_user
from jumpest._core._threads import one_thread
from jumpest._core._typing import Flags, Floats, PathLike, Seed
from jumpest.data._series import format_label
from jumpest.data.returns._continuation import advising_a_backtest
from jumpest.data.returns._fitted_span import FittedSpan
from jumpest.diagnostics._backtests import Backtest
from jumpest.diagnostics._losses import tail_chance
from jumpest.estimation._findings import emit_warnings
from jumpest.estimation._model import ModelInterface
from jumpest.portfolio._backtest import backtest_positions
from jumpest.portfolio._book import Book
from jumpest.portfolio._dependence import Calibrated, Dependence
from jumpest.portfolio._draws import BATCHES, ScoreSampler
from jumpest.portfolio._forecast import PortfolioForecast, refuse_thin_tail
from jumpest.portfolio._inputs import Margins, by_asset, columns_by_asset, listed
from jumpest.portfolio._jumps import jump_table
from jumpest.portfolio._scenarios import ScenarioEngine
from jumpest.portfolio._stress import warn_of_doubts
from jumpest.portfolio._target import to_correlation
from jumpest.results._results import Results, held_values, is_own_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_HORIZON = 2520
# By default a forecast has the most paths, a power of 2 within these limits, that keep the draws
# over all its periods and assets below the third number.
_MIN_PATHS = 2**12
_MAX_PATHS = 2**17
_MAX_DRAWS = 2**22
_BACKTEST_DRAWS = 2**18
# All the scenarios together hold at most this many returns.
_MAX_RETURNS = 200_000_000
# By default a backtest has at least this many scenarios beyond its level.
_BACKTEST_TAIL = 40
# These options of `append` and `apply` come as dicts by asset.
_BY_ASSET = "realized", "bars", "implied", "events", "covariates"


class PortfolioInterface(ModelInterface, Protocol):
    """What the results ask of a `Portfolio`."""

    positions: pd.Series

    @property
    def _book(self) -> Book: ...

    @property
    def _dependence(self) -> Dependence: ...

    def _with(self, margins: Margins, positions: Any, calibrated: Calibrated | None) -> Self: ...


@documented
class PortfolioResults(Results):
    """The results of a `Portfolio`. `llf_obs` is the log density of each date's returns together.

    Examples
    --------
    {portfolio}
    >>> hedged = book.with_positions({"sp500": 1e6, "nasdaq": -1e6})
    >>> bool(hedged.forecast().value_at_risk(0.99) < book.forecast().value_at_risk(0.99) / 3)
    True
    """

    model: PortfolioInterface

    @property
    def assets(self) -> Margins:
        """By name, the results of each asset's own model."""
        return dict(self.model._book.margins)

    @property
    @named_by_user
    def positions(self) -> pd.Series:
        """The amount of money in each asset."""
        return self.model.positions.copy()

    @property
    @named_by_user
    def correlation(self) -> pd.DataFrame:
        """The copula's correlation for the next period."""
        book = self.model._book
        dependence = self.model._dependence
        state = next(dependence.states(self._values, len(book.dates) - 1))
        law = dependence.filtered(self._values).variables.law
        matrix = to_correlation(law.covariance(dependence.correlation(self._values, state)))
        names = list(book.margins)
        return pd.DataFrame(matrix[np.ix_(book.columns, book.columns)], names, names)

    @property
    def mean_correlation(self) -> pd.Series:
        """By date, the mean over all pairs of the correlation that was predicted for it."""
        means = self.model._dependence.filtered(self._values).run.mean_correlation
        return pd.Series(means, self.model._book.dates, name="mean_correlation")

    def with_positions(self, positions: Any) -> Self:
        """The same fit with other amounts, as a dict by asset. An asset with no entry has 0."""
        model = self.model._with(self.assets, positions, self._calibrated)
        # The book and its copula are the same, and are not checked or filtered again.
        vars(model).update(_book=self.model._book, _dependence=self.model._dependence)
        return type(self)(model, self._values, self._inference, self._llf_obs)

    @cached_property
    def _calibrated(self) -> Calibrated:
        dependence = self.model._dependence
        return dependence.calibrated._replace(target=dependence.filtered(self._values).target)

    @documented
    def forecast(
        self, horizon: int = 1, *, paths: int | None = None, rng: Seed = 0
    ) -> PortfolioForecast:
        """Forecast the profit in money over the next `horizon` periods together.

        Parameters
        ----------
        horizon : int
            The number of the book's periods.
        paths : int, optional
            The number of scenarios. By default from 4,096 to 131,072, and fewer for more periods
            and assets.
        {rng}

        Returns
        -------
        PortfolioForecast
            With `value_at_risk`, `expected_shortfall`, `contributions`, `simulation_errors` and
            `crash_probabilities`.
        """
        engine = _engine(self, horizon, paths, rng)
        last = len(engine.book.dates) - 1
        periods = "period" if engine.horizon == 1 else f"{engine.horizon} periods"
        title = f"Losses over the {periods} after {format_label(engine.book.dates[-1])}"
        return self._forecast_of(title, next(engine.returns(last, last + 1)), engine)

    def _forecast_of(
        self, title: str, returns: Floats, engine: ScenarioEngine, shocked: Collection[str] = ()
    ) -> PortfolioForecast:
        book = engine.book
        positions = self.model.positions
        net = positions.groupby(book.factor_of).sum()
        at_risk = net.index[net < 0].difference([book.factor_of[name] for name in shocked])
        heavy = {name for name in at_risk if not engine.has_finite_mean(book.factors[name])}
        short = positions.index[positions < 0]
        unbounded = [name for name in short if book.factor_of[name] in heavy]
        simple = np.expm1(returns)
        return PortfolioForecast(title, simple, book.columns, positions, unbounded, bool(shocked))

    @documented
    @named_by_user
    def simulate(self, steps: int = 1, paths: int = 10_000, *, rng: Seed = None) -> pd.DataFrame:
        """Draw each asset's simple return over the next `steps` periods together.

        Parameters
        ----------
        steps, paths : int
            The number of periods, and of equally likely scenarios.
        {rng}

        Returns
        -------
        pandas.DataFrame
            A row for each scenario and a column for each asset, as an optimiser such as skfolio
            takes them. They are simple returns and not log returns, so ``frame @ positions`` is the
            profit.
        """
        count = as_count("paths", paths)
        scenarios = self.forecast(steps, paths=max(count, _MIN_PATHS), rng=rng).returns
        return scenarios.iloc[:count]

    @documented
    def stress(self, shocks: Any, *, paths: int | None = None, rng: Seed = 0) -> PortfolioForecast:
        """The law of the next period's returns and profit, given the returns of some assets.

        Parameters
        ----------
        shocks : dict
            By asset, a decimal log return, as in ``{"SPY": -0.07}``.
        paths : int, optional
            The number of scenarios.
        {rng}

        Returns
        -------
        PortfolioForecast
            Its `returns` are those of every asset, and its `mean` is the expected profit.

        Warns
        -----
        AccuracyWarning
            If the shocks are so unlikely, alone or together, that the reaction is extrapolated. The
            warning gives the profit that the assets' betas imply, if that is far from the model's.
        """
        engine = _engine(self, 1, paths, rng)
        book = engine.book
        given = by_asset(shocks, list(book.margins), "shocks")
        column_of = dict(zip(book.margins, book.columns.tolist(), strict=True))
        by_factor: dict[int, float] = {}
        for name, shock in given.items():
            value = as_number(
                f"The shock to {name!r}, as a decimal log return,", shock, Domain(-1.0, 1.0)
            )
            if by_factor.setdefault(column_of[name], value) != value:
                raise ParameterError(
                    f"{name!r} is the same asset as {book.factor_of[name]!r}. Give them one shock."
                )
        if not by_factor:
            raise ParameterError("shocks is empty. Give a log return to at least one asset.")
        returns, chance = engine.given(by_factor)
        stressed = self._forecast_of("Losses in the stress scenario", returns, engine, given)
        warn_of_doubts(book, by_factor, chance, stressed, listed(given))
        return stressed

    @named_by_user
    def jump_dates(self, min_probability: float = 0.5) -> pd.DataFrame:
        """The assets' jumps by date, and whether the market shared each.

        The columns are the `asset`, and its `return`, `probability`, `deviations` and any `event`,
        as in its own `jump_dates`. `others` is the standard normal score of the other assets on
        that date, each weighted by its correlation with this one. For a market that closes earlier,
        it counts the date before too. A jump is `shared` if they moved its way by 1.64 or more,
        which happens on 5% of days, or if those with a quarter of the weight jumped with it.
        """
        least = as_number("min_probability", min_probability, PROBABILITY)
        return jump_table(self.model._book, self.model._dependence, least)

    def plot(self, level: float = 0.99) -> "Figure":
        """Plot the mean correlation by date, and the next period's `contributions` at `level`."""
        correlation = self.mean_correlation if len(self.model._book.factors) > 1 else None
        contributions = self.forecast().contributions(level)
        return figures("portfolio").risk(correlation, contributions, 1 - tail_chance(level))

    @documented
    def report(self, path: PathLike, level: float = 0.99, title: str | None = None) -> None:
        """Write a report for a risk committee, as one HTML page that needs no other file.

        It gives the risk of the next period and the next ten, each position's part in it, why it
        changed, stress tests, the jumps, and a backtest against historical simulation. Warnings go
        into the page, and are not issued. The backtest may fit every asset's model again.

        Parameters
        ----------
        path : str or Path
            The file to write. One that exists is replaced.
        level : float
            The level of the value at risk and of the expected shortfall.
        title : str, optional
            The heading.

        Raises
        ------
        ParameterError
            If the level is not between 0 and 1.
        """
        # The report lies in a higher layer, and loads Jinja.
        pages = importlib.import_module("jumpest._report._page")
        pages.write_report(self, path, None, level, title)

    def apply(self, returns: Any, **options: Any) -> Self:
        """The same parameters and positions on other returns, with no refit.

        `returns` has a column for each asset. The `options` are those of an asset's own `apply`.
        `bars`, `realized`, `implied`, `events` and `covariates` come as dicts by asset.
        """
        return self._on_margins(self._each_margin("apply", returns, options))

    def append(self, returns: Any, *, refit: bool = False, **options: Any) -> Self:
        """The same portfolio on its returns followed by `returns`, with a column for each asset.

        The `options` are those of an asset's own `append`, such as `revise`. `bars`, `realized`,
        `implied`, `events` and `covariates` come as dicts by asset. With `refit`, the assets'
        models and the copula are fitted again, from their last estimates.
        """
        margins = self._each_margin("append", returns, options | ({"refit": True} if refit else {}))
        if all(margins[name] is old for name, old in self.assets.items()):
            return self
        if not refit:
            return self._on_margins(margins)
        model = self.model._with(margins, self.model.positions, None)
        fit = model._estimator.fit(held_values(self), self._values, self.cov_type or "hessian")
        emit_warnings(fit.findings)
        return type(self)(fit.model, fit.values, fit.inference)

    def _each_margin(self, method: str, returns: Any, options: dict[str, Any]) -> Margins:
        names = list(self.assets)
        columns = columns_by_asset(returns, names)
        shared = {key: value for key, value in options.items() if key not in _BY_ASSET}
        own = {
            key: by_asset(options[key], names, key)
            for key in _BY_ASSET
            if options.get(key) is not None
        }
        margins = {}
        for name, results in self.assets.items():
            column = columns[name].rename(results._data.series.name)
            # A blank is a holiday, but in a revision one on a date of the asset withdraws that day.
            is_revised = column.index.isin(results._data.series.index) & bool(shared.get("revise"))
            column = column[column.notna() | is_revised]
            inputs = {key: entries.get(name) for key, entries in own.items()}
            try:
                with collected() as messages:
                    margins[name] = getattr(results, method)(column, **shared, **inputs)
            except (DataError, ParameterError) as error:
                raise type(error)(f"For {name!r}: {error}") from None
            for message in messages:
                warn(f"For {name!r}: {message}", DataWarning)
        return margins

    def _on_margins(self, margins: Margins) -> Self:
        model = self.model._with(margins, self.model.positions, self._calibrated)
        with one_thread():
            model._dependence.resume(self._values, self.model._dependence)
        inference = self._inference
        if inference is not None:
            old, new = self.model._observed.series, model._observed.series
            span = inference.fitted if inference.carried else FittedSpan.of(old)
            inference = replace(inference, carried=True, fitted=span and span.moved(old, new))
        return type(self)(model, self._values, inference)

    @documented
    def backtest(
        self,
        returns: Any = None,
        level: float = 0.99,
        *,
        horizon: int = 1,
        paths: int | None = None,
        rng: Seed = 0,
        **options: Any,
    ) -> Backtest:
        """Forecast the profit from each date, with the same amounts, and test those forecasts.

        Parameters
        ----------
        returns : DataFrame, optional
            Returns that continue the sample. By default the sample's own, once every asset has
            begun.
        level : float
            The level of the value at risk.
        horizon : int
            Forecast the profit over so many periods, from every date.
        paths : int, optional
            The number of scenarios for each date. By default at least 4,096.
        {rng}
        **options
            For `append`, such as `bars`.

        Returns
        -------
        Backtest
            Its risks and its `loss` are in money. Its `position` is the gross amount, and its
            `return` is the log return that gives that amount the same profit. Over one period, its
            `log_score` is that of all the returns together.
        """
        chance = tail_chance(level)
        if returns is None and options:
            raise ParameterError(
                f"{next(iter(options))}= describes new returns, and none were given."
            )
        if "refit" in options:
            raise ParameterError("A portfolio's backtest keeps its parameters. Leave out refit=.")
        with advising_a_backtest():
            results = self if returns is None else self.append(returns, **options)
        book = results.model._book
        if returns is None:
            last_known = int(np.isfinite(book.scores).argmax(axis=0).max())
        else:
            # A coin's last known returns may lie in a period after the book's last.
            last_end = max(asset.ends[-1] for asset in self.model._book.factors.values())
            last_known = int(book.ends.searchsorted(last_end))
        return backtest_from(results, last_known + 1, chance, horizon, paths, rng)


@one_thread()
def backtest_from(
    results: PortfolioResults, first: int, chance: float, horizon: int, paths: int | None, rng: Seed
) -> Backtest:
    """The backtest of the book's periods from the row `first` on."""
    least = 2 ** math.ceil(math.log2(_BACKTEST_TAIL / chance))
    engine = _engine(results, horizon, paths, rng, _BACKTEST_DRAWS, least)
    refuse_thin_tail(chance, engine.sampler.paths)
    llf_obs = results.llf_obs.to_numpy()
    positions = results.model.positions
    return backtest_positions(engine, positions, first, chance, llf_obs, was_fitted(results))


def _engine(
    results: PortfolioResults,
    horizon: int,
    paths: int | None,
    rng: Seed,
    draws: int = _MAX_DRAWS,
    least: int = _MIN_PATHS,
) -> ScenarioEngine:
    """What draws the scenarios. With no number of `paths`, it makes about so many `draws`."""
    model = results.model
    steps = as_count("horizon", horizon, most=_MAX_HORIZON)
    if paths is None:
        affordable = 2 ** int(math.log2(max(draws / steps / len(model._book.factors), 1)))
        paths = max(min(max(affordable, _MIN_PATHS), _MAX_PATHS), least)
    count = as_count("paths", paths, 2 * BATCHES, _MAX_RETURNS // len(model.positions))
    seed = int(np.random.default_rng(rng).integers(2**63))
    sampler = ScoreSampler(model._dependence, results._values, count, seed)
    return ScenarioEngine(model._book, sampler, steps)


def was_fitted(results: PortfolioResults) -> Flags:
    """For each date, whether the copula or any asset's model was fitted to it."""
    book = results.model._book
    inference = results._inference
    flags = np.full(len(book.dates), is_own_fit(results))
    if inference is not None and inference.fitted is not None:
        flags[slice(*inference.fitted.rows)] = True
    for asset in book.factors.values():
        rows = book.rows_of(asset)[asset.results._forecast_source.was_fitted]
        flags[rows[rows >= 0]] = True
    return flags
