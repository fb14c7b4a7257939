"""The progress bar of all long work."""

from collections.abc import Iterator
from typing import Any


def progress(items: Any, what: str, shown: bool = True, total: int | None = None) -> Iterator[Any]:
    """`items`, with a bar if they take over three seconds and TQDM_DISABLE is not set."""
    from tqdm import tqdm

    # The monitor is a thread that stays, and PyMC forks.
    plain = type("Plain", (tqdm,), {"monitor_interval": 0})
    return iter(plain(items, what, total, leave=False, delay=3) if shown else items)
