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

# Each name maps to all the classes that have had it, oldest first.
_CLASSES_BY_NAME: dict[str, list[type]] = {}
_CLASS_BY_KIND: dict[str, type["Saved"]] = {}
# The keys that `Saved._shortcuts` may add.
_SHORTCUTS = ("llf_obs",)
# Machines agree on a log-likelihood of up to a million far more closely than this. It is what an
# estimate loses by moving a twentieth of its standard error.
_LOGLIKE_TOLERANCE = 1e-3
# For a larger log-likelihood than this, the tolerance grows in proportion.
_LARGE_LOGLIKE = 1e6


class UnknownClassError(ParameterError):
    """A saved form names a class that has not been defined."""


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("jumpest.")


def _is_empty(cls: type) -> bool:
    """Whether the class itself defines no public member and no field."""
    return all(name.startswith("_") and name != "__annotations__" for name in vars(cls))


def _find_class(name: str) -> type | None:
    """Our class of that name, or else the user's latest, or None.

    Unpickling a worker's answer makes an empty copy of a notebook's class, so an empty class is
    taken only if there is no other.
    """
    classes = _CLASSES_BY_NAME.get(name, [])
    for cls in classes:
        if _is_ours(cls):
            return cls
    candidates = [cls for cls in classes if not _is_empty(cls)] or classes
    return candidates[-1] if candidates else None


class Named:
    """A class that a saved form may name. A user's class counts once it has been defined."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _CLASSES_BY_NAME.setdefault(cls.__name__, []).append(cls)

    @classmethod
    def _saved_name(cls) -> str:
        known = _find_class(cls.__name__)
        if known is not None and _is_ours(known) and not issubclass(cls, known):
            raise ParameterError(f"jumpest has its own {cls.__name__}. Rename yours to save it.")
        return cls.__name__


def class_named(name: str, description: str, required_attribute: str) -> Any:
    """The class that a saved form names. Having `required_attribute` shows that it is suitable."""
    cls = _find_class(name)
    if not hasattr(cls, required_attribute):
        raise UnknownClassError(
            f"{name!r} is not a known {description}. If it is yours, define or import its class "
            "first."
        )
    return cls


class Discarded:
    """Stands for what an old pickle cached in a class that is gone."""

    def __new__(cls, *_: object) -> "Discarded":
        return super().__new__(cls)

    def __setstate__(self, state: object) -> None:
        pass


class Cached:
    """An object that is copied and pickled without what it has cached."""

    def __getstate__(self) -> dict[str, Any]:
        return self._without_caches(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of release 0.1 holds that release's caches.
        vars(self).update(self._without_caches(state))

    @classmethod
    def _without_caches(cls, state: dict[str, Any]) -> dict[str, Any]:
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
        _CLASS_BY_KIND.setdefault(cls._kind, cls)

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
        arguments = document | self._shortcuts(), list(_user_classes(document))
        user_attributes = {
            name: value
            for name, value in vars(self).items()
            if not name.startswith("_") and name not in self._restored
        }
        return restore, arguments, user_attributes


def _user_classes(content: dict[str, Any]) -> Iterator[type]:
    """The user's classes that `content` names."""
    cls = _find_class(str(content.get("type")))
    if cls is not None and not _is_ours(cls):
        yield cls
    for part in content.values():
        if isinstance(part, dict):
            yield from _user_classes(part)


# The subclasses of `Saved` are public, so its hooks have an underscore. Other code reaches them
# through the next three functions.


def content_of(saved: Saved) -> dict[str, Any]:
    """The saved form of an object that is a part of another, and so has no header."""
    return saved._content()  # noqa: SLF001


def check_against(saved: Saved, content: dict[str, Any]) -> None:
    """Warn if an object, just built from `content`, is not the one that was saved."""
    saved._check_against(content)  # noqa: SLF001


def from_document(document: dict[str, Any]) -> Any:
    """The object that has this saved form."""
    kind = document["kind"]
    if kind not in _CLASS_BY_KIND:
        raise ValueError(f"the kind {kind!r} is unknown")
    return _CLASS_BY_KIND[kind]._from_content(document)  # noqa: SLF001


def restore(document: dict[str, Any], classes: list[type]) -> Any:
    """Unpickle. The user's `classes` have been defined by being unpickled first."""
    if classes:
        # Those may have been edited since, so what the pickle holds is computed again.
        document = {name: part for name, part in document.items() if name not in _SHORTCUTS}
    with collected():
        restored = from_document(document)
    if classes:
        check_against(restored, document)
    return restored


def likelihood_changed(saved: float | None, now: float, label: str, advice: str) -> str | None:
    """The text of a warning if the log-likelihood is not the one that was `saved`, or else None.

    A log-likelihood that was not finite is saved as None.
    """
    if saved is None:
        is_same = not math.isfinite(now)
    else:
        is_same = abs(now - saved) <= _LOGLIKE_TOLERANCE * max(1.0, abs(saved) / _LARGE_LOGLIKE)
    if is_same:
        return None
    before = "not finite" if saved is None else f"{saved:.3f}"
    return (
        f"The log-likelihood of {label} is {now:.3f}, but was {before} when it was saved. The file "
        f"has been edited, or the model's code has changed since. {advice}"
    )
