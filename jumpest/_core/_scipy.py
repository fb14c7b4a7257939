"""The slow parts of SciPy, each imported when one of its names is first used.

A process that only filters and forecasts needs none of them. Import them from here, and use their
names only inside functions.
"""

import importlib
from typing import Any


class _LazyModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        # Tools that look through a module's objects ask each for such names.
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


elementwise: Any = _LazyModule("scipy.optimize.elementwise")
integrate: Any = _LazyModule("scipy.integrate")
interpolate: Any = _LazyModule("scipy.interpolate")
ndimage: Any = _LazyModule("scipy.ndimage")
optimize: Any = _LazyModule("scipy.optimize")
