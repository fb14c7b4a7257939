"""Match the labelled terms of a contract by their labels. Plain arrays go by position."""

from typing import Any

import pandas as pd

from jumpest._core._errors import ParameterError


def aligned(terms: dict[str, Any]) -> dict[str, Any]:
    """The `terms`, with every Series and frame in the order of the first that shares its axis.

    Arrays broadcast from their last axis. So a Series goes with the columns of a frame, as it does
    in pandas.
    """
    first_on_axis: dict[int, tuple[str, pd.Index]] = {}
    reordered = dict(terms)
    for name, term in terms.items():
        if not isinstance(term, pd.Series | pd.DataFrame):
            continue
        for axis, labels in enumerate(term.axes):
            # A frame's single row or column is repeated, and has no partner.
            if term.ndim == 2 and len(labels) == 1:
                continue
            partner, order = first_on_axis.setdefault(axis - term.ndim, (name, labels))
            if not labels.equals(order):
                _check_same_labels(name, labels, partner, order)
                reordered[name] = reordered[name].take(labels.get_indexer(order), axis=axis)
                reordered[name] = reordered[name].set_axis(order, axis=axis)
    return reordered


def _check_same_labels(name: str, labels: pd.Index, partner: str, order: pd.Index) -> None:
    rule = f"{partner} and {name} are matched by label, so they must share one index"
    remedy = "To match them by position, pass .to_numpy() of one."
    sides = [(name, labels), (partner, order)]
    for (owner, index), (other, other_index) in zip(sides, sides[::-1], strict=True):
        other_labels = set(other_index)
        if unmatched := [label for label in index if label not in other_labels]:
            raise ParameterError(
                f"{rule}: {owner} has {unmatched[0]!r}, and {other} lacks it. {remedy}"
            )
    for owner, index in sides:
        if index.has_duplicates:
            duplicate = index[index.duplicated()].tolist()[0]
            raise ParameterError(
                f"{rule}: their orders differ, and {owner} has {duplicate!r} twice. {remedy}"
            )
