"""Fit one model to many series, or to many windows of one."""

from typing import Any

import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, JumpestWarning, collected, warn
from jumpest._core._labels import Table
from jumpest._core._typing import PathLike
from jumpest.batch import _builds
from jumpest.estimation._inference import COV_TYPES
from jumpest.estimation._parameters import Params, some_values
from jumpest.estimation.runner._runner import WINDOWS_IN_TURN, Job, Outcome, run


@documented
def fit_many(
    model_class: type,
    frame: Any,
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
    names, builds = _builds.of_each(model_class, frame, options)
    jobs, parameters = _jobs(builds, fixed, cov_type, start_params)
    return _table(dict(run(jobs, n_jobs, checkpoint)), names, parameters)


@documented
def fit_rolling(
    model_class: type,
    returns: Any,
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
    dates, builds = _builds.of_windows(model_class, returns, window, step, expanding, options)
    jobs, parameters = _jobs(builds, fixed, cov_type, start_params)
    return _table(dict(run(jobs, n_jobs, checkpoint, WINDOWS_IN_TURN)), dates, parameters)


def _jobs(
    builds: list[_builds.Build], fixed: Any, cov_type: str, start: Any
) -> tuple[list[Job], list[str]]:
    """The jobs and the names of the parameters. A mistake that all would share is raised here."""
    as_choice("cov_type", cov_type, *COV_TYPES)
    held = {}
    begin = None
    parameters = []
    for _, build in builds:
        try:
            with collected():
                model = build()
        except DataError:
            continue
        held = {} if fixed is None else some_values(model._estimator.parameters, fixed, "fixed")
        begin = (
            None
            if start is None
            else some_values(model._estimator.parameters, start, "start_params")
        )
        parameters = model.param_names
        break
    return [Job(key, build, held, cov_type, begin) for key, build in builds], parameters


def _row(outcome: Any) -> dict[str, Any]:
    if isinstance(outcome, str):
        return {"converged": False, "warnings": "", "error": outcome, "result": None}
    dates = outcome.model._observed.series.index
    return {
        **outcome._values,
        **outcome.bse.add_prefix("bse_"),
        **{
            quantity.name: quantity.value
            for quantity in outcome.model._description.derived(outcome._values)
        },
        "nobs": outcome.nobs,
        "start": dates[0],
        "end": dates[-1],
        **{name: getattr(outcome, name) for name in ("llf", "aic", "bic", "converged")},
        "warnings": " ".join(outcome._inference.notes),
        "error": "",
        "result": outcome,
    }


def _table(outcomes: dict[int, Outcome], index: pd.Index, parameters: list[str]) -> Table:
    rows = [_row(outcomes[at]) for at in range(len(index))]
    facts = "nobs", "start", "end", "llf", "aic", "bic", "converged", "warnings", "error", "result"
    names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    numbers = [name for name in names if name not in facts]
    table = Table(rows, index, [*(numbers or parameters), *facts]).astype({"nobs": "Int64"})
    failed = table["error"] != ""
    doubted = table["warnings"] != ""
    counts = {
        "failed (see the column 'error')": failed.sum(),
        "did not converge": (~table["converged"] & ~failed).sum(),
        "gave warnings (see the column 'warnings')": doubted.sum(),
    }
    if found := [f"{count:,} {what}" for what, count in counts.items() if count]:
        warn(f"Of {len(table):,} fits, {', and '.join(found)}.", JumpestWarning)
    return table
