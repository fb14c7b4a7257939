"""Changes of measure within the family of a process: the Esscher tilt, and further premia."""

import math
from abc import ABC, abstractmethod
from typing import Generic

from jumpest.processes._jumps import JumpLaw, strip_of
from jumpest.processes._state import P_co


class EsscherTilt(ABC, Generic[P_co]):
    """The process under other measures. These versions suit one with no square-root variance."""

    def __init__(self, process: P_co) -> None:
        self.process = process

    @abstractmethod
    def tilted(self, tilt: float, premium: float | None = None) -> P_co:
        """The process with its jump measure multiplied by exp(tilt J).

        With a `premium`, the intensity is multiplied by that, and not by E exp(tilt J).
        """

    def intensity_multiplier(self, tilt: float, premium: float | None) -> float:
        """What `tilted` multiplies the intensity by."""
        if premium is not None:
            return premium
        law = self.process._jump_law
        return float(law.transform(tilt)) if isinstance(law, JumpLaw) else 1.0

    def admissible_range(self, variance_premium: float = 0.0) -> tuple[float, float]:
        """The open interval of tilts that leave the price a mean, and the state reverting."""
        low, high = strip_of(self.process._jump_law)
        return low, high - 1

    def with_variance_premium(self, premium: float) -> P_co:
        """The process in which each square-root variance reverts more slowly by `premium`."""
        return self.process

    def with_size_premium(self, premium: float) -> P_co:
        """The process whose jumps come as often, with their density times exp(premium J)."""
        law = self.process._jump_law
        assert isinstance(law, JumpLaw)
        tilted = law._jump_sizes.tilted(premium)
        return self.process._parameter_set.replace(tilted._parameter_set.values())

    def variance_reversion(self, tilt: float) -> float:
        """The slowest reversion of a square-root variance after a tilt. Infinite if it has none."""
        return math.inf

    @property
    def moves_variance(self) -> bool:
        """Whether a tilt changes that reversion, as it does if variance and price correlate."""
        return self.variance_reversion(-1.0) != self.variance_reversion(0.0)
