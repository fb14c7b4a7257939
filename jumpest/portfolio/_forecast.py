"""The profit of some positions over drawn scenarios."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_number
from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._labels import named_by_user
from jumpest._core._saving import Cached
from jumpest._core._typing import Floats, Ints
from jumpest.diagnostics._losses import PROBABILITIES, tail_chance
from jumpest.portfolio._draws import BATCHES
from jumpest.portfolio._inputs import listed

# A tail needs this many scenarios.
_MIN_TAIL = 10
_SHOWN_LEVELS = 0.95, 0.975, 0.99


def refuse_thin_tail(chance: float, paths: int) -> None:
    """Raise a `ParameterError` if too few of the `paths` lie in a tail with this `chance`."""
    if chance * paths < _MIN_TAIL:
        raise ParameterError(
            f"Fewer than {_MIN_TAIL} of the {paths:,} scenarios lie beyond the level "
            f"{1 - chance:g}. Forecast with paths={math.ceil(10 * _MIN_TAIL / chance)}."
        )


def written_amount(amount: float) -> str:
    """An `amount` of money, with decimals only if it is small."""
    return f"{amount:,.6g}" if abs(amount) < 1e3 else f"{amount:,.0f}"


def still_assets(returns: pd.DataFrame) -> list[str]:
    """Those that move in no scenario, since their markets are closed."""
    return list(returns.columns[~returns.any()])


def closed_positions(forecast: "PortfolioForecast") -> list[str]:
    """The `still_assets` of a `forecast` in which it has a position."""
    return still_assets(forecast.returns.loc[:, forecast.positions.to_numpy() != 0])


def closed_note(names: list[str]) -> str:
    """The sentence that says why the assets `names` add no risk."""
    return f"The next period leaves out {listed(names)}, whose market is expected to be closed."


def tail_risks(losses: Floats, chance: float) -> tuple[float, float]:
    """The value at risk and the expected shortfall of equally likely `losses`."""
    count = max(round(chance * len(losses)), 1)
    worst = np.partition(losses, -count - 1)[-count - 1 :]
    return float(worst[0] + worst[1:].min()) / 2, float(worst[1:].mean())


@documented
class PortfolioForecast(Cached):
    """The law of a portfolio's profit in money over a horizon, from equally likely scenarios.

    The positions are held for the whole horizon, and are not rebalanced. A method that takes a
    level gives a number, or for a list of levels a Series.

    Attributes
    ----------
    positions : Series
        The amount of each asset.

    Examples
    --------
    {portfolio}
    >>> forecast = book.forecast(1)
    >>> print(f"{forecast.contributions(0.975).sum() / forecast.expected_shortfall(0.975):.2f}")
    1.00
    """

    def __init__(
        self,
        title: str,
        simple_returns: Floats,
        columns: Ints,
        positions: pd.Series,
        unbounded: list[str],
        is_stress_test: bool,
    ) -> None:
        self.positions = positions.copy()
        self._title = title
        self._is_stress_test = is_stress_test
        # Copies of an asset share one of the risk factors' `columns`.
        self._factor_returns = simple_returns
        self._returns = simple_returns[:, columns]
        # The short positions whose expected loss is infinite.
        self._unbounded = unbounded

    def __repr__(self) -> str:
        levels = [level for level in _SHOWN_LEVELS if self._is_resolved(tail_chance(level))]
        columns = {
            "value at risk": self.value_at_risk(levels),
            "expected shortfall": self.expected_shortfall(levels),
        }
        lines = [f"{self._title}:", pd.DataFrame(columns).to_string(float_format=written_amount)]
        if self._is_stress_test:
            lines.append(f"Expected profit: {written_amount(self.mean)}")
        if closed := closed_positions(self):
            lines.append(closed_note(closed))
        return "\n".join(lines)

    @cached_property
    def _profits(self) -> Floats:
        return self._returns @ self.positions.to_numpy()

    @property
    @named_by_user
    def returns(self) -> pd.DataFrame:
        """Each asset's simple return over the horizon, with a row for each scenario."""
        frame = pd.DataFrame(self._returns, columns=self.positions.index, copy=True)
        return frame.rename_axis("scenario")

    @property
    def profits(self) -> pd.Series:
        """The portfolio's profit in each scenario."""
        return pd.Series(self._profits, name="profit", copy=True).rename_axis("scenario")

    @property
    def mean(self) -> float:
        """The mean profit."""
        return float(self._profits.mean())

    @property
    def variance(self) -> float:
        """The variance of the profit."""
        return float(self._profits.var())

    def quantile(self, p: Any) -> Any:
        """The profit that has the chance `p` below it."""
        return _for_each(
            p, "p", lambda one: np.quantile(self._profits, as_number("p", one, PROBABILITIES))
        )

    def cdf(self, x: Any) -> Any:
        """The chance of a profit of at most `x`."""
        return _for_each(x, "x", lambda one: np.mean(self._profits <= as_number("x", one)))

    def _is_resolved(self, chance: float) -> bool:
        return chance * len(self._profits) >= _MIN_TAIL

    def _chance(self, level: float) -> float:
        chance = tail_chance(level)
        refuse_thin_tail(chance, len(self._profits))
        return chance

    def value_at_risk(self, level: Any = 0.99) -> Any:
        """The loss that is exceeded with a chance of 1 - `level`."""
        return _for_each(
            level, "level", lambda one: tail_risks(-self._profits, self._chance(one))[0]
        )

    def expected_shortfall(self, level: Any = 0.99) -> Any:
        """The mean loss when `value_at_risk` is exceeded."""
        return _for_each(level, "level", lambda one: self.contributions(one).sum())

    @named_by_user
    def contributions(self, level: float = 0.99) -> pd.Series:
        """Each position's mean loss when the value at risk is exceeded.

        They sum to the expected shortfall. That of a hedge is negative.
        """
        losses = -self._returns[self._worst_scenarios(self._chance(level))].mean(axis=0)
        contributions = (losses * self.positions).rename("contribution")
        if short := self._unbounded:
            warn(
                f"The expected loss of the short positions in {listed(short)} is infinite, since "
                "their models give those prices no finite mean. The value at risk still holds.",
                AccuracyWarning,
            )
            contributions[short] = np.inf
        return contributions

    def _worst_scenarios(self, chance: float) -> Ints:
        count = round(chance * len(self._profits))
        return np.argpartition(self._profits, count)[:count]

    def simulation_errors(self, level: float = 0.99) -> pd.Series:
        """The standard errors that the number of paths leaves in the two measures of risk.

        They come from the spread of 16 batches, and ignore the parameters' errors. Over several
        periods they are somewhat too large.
        """
        chance = self._chance(level)
        each = [tail_risks(-batch, chance) for batch in np.array_split(self._profits, BATCHES)]
        errors = np.std(each, axis=0, ddof=1) / math.sqrt(BATCHES)
        return pd.Series(errors, ["value_at_risk", "expected_shortfall"], name="standard error")

    def crash_probabilities(self, level: float = 0.99, *, fall: float | None = None) -> pd.Series:
        """By count, the chance that at least so many of the assets crash together.

        An asset crashes if it falls beyond its own value at risk at this `level`. With `fall`, it
        crashes if it loses at least that share of its price, such as 0.05. Every asset counts,
        whatever its position, and copies of an asset count once.
        """
        returns = self._factor_returns
        if fall is None:
            crashes = returns < np.quantile(returns, self._chance(level), axis=0)
        else:
            crashes = returns <= -as_number("fall", fall, Domain(0.0, 1.0))
        counts = pd.RangeIndex(1, returns.shape[1] + 1, name="at least")
        exactly = np.bincount(crashes.sum(axis=1), minlength=len(counts) + 1) / len(crashes)
        return pd.Series(exactly[::-1].cumsum()[::-1][1:], counts, name="probability")


def _for_each(given: Any, name: str, function: Any) -> Any:
    if np.ndim(given) == 0:
        return float(function(given))
    return pd.Series([float(function(one)) for one in given], pd.Index(given, name=name), float)
