"""Results of the peaks-over-threshold method, and how they move with its thresholds."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._docs import documented
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Flags, Floats
from jumpest.diagnostics._detection import DetectedJumps, checked_levels
from jumpest.estimation._model import ReturnsModelInterface
from jumpest.filters.events import _flags
from jumpest.filters.events._threshold import ThresholdFilter
from jumpest.results._results import held_values, is_own_fit, results_of
from jumpest.results.returns._results import ReturnsResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The default thresholds of `sensitivity`, as multiples of their distance from the mean.
_FACTORS = 0.7, 0.85, 1.0, 1.2, 1.4, 1.7, 2.0
# A threshold stays within this many standard deviations, so that its level is below 1.
_MAX_DEVIATIONS = 8.0


class ThresholdModelInterface(ReturnsModelInterface, Protocol):
    """What the results ask of `POTHawkes`."""

    jumps: DetectedJumps

    @property
    def thresholds(self) -> tuple[float, float]: ...

    @property
    def _likelihood(self) -> ThresholdFilter: ...


@documented
class POTResults(ReturnsResults):
    """The results of `POTHawkes`.

    The jumps are taken as seen, so `smoothed` equals `filtered`, and their `jump_probability`
    is the flag. `apply` and `append` keep the thresholds.

    Examples
    --------
    {sample}
    >>> table = je.POTHawkes(returns, 0.99).fit().sensitivity([0.95, 0.99])
    >>> table["jumps"].tolist()
    [90, 36]
    """

    model: ThresholdModelInterface

    def _jump_weights(self, flags: pd.Series) -> tuple[pd.Series, Any]:
        likelihood = self.model._likelihood
        weights = self._on_periods_of(self.predicted["jump_probability"], flags)
        if not np.array_equal(flags.to_numpy(), likelihood.flags):
            return weights, None
        # The intensity is made of these very jumps, and was fitted to them. So is each draw's.
        names = "baseline", *(parameter.name for parameter in likelihood.form.coefficients)
        free = np.array([is_own_fit(self) and name not in held_values(self) for name in names])
        transition = likelihood.transition(self._values, gradient=True)

        def refits(count: int, rng: np.random.Generator) -> Iterator[tuple[Flags, Floats]]:
            kept = 0
            for _ in range(100 * count):
                drawn, chances = _flags.simulate_and_refit(transition, free, len(flags), rng)
                if 3 <= drawn.sum() < len(flags) and np.isfinite(chances.sum()):
                    kept += 1
                    yield drawn, chances
                if kept == count:
                    return
            raise ParameterError(
                "At these parameters the model has jumps hardly ever or always, so it is refuted."
            )

        return weights, refits

    def sensitivity(self, levels: Any = None) -> pd.DataFrame:
        """Fit again with other thresholds, holding whatever this fit held.

        Parameters
        ----------
        levels : list, optional
            Levels, each a number or a pair (upper, lower). By default, the thresholds move
            together from 0.7 to 2 times their present distance from the mean.

        Returns
        -------
        pandas.DataFrame
            A row for each pair of levels: the thresholds `upper` and `lower`, the number of
            `jumps`, the parameters, the derived quantities, and the fit's warnings as `notes`.
        """
        rows = {}
        for pair, result in self._refits(levels).items():
            upper, lower = result.model.thresholds
            facts = {"upper": upper, "lower": lower, "jumps": len(result.model.jumps)}
            assert result._inference is not None
            notes = {"notes": " ".join(result._inference.notes)}
            rows[pair] = facts | result._values | result.derived()["value"].to_dict() | notes
        return pd.DataFrame(
            rows.values(), pd.MultiIndex.from_tuples(rows, names=["level_up", "level_down"])
        )

    def plot_sensitivity(self, levels: Any = None) -> "Figure":
        """Plot the estimates of `sensitivity`, with 95% intervals, against the number of jumps."""
        tables = {
            len(fit.model.jumps): pd.concat(
                [fit.conf_int().assign(value=fit.params), fit.derived()]
            )
            for fit in self._refits(levels).values()
        }
        return figures("returns").sensitivity(self._heading, tables, len(self.model.jumps))

    def _refits(self, levels: object) -> dict[tuple[float, float], "POTResults"]:
        model = self.model
        if levels is None:
            returns = model._likelihood.returns
            distances = np.abs(np.subtract(model.thresholds, returns.mean())) / returns.std()
            pairs = special.ndtr(
                np.minimum(np.outer(_FACTORS, distances), _MAX_DEVIATIONS)
            ).tolist()
        elif not isinstance(levels, list | np.ndarray) or not len(levels):
            raise ParameterError(
                f"levels must be a list, such as [0.9, 0.95, (0.99, 0.98)]; received {levels!r}."
            )
        else:
            pairs = list(levels)
        fits = {}
        for pair in map(checked_levels, pairs):
            other = model._builder.with_data(model._data, levels=pair, thresholds=None)
            try:
                fit = other._estimator.fit(held_values(self), None, self.cov_type or "hessian")
                fits[pair] = cast(POTResults, results_of(fit))
            except DataError as error:
                if levels is not None or (not fits and list(pair) == pairs[-1]):
                    raise
                warn(
                    f"The levels {pair[0]:.6g} and {pair[1]:.6g} were left out. {error}",
                    DataWarning,
                )
        return fits
