"""Refine the moment filter's inversion until two passes agree."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.filters.moments._accuracy import EXACT, FINE, Accuracy
from jumpest.filters.moments._filter import MomentPass

# The finer of two passes whose log densities agree to this is far better still.
_AGREEMENT = 1e-3
# Two that differ by more than this have met a spike, which the next would not resolve either.
_UNRESOLVABLE_GAP = 0.1
# The accuracies that are tried, in order.
_ACCURACIES = FINE, EXACT, EXACT._replace(fineness=1.5 * EXACT.fineness, reach=3 * EXACT.reach)


class PassEnd(NamedTuple):
    """What it takes to continue a pass: its last `terms`, and the Runge-Kutta `stages` it used."""

    accuracy: Accuracy
    terms: Floats
    stages: int

    @classmethod
    def of(cls, run: MomentPass) -> "PassEnd":
        return cls(run.accuracy, run.filtered[-1].copy(), run.tables[0].stages)


class Checked(NamedTuple):
    """The finest pass, and the position of a return on which the last two differ, if any does.

    `ends` are those of all the passes that ran.
    """

    run: MomentPass
    unresolved: int | None
    ends: tuple[PassEnd, ...]


def checked(run_at: Callable[[Accuracy], MomentPass]) -> Checked:
    """The best pass that there is room for, or the last one's `ParameterError` if none runs."""
    previous = None
    for accuracy in _ACCURACIES:
        try:
            run = run_at(accuracy)
        except ParameterError:
            if previous is None and accuracy is _ACCURACIES[-1]:
                raise
            continue
        ends = *(previous.ends if previous else ()), PassEnd.of(run)
        gaps = np.abs(run.llf_obs - (previous.run.llf_obs if previous else 0.0))
        if previous and gaps.max() < _AGREEMENT:
            return Checked(run, None, ends)
        if previous and gaps.max() > _UNRESOLVABLE_GAP:
            return Checked(run, int(gaps.argmax()), ends)
        previous = Checked(run, int(gaps.argmax()), ends)
    assert previous is not None
    return previous


def are_resolved(runs: Sequence[MomentPass]) -> bool:
    """Whether the last two of these ever finer passes agree, and no two before met a spike."""
    gaps = [np.abs(finer.llf_obs - run.llf_obs).max() for run, finer in pairwise(runs)]
    return bool(gaps[-1] < _AGREEMENT and np.max(gaps) <= _UNRESOLVABLE_GAP)
