"""Keep linear algebra on one thread.

The matrices here are small. More threads make their products slower, and make the last
bits of a fit depend on the machine's load.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (loads the library that the controller has to find)
from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """A context, or a decorator, within which BLAS uses one thread."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
