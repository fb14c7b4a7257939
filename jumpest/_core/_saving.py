"""The saved form of an object, which is also what it pickles as.

A saved form is plain data, and names classes by their own names alone. So neither a file nor a
pickle depends on where the code lies. Pickles name `restore`, which must therefore stay here.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

from jumpest._core import _files
from jumpest._core._errors import ParameterError, collected
from jumpest._core._typing import PathLike

# Every class of each name, oldest first.
_CLASSES: dict[str, list[type]] = {}
_KINDS: dict[str, type["Saved"]] = {}
# The keys that `Saved._shortcuts` may add.
_SHORTCUTS = ("llf_obs",)
# Machines agree on a log-likelihood of up to a million far more closely than this. It is what an
# estimate loses by moving a twentieth of its standard error.
_SAME_LIKELIHOOD = 1e-3


class UnknownClassError(ParameterError):
    """A saved form names a class that has not been defined."""


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("jumpest.")


def _known(name: str) -> Any:
    """Our class of that name, or else the user's latest, or None.

    A worker's answer makes an empty copy of a notebook's class, so an empty one comes last.
    """
    classes = _CLASSES.get(name, [])
    filled = [c for c in classes if any(n[0] != "_" or n == "__annotations__" for n in vars(c))]
    return next(filter(_is_ours, classes), None) or next(reversed(filled or classes), None)


class Named:
    """A class that a saved form may name. A user's class counts once it has been defined."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _CLASSES.setdefault(cls.__name__, []).append(cls)

    @classmethod
    def _saved_name(cls) -> str:
        known = _known(cls.__name__)
        if _is_ours(known) and not issubclass(cls, known):
            raise ParameterError(f"jumpest has its own {cls.__name__}. Rename yours to save it.")
        return cls.__name__


def class_named(name: str, what: str, mark: str) -> Any:
    """The class that a saved form names, which must have the attribute `mark` of its kind."""
    if not hasattr(_known(name), mark):
        raise UnknownClassError(
            f"{name!r} is not a known {what}. If it is yours, define or import its class first."
        )
    return _known(name)


class Discarded:
    """Stands for what an old pickle cached in a class that is gone."""

    def __new__(cls, *_: Any) -> "Discarded":
        return super().__new__(cls)

    def __setstate__(self, state: Any) -> None:
        pass


class Cached:
    """An object that is copied and pickled without what it has cached."""

    def __getstate__(self) -> dict[str, Any]:
        return self._lasting(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of release 0.1 holds that release's caches.
        vars(self).update(self._lasting(state))

    @classmethod
    def _lasting(cls, state: dict[str, Any]) -> dict[str, Any]:
        return {
            name: value
            for name, value in state.items()
            if not isinstance(getattr(cls, name, None), cached_property)
            and not isinstance(value, Discarded)
        }


class Saved(Cached):
    """An object with a saved form of some `kind`."""

    _kind: ClassVar[str]
    # The public attributes that the saved form restores. A pickle keeps any others beside it.
    _restored: ClassVar[tuple[str, ...]] = ("model",)

    def __init_subclass__(cls) -> None:
        _KINDS.setdefault(cls._kind, cls)

    def _content(self) -> dict[str, Any]:
        """The saved form, without its header."""
        raise NotImplementedError

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Any:
        """The inverse of `_content`."""
        raise NotImplementedError

    @property
    def _version(self) -> int:
        """The oldest version of the format that holds this object."""
        return 1

    def _check_against(self, content: dict[str, Any]) -> None:
        """Warn if this object, just built from `content`, is not the one that was saved."""

    def _document(self) -> dict[str, Any]:
        return _files.envelope(self._kind, self._content(), self._version)

    def _shortcuts(self) -> dict[str, Any]:
        """Arrays that a pickle adds to the saved form, to spare their computation."""
        return {}

    def save(self, path: PathLike) -> None:
        """Write JSON that `jumpest.load` reads back, in this or any later release.

        The file of a result or a posterior holds the data too.

        Parameters
        ----------
        path : str or path
            The file is replaced whole, or left as it was.

        Raises
        ------
        OSError
            If the file cannot be written.
        """
        _files.write(path, self._document())

    def __reduce__(self) -> tuple[Any, ...]:
        document = self._document()
        added = {n: v for n, v in vars(self).items() if n[0] != "_" and n not in self._restored}
        return restore, (document | self._shortcuts(), list(_own_classes(document))), added


def _own_classes(content: dict[str, Any]) -> Iterator[type]:
    """The user's classes that `content` names."""
    if (cls := _known(str(content.get("type")))) and not _is_ours(cls):
        yield cls
    for part in content.values():
        yield from _own_classes(part) if isinstance(part, dict) else ()


def content_of(saved: Saved) -> dict[str, Any]:
    """The saved form of an object that is a part of another, and so has no header."""
    return saved._content()


def check_against(saved: Saved, content: dict[str, Any]) -> None:
    """Warn if an object, just built from `content`, is not the one that was saved."""
    saved._check_against(content)


def from_document(document: dict[str, Any]) -> Any:
    """The object that has this saved form."""
    if document["kind"] not in _KINDS:
        raise ValueError(f"the kind {document['kind']!r} is unknown")
    return _KINDS[document["kind"]]._from_content(document)


def restore(document: dict[str, Any], classes: list[type]) -> Any:
    """Unpickle. The user's `classes` have been defined by being unpickled first."""
    if classes:
        # Those may have been edited since, so what the pickle holds is computed again.
        document = {name: part for name, part in document.items() if name not in _SHORTCUTS}
    with collected():
        restored = from_document(document)
    if classes:
        restored._check_against(document)
    return restored


def likelihood_changed(saved: float | None, now: float, label: str, stale: str) -> str | None:
    """A warning's text, if a log-likelihood is not the one that was `saved`. None is not finite."""
    if saved is None and not math.isfinite(now):
        return None
    if saved is not None and abs(now - saved) <= _SAME_LIKELIHOOD * max(1.0, abs(saved) / 1e6):
        return None
    before = "not finite" if saved is None else f"{saved:.3f}"
    return (
        f"The log-likelihood of {label} is {now:.3f}, but was {before} when it was saved. The file "
        f"has been edited, or the model's code has changed since. {stale}"
    )
