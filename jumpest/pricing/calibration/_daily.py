"""Dynamics that several dates share, and the few coordinates that each date has of its own.

A date's coordinates are offsets from the shared values: for each component of the state, for the
level that it reverts to, and for the log of a scale that multiplies all jumps and shocks. They
have a normal prior, and a mean of 0 over the dates. So the shared values describe a typical date.

A higher scale gives the same index as a higher state and level, but another smile. So does a
higher intensity in place of a higher variance. If all were free, the index could not tell them
apart. So the others follow the state's first component: the rest of the state rises with it, and
the level falls. That tilts the term structure, and leaves its height to the scale. What the others
add of their own has a narrow prior.
"""

import math

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Ints, Values
from jumpest.pricing.calibration._scaling import can_be_scaled, scaled
from jumpest.pricing.calibration._unknowns import Unknowns
from jumpest.processes._base import Process

# The first of these that a process has is the long-run level of its variance.
_LEVELS = "theta_slow", "theta", "baseline"
# The prior's standard deviations. A variance is the square of a scale, so its log varies more.
_SCALE_STD = 0.5
_STATE_STD = 1.0
_FOLLOWER_STD = 0.05
# The level's offset is this multiple of that of the state's first component.
_LEVEL_LOADING = -0.5
# A slow variance follows nothing, since the term structure shows it.
_SLOW_STATE = "v0_slow"
_SLOW_STD = 0.25


class DailyUnknowns(Unknowns):
    """The shared parameters, and then the coordinates of each date in turn.

    Attributes
    ----------
    daily_names
        The parameters that have an offset on each date. The log scale follows, if `has_scale`.
    daily_std
        The prior's standard deviation of each coordinate of a date.
    """

    def __init__(
        self, start: Process, held: list[str], centre: Values, shrinkage: float, scales: Floats
    ) -> None:
        """`scales` has a first guess of each date's scale, with a geometric mean of 1."""
        super().__init__(start, held, centre, shrinkage)
        loadings = dict.fromkeys(start._latent_state.values(), 1.0)
        levels = [name for name in _LEVELS if name in start._parameter_set.values()]
        loadings |= dict.fromkeys(levels[:1], _LEVEL_LOADING)
        self.daily_names = [name for name in loadings if name in self.names]
        self._moved = [self.names.index(name) for name in self.daily_names]
        # This matrix turns a date's coordinates into the offsets of the parameters.
        self._loadings = np.eye(len(self._moved))
        stds = np.full(len(self._moved), _STATE_STD)
        for row, name in enumerate(self.daily_names[1:], 1):
            self._loadings[row, 0] = 0.0 if name == _SLOW_STATE else loadings[name]
            stds[row] = _SLOW_STD if name == _SLOW_STATE else _FOLLOWER_STD
        self._loadings *= self.units[self._moved, None]
        self.has_scale = can_be_scaled(start)
        if not self.has_scale and not self.daily_names:
            raise ParameterError(
                f"Nothing could differ between the dates: a {type(start).__name__} has no known "
                "scale, and no free state. Take its state out of fixed=."
            )
        self.daily_std = np.append(stds, _SCALE_STD) if self.has_scale else stds

        dates = len(scales)
        size = len(self.daily_std)
        offsets = np.zeros((dates, size))
        if self.has_scale:
            offsets[:, -1] = np.log(scales)
        unbounded = np.outer([-math.inf, math.inf], np.ones(offsets.size))
        self.start = np.append(self.start, offsets)
        self.bounds = np.hstack([self.bounds, unbounded])
        self.units = np.append(self.units, np.tile(self.daily_std, dates))
        self.centre = np.append(self.centre, np.zeros(offsets.size))
        self.precision = np.append(self.precision, np.tile(1 / self.daily_std, dates))
        means = np.tile(np.diag(1 / self.daily_std), dates) / dates
        self.constraints = np.hstack([np.zeros((size, len(self.names))), means])

    def columns(self, date: int) -> Ints:
        size = len(self.daily_std)
        own = len(self.names) + date * size + np.arange(size)
        return np.append(super().columns(date), own)

    def process(self, coordinates: Floats) -> Process:
        count = len(self.names)
        shifted = coordinates[:count].copy()
        shifted[self._moved] += self._loadings @ coordinates[count : count + len(self._moved)]
        process = super().process(shifted)
        return scaled(process, math.exp(coordinates[-1])) if self.has_scale else process

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        """The shared coordinates, and those of the dates as (dates, coordinates)."""
        count = len(self.names)
        return point[:count], point[count:].reshape(-1, len(self.daily_std))
