"""The observations that a frame of realised measures gives."""

from jumpest.data.returns._returns import Returns
from jumpest.models.returns._bipower_variation import BipowerVariation
from jumpest.models.returns._observation import Observation
from jumpest.models.returns._realized_variance import RealizedVariance


def realized_observations(
    data: Returns, jump_threshold: float, drifts: bool = False
) -> list[Observation]:
    """One for each measure that `data` hold, which may be none.

    If realised variance `drifts`, its ratio to the variance follows that of the earlier periods.
    """
    frame = data.realized
    if frame is None:
        return []
    returns = data.series.to_numpy()
    period = 1 / data.periods_per_year
    observations: list[Observation] = [RealizedVariance(frame, returns, period, drifts=drifts)]
    if "bv" in frame:
        observations.append(BipowerVariation(frame, returns, jump_threshold))
    return observations
