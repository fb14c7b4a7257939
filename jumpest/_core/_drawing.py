"""Let any layer draw a figure.

`plotting` loads matplotlib, which is slow, so it is imported by name when a figure is first asked
for. It imports nothing but `_core`, so this cannot make an import circular.
"""

import importlib
from types import ModuleType


def figures(topic: str) -> ModuleType:
    """The module of `jumpest.plotting` that draws `topic`."""
    return importlib.import_module(f"jumpest.plotting._{topic}")
