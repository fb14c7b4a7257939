"""Frames and Series whose labels come from the user, and stay plain text when they are written out.

A name such as ``=cmd()`` would run in a spreadsheet, and one with an escape code would control a
terminal. The labels themselves are never changed, so each can still be looked up by its own name.
"""

import functools
from collections.abc import Callable, Iterable
from typing import ParamSpec, TypeVar

import pandas as pd

from jumpest._core._escaping import escape_formula, without_controls

P = ParamSpec("P")
T = TypeVar("T")


def _escape_for_spreadsheets(label: object) -> object:
    return escape_formula(_escape_for_terminals(label))


def _escape_for_terminals(label: object) -> object:
    if isinstance(label, tuple):
        return tuple(map(_escape_for_terminals, label))
    return without_controls(label) if isinstance(label, str) else label


def _escaped(
    data: pd.Series | pd.DataFrame, escape: Callable[[object], object]
) -> pd.Series | pd.DataFrame:
    """A plain frame or Series, with `escape` applied to its labels and to its cells of text."""

    def escape_cells(cells: pd.Series) -> pd.Series:
        return cells.map(escape) if cells.dtype.kind == "O" else cells

    if isinstance(data, pd.Series):
        plain = escape_cells(pd.Series(data)).rename(index=escape)
        plain.name = escape(data.name)
    else:
        plain = pd.DataFrame(data).rename(index=escape, columns=escape)
        for position, dtype in enumerate(plain.dtypes):
            if dtype.kind == "O":
                plain.isetitem(position, escape_cells(plain.iloc[:, position]))
    for new_axis, axis in zip(plain.axes, data.axes, strict=True):
        new_axis.names = [escape(name) for name in axis.names]
    return plain


class _PlainOutput:
    """The writers that a frame and a Series share."""

    def to_string(self, *arguments: object, **options: object) -> str | None:
        """As in pandas, without the characters that control a terminal."""
        return _escaped(self, _escape_for_terminals).to_string(*arguments, **options)

    def to_markdown(self, *arguments: object, **options: object) -> str | None:
        """As in pandas, without the characters that control a terminal."""
        return _escaped(self, _escape_for_terminals).to_markdown(*arguments, **options)

    def to_csv(self, *arguments: object, **options: object) -> str | None:
        """As in pandas, with an apostrophe before text that a spreadsheet would run."""
        return _escaped(self, _escape_for_spreadsheets).to_csv(*arguments, **options)

    def to_excel(self, *arguments: object, **options: object) -> None:
        """As in pandas, with an apostrophe before text that a spreadsheet would run."""
        _escaped(self, _escape_for_spreadsheets).to_excel(*arguments, **options)

    def to_latex(self, *arguments: object, **options: object) -> str | None:
        """As in pandas, with text escaped unless ``escape=False``."""
        plain = _escaped(self, _escape_for_terminals)
        return plain.to_latex(*arguments, **{"escape": True} | options)


class Column(_PlainOutput, pd.Series):
    """A Series whose labels stay plain text."""

    @property
    def _constructor(self) -> type["Column"]:
        return Column

    @property
    def _constructor_expanddim(self) -> type["Table"]:
        return Table


class Table(_PlainOutput, pd.DataFrame):
    """A frame whose labels stay plain text."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    @property
    def _constructor_sliced(self) -> Callable[..., pd.Series]:
        return Column if _has_unsafe_label(self) else pd.Series


def _has_unsafe_label(data: pd.Series | pd.DataFrame) -> bool:
    """Whether any label needs escaping."""
    axes = [level for axis in data.axes for level in getattr(axis, "levels", [axis])]
    return any(_is_unsafe(label) for axis in axes if axis.dtype.kind == "O" for label in axis)


def _is_unsafe(label: object) -> bool:
    return isinstance(label, str | tuple) and _escape_for_spreadsheets(label) != label


def guarded(data: T) -> T:
    """`data` as a `Table` or a `Column` if a label needs that, and else as it is."""
    if isinstance(data, pd.DataFrame) and _has_unsafe_label(data):
        return Table(data)
    if isinstance(data, pd.Series) and _has_unsafe_label(data):
        return Column(data)
    return data


def holding_names(frame: pd.DataFrame, names: Iterable[object]) -> pd.DataFrame:
    """`guarded`, for a frame that has some of these `names` in its cells."""
    return Table(frame) if any(map(_is_unsafe, names)) else frame


def named_by_user(method: Callable[P, T]) -> Callable[P, T]:
    """Mark a method whose frame or Series has names of types, assets or models as labels."""

    @functools.wraps(method)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        return guarded(method(*arguments, **options))

    return call
