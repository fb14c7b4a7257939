"""The tables of a network's abridged summary: a line for each type, and the strongest links."""

import numpy as np
import pandas as pd

from jumpest._core import _tables
from jumpest._core._domains import NON_NEGATIVE
from jumpest._core._typing import Floats
from jumpest.estimation._inference import MAX_INFORMATIVE_ERROR
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.results._results import interval_headings, wald_intervals

LEGEND = (
    "Own, links in and links out are sums of branching ratios. Only the strongest links are "
    "listed, and their p-values ignore that selection. For all the parameters and notes, "
    "use summary(full=True)."
)
_MAX_LISTED_LINKS = 5


def table_of_types(
    layout: NetworkLayout, params: pd.Series, errors: pd.Series, branching: Floats
) -> pd.DataFrame:
    """Each type's baseline, its decay if it has just one, and the sums of its links."""
    positions = {"baseline": layout.baseline}
    if (layout.rate == layout.rate[:, :1]).all():
        positions["decay"] = layout.rate[:, 0]
    columns = []
    for heading, rows in positions.items():
        columns.append((heading, params.iloc[rows].map(_tables.number)))
        columns.append(("std err", errors.iloc[rows].map(_tables.number)))
    own = branching.diagonal()
    between = branching - np.diag(own)
    sums = {"own": own, "links in": between.sum(axis=1), "links out": between.sum(axis=0)}
    columns += [(heading, [f"{each:.2f}" for each in ratios]) for heading, ratios in sums.items()]
    headings, cells = zip(*columns, strict=True)
    return pd.DataFrame(np.transpose(cells), layout.names, headings)


def strongest_links(branching: Floats) -> list[tuple[int, int]]:
    """The target and the source of the largest few ratios between two types. None of them is 0."""
    present = np.argwhere(branching > 0).tolist()
    links = [(target, source) for target, source in present if target != source]
    return sorted(links, key=lambda link: -branching[link])[:_MAX_LISTED_LINKS]


def table_of_links(
    names: list[str],
    branching: Floats,
    errors: Floats,
    pvalues: dict[tuple[int, int], float],
    alpha: float,
) -> pd.DataFrame:
    """The branching ratio of each link in `pvalues`, with its uncertainty."""
    labels = [f"{names[source]} -> {names[target]}" for target, source in pvalues]
    ratios = pd.Series([branching[link] for link in pvalues], labels)
    known = pd.Series([errors[link] for link in pvalues], labels)
    known = known.where(known < MAX_INFORMATIVE_ERROR * ratios)
    ends = wald_intervals([NON_NEGATIVE] * len(labels), ratios, known, alpha)
    headings = ["branching", "std err", *interval_headings(alpha)]
    table = pd.DataFrame(np.column_stack([ratios, known, ends]), labels, headings)
    table["p-value"] = list(pvalues.values())
    return table.map(lambda value: _tables.fixed(value, 3))
