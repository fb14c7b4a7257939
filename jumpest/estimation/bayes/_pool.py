"""Run one function on several processes, which each get its large arguments once."""

import contextlib
import functools
import multiprocessing
import platform
import signal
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
    # A terminal sends Ctrl-C to the workers too. The caller's process answers it, and ends them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _JOB[:] = [given.job]


def _call(arguments: tuple[Any, ...]) -> Any:
    return _JOB[0](*arguments)


def start_method(settings: Settings) -> str:
    """The user's choice, or else PyMC's, on which scripts with no ``__main__`` guard rely."""
    if settings.start_method is not None:
        return settings.start_method
    if platform.system() == "Darwin":
        return "fork" if platform.processor() == "arm" else "forkserver"
    # Asking for the default context would settle it, and a later `set_start_method` would fail.
    chosen = multiprocessing.get_start_method(allow_none=True)
    return chosen or multiprocessing.get_all_start_methods()[0]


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
    context = multiprocessing.get_context(start_method(settings))
    pool = ProcessPoolExecutor(settings.cores, context, _take, (_ByValue(job),))
    try:
        yield lambda calls: list(pool.map(_call, calls))
    except BaseException:
        # Otherwise the pool would wait for the calls that are under way.
        for process in list(pool._processes.values()):
            process.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
