"""Rank forecasts by their losses, and test whether the differences are real."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._escaping import printable
from jumpest._core._labels import Table
from jumpest._core._typing import Seed
from jumpest.data._series import format_label
from jumpest.data.returns._realized import checked_realized
from jumpest.data.returns._returns import inferred_periods
from jumpest.diagnostics._arch_rivals import ArchResult, arch_forecasts, arch_label, is_arch_result
from jumpest.diagnostics._backtests import Backtest, returns_history, scored_assets
from jumpest.diagnostics._contagion_backtest import ContagionBacktest
from jumpest.diagnostics._loss_tests import loss_tests, min_quantile_loss_variances
from jumpest.diagnostics._losses import losing_probability, loss_of, quantile_loss
from jumpest.results._ranking import by_name

# A comparison needs this many forecasts that do not overlap.
_MIN_DISJOINT_FORECASTS = 20
# With fewer than these, skewed losses can make a p-value half of what it should be.
_MIN_FORECASTS_FOR_ACCURATE_PVALUES = 50
# Most readers will judge a Diebold-Mariano test at this level.
_CONVENTIONAL_LEVEL = 0.05


@documented
def compare_forecasts(
    backtests: Iterable[Backtest | ArchResult] | Mapping[str, Backtest | ArchResult],
    *,
    benchmark: str | None = None,
    realized: object = None,
    alpha: float = 0.1,
    rng: Seed = 0,
) -> pd.DataFrame:
    """A table of forecasts of the same returns, with tests of their differences, best first.

    Parameters
    ----------
    backtests : list or dict
        Backtests of the same dates, level, horizon and position. The keys of a dict name the rows.
        A rival may be the result of an `arch` model, fitted to the earlier returns in any unit, or
        a list of such refits.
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
        A row for each model, with the mean `log_score` (higher is better), `quantile_loss` and
        `qlike` (lower is better), and the count of `violations`. Over several periods, an `arch`
        model has no log score, and your own forecasts have only what you gave them. The rows are
        ranked by the first of the log score, QLIKE and the quantile loss that all have. Each of the
        three means has four more columns, such as:

        - `qlike_dm`: Diebold and Mariano's statistic, which is positive if the model is worse than
          the benchmark.
        - `qlike_dm_pvalue`: the two-sided p-value of that statistic.
        - `qlike_mcs_pvalue`: the model's p-value for the model confidence set.
        - `qlike_in_mcs`: whether the model is in that set.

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
        If none is a backtest, or their levels, horizons or positions differ.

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
    named = by_name(backtests, object, _default_name)
    if any(isinstance(entry, ContagionBacktest) for entry in named.values()):
        raise ParameterError(
            "compare_forecasts compares forecasts of returns, and Contagion forecasts jumps. Its "
            "backtest has its own comparison with two baselines, in .scores."
        )
    ours = {name: entry for name, entry in named.items() if isinstance(entry, Backtest)}
    if not ours or not all(name in ours or _arch_fits(entry) for name, entry in named.items()):
        raise ParameterError(
            "compare_forecasts needs a list or a dict of backtests, as result.backtest(returns) "
            "gives them. Beside those it takes the results of arch's models."
        )
    if benchmark is not None and benchmark not in named:
        raise ParameterError(f"benchmark must be one of {list(named)}; received {benchmark!r}.")
    _check_comparable(ours)
    # An arch model may need earlier returns, so it is run over the longest history.
    reference = max(ours.values(), key=lambda backtest: len(returns_history(backtest)))
    returns = reference.frame["return"]
    horizon = reference.horizon
    tail_probability = 1 - reference.level
    forecasts = _forecast_frames(named, reference, generator)

    def by_model(column: str) -> pd.DataFrame:
        columns = {name: frame[column].to_numpy() for name, frame in forecasts.items()}
        return pd.DataFrame(columns, returns.index)

    log_scores = by_model("log_score")
    # A portfolio's log score is of all its assets' returns, so it compares only with such.
    assets = max(map(scored_assets, ours.values()), key=len)
    for name in named:
        if assets and (name not in ours or scored_assets(ours[name]) != assets):
            log_scores[name] = np.nan
    value_at_risk = by_model("value_at_risk")
    variance = by_model("variance")
    # With no position this is r - q, since the value at risk is minus the quantile q.
    quantile_error = value_at_risk.sub(loss_of(reference.position, returns), axis=0)
    is_violation = quantile_error < 0
    proxy = _variance_proxy(reference, realized)
    losses = {
        "log_score": -log_scores,
        "quantile_loss": quantile_loss(quantile_error, tail_probability),
        "qlike": (np.log(variance) + variance.rdiv(proxy, axis=0))[proxy.notna()],
    }
    table = pd.DataFrame({name: loss.mean(skipna=False) for name, loss in losses.items()})
    table = table.assign(log_score=-table["log_score"], violations=is_violation.sum())
    min_variances = {
        "quantile_loss": min_quantile_loss_variances(value_at_risk, tail_probability, horizon)
    }
    for name, loss in losses.items():
        tests = loss_tests(loss, benchmark, horizon, generator, min_variances.get(name))
        tests["in_mcs"] = tests["mcs_pvalue"].astype("Float64") > alpha
        table = table.join(tests.add_prefix(f"{name}_"))
    _warn_of_marginal_rejections(table, len(returns) // horizon, alpha)
    # Every forecast has the last of these.
    measures = "log_score", "qlike", "quantile_loss"
    ranking = next(name for name in measures if table[name].notna().all())
    table = table.sort_values(ranking, ascending=ranking != "log_score", kind="stable")
    return Table(table.rename_axis("model"))


def _forecast_frames(
    entries: Mapping[str, object], reference: Backtest, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Each entry's forecasts of the returns of `reference`, with a warning if any are in sample."""
    history = returns_history(reference)
    first = len(history) - len(reference.frame) - reference.horizon + 1
    frames = {}
    in_sample = []
    for name, entry in entries.items():
        if isinstance(entry, Backtest):
            frames[name] = entry.frame.assign(variance=entry.variance)
            is_out_of_sample = entry.out_of_sample
        else:
            probability = losing_probability(1 - reference.level, reference.position)
            frame, is_out_of_sample = arch_forecasts(
                _arch_fits(entry), history, first, reference.horizon, probability, rng
            )
            quantiles = -frame["value_at_risk"]
            frames[name] = frame.assign(value_at_risk=loss_of(reference.position, quantiles))
        if not is_out_of_sample:
            in_sample.append(printable(str(name)))
    if in_sample:
        warn(
            f"The returns that are scored were in the fit of {', '.join(in_sample)}, which "
            "flatters it. Fit each model to the returns before those that you score.",
            DataWarning,
        )
    return frames


def _warn_of_marginal_rejections(table: pd.DataFrame, disjoint_count: int, alpha: float) -> None:
    """In a short sample, name the rejections that would not stand with twice their p-values."""
    if disjoint_count >= _MIN_FORECASTS_FOR_ACCURATE_PVALUES:
        return
    marginal = []
    for suffix, level in ("_dm_pvalue", _CONVENTIONAL_LEVEL), ("_mcs_pvalue", alpha):
        for column, pvalues in table.filter(like=suffix).items():
            if pvalues.between(level / 2, level).any():
                marginal.append(column)
    if marginal:
        warn(
            f"Only {disjoint_count} of the forecasts do not overlap. With so few, a p-value can be "
            f"half of what it should be, which would undo a rejection in {', '.join(marginal)}. "
            "Score more returns, or use a shorter horizon.",
            DataWarning,
        )


def _arch_fits(entry: object) -> list[ArchResult]:
    """The results of `arch` that an entry consists of. There are none if it is anything else."""
    fits = list(entry) if isinstance(entry, list | tuple) else [entry]
    return fits if all(map(is_arch_result, fits)) else []


def _default_name(entry: object) -> str:
    if fits := _arch_fits(entry):
        return arch_label(fits[0])
    return entry.name if isinstance(entry, Backtest) else type(entry).__name__


def _check_comparable(backtests: dict[str, Backtest]) -> None:
    """Refuse backtests that differ in their returns, level or horizon, or that are too short."""
    names = [printable(str(name)) for name in backtests]
    first = next(iter(backtests.values()))
    expected = first.frame["return"]
    for name, backtest in zip(names, backtests.values(), strict=True):
        if backtest.variance is None:
            raise DataError(
                f"The backtest of {name} is from release 0.1, and has no variances. Run it again."
            )
        if (backtest.level, backtest.horizon) != (first.level, first.horizon):
            raise ParameterError(
                f"{name} has level={backtest.level:g} and horizon={backtest.horizon}, and "
                f"{names[0]} has {first.level:g} and {first.horizon}. Give each backtest the same."
            )
        if backtest.position != first.position:
            raise ParameterError(
                f"{name} has position={backtest.position}, and {names[0]} has {first.position}. "
                "Give each backtest the same."
            )
        returns = backtest.frame["return"]
        has_same_dates = returns.index.equals(expected.index)
        if not (has_same_dates and np.allclose(returns, expected, rtol=1e-9, atol=1e-14)):
            raise DataError(
                f"{name} and {names[0]} forecast different returns: {len(returns):,} from "
                f"{format_label(returns.index[0])}, and {len(expected):,} from "
                f"{format_label(expected.index[0])}. Give each backtest the same."
            )
    min_forecasts = _MIN_DISJOINT_FORECASTS * first.horizon
    if len(expected) < min_forecasts:
        raise DataError(
            f"A comparison at this horizon needs at least {min_forecasts:,} forecasts; received "
            f"{len(expected):,}."
        )


def _variance_proxy(backtest: Backtest, realized: object) -> pd.Series:
    """The proxy that QLIKE compares each variance with. It is NaN if a day's measure is missing."""
    if realized is None:
        return backtest.frame["return"] ** 2
    history = returns_history(backtest)
    horizon = backtest.horizon
    scored = history.iloc[-(len(backtest.frame) + horizon - 1) :]
    measure = checked_realized(realized, scored, inferred_periods(history.index), None)["rv"]
    # Realised variance leaves out the night, so it is scaled to the total of the squared returns.
    measure *= (scored[measure.notna()] ** 2).sum() / measure.sum()
    sums = measure.rolling(horizon).sum().iloc[horizon - 1 :]
    if sums.count() < _MIN_DISJOINT_FORECASTS * horizon:
        raise DataError(f"realized covers only {sums.count():,} of the {len(sums):,} forecasts.")
    return sums
