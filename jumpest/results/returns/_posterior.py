"""The posterior of a model on returns: states, predictive checks, forecasts and prices."""

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._drawing import figures
from jumpest._core._errors import ParameterError
from jumpest._core._progress import progress
from jumpest._core._typing import Floats, Seed, Values
from jumpest.data.options._curves import Rates
from jumpest.estimation._model import ReturnsModelInterface
from jumpest.filters.core._interface import Information
from jumpest.pricing._contracts import European
from jumpest.pricing._measure import contract_terms
from jumpest.pricing._risk_neutral import RiskNeutral
from jumpest.pricing._terms import Terms
from jumpest.pricing.bridge._bridge import Bridge
from jumpest.results._posterior import Posterior, interval_ends
from jumpest.results.forecasts._forecast import Forecast
from jumpest.results.forecasts._mixed_forecast import MixedForecast
from jumpest.results.returns._pricing_measure import measure_across
from jumpest.results.returns._results import ReturnsResults, known_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The lags of the autocorrelations that a predictive check compares.
_LAGS = 1, 5, 20
# How many points stand for one draw's law of the state.
_POINTS = 40


@documented
class ReturnsPosterior(Posterior):
    """The posterior of a model on returns. A method uses `draws` evenly spaced draws.

    Examples
    --------
    {sample}
    >>> posterior = je.Gaussian(returns).sample(100, chains=2, cores=1, rng=0, progress=False)
    >>> bool(posterior.predictive_checks(rng=0)["pvalue"]["kurtosis"] < 0.05)
    True
    """

    model: ReturnsModelInterface

    def _results(self, draws: int, task: str) -> Iterator[ReturnsResults]:
        for values in progress(self._parameter_draws(draws), task):
            yield self.model._builder.results_class(self.model, values, None)

    def states(
        self, given: str = "smoothed", *, alpha: float = 0.05, draws: int = 100
    ) -> pd.DataFrame:
        """The latent state by date, with the uncertainty of both the state and the parameters.

        Parameters
        ----------
        given : {"smoothed", "filtered", "predicted"}
            Which returns the state is conditioned on. The parameters always rest on all.
        alpha : float
            The bands are central, of level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            The mean `jump_probability`, `intensity` and `volatility`, and for the last two, bands
            such as `intensity_lower` and `intensity_upper`.
        """
        information = cast(Information, as_choice("given", given, *get_args(Information)))
        probabilities = interval_ends(alpha)
        frames = []
        points = []
        for number, result in enumerate(self._results(draws, "States")):
            frames.append(getattr(result, given))
            process = self.model._processes.at_rest(result._values)
            law = result._latent.states.given(information)
            intensity, variance = law.draw_rates(process, _POINTS, number)
            total = process._rate_moments.total_variance(intensity, variance)
            total = total * known_scale(result._data, information)[:, None] ** 2
            # Single precision halves the memory of so many points.
            points.append(np.array([intensity, total], "f4"))
        frame = sum(frames[1:], frames[0]) / len(frames)
        frame["volatility"] = np.sqrt(sum(part["volatility"] ** 2 for part in frames) / len(frames))
        bands = np.quantile(np.concatenate(points, axis=2), probabilities, axis=2).astype(float)
        frame[["intensity_lower", "intensity_upper"]] = bands[:, 0].T
        frame[["volatility_lower", "volatility_upper"]] = np.sqrt(bands[:, 1]).T
        return frame[sorted(frame.columns)]

    def predictive_checks(
        self, *, alpha: float = 0.05, draws: int = 200, rng: Seed = None
    ) -> pd.DataFrame:
        """Compare the data with series of their length that are simulated from the posterior.

        Returns
        -------
        pandas.DataFrame
            Rows for the kurtosis, and for the autocorrelation of squared returns at lags 1, 5
            and 20. The columns are the `observed` value, the simulated `median`, `lower` and
            `upper`, and the two-sided `pvalue`.
        """
        returns = self.model.returns.to_numpy()
        generator = np.random.default_rng(rng)
        rows = progress(self._parameter_draws(draws), "Paths")
        paths = (self._replicated_returns(values, generator) for values in rows)
        observed = _test_statistics(returns)
        simulated = pd.DataFrame(map(_test_statistics, paths))
        table = simulated.quantile([0.5, *interval_ends(alpha)]).T.set_axis(
            ["median", "lower", "upper"], axis=1
        )
        rarer = np.minimum((simulated >= observed).sum(), (simulated <= observed).sum())
        table.insert(0, "observed", observed)
        return table.assign(pvalue=np.minimum(2 * (1 + rarer) / (1 + len(simulated)), 1.0))

    def _replicated_returns(self, values: Values, rng: np.random.Generator) -> Floats:
        data = self.model._data.at(values)
        count = len(data.series)
        path = self.model._processes.simulate_stationary(values, count, data.periods_per_year, rng)
        return path * data.scale_path.scales_in_sample(path[:, None])[:, 0]

    def forecast(
        self,
        horizon: int = 1,
        *,
        start: Any = None,
        cumulative: bool = False,
        draws: int = 100,
        shock: Any = None,
    ) -> Forecast:
        """A fit's `forecast`, for the mixture over the posterior.

        The draws rest on the whole sample, so a forecast from an earlier date is in sample.
        """
        parts = [
            r.forecast(horizon, start=start, cumulative=cumulative, shock=shock)
            for r in self._results(draws, "States")
        ]
        return MixedForecast(parts)

    def to_risk_neutral(
        self, *, rate: Rates, draws: int = 100, **options: Any
    ) -> "UncertainMeasure":
        """A pricing measure for each draw, as a fit's `to_risk_neutral` gives it with `options`.

        Returns
        -------
        UncertainMeasure
            Its `price` and `implied_volatility` come with credible intervals.
        """
        # The signature checks the names of the options, and has their defaults.
        arguments = inspect.signature(ReturnsResults.to_risk_neutral).bind(
            None, rate=rate, **options
        )
        arguments.apply_defaults()
        settings = arguments.kwargs
        drawn_mu = "mu" not in self._own_priors
        measures = []
        for result in self._results(draws, "Measures"):
            try:
                measures.append(measure_across(result, Bridge(**settings), drawn_mu))
            except ParameterError as error:
                raise ParameterError(
                    f"A draw from the posterior has no such pricing measure. {error}"
                ) from None
        return UncertainMeasure(measures)

    def plot(self, *, draws: int = 50) -> "Figure":
        """Plot the returns, the smoothed state with its 95% band, and the chance of a jump."""
        model = self.model
        frame = self.states(draws=draws)
        return figures("posterior").states(
            model._description.label, model.returns, model.periods_per_year, frame
        )


def _test_statistics(returns: Floats) -> pd.Series:
    squares = pd.Series((returns - returns.mean()) ** 2)
    lags = {
        f"squared_autocorrelation_{lag}": squares.autocorr(lag)
        for lag in _LAGS
        if lag < len(returns) / 2
    }
    return pd.Series({"kurtosis": (squares**2).mean() / squares.mean() ** 2} | lags)


@documented
class UncertainMeasure:
    """Pricing measures for draws from a posterior.

    Attributes
    ----------
    measures : list of RiskNeutral

    Examples
    --------
    {sample}
    >>> posterior = je.Gaussian(returns).sample(100, chains=2, cores=1, rng=0, progress=False)
    >>> measures = posterior.to_risk_neutral(rate=0.02, draws=20)
    >>> measures.price(je.European(100, 0.5), spot=100).columns.tolist()
    ['mean', 'sd', 'lower', 'upper']
    """

    def __init__(self, measures: list[RiskNeutral]) -> None:
        self.measures = measures

    def __repr__(self) -> str:
        return f"<Pricing measures for {len(self.measures)} draws>"

    @property
    def params(self) -> pd.DataFrame:
        """The risk-neutral parameters, with a row for each draw."""
        return pd.DataFrame([measure.params for measure in self.measures])

    def price(
        self, contract: Any, *, spot: ArrayLike, method: str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The price's `mean` and `sd`, and the `lower` and `upper` ends of its interval.

        There is a row for each strike, maturity and spot that broadcast.
        """
        prices = [
            m.price(contract, spot=spot, method=method) for m in progress(self.measures, "Prices")
        ]
        return _summarised(prices, contract_terms(contract, spot), alpha)

    def implied_volatility(
        self, strike: ArrayLike, maturity: ArrayLike, *, spot: ArrayLike, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The implied volatility's `mean` and `sd`, and the ends of its interval."""
        volatilities = [
            m.implied_volatility(strike, maturity, spot=spot)
            for m in progress(self.measures, "Prices")
        ]
        return _summarised(volatilities, contract_terms(European(strike, maturity), spot), alpha)


def _summarised(draws: list[Any], terms: Terms, alpha: float) -> pd.DataFrame:
    values = np.reshape(draws, (len(draws), -1))
    lower, upper = np.quantile(values, interval_ends(alpha), axis=0)
    columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0, ddof=1)}
    return terms.framed(columns | {"lower": lower, "upper": upper})
