"""The one way this package compiles a function, and keeps its machine code.

numba judges cached code by the file of the function alone, though that code holds copies of
callees and constants from other files. So each cache file here is named after a digest of all the
package's sources, and no edit or upgrade can leave old code in use.
"""

import contextlib
import functools
import hashlib
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event

from jumpest._core._version import __version__

F = TypeVar("F", bound=Callable[..., Any])

# False under NUMBA_DISABLE_JIT=1, where the kernels run as Python.
COMPILES = not numba.config.DISABLE_JIT

# Seconds of compiling, after which the user is told.
_NOTICEABLE = 1.0

# Reordering and fusing let loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
}


def _digest_of_sources() -> str:
    digest = hashlib.sha256(__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        # An editor's lock file may be a link that leads nowhere.
        if path.is_file():
            digest.update(path.read_bytes())
    # Short, because Windows limits the length of a path.
    return digest.hexdigest()[:12]


_SOURCES = _digest_of_sources()


class _CacheFiles(caching.CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{_SOURCES}-{super().get_filename_base(fullname, abiflags)}"


class _Cache(caching.FunctionCache):
    _impl_class = _CacheFiles

    def save_overload(self, sig: Any, data: Any) -> None:
        _remove_outdated(self.cache_path)
        super().save_overload(sig, data)


@functools.cache
def _remove_outdated(folder: str) -> None:
    """Delete the machine code of other sources. The folder serves this package alone."""
    for path in Path(folder).glob("*.nb[ci]"):
        if not path.name.startswith(_SOURCES):
            with contextlib.suppress(OSError):
                path.unlink()


class _Notice(event.Listener):
    """Says once that kernels are being compiled, when that has gone on for a while."""

    def __init__(self) -> None:
        self._depth, self._spent, self._since, self._said = 0, 0.0, 0.0, False

    def _pass(self, happened: Any, change: int) -> None:
        if self._said or not happened.data["dispatcher"].py_func.__module__.startswith("jumpest."):
            return
        now = time.perf_counter()
        self._spent += (now - self._since) * (self._depth > 0)
        self._depth, self._since = self._depth + change, now
        self._said = self._spent > _NOTICEABLE
        silent = os.environ.get("TQDM_DISABLE") or multiprocessing.parent_process()
        if self._said and sys.stderr and not silent:
            print("jumpest: compiling for this machine. Later runs reuse that.", file=sys.stderr)

    def on_start(self, happened: Any) -> None:
        self._pass(happened, 1)

    def on_end(self, happened: Any) -> None:
        self._pass(happened, -1)


event.register("numba:compile", _Notice())


def inlined(function: F) -> F:
    """A piece of a kernel that is copied into each caller, which saves counting references."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def kernel(function: F) -> F:
    """Compile on first use, and cache the machine code wherever numba can write.

    numba tries the package folder, then the user's cache folder. Where neither is
    writable, each process compiles for itself.
    """
    if not COMPILES:
        return _interpreted(function)
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def _interpreted(function: F) -> F:
    """`function` with the arithmetic of compiled code, where 1 / 0 is infinite, and silent."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(
                *(np.float64(value) if type(value) is float else value for value in arguments),
                **options,
            )

    return cast(F, call)
