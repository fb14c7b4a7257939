"""Refine the moment filter's inversion until two passes agree."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest.filters.moments._filter import EXACT, FINE, Accuracy, MomentPass

# The finer of two passes whose log densities agree to this is far better still.
_AGREEMENT = 1e-3
# Two that differ by more than this have met a spike, which the next would not resolve either.
_HOPELESS = 0.1
_EFFORTS = FINE, EXACT, EXACT._replace(fineness=1.5 * EXACT.fineness, reach=3 * EXACT.reach)


class Checked(NamedTuple):
    """The finest pass, and the position of a return on which the last two differ, if any does."""

    run: MomentPass
    doubtful: int | None


def checked(make: Callable[[Accuracy], MomentPass]) -> Checked:
    """The best pass that there is room for, or the last one's `ParameterError` if none runs."""
    found = None
    for effort in _EFFORTS:
        try:
            run = make(effort)
        except ParameterError:
            if found is None and effort is _EFFORTS[-1]:
                raise
            continue
        gaps = np.abs(run.llf_obs - (found.run.llf_obs if found else 0.0))
        if found and gaps.max() < _AGREEMENT:
            return Checked(run, None)
        if found and gaps.max() > _HOPELESS:
            return Checked(run, int(gaps.argmax()))
        found = Checked(run, int(gaps.argmax()))
    assert found is not None
    return found
