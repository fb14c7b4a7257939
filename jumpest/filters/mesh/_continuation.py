"""Continue the checked pass over later returns, on the meshes that it was checked with.

No later return changes the mesh of an earlier date. So while the later returns pass the same
checks, the filter of the whole series ends on the same mesh, and agrees with this one to rounding.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Flags, Floats
from jumpest.filters.core._resumable import Continuation
from jumpest.filters.mesh._generator import Generator
from jumpest.filters.mesh._latent import latent
from jumpest.filters.mesh._pass import Layout, MeshPassEnd, Pass, Segment

# The log-likelihoods on two meshes may differ by this. The finer is then several times closer.
_LLF_TOLERANCE = 1.0
# Beyond this many returns, that tolerance grows in proportion.
_REFERENCE_LENGTH = 2500


def llf_gaps(fine: Pass, coarse: Pass, before: float = 0.0) -> Floats:
    """Up to each return, the difference of two log-likelihoods, which was `before` at the start."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.append(before, np.log(fine.density / coarse.density)).cumsum()[1:]


def disagree(gaps: Floats, first_row: int = 0) -> Flags:
    """Whether each of those `gaps` is too large. They are of the returns from `first_row` on."""
    rows = first_row + np.arange(len(gaps))
    return ~(np.abs(gaps) < _LLF_TOLERANCE * np.maximum(rows / _REFERENCE_LENGTH, 1.0))


class MeshEnd(NamedTuple):
    """The end of an accurate pass, and of the `coarse` one that it differs from by `gap`."""

    generator: Generator
    fine: MeshPassEnd
    coarse: MeshPassEnd
    gap: float

    def continued(
        self, generator: Generator, later: Floats, first: int
    ) -> "Continuation[MeshEnd] | None":
        """The `later` returns, from the row `first` on. None if they need to be filtered afresh."""
        if generator.process != self.generator.process:
            return None
        if not len(later):
            return Continuation.with_no_returns(self)
        with np.errstate(over="ignore", invalid="ignore"):
            fine, coarse = (
                Pass(generator, Layout(end.mesh, later), False, False, start=end)
                for end in (self.fine, self.coarse)
            )
        gaps = llf_gaps(fine, coarse, self.gap)
        if np.any([*fine.refinement_flags().values(), fine.lost, disagree(gaps, first)]):
            return None
        end = MeshEnd(generator, fine.end, coarse.end, float(gaps[-1]))
        return Continuation(np.log(fine.density), end, partial(latent, [Segment(len(later), fine)]))
