"""What a sampler is asked for, and what it gives."""

from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats

# The highest R-hat that Vehtari et al. recommend.
HIGHEST_R_HAT = 1.01
# The smallest effective sample size that they recommend.
FEWEST_EFFECTIVE = 400

# Under PyMC's names, arrays of (chains, draws) that hold floats, counts or flags.
SamplerStatistics = dict[str, np.ndarray]


class Settings(NamedTuple):
    """The arguments of `sample`, checked."""

    draws: int
    tune: int
    chains: int
    cores: int
    target_accept: float
    sampler: str
    method: str
    progress: bool
    start_method: str | None


class Chains(NamedTuple):
    """Arrays of (chains, draws), the number of gradients that they took, and how they were made."""

    draws: dict[str, Floats]
    statistics: SamplerStatistics
    gradients: int
    method: str


class UnsuitableError(Exception):
    """The surrogate cannot serve this posterior. The text completes "because"."""
