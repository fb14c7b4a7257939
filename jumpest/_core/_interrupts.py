"""Make Ctrl-C arrive as KeyboardInterrupt, whatever code is running at the time.

Python raises KeyboardInterrupt in the next line of Python that the main thread runs. That line may
belong to code which drops the exception or turns it into another: a finaliser, a callback from
LLVM, the import of an extension, or a sampler that returns its unfinished chains. The contexts here
wrap the handler of SIGINT while they last, and then put it back.
"""

import contextlib
import ctypes
import functools
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import FrameType

Handler = Callable[[int, FrameType | None], object]

# This is more than any system's `struct sigaction` takes.
_SIGACTION_BYTES = 1024

# What the handler has raised within the innermost `interruptible` block.
_RAISED: ContextVar[list[BaseException] | None] = ContextVar("raised", default=None)


@functools.cache
def _sigaction() -> Callable[..., int]:
    """The C library's function, or one that only reports failure where there is none."""
    c_library = ctypes.CDLL(None) if os.name == "posix" else None
    return getattr(c_library, "sigaction", lambda *_: -1)


@contextlib.contextmanager
def _wrapping_handler(wrapper: Callable[[Handler, int, FrameType | None], None]) -> Iterator[None]:
    """Send SIGINT to `wrapper`, whose first argument is the handler that was in place."""
    previous = signal.getsignal(signal.SIGINT)
    if not callable(previous) or threading.current_thread() is not threading.main_thread():
        yield
        return
    # A library such as polars has a handler in C, which Python neither sees nor would put back.
    native = ctypes.create_string_buffer(_SIGACTION_BYTES)
    is_saved = _sigaction()(signal.SIGINT, None, native) == 0
    try:
        signal.signal(signal.SIGINT, functools.partial(wrapper, previous))
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if is_saved:
            _sigaction()(signal.SIGINT, native, None)


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """A block that ends with KeyboardInterrupt if one was raised in it, even if that was caught.

    A loop inside it calls `raise_if_interrupted`, so that it ends promptly too.
    """
    raised: list[BaseException] = []

    def record(previous: Handler, number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    token = _RAISED.set(raised)
    try:
        with _wrapping_handler(record):
            yield
    except Exception:
        if not raised:
            raise
    finally:
        _RAISED.reset(token)
    if raised:
        raise raised[0] from None


def raise_if_interrupted() -> None:
    """Raise again an interrupt that was lost within the present `interruptible` block."""
    if raised := _RAISED.get():
        raise raised[0] from None


@contextlib.contextmanager
def deferring_interrupts() -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C back until the block ends, or until it calls the function that it is given."""
    pending: list[Callable[[], object]] = []

    def hold(previous: Handler, number: int, frame: FrameType | None) -> None:
        pending[:] = [functools.partial(previous, number, frame)]

    def deliver() -> None:
        if pending:
            pending.pop()()

    try:
        with _wrapping_handler(hold):
            yield deliver
    finally:
        deliver()
