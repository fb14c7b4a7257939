"""Dynamics that several dates share, and the few coordinates that each date has of its own.

A date has two main coordinates, which a volatility index can tell apart. The log of its scale,
which multiplies all jumps and shocks, sets the height of the term structure. The offset of its
state's first component sets the slope. Some other values follow that offset:

- The rest of the state rises with it, and the long-run level falls.
- The variance's volatility and its rate of reversion rise as its square root. Otherwise a high
  variance would flatten the smile, as it does in a square-root process and not in markets.

Each follower also has an offset of its own, with a narrow prior. All coordinates have a mean of 0
over the dates, so the shared values describe a typical date.
"""

import math

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.pricing.calibration._scaling import can_be_scaled, scaled
from jumpest.pricing.calibration._unknowns import Unknowns
from jumpest.processes._base import Process

# A follower's offset is this multiple of that of the state's first component.
_VARIANCE_LOADINGS = dict.fromkeys(["kappa", "sigma_v", "speed", "vol"], 0.5)
_LEVEL_LOADING = -0.5
# The first of these that a process has is the long-run level of its variance.
_LEVELS = "theta_slow", "theta", "baseline"
# The prior's standard deviations. A variance is the square of a scale, so its log varies more.
_SCALE_STD = 0.5
_STATE_STD = 1.0
_FOLLOWER_STD = 0.05
# A slow variance follows nothing, since the term structure shows it.
_SLOW_STATE = "v0_slow"
_SLOW_STD = 0.25


def _loadings(process: Process, free: list[str]) -> Values:
    """For each free parameter that differs by date, its multiple of the first one's offset."""
    loadings = dict.fromkeys(process._latent_state.values(), 1.0)
    levels = [name for name in _LEVELS if name in process._parameter_set.values()]
    loadings |= dict.fromkeys(levels[:1], _LEVEL_LOADING)
    if "v0" in free:
        loadings |= _VARIANCE_LOADINGS
    return {name: loading for name, loading in loadings.items() if name in free}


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
        loadings = _loadings(start, self.names)
        self.daily_names = list(loadings)
        self.has_scale = can_be_scaled(start)
        size = len(loadings) + self.has_scale
        if not size:
            raise ParameterError(
                f"Nothing could differ between the dates: a {type(start).__name__} has no known "
                "scale, and no free state. Take its state out of fixed=."
            )
        # This matrix turns a date's coordinates into offsets of its process's inputs.
        self._offsets = np.zeros((len(self.names) + self.has_scale, size))
        self.daily_std = np.full(size, _STATE_STD)
        for column, name in enumerate(loadings):
            row = self.names.index(name)
            self._offsets[row, column] = self.units[row]
            if column and name == _SLOW_STATE:
                self.daily_std[column] = _SLOW_STD
            elif column:
                self._offsets[row, 0] = loadings[name] * self.units[row]
                self.daily_std[column] = _FOLLOWER_STD
        first_guess = np.zeros((len(scales), size))
        if self.has_scale:
            self._offsets[-1, -1] = 1.0
            self.daily_std[-1] = _SCALE_STD
            self.input_units = np.append(self.input_units, 1.0)
            first_guess[:, -1] = np.log(scales)
        self._add_dates(first_guess)

    def _add_dates(self, first_guess: Floats) -> None:
        dates, size = first_guess.shape
        unbounded = np.outer([-math.inf, math.inf], np.ones(first_guess.size))
        self.start = np.append(self.start, first_guess)
        self.bounds = np.hstack([self.bounds, unbounded])
        self.units = np.append(self.units, np.tile(self.daily_std, dates))
        self.centre = np.append(self.centre, np.zeros(first_guess.size))
        self.precision = np.append(self.precision, np.tile(1 / self.daily_std, dates))
        means = np.tile(np.diag(1 / self.daily_std), dates) / dates
        self.constraints = np.hstack([np.zeros((size, len(self.names))), means])

    def input_matrix(self, date: int) -> Floats:
        count, size = self._offsets.shape
        shared = len(self.names)
        matrix = np.zeros((count, len(self.start)))
        matrix[:shared, :shared] = np.eye(shared)
        matrix[:, shared + date * size : shared + (date + 1) * size] = self._offsets
        return matrix

    def process(self, inputs: Floats) -> Process:
        process = super().process(inputs[: len(self.names)])
        return scaled(process, math.exp(inputs[-1])) if self.has_scale else process

    def process_of_date(self, shared: Floats, daily: Floats) -> Process:
        """The process of any date, from the `shared` coordinates and its own."""
        inputs = self._offsets @ daily
        inputs[: len(shared)] += shared
        return self.process(inputs)

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        """The shared coordinates, and those of the dates as (dates, coordinates)."""
        count = len(self.names)
        return point[:count], point[count:].reshape(-1, len(self.daily_std))
