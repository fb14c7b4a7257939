"""Run one function on several processes, which each get its large arguments once."""

import contextlib
import functools
import multiprocessing
import platform
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import cloudpickle

from jumpest.estimation.bayes._settings import Settings

Runner = Callable[[list[tuple[Any, ...]]], list[Any]]

# In a worker, the function with its large arguments.
_JOB: list[Callable[..., Any]] = []


class _ByValue:
    """Takes along classes that were defined in a notebook, if it has to be pickled at all."""

    def __init__(self, job: Callable[..., Any]) -> None:
        self.job = job

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self.job)

    def __setstate__(self, state: bytes) -> None:
        self.job = cloudpickle.loads(state)


def _take(given: _ByValue) -> None:
    _JOB[:] = [given.job]


def _call(arguments: tuple[Any, ...]) -> Any:
    return _JOB[0](*arguments)


def _start_method() -> str | None:
    """PyMC's choice, on which scripts with no ``__main__`` guard rely."""
    if platform.system() != "Darwin":
        return None
    return "fork" if platform.processor() == "arm" else "forkserver"


@contextlib.contextmanager
def workers(
    function: Callable[..., Any], shared: tuple[Any, ...], settings: Settings
) -> Iterator[Runner]:
    """What gives ``function(*shared, *arguments)`` for each tuple of arguments, in order."""
    job = functools.partial(function, *shared)
    # A daemon may not have children.
    if settings.cores == 1 or multiprocessing.current_process().daemon:
        yield lambda calls: [job(*arguments) for arguments in calls]
        return
    context = multiprocessing.get_context(settings.start_method or _start_method())
    pool = ProcessPoolExecutor(settings.cores, context, _take, (_ByValue(job),))
    try:
        yield lambda calls: list(pool.map(_call, calls))
    finally:
        pool.shutdown(cancel_futures=True)
