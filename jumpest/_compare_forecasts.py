"""Rank forecasts by their losses, and test whether the differences are real."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._escaping import printable
from jumpest._core._labels import Table
from jumpest._core._typing import Seed
from jumpest.data._series import place
from jumpest.data.returns._realized import checked_realized
from jumpest.data.returns._returns import inferred_periods
from jumpest.diagnostics._arch_rivals import arch_forecasts, arch_label, is_arch_result
from jumpest.diagnostics._backtests import Backtest
from jumpest.diagnostics._loss_tests import loss_tests, min_quantile_loss_variances
from jumpest.results._ranking import by_name

# A comparison needs this many forecasts that do not overlap.
_FEWEST_SPANS = 20
# With fewer than these, skewed losses can make a p-value half of what it should be.
_AMPLE_SPANS = 50
_USUAL_LEVEL = 0.05


@documented
def compare_forecasts(
    backtests: Iterable[Any] | Mapping[str, Any],
    *,
    benchmark: str | None = None,
    realized: Any = None,
    alpha: float = 0.1,
    rng: Seed = 0,
) -> pd.DataFrame:
    """A table of forecasts of the same returns, with tests of their differences, best first.

    Parameters
    ----------
    backtests : list or dict
        Backtests of the same dates, level and horizon. The keys of a dict name the rows. A rival
        may be the result of an `arch` model, fitted to the earlier returns in any unit, or a list
        of such refits.
    benchmark : str, optional
        The row that the others are tested against. By default, the best by each loss.
    realized : Series or DataFrame, optional
        Realised variances, by which QLIKE then judges. By default it uses the squared returns.
    alpha : float
        The model confidence set holds the best forecast with a chance of 1 - `alpha`.
    rng : int or numpy.random.Generator, optional
        For that set's bootstrap, and for a rival's simulation over several periods.

    Returns
    -------
    pandas.DataFrame
        The mean `log_score` (higher is better), `quantile_loss` and `qlike` (lower is better), and
        the count of `violations`. For each of the three, as in `qlike_dm`: Diebold and Mariano's
        statistic `_dm`, which is positive if the row is worse than the benchmark, its two-sided
        `_dm_pvalue`, the `_mcs_pvalue`, and `_in_mcs`. Over several periods, an `arch` model has no
        log score.

    Warns
    -----
    DataWarning
        If some of the forecasts are in sample, or are too few to bear out a narrow rejection.
    AccuracyWarning
        If a few simulated paths set the variance of an `arch` model.

    Raises
    ------
    DataError
        If the forecasts are not of the same returns, or are fewer than 20 times the horizon.
    ParameterError
        If none is a backtest, or their levels or horizons differ.

    Notes
    -----
    For a return r, a forecast quantile q at the chance p, and a forecast variance v::

        quantile loss = (p - [r < q]) (r - q),   QLIKE = ln v + r² / v

    Realised variance replaces r² once it is scaled to the same total, since it leaves out the
    night. Only the model confidence set allows for having picked the best after seeing the losses.

    Both tests allow for forecasts that overlap, and for errors that persist. The statistic has
    Harvey, Leybourne and Newbold's correction, and is referred to Student's t.

    References
    ----------
    Diebold and Mariano, "Comparing Predictive Accuracy".

    Harvey, Leybourne and Newbold, "Testing the Equality of Prediction Mean Squared Errors".

    Hansen, Lunde and Nason, "The Model Confidence Set".

    Examples
    --------
    {sample}
    >>> later = je.datasets.sp500_returns("2011", "2012")
    >>> tests = [model(returns).fit().backtest(later) for model in (je.Gaussian, je.Kou)]
    >>> je.compare_forecasts(tests)["log_score_in_mcs"].to_dict()
    {'Kou': True, 'Gaussian': False}
    """
    alpha = as_number("alpha", alpha, Domain(0.0, 1.0))
    generator = np.random.default_rng(rng)
    named = by_name(backtests, object, _label)
    ours = {name: test for name, test in named.items() if isinstance(test, Backtest)}
    if not ours or not all(name in ours or _arch_fits(own) for name, own in named.items()):
        raise ParameterError(
            "compare_forecasts needs a list or a dict of backtests, as result.backtest(returns) "
            "gives them. Beside those it takes the results of arch's models."
        )
    if benchmark is not None and benchmark not in named:
        raise ParameterError(f"benchmark must be one of {list(named)}; received {benchmark!r}.")
    first = _checked_alike(ours)
    returns = first._history
    chance = 1 - first.level
    seen = first.frame["return"]
    assert returns is not None
    frames = {}
    in_sample = []
    for name, own in named.items():
        if name in ours:
            frames[name] = own.frame.assign(variance=own.variance)
            unseen = own.out_of_sample
        else:
            start = len(returns) - len(seen) - first.horizon + 1
            frames[name], unseen = arch_forecasts(
                _arch_fits(own), returns, start, first.horizon, chance, generator
            )
        in_sample += [printable(str(name))] * (not unseen)
    if in_sample:
        warn(
            f"The returns that are scored were in the fit of {', '.join(in_sample)}, which "
            "flatters it. Fit each model to the returns before those that you score.",
            DataWarning,
        )
    scores, risk, variance = (
        pd.DataFrame({name: frame[column].to_numpy() for name, frame in frames.items()}, seen.index)
        for column in ("log_score", "value_at_risk", "variance")
    )
    excess = risk.add(seen, axis=0)
    proxy = _proxy(first, returns, realized)
    losses = {
        "log_score": -scores,
        "quantile_loss": (chance - (excess < 0)) * excess,
        "qlike": (np.log(variance) + variance.rdiv(proxy, axis=0))[proxy.notna()],
    }
    table = pd.DataFrame({kind: loss.mean(skipna=False) for kind, loss in losses.items()})
    table = table.assign(log_score=-table["log_score"], violations=(excess < 0).sum())
    floors = {"quantile_loss": min_quantile_loss_variances(risk, chance, first.horizon)}
    for kind, loss in losses.items():
        tests = loss_tests(loss, benchmark, first.horizon, generator, floors.get(kind))
        table = table.join(
            tests.assign(in_mcs=tests["mcs_pvalue"].astype("Float64") > alpha).add_prefix(
                f"{kind}_"
            )
        )
    _warn_of_close_calls(table, len(seen) // first.horizon, alpha)
    by_score = table["log_score"].notna().all()
    order = table.sort_values(
        "log_score" if by_score else "qlike", ascending=not by_score, kind="stable"
    )
    return Table(order.rename_axis("model"))


def _warn_of_close_calls(table: pd.DataFrame, spans: int, alpha: float) -> None:
    """Name the rejections that would not stand if their p-values were doubled."""
    if spans >= _AMPLE_SPANS:
        return
    close = []
    for ending, level in ("_dm_pvalue", _USUAL_LEVEL), ("_mcs_pvalue", alpha):
        for column, pvalues in table.filter(like=ending).items():
            if pvalues.between(level / 2, level).any():
                close.append(column)
    if close:
        warn(
            f"Only {spans} of the forecasts do not overlap. With so few, a p-value can be half of "
            f"what it should be, which would undo a rejection in {', '.join(close)}. Score more "
            "returns, or use a shorter horizon.",
            DataWarning,
        )


def _arch_fits(thing: Any) -> list[Any]:
    """The results of `arch` that a rival consists of. There are none if it is anything else."""
    fits = list(thing) if isinstance(thing, list | tuple) else [thing]
    return fits if all(map(is_arch_result, fits)) else []


def _label(thing: Any) -> str:
    if fits := _arch_fits(thing):
        return arch_label(fits[0])
    return thing.name if isinstance(thing, Backtest) else type(thing).__name__


def _checked_alike(tests: dict[str, Backtest]) -> Backtest:
    """The backtest with the longest history, once all are seen to be of the same returns."""
    shown = [printable(str(name)) for name in tests]
    leader = shown[0]
    first = next(iter(tests.values()))
    for name, test in zip(shown, tests.values(), strict=True):
        if test.variance is None:
            raise DataError(
                f"The backtest of {name} is from release 0.1, and has no variances. Run it again."
            )
        if (test.level, test.horizon) != (first.level, first.horizon):
            raise ParameterError(
                f"{name} has level={test.level:g} and horizon={test.horizon}, and {leader} has "
                f"{first.level:g} and {first.horizon}. Give each backtest the same."
            )
        own = test.frame["return"]
        other = first.frame["return"]
        if not own.index.equals(other.index) or not np.allclose(own, other, 1e-9, 1e-14):
            raise DataError(
                f"{name} and {leader} forecast different returns: {len(own):,} from "
                f"{place(own.index[0])}, and {len(other):,} from {place(other.index[0])}. Give "
                "each backtest the same."
            )
    if len(first.frame) < _FEWEST_SPANS * first.horizon:
        raise DataError(
            f"A comparison at this horizon needs at least {_FEWEST_SPANS * first.horizon:,} "
            f"forecasts; received {len(first.frame):,}."
        )
    return max(tests.values(), key=lambda test: getattr(test._history, "size", 0))


def _proxy(test: Backtest, returns: pd.Series, realized: Any) -> pd.Series:
    """What each forecast of the variance is judged by. NaN if a day's measure is missing."""
    if realized is None:
        return test.frame["return"] ** 2
    scored = returns.iloc[-(len(test.frame) + test.horizon - 1) :]
    measure = checked_realized(realized, scored, inferred_periods(returns.index), None)["rv"]
    measure *= (scored[measure.notna()] ** 2).sum() / measure.sum()
    sums = measure.rolling(test.horizon).sum().iloc[test.horizon - 1 :]
    if sums.count() < _FEWEST_SPANS * test.horizon:
        raise DataError(f"realized covers only {sums.count():,} of the {len(sums):,} forecasts.")
    return sums
