"""What each return's prediction leaves behind. No later return changes it, so `append` keeps it."""

from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.filters.core._interface import Latent
from jumpest.processes._base import Process


class Predictions(NamedTuple):
    """By period, the residual and the predicted annual volatility of the standardised returns."""

    resid: Floats
    volatility: Floats

    @classmethod
    def of(cls, latent: Latent, process: Process) -> "Predictions":
        """Those of the periods of `latent`."""
        rates = latent.states.predicted.expected_rates(process)
        return cls(latent.resid, np.sqrt(process._rate_moments.total_variance(*rates)))

    def followed_by(self, later: "Predictions") -> "Predictions":
        """These periods, and then the `later` ones."""
        return Predictions(*map(np.append, self, later))
