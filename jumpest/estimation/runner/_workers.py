"""Call a function in joblib's workers, on any backend, and outlive a worker that is killed."""

import contextlib
import multiprocessing
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from joblib import Parallel

Item = TypeVar("Item")
Output = TypeVar("Output")

# What loky and Dask raise when a worker dies. Dask need not be installed, so they go by name.
_WORKER_DEATH_ERRORS = {"TerminatedWorkerError", "KilledWorker"}
# A backend that cannot hand over results as they arrive gets this many items a worker at a time.
_ITEMS_PER_WORKER = 4


def map_in_workers(
    function: Callable[[Item], Output], items: list[Item], n_jobs: int | None
) -> Iterator[tuple[Item, Output | None]]:
    """Yield each of `items` with what `function` gives for it, in any order.

    A worker that dies takes the others' work with it, and does not say what it was doing. So every
    item that was under way then has the output None, and the rest go on with new workers.
    """
    from joblib import delayed

    waiting = deque(enumerate(items))

    def dispatch(under_way: dict[int, Item], max_items: int) -> Iterator[object]:
        for _ in range(min(max_items, len(waiting))):
            number, item = waiting.popleft()
            under_way[number] = item
            yield delayed(_call_numbered)(number, function, item)

    while waiting:
        parallel, max_items = _make_parallel(n_jobs)
        under_way: dict[int, Item] = {}
        try:
            for number, output in parallel(dispatch(under_way, max_items or len(items))):
                yield under_way.pop(number), output
        except Exception as error:
            if type(error).__name__ not in _WORKER_DEATH_ERRORS or not under_way:
                raise
            yield from ((item, None) for item in list(under_way.values()))


def _call_numbered(
    number: int, function: Callable[[Item], Output], item: Item
) -> tuple[int, Output]:
    return number, function(item)


@contextlib.contextmanager
def _leaving_start_method_unset() -> Iterator[None]:
    """Making a `Parallel` sets the start method, and a user's `set_start_method` would fail."""
    was_unset = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_unset:
            multiprocessing.set_start_method(None, force=True)


@_leaving_start_method_unset()
def _make_parallel(n_jobs: int | None) -> tuple["Parallel", int | None]:
    """A `Parallel` on the user's backend, and any limit on the items that it gets at once."""
    from joblib import Parallel, effective_n_jobs, parallel

    backend, configured_n_jobs = parallel.get_active_backend()
    if n_jobs is None:
        n_jobs = configured_n_jobs
    # Shared read-only arrays would make numba compile its kernels again.
    options: dict[str, object] = {"max_nbytes": None}
    if isinstance(backend, parallel.MultiprocessingBackend):
        # That backend waits for ever on a killed worker, whereas loky raises an error.
        options["backend"] = "loky"
    elif not backend.supports_return_generator:
        return Parallel(n_jobs, **options), _ITEMS_PER_WORKER * effective_n_jobs(n_jobs)
    return Parallel(n_jobs, return_as="generator_unordered", **options), None
