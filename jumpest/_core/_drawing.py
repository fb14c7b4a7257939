"""The way from any layer to the figures.

`plotting` loads matplotlib, which is slow, so it is found by name when a figure is first asked for,
as a backend is. It imports nothing but `_core`, so this can close no circle.
"""

import importlib
from typing import Any


def figures(topic: str) -> Any:
    """The module of `jumpest.plotting` that draws `topic`."""
    return importlib.import_module(f"jumpest.plotting._{topic}")
