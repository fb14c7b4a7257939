"""Match the labelled terms of a contract by their labels. Plain arrays go by position."""

from typing import Any

import pandas as pd

from jumpest._core._errors import ParameterError


def aligned(terms: dict[str, Any]) -> dict[str, Any]:
    """The `terms`, with every Series and frame in the order of the first that shares its axis.

    Arrays broadcast from their last axis. So a Series goes with the columns of a frame, as it does
    in pandas.
    """
    firsts: dict[int, tuple[str, pd.Index]] = {}
    found = dict(terms)
    for name, term in terms.items():
        if not isinstance(term, pd.Series | pd.DataFrame):
            continue
        for axis, labels in enumerate(term.axes):
            # A frame's single row or column is repeated, and has no partner.
            if term.ndim == 2 and len(labels) == 1:
                continue
            partner, order = firsts.setdefault(axis - term.ndim, (name, labels))
            if not labels.equals(order):
                _check_same_labels(name, labels, partner, order)
                found[name] = found[name].take(labels.get_indexer(order), axis=axis)
                found[name] = found[name].set_axis(order, axis=axis)
    return found


def _check_same_labels(name: str, labels: pd.Index, partner: str, order: pd.Index) -> None:
    rule = f"{partner} and {name} are matched by label, so they must share one index"
    remedy = "To match them by position, pass .to_numpy() of one."
    for owner, own, other, others in (name, labels, partner, order), (partner, order, name, labels):
        known = set(others)
        if lone := [label for label in own if label not in known]:
            raise ParameterError(f"{rule}: {owner} has {lone[0]!r}, and {other} lacks it. {remedy}")
    for owner, own in (name, labels), (partner, order):
        if own.has_duplicates:
            twice = own[own.duplicated()].tolist()[0]
            raise ParameterError(
                f"{rule}: their orders differ, and {owner} has {twice!r} twice. {remedy}"
            )
