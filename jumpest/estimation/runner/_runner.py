"""Run fits through joblib, so that one failure costs one fit, and an interruption costs none.

Workers get all that they need as arguments. Only the caller's process touches the checkpoint
folder, so a cluster needs no shared disk.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jumpest._core import _files, _version
from jumpest._core._errors import DataError, ParameterError, collected
from jumpest._core._interrupts import interruptible
from jumpest._core._progress import progress
from jumpest._core._saving import from_document
from jumpest._core._typing import PathLike, Values
from jumpest.estimation.runner._workers import in_workers

# The layer of results lies above this one.
Results = Any
# One window in this many starts afresh, so that a poor local maximum is not handed on for ever.
WINDOWS_IN_TURN = 8
# Results, or the message of the error that took their place.
Outcome = Any
_KILLED = (
    "The worker was killed during this fit, which had no other beside it. The usual cause is a "
    "lack of memory: fit fewer returns or states, or give the workers more."
)


class Job(NamedTuple):
    """One fit. `build` makes its model, and `key` is a digest of all that goes into that."""

    key: str
    build: Callable[[], Any]
    fixed: Values
    cov_type: str
    start: Values | None = None


# The position of the first of some jobs that are fitted in turn, and the fit before it.
Run = tuple[int, list[Job], Results | None]


def digest(*parts: Any) -> str:
    """A file name that differs if any of `parts` does."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_plain).encode()).hexdigest()[
        :32
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Series | pd.DataFrame):
        return [repr(getattr(value, "columns", "")), pd.util.hash_pandas_object(value).tolist()]
    if hasattr(value, "to_pandas"):
        return _plain(value.to_pandas())
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _fit(job: Job, start: Values | None, previous: Results | None = None) -> Outcome:
    """The results carry every warning as a note."""
    try:
        with interruptible(), collected() as messages:
            model = job.build()
            if previous is not None:
                model = model._builder.sized_like(previous.model)
                start = previous._values
            fit = model._estimator.fit(job.fixed, start, job.cov_type)
            results = fit.model._builder.results_class(fit.model, fit.values, fit.inference)
    except Exception as error:  # Whatever one series does must not end the others.
        return f"{type(error).__name__}: {error}"
    notes = tuple(dict.fromkeys([*messages, *results._inference.notes]))
    results._inference = replace(results._inference, notes=notes)
    return results


def _if_firm(previous: Outcome | None) -> Results | None:
    """Values that the data left open would be a poor start, from which a search may not move."""
    if previous is None or isinstance(previous, str) or previous._inference is None:
        return None
    return previous if previous.converged and not previous._inference.voided else None


def _fit_in_turn(
    first: int, jobs: list[Job], previous: Results | None
) -> list[tuple[int, Outcome]]:
    found = []
    for at, job in enumerate(jobs, first):
        outcome = _fit(job, job.start, previous)
        if (job.start or previous) and (isinstance(outcome, str) or not outcome.converged):
            outcome = _fit(job, None)
        previous = _if_firm(outcome)
        found.append((at, outcome))
    return found


def _saved(path: Path) -> Results | None:
    """None if the file is absent or damaged, or if the model now gives another log-likelihood.

    A file's name depends on the name of a user's class, and not on its code, which may change.
    """
    try:
        document = _files.read(path)
        with collected():
            saved = from_document(document)
            # Doubts about the filter's accuracy arise here, and are no sign of a change.
            _ = saved.llf
        with collected() as changes:
            saved._check_against(document)
    except (FileNotFoundError, DataError, KeyError, TypeError, ValueError):
        return None
    return None if changes else saved


def _paths(jobs: list[Job], length: int, checkpoint: PathLike | None) -> list[Path]:
    if checkpoint is None:
        return []
    folder = Path(checkpoint).expanduser()
    key = ""
    paths = []
    if folder.exists() and not folder.is_dir():
        raise ParameterError(f"checkpoint must be a folder, and {checkpoint} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    # Another release may have corrected a fit.
    release = _version.__version__
    for at, job in enumerate(jobs):
        key = digest(key if at % length else release, job.key, *job[2:])
        paths.append(folder / f"{key}.json")
    return paths


def run(
    jobs: list[Job], n_jobs: int | None, checkpoint: PathLike | None, length: int = 1
) -> Iterator[tuple[int, Outcome]]:
    """Each job's position and outcome, in any order.

    Within each run of `length` jobs, a fit starts from the one before it. The runs are the same for
    any number of workers, and so are the results.
    """
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, int) or not n_jobs
    ):
        raise ParameterError(
            f"n_jobs must be a number of workers, or -1 for all processors; received {n_jobs!r}."
        )
    outcomes = _outcomes(jobs, n_jobs, _paths(jobs, length, checkpoint), length)
    return progress(outcomes, "Fits", total=len(jobs))


def _outcomes(
    jobs: list[Job], n_jobs: int | None, paths: list[Path], length: int
) -> Iterator[tuple[int, Outcome]]:
    runs: list[Run] = []
    for first in range(0, len(jobs), length):
        at = first
        end = min(first + length, len(jobs))
        previous = None
        while paths and at < end and (saved := _saved(paths[at])) is not None:
            yield at, saved
            at = at + 1
            previous = saved
        if at < end:
            runs.append((at, jobs[at:end], _if_firm(previous)))
    for sent, found in in_workers(_fit_in_turn, runs, n_jobs):
        for outcomes in _fit_apart(sent, n_jobs) if found is None else [found]:
            for at, outcome in outcomes:
                if paths and not isinstance(outcome, str):
                    outcome.save(paths[at])
            yield from outcomes


def _fit_apart(sent: Run, n_jobs: int | None) -> Iterator[list[tuple[int, Outcome]]]:
    """Repeat a run that was under way when a worker died, with one fit in progress at a time."""
    first, jobs, previous = sent
    for at, job in enumerate(jobs, first):
        ((_, found),) = in_workers(_fit_in_turn, [(at, [job], previous)], n_jobs)
        found = found or [(at, _KILLED)]
        previous = _if_firm(found[0][1])
        yield found
