"""Call a function in joblib's workers, on any backend, and outlive a worker that is killed."""

import contextlib
import multiprocessing
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

# What loky and Dask raise when a worker dies. Dask need not be installed, so they go by name.
_DEATHS = {"TerminatedWorkerError", "KilledWorker"}
# A backend that cannot hand over results as they arrive gets this many calls a worker at a time.
_CALLS_PER_ROUND = 4


def in_workers(
    function: Callable[..., Any], calls: list[Any], n_jobs: int | None
) -> Iterator[tuple[Any, Any]]:
    """Each tuple of arguments in `calls` with its result, in any order.

    A worker that dies takes the others' work with it, and does not say what it was doing. So every
    call that was under way then has the result None, and the rest go on with new workers.
    """
    from joblib import delayed

    waiting = deque(enumerate(calls))

    def tasks(under_way: dict[int, Any], most: int) -> Iterator[Any]:
        for _ in range(min(most, len(waiting))):
            number, under_way[number] = waiting.popleft()
            yield delayed(_numbered)(number, function, *calls[number])

    while waiting:
        parallel, most = _pool(n_jobs)
        under_way: dict[int, Any] = {}
        try:
            for number, result in parallel(tasks(under_way, most or len(calls))):
                yield under_way.pop(number), result
        except Exception as error:
            if type(error).__name__ not in _DEATHS or not under_way:
                raise
            yield from ((call, None) for call in list(under_way.values()))


def _numbered(number: int, function: Callable[..., Any], *arguments: Any) -> tuple[int, Any]:
    return number, function(*arguments)


@contextlib.contextmanager
def _leaving_start_method_open() -> Iterator[None]:
    """Making a `Parallel` settles the default, and a user's `set_start_method` would then fail."""
    is_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if is_open:
            multiprocessing.set_start_method(None, force=True)


@_leaving_start_method_open()
def _pool(n_jobs: int | None) -> tuple[Any, int | None]:
    """The user's backend, and the most calls that it should get at once."""
    from joblib import Parallel, effective_n_jobs, parallel

    backend, configured = parallel.get_active_backend()
    n_jobs = configured if n_jobs is None else n_jobs
    # Shared read-only arrays would make numba compile its kernels again.
    options: dict[str, Any] = {"max_nbytes": None}
    if isinstance(backend, parallel.MultiprocessingBackend):
        # Its pool waits for ever on a killed worker. loky's processes do the same job, and do not.
        options["backend"] = "loky"
    elif not backend.supports_return_generator:
        return Parallel(n_jobs, **options), _CALLS_PER_ROUND * effective_n_jobs(n_jobs)
    return Parallel(n_jobs, return_as="generator_unordered", **options), None
