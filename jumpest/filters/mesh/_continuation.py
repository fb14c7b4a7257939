"""Continue the checked pass over later returns, on the meshes that it was checked with.

No later return changes the mesh of an earlier date. So while the later returns pass the same
checks, the filter of the whole series ends on the same mesh, and agrees with this one to rounding.
"""

from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Flags, Floats
from jumpest.filters.mesh._generator import Generator
from jumpest.filters.mesh._pass import Layout, MeshPassEnd, Pass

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


class MeshProgress(NamedTuple):
    """An accurate pass over the `returns`, and the `coarse` one that it differs from by `gap`."""

    generator: Generator
    returns: Floats
    llf_obs: Floats
    fine: MeshPassEnd
    coarse: MeshPassEnd
    gap: float

    def continued(self, generator: Generator, returns: Floats) -> "MeshProgress | None":
        """The same for `returns` that begin with these. None if they need to be filtered afresh."""
        count = len(self.returns)
        if (generator.process, generator.period) != (self.generator.process, self.generator.period):
            return None
        if not np.array_equal(returns[:count], self.returns):
            return None
        if count == len(returns):
            return self
        with np.errstate(over="ignore", invalid="ignore"):
            fine, coarse = (
                Pass(generator, Layout(end.mesh, returns[count:]), False, False, start=end)
                for end in (self.fine, self.coarse)
            )
        gaps = llf_gaps(fine, coarse, self.gap)
        if np.any([*fine.refinement_flags().values(), fine.lost, disagree(gaps, count)]):
            return None
        llf_obs = np.append(self.llf_obs, np.log(fine.density))
        return MeshProgress(generator, returns, llf_obs, fine.end, coarse.end, float(gaps[-1]))
