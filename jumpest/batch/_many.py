"""Fit one model to many series, or to many windows of one."""

import contextlib
from typing import Any

import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, JumpestWarning, collected, warn
from jumpest._core._labels import Table
from jumpest._core._typing import PathLike
from jumpest.batch._factories import ModelFactory, factories_by_series, factories_by_window
from jumpest.estimation._inference import COV_TYPES
from jumpest.estimation._model import ModelInterface
from jumpest.estimation._parameters import Params, some_values
from jumpest.estimation.runner._runner import WINDOWS_PER_COLD_START, Job, Outcome, run_jobs

# These columns follow the estimates.
_FIT_COLUMNS = (
    "nobs",
    "start",
    "end",
    "llf",
    "aic",
    "bic",
    "converged",
    "warnings",
    "error",
    "result",
)


@documented
def fit_many(
    model_class: type,
    frame: object,
    n_jobs: int | None = None,
    *,
    fixed: Params | None = None,
    cov_type: str = "hessian",
    checkpoint: PathLike | None = None,
    start_params: Params | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit a model to each column of a frame.

    Parameters
    ----------
    model_class : type
        A model, such as `SESJD`.
    frame : DataFrame, dict or array
        Log returns, a column for each series. Each may start and end with NaN. For a model of
        events, a dict of times, or of frames with `time` and any `type` and `mark`. For
        `Contagion`, a dict of frames.
    {fitting}
    {workers}
    **options
        For `model_class`, such as ``missing="drop"``.

    Returns
    -------
    pandas.DataFrame
        A row for each series: the parameters, their standard errors as `bse_mu` and so on, the
        derived quantities, `nobs`, `start`, `end`, `llf`, `aic`, `bic`, `converged`, the text of
        any `warnings` or `error`, and the `result` itself. A fit that failed has only an `error`.

    Warns
    -----
    JumpestWarning
        Once, with the number of fits that failed or have warnings.

    Raises
    ------
    ParameterError
        For a mistake that every fit would share, such as an unknown name.

    Examples
    --------
    {sample}
    >>> table = je.fit_many(je.Gaussian, {"plain": returns, "geared": 2 * returns})
    >>> table["sigma"].round(2).to_dict()
    {'plain': 0.27, 'geared': 0.55}
    """
    names, factories = factories_by_series(model_class, frame, options)
    jobs, param_names = _make_jobs(factories, fixed, cov_type, start_params)
    outcomes = dict(run_jobs(jobs, n_jobs, checkpoint))
    return _table_of_fits(outcomes, names, param_names)


@documented
def fit_rolling(
    model_class: type,
    returns: object,
    window: int,
    step: int = 1,
    *,
    expanding: bool = False,
    n_jobs: int | None = None,
    fixed: Params | None = None,
    cov_type: str = "hessian",
    checkpoint: PathLike | None = None,
    start_params: Params | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Refit a model on windows that move through a series, each from the estimate before it.

    Parameters
    ----------
    model_class : type
        A model, such as `SESJD`.
    returns : Series or array_like
        Log returns, oldest first. For a model of events, their times, or a frame with `time` and
        any `type` and `mark`. For `Contagion`, a frame.
    window : int
        The number of returns or events in each window, or if `expanding` in the first.
    step : int
        The number of returns from one fit to the next. The last fit ends at the last return.
    expanding : bool
        Whether every window starts at the first return.
    {fitting}
    {workers}
    **options
        For `model_class`, such as ``missing="drop"``.

    Returns
    -------
    pandas.DataFrame
        On the date of each window's last return: the parameters, their standard errors as `bse_mu`
        and so on, the derived quantities, `llf`, `converged`, any `warnings` or `error`, and the
        `result` itself. No row depends on a later return.

    Raises
    ------
    ParameterError
        For a mistake that every fit would share, such as an unknown name.

    Examples
    --------
    {sample}
    >>> je.fit_rolling(je.Gaussian, returns, window=252, step=252)["sigma"].round(2).tolist()
    [0.16, 0.41, 0.27, 0.18]
    """
    dates, factories = factories_by_window(model_class, returns, window, step, expanding, options)
    jobs, param_names = _make_jobs(factories, fixed, cov_type, start_params)
    outcomes = dict(run_jobs(jobs, n_jobs, checkpoint, WINDOWS_PER_COLD_START))
    return _table_of_fits(outcomes, dates, param_names)


def _make_jobs(
    factories: list[ModelFactory], fixed: Params | None, cov_type: str, start_params: Params | None
) -> tuple[list[Job], list[str]]:
    """The jobs and the names of the parameters. A mistake that all would share is raised here."""
    as_choice("cov_type", cov_type, *COV_TYPES)
    fixed_values = {}
    start = None
    param_names = []
    model = _first_valid_model(factories)
    if model is not None:
        param_names = model.param_names
        if fixed is not None:
            fixed_values = some_values(model._estimator.parameters, fixed, "fixed")
        if start_params is not None:
            start = some_values(model._estimator.parameters, start_params, "start_params")
    jobs = [Job(key, build, fixed_values, cov_type, start) for key, build in factories]
    return jobs, param_names


def _first_valid_model(factories: list[ModelFactory]) -> ModelInterface | None:
    """The first model whose data are accepted, or None if there is none."""
    for factory in factories:
        with contextlib.suppress(DataError), collected():
            return factory.build()
    return None


def _row_of_fit(outcome: Outcome) -> dict[str, object]:
    if isinstance(outcome, str):
        return {"converged": False, "warnings": "", "error": outcome, "result": None}
    dates = outcome.model._observed.series.index
    derived = outcome.model._description.derived(outcome._values)
    return {
        **outcome._values,
        **outcome.bse.add_prefix("bse_"),
        **{quantity.name: quantity.value for quantity in derived},
        "nobs": outcome.nobs,
        "start": dates[0],
        "end": dates[-1],
        "llf": outcome.llf,
        "aic": outcome.aic,
        "bic": outcome.bic,
        "converged": outcome.converged,
        "warnings": " ".join(outcome._inference.notes),
        "error": "",
        "result": outcome,
    }


def _table_of_fits(outcomes: dict[int, Outcome], index: pd.Index, param_names: list[str]) -> Table:
    """A row for each outcome, with one warning for all the fits that had trouble."""
    rows = [_row_of_fit(outcomes[position]) for position in range(len(index))]
    # The row with the most columns sets their order.
    names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    estimates = [name for name in names if name not in _FIT_COLUMNS]
    columns = [*(estimates or param_names), *_FIT_COLUMNS]
    table = Table(rows, index, columns).astype({"nobs": "Int64"})
    has_failed = table["error"] != ""
    counts = {
        "failed (see the column 'error')": has_failed.sum(),
        "did not converge": (~table["converged"] & ~has_failed).sum(),
        "gave warnings (see the column 'warnings')": (table["warnings"] != "").sum(),
    }
    problems = [f"{count:,} {problem}" for problem, count in counts.items() if count]
    if problems:
        warn(f"Of {len(table):,} fits, {', and '.join(problems)}.", JumpestWarning)
    return table
