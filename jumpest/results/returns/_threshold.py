"""Results of the peaks-over-threshold method, and how they move with its thresholds."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._docs import documented
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Flags, Floats
from jumpest.diagnostics._detection import checked_levels
from jumpest.filters.events import _flags
from jumpest.results._results import held_values, is_own_fit
from jumpest.results.returns._results import ReturnsResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The default thresholds of `sensitivity`, as multiples of their distance from the mean.
_FACTORS = 0.7, 0.85, 1.0, 1.2, 1.4, 1.7, 2.0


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

    def _jump_weights(self, flags: pd.Series) -> tuple[pd.Series, Any]:
        model = self.model
        weights = self._on_periods_of(self.predicted["jump_probability"], flags)
        if not np.array_equal(flags.to_numpy(), model._flags):
            return weights, None
        # The intensity is made of these very jumps, and was fitted to them. So is each draw's.
        names = "baseline", *(parameter.name for parameter in model._form.coefficients)
        free = np.array([is_own_fit(self) and name not in held_values(self) for name in names])
        steps = model._maps(self._values, True)

        def refits(count: int, rng: np.random.Generator) -> Iterator[tuple[Flags, Floats]]:
            kept = 0
            for _ in range(100 * count):
                draw = _flags.refitted(steps, free, len(flags), rng)
                if 3 <= draw[0].sum() < len(flags) and np.isfinite(draw[1].sum()):
                    kept += 1
                    yield draw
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

    def _refits(self, levels: Any) -> dict[tuple[float, float], Any]:
        model = self.model
        if levels is None:
            returns = model._sample.returns
            distances = np.abs(np.subtract(model.thresholds, returns.mean())) / returns.std()
            pairs = special.ndtr(np.minimum(np.outer(_FACTORS, distances), 8.0)).tolist()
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
                fits[pair] = other._fit(held_values(self), None, self.cov_type or "hessian")[0]
            except DataError as error:
                if levels is not None or (not fits and list(pair) == pairs[-1]):
                    raise
                warn(
                    f"The levels {pair[0]:.6g} and {pair[1]:.6g} were left out. {error}",
                    DataWarning,
                )
        return fits
