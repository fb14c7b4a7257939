"""The progress bar of all long work."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

# Work that ends within so many seconds shows nothing.
_DELAY = 3

_COUNTER: contextvars.ContextVar[Any] = contextvars.ContextVar("counter", default=None)


def _bar(*arguments: Any, **options: Any) -> Any:
    from tqdm import tqdm

    # The monitor is a thread that stays, and chains fork.
    plain = type("Plain", (tqdm,), {"monitor_interval": 0})
    return plain(*arguments, leave=False, delay=_DELAY, **options)


def progress(items: Any, what: str, shown: bool = True, total: int | None = None) -> Iterator[Any]:
    """`items`, with a bar if they take over three seconds and TQDM_DISABLE is not set."""
    return iter(_bar(items, what, total) if shown else items)


@contextlib.contextmanager
def counting(what: str, shown: bool = True) -> Iterator[None]:
    """The same for work of unknown length, which calls `tick` after each evaluation."""
    with _bar(desc=what, unit=" evaluations") if shown else contextlib.nullcontext() as bar:
        token = _COUNTER.set(bar)
        try:
            yield
        finally:
            _COUNTER.reset(token)


def tick() -> None:
    """Count one evaluation, if anything is `counting`."""
    if (bar := _COUNTER.get()) is not None:
        bar.update()
