"""Errors for bad input and warnings for doubtful results."""

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from jumpest._core._escaping import without_controls


class _InputError(ValueError):
    """An error whose message may quote a user's names, and so drops control characters."""

    def __str__(self) -> str:
        return without_controls(super().__str__())


class DataError(_InputError):
    """The data, or a file, cannot be used as given."""


class ParameterError(_InputError):
    """A parameter or an option lies outside what it may be."""


class JumpestWarning(UserWarning):
    """Base class of every warning that jumpest gives."""


class DataWarning(JumpestWarning):
    """The data can be used, but have a feature that may mislead a model."""


class ConvergenceWarning(JumpestWarning):
    """The search stopped before it reached a maximum."""


class IdentificationWarning(JumpestWarning):
    """The data do not determine some parameters, which get no standard error."""


class BoundaryWarning(JumpestWarning):
    """An estimate, or the latent state, presses against a limit."""


class StationarityWarning(JumpestWarning):
    """Each jump triggers at least one more on average."""


class AccuracyWarning(JumpestWarning):
    """A numerical method could not reach its tolerance."""


# A warning points at the first frame whose file does not start with one of these.
_PACKAGE_PATH = os.path.dirname(os.path.dirname(__file__)) + os.sep
_INTERNAL_PATHS = _PACKAGE_PATH, contextlib.__file__, functools.__file__
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Collect this thread's warnings instead of issuing them. `catch_warnings` would be global."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[JumpestWarning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    message = without_controls(message)
    if (messages := _COLLECTED.get()) is not None:
        messages.append(message)
        return
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_INTERNAL_PATHS):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
