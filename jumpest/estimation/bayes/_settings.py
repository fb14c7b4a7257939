"""What a sampler is asked for, and what it gives."""

from typing import Any, NamedTuple

from jumpest._core._typing import Floats

# The thresholds that Vehtari et al. recommend.
HIGHEST_R_HAT, FEWEST_EFFECTIVE = 1.01, 400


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
    statistics: dict[str, Any]
    gradients: int
    method: str


class UnsuitableError(Exception):
    """The surrogate cannot serve this posterior. The text completes "because"."""
