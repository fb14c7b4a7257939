"""Group the small entries of a long table, so that it can be read."""

import pandas as pd

# So many entries keep a row of their own. The rest take up to two more.
_LARGEST = 12


def largest_and_rest(amounts: pd.Series) -> list[pd.Index]:
    """The labels in each row: the largest `amounts` in size, from the highest down, then the rest.

    The rest form two groups by their sign, so that they do not cancel.
    """
    ordered = amounts.sort_values(ascending=False, kind="stable")
    count = len(amounts) if len(amounts) <= _LARGEST + 2 else _LARGEST
    is_large = ordered.abs().rank(method="first", ascending=False) <= count
    rows = [pd.Index([label]) for label in ordered.index[is_large]]
    rest = ordered[~is_large]
    groups = rest.index[rest >= 0], rest.index[rest < 0]
    return rows + [group for group in groups if len(group)]
