"""The refits of a backtest."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from jumpest._core._errors import JumpestWarning, warn
from jumpest._core._typing import PathLike
from jumpest.data._series import place
from jumpest.estimation.runner._runner import WINDOWS_IN_TURN, Job, digest, run


def refitted(
    result: Any,
    windows: list[tuple[int, int, int]],
    n_jobs: int | None,
    checkpoint: PathLike | None,
) -> Iterator[Any]:
    """As `Forecaster._refitted`. A refit keeps the model's options, and the values that it held."""
    model = result.model
    data = result.model._data
    jobs = []
    for start, cut, _ in windows:
        build = partial(model._with, data.rows(start, cut))
        key = digest(build()._to_dict()) if checkpoint else ""
        jobs.append(Job(key, build, result._held, "hessian"))
    outcomes = dict(run(jobs, n_jobs, checkpoint, WINDOWS_IN_TURN))
    doubts: dict[str, list[str]] = {}
    for at, (start, cut, end) in enumerate(windows):
        outcome = outcomes[at]
        date = place(data.series.index[cut - 1])
        if isinstance(outcome, str):
            doubts.setdefault("failed, and kept the parameters before", []).append(
                f"{date}: {outcome}"
            )
        else:
            result = outcome
            if notes := outcome._inference.notes:
                doubts.setdefault("gave warnings", []).append(f"{date}: {notes[0]}")
        yield result._on(data.rows(start, end))
    for what, found in doubts.items():
        warn(
            f"Of {len(windows):,} refits of {model._label()}, {len(found):,} {what}. The first, on "
            f"{found[0]}",
            JumpestWarning,
        )
