"""The one way this package compiles a function. It leaves numba as it is for everyone else."""

import contextlib
import functools
import multiprocessing
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event, registry
from numba.core.compiler_lock import global_compiler_lock

from jumpest._core._interrupts import deferring_interrupts
from jumpest._core._kernel_cache import KernelCache, digest_of_sources
from jumpest._core._progress import is_watched

F = TypeVar("F", bound=Callable[..., Any])

# This is false under NUMBA_DISABLE_JIT=1, where the kernels run as Python.
COMPILES = not numba.config.DISABLE_JIT

# The user is told once compiling has taken longer than this.
_MAX_SILENT_SECONDS = 1.0

# Reordering and fusing let loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, object] = {
    "nopython": True,
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
}

_SOURCE_DIGEST = digest_of_sources()


class _CompilerPassListener(event.Listener):
    """Runs between the compiler's passes over one of our kernels, and the kernels that it calls.

    There it is safe to raise KeyboardInterrupt, and to say that compiling takes a while.
    """

    # These belong to the whole process. numba's lock lets one thread compile at a time.
    listening = False
    seconds_spent = 0.0
    announced = False

    def __init__(self, deliver_interrupt: Callable[[], None]) -> None:
        self._deliver_interrupt = deliver_interrupt
        self._last_time: float | None = None

    def on_start(self, pass_event: event.Event) -> None:
        self._deliver_interrupt()
        self._count_time()

    def on_end(self, pass_event: event.Event) -> None:
        self._count_time()

    def _count_time(self) -> None:
        now = time.perf_counter()
        if self._last_time is not None:
            _CompilerPassListener.seconds_spent += now - self._last_time
        self._last_time = now
        is_slow = _CompilerPassListener.seconds_spent > _MAX_SILENT_SECONDS
        if _CompilerPassListener.announced or not is_slow:
            return
        _CompilerPassListener.announced = True
        if is_watched() and multiprocessing.parent_process() is None:
            print("jumpest: compiling for this machine. Later runs reuse that.", file=sys.stderr)


class _CompiledFunction(registry.CPUDispatcher):
    """What `numba.njit` makes, except that Ctrl-C leaves it as KeyboardInterrupt."""

    def __call__(self, *arguments: object, **options: object) -> object:
        try:
            return super().__call__(*arguments, **options)
        except SystemError as error:
            # numba calls Python to wrap each array that it returns. A signal's handler runs there,
            # and numba goes on regardless, so Python reports the handler's exception as this one.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            if cause is error:
                raise
            raise cause from None

    def compile(self, sig: object) -> object:
        """Load or compile the code for a signature.

        An exception inside one of LLVM's callbacks is lost, and leaves the code half made. So
        Ctrl-C waits for the compiler's next pass.
        """
        with global_compiler_lock:
            if _CompilerPassListener.listening:
                return super().compile(sig)
            with (
                deferring_interrupts() as deliver,
                event.install_listener("numba:run_pass", _CompilerPassListener(deliver)),
            ):
                _CompilerPassListener.listening = True
                try:
                    return super().compile(sig)
                finally:
                    _CompilerPassListener.listening = False


def inlined(function: F) -> F:
    """A piece of a kernel that is copied into each caller, which saves counting references."""
    if not COMPILES:
        return function
    return cast(F, _CompiledFunction(function, {}, _OPTIONS | {"inline": "always"}))


def kernel(function: F) -> F:
    """Compile on first use, and cache the machine code wherever numba can write.

    numba tries the package folder, then the user's cache folder. Where neither is
    writable, each process compiles for itself.
    """
    if not COMPILES:
        return _interpreted(function)
    compiled = _CompiledFunction(function, {}, dict(_OPTIONS))
    with contextlib.suppress(RuntimeError, OSError):
        # numba has no public way to give a function another cache.
        compiled._cache = KernelCache(function, _SOURCE_DIGEST)  # noqa: SLF001
    return cast(F, compiled)


def _interpreted(function: F) -> F:
    """`function` with the arithmetic of compiled code, where 1 / 0 is infinite, and silent."""

    @functools.wraps(function)
    def call(*arguments: object, **options: object) -> object:
        as_numpy = [np.float64(value) if type(value) is float else value for value in arguments]
        with np.errstate(all="ignore"):
            return function(*as_numpy, **options)

    return cast(F, call)
