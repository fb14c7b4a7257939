"""The progress bar of all long work. It shows in a terminal or a notebook, and never in a log."""

import contextlib
import contextvars
import functools
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

from jumpest._core._interrupts import interruptible, raise_if_interrupted

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")

# Work that ends within this many seconds shows nothing.
_DELAY_SECONDS = 3
# The packages whose streams lead to a notebook's cell.
_NOTEBOOK_PACKAGES = {"ipykernel", "marimo", "pyodide_kernel"}

_CURRENT_BAR: "contextvars.ContextVar[tqdm | None]" = contextvars.ContextVar(
    "counter", default=None
)


def is_watched() -> bool:
    """Whether the standard error is a terminal or a notebook, and TQDM_DISABLE is not set."""
    if os.environ.get("TQDM_DISABLE"):
        return False
    packages = {base.__module__.partition(".")[0] for base in type(sys.stderr).__mro__}
    if packages & _NOTEBOOK_PACKAGES:
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        # The stream is absent or closed, or is a logger's stand-in.
        return False


@functools.cache
def _bar_class() -> "type[tqdm]":
    from tqdm import tqdm

    # tqdm's monitor is a thread that never ends, which is unsafe when the sampler's chains fork.
    bar_class: type[tqdm] = type("Plain", (tqdm,), {"monitor_interval": 0})
    # tqdm's own lock would settle multiprocessing's start method for the whole program.
    bar_class.set_lock(threading.RLock())
    return bar_class


def progress(
    items: Iterable[T], description: str, shown: bool = True, total: int | None = None
) -> Iterator[T]:
    """`items`, with a bar if they take over three seconds and the output `is_watched`."""
    if not (shown and is_watched()):
        return iter(items)
    return iter(_bar_class()(items, description, total, leave=False, delay=_DELAY_SECONDS))


@contextlib.contextmanager
def counting(description: str, shown: bool = True) -> Iterator[None]:
    """Show a counter for work of unknown length, which calls `tick` after each evaluation.

    Such work is `interruptible` too.
    """
    with interruptible(), contextlib.ExitStack() as stack:
        bar = None
        if shown and is_watched():
            bar = _bar_class()(
                desc=description, unit=" evaluations", leave=False, delay=_DELAY_SECONDS
            )
            stack.enter_context(bar)
        stack.callback(_CURRENT_BAR.reset, _CURRENT_BAR.set(bar))
        yield


def tick() -> None:
    """Count one evaluation, if anything is `counting`, and stop if Ctrl-C was pressed."""
    raise_if_interrupted()
    if (bar := _CURRENT_BAR.get()) is not None:
        bar.update()
