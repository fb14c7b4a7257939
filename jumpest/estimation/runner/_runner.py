"""Run fits through joblib, so that one failure costs one fit, and an interruption costs none.

Workers get all that they need as arguments. Only the caller's process touches the checkpoint
folder, so a cluster needs no shared disk.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from jumpest._core import _files, _version
from jumpest._core._errors import DataError, ParameterError, collected
from jumpest._core._interrupts import interruptible
from jumpest._core._progress import progress
from jumpest._core._saving import check_against, from_document
from jumpest._core._typing import PathLike, Values
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.runner._workers import map_in_workers

# The layer of results lies above this one, so their class cannot be imported.
Results: TypeAlias = Any
# An outcome is results, or the message of the error that took their place.
Outcome: TypeAlias = Results | str
# One window in this many starts afresh, so that a poor local maximum is not handed on for ever.
WINDOWS_PER_COLD_START = 8
_DIGEST_LENGTH = 32
_WORKER_KILLED = (
    "The worker was killed during this fit, which had no other beside it. The usual cause is a "
    "lack of memory: fit fewer returns or states, or give the workers more."
)


class Job(NamedTuple):
    """One fit. `build` makes its model, and `key` is a digest of all that goes into that."""

    key: str
    build: Callable[[], ModelInterface]
    fixed: Values
    cov_type: str
    start: Values | None = None


class _JobSequence(NamedTuple):
    """Jobs that one worker fits in order, each from the estimates of the one before it.

    `first` is the position of the first job in the batch, and `previous` is the fit before it.
    """

    first: int
    jobs: list[Job]
    previous: Results | None


def digest(*parts: object) -> str:
    """A file name that differs if any of `parts` does."""
    text = json.dumps(parts, sort_keys=True, default=_as_json)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]


def _as_json(value: Any) -> object:
    """A stand-in that JSON can hold, and that differs if `value` does."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return [repr(getattr(value, "columns", "")), pd.util.hash_pandas_object(value).tolist()]
    if hasattr(value, "to_pandas"):
        return _as_json(value.to_pandas())
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def run_jobs(
    jobs: list[Job], n_jobs: int | None, checkpoint: PathLike | None, sequence_length: int = 1
) -> Iterator[tuple[int, Outcome]]:
    """Fit the `jobs`, and yield each one's position and outcome, in any order.

    Within each sequence of `sequence_length` jobs, a fit starts from the one before it. The
    sequences are the same for any number of workers, and so are the results.
    """
    n_jobs = checked_n_jobs(n_jobs)
    paths = _checkpoint_paths(jobs, sequence_length, checkpoint)
    return progress(_load_or_fit(jobs, n_jobs, paths, sequence_length), "Fits", total=len(jobs))


def checked_n_jobs(n_jobs: int | None) -> int | None:
    """A number of workers, as joblib takes it."""
    is_integer = isinstance(n_jobs, int) and not isinstance(n_jobs, bool)
    if n_jobs is not None and not (is_integer and n_jobs != 0):
        raise ParameterError(
            f"n_jobs must be a number of workers, or -1 for all processors; received {n_jobs!r}."
        )
    return n_jobs


def checkpoint_folder(checkpoint: PathLike | None) -> Path | None:
    """The folder of a checkpoint, which is made if need be."""
    if checkpoint is None:
        return None
    folder = Path(checkpoint).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ParameterError(f"checkpoint must be a folder, and {checkpoint} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _load_or_fit(
    jobs: list[Job], n_jobs: int | None, paths: list[Path], sequence_length: int
) -> Iterator[tuple[int, Outcome]]:
    """Yield the outcomes that the checkpoint holds, and then fit and save the others."""
    pending = []
    for first in range(0, len(jobs), sequence_length):
        end = min(first + sequence_length, len(jobs))
        previous = None
        for position in range(first, end):
            saved = _load_checkpoint(paths[position]) if paths else None
            if saved is None:
                pending.append(_JobSequence(position, jobs[position:end], _warm_start(previous)))
                break
            yield position, saved
            previous = saved
    for sequence, outcomes in map_in_workers(_fit_sequence, pending, n_jobs):
        groups = _retry_one_at_a_time(sequence, n_jobs) if outcomes is None else [outcomes]
        for group in groups:
            for position, outcome in group:
                if paths and not isinstance(outcome, str):
                    outcome.save(paths[position])
            yield from group


def _retry_one_at_a_time(
    sequence: _JobSequence, n_jobs: int | None
) -> Iterator[list[tuple[int, Outcome]]]:
    """Repeat a sequence that was under way when a worker died, to find the fit that killed it."""
    previous = sequence.previous
    for position, job in enumerate(sequence.jobs, sequence.first):
        single = _JobSequence(position, [job], previous)
        [(_, outcomes)] = map_in_workers(_fit_sequence, [single], n_jobs)
        if outcomes is None:
            outcomes = [(position, _WORKER_KILLED)]
        [(_, outcome)] = outcomes
        previous = _warm_start(outcome)
        yield outcomes


def _fit_sequence(sequence: _JobSequence) -> list[tuple[int, Outcome]]:
    """Fit the jobs in order. A fit that fails from a given start is repeated from its own."""
    outcomes = []
    previous = sequence.previous
    for position, job in enumerate(sequence.jobs, sequence.first):
        outcome = _fit(job, job.start, previous)
        has_failed = isinstance(outcome, str) or not outcome.converged
        if has_failed and (job.start or previous):
            outcome = _fit(job, None)
        previous = _warm_start(outcome)
        outcomes.append((position, outcome))
    return outcomes


def _fit(job: Job, start: Values | None, previous: Results | None = None) -> Outcome:
    """Fit one job. Its warnings become notes of the results."""
    try:
        with interruptible(), collected() as messages:
            model = job.build()
            if previous is not None:
                model = model._builder.sized_like(previous.model)
                start = previous._values
            fixed = _known_to(model, job.fixed)
            fit = model._estimator.fit(fixed, start and _known_to(model, start), job.cov_type)
            results = fit.model._builder.results_class(fit.model, fit.values, fit.inference)
    except Exception as error:  # Whatever one series does must not end the others.
        return f"{type(error).__name__}: {error}"
    notes = tuple(dict.fromkeys([*messages, *results._inference.notes]))
    results._inference = replace(results._inference, notes=notes)
    return results


def _known_to(model: ModelInterface, values: Values) -> Values:
    """Those of `values` that the model has. The parts of the scale may differ within a batch."""
    return {name: value for name, value in values.items() if name in model.param_names}


def _warm_start(outcome: Outcome | None) -> Results | None:
    """`outcome` if the next fit may start from it, and otherwise None.

    Estimates that the data did not identify would be a poor start, as a search may not leave them.
    """
    if outcome is None or isinstance(outcome, str) or outcome._inference is None:
        return None
    return outcome if outcome.converged and not outcome._inference.voided else None


def _checkpoint_paths(
    jobs: list[Job], sequence_length: int, checkpoint: PathLike | None
) -> list[Path]:
    """The file of each job. Its name depends on the job and on those before it in its sequence."""
    folder = checkpoint_folder(checkpoint)
    if folder is None:
        return []
    paths = []
    for position, job in enumerate(jobs):
        if position % sequence_length == 0:
            # The release is a part of the name, because another one may have corrected a fit.
            key = _version.__version__
        key = digest(key, job.key, job.fixed, job.cov_type, job.start)
        paths.append(folder / f"{key}.json")
    return paths


def _load_checkpoint(path: Path) -> Results | None:
    """The saved results, or None if the file is absent or damaged, or its model has changed.

    A file's name depends on the name of a user's class, and not on its code. A change in that code
    shows as another log-likelihood.
    """
    try:
        document = _files.read(path)
        with collected():
            saved = from_document(document)
            # Warnings about the filter's accuracy arise here, and are no sign of a change.
            _ = saved.llf
        with collected() as changes:
            check_against(saved, document)
    except (FileNotFoundError, DataError, KeyError, TypeError, ValueError):
        return None
    return None if changes else saved
