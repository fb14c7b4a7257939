"""Keep linear algebra on one thread, and give whole evaluations a thread each.

The matrices here are small. More threads make their products slower, and make the last
bits of a fit depend on the machine's load.
"""

import contextvars
import functools
import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads the library that the controller has to find)
from threadpoolctl import LibController, ThreadpoolController

Item = TypeVar("Item")
Output = TypeVar("Output")

# Each thread holds its own tables in memory.
_MAX_THREADS = 4


@functools.cache
def _blas_libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """A context, or a decorator, within which BLAS uses one thread.

    The limit is usually the whole process's, and calls from several threads end in any order. So
    only the call that lowered it puts it back: another would put back the limit of 1 for good.
    """
    with ExitStack() as stack:
        for library in _blas_libraries():
            threads = library.num_threads
            if threads not in (1, None):
                stack.callback(library.set_num_threads, threads)
                library.set_num_threads(1)
        yield


def map_in_threads(function: Callable[[Item], Output], items: list[Item]) -> list[Output]:
    """`function` of each item, on several threads unless this process is one worker of many."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(cores or 1, len(items), _MAX_THREADS)
    if count < 2 or multiprocessing.parent_process() is not None:
        return list(map(function, items))
    contexts = [contextvars.copy_context() for _ in items]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda context, item: context.run(function, item), contexts, items))
