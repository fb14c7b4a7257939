"""The unknowns of a calibration, each mapped to the real line, and the values they are held near.

A point of the search is a vector. Each date's process is built from a few *inputs*, which are
linear in the point. Only they are varied for a Jacobian, so its work grows in proportion to the
number of dates.
"""

import math

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._domains import REAL
from jumpest._core._typing import Floats, Values
from jumpest.pricing.calibration._families import SEARCH_BOUNDS
from jumpest.processes._base import Process

# The constants are in the unconstrained coordinates of the search.
# A search starts at least this far inside its bounds, and above this coordinate.
_START_MARGIN = 1e-3
_MIN_START = -30
# A parameter with no limits has a unit of at least this size.
_MIN_UNIT = 0.1
# The prior's standard deviation of a logit, and of a log for which none is declared.
_LOGIT_STD = 1.0
_LOG_STD = 1.5
# A fit to returns may end at a limit, so a centre is kept this many deviations from a usual value.
_MAX_CENTRE_DEVIATIONS = 3.0


def calibrated_values(process: Process) -> dict[str, float]:
    """The parameters other than `mu`, and the current state."""
    values = process._parameter_set.values() | process._latent_state.values()
    return {name: value for name, value in values.items() if name != "mu"}


def _declarations(process: Process) -> dict[str, Parameter]:
    return process._parameter_set.declarations() | process._latent_state.declarations()


def _prior_std(parameter: Parameter, centre: float) -> float:
    """The standard deviation of a parameter's coordinate about its `centre`."""
    if parameter.domain == REAL:
        return max(abs(centre), _MIN_UNIT)
    if parameter.prior is not None and parameter.prior.family == "LogNormal":
        return parameter.prior.second
    return _LOGIT_STD if parameter.domain.high < math.inf else _LOG_STD


def plausible_values(process: Process, estimates: Values, usual: Values) -> Values:
    """The `usual` values of the parameters of `process`, with any `estimates` in their place."""
    declared = _declarations(process)
    values = dict(usual)
    for name in estimates.keys() & calibrated_values(process).keys():
        values[name] = estimates[name]
        if name in usual and declared[name].domain != REAL:
            domain = declared[name].domain
            middle = domain.to_unconstrained(usual[name])
            margin = _MAX_CENTRE_DEVIATIONS * _prior_std(declared[name], usual[name])
            low, high = (domain.from_unconstrained(middle + side) for side in (-margin, margin))
            values[name] = min(max(estimates[name], low), high)
    return values


class Unknowns:
    """The free parameters of one process, with a normal prior on the coordinate of each.

    Attributes
    ----------
    names, domains
        Those of the parameters. A subclass may add further columns after theirs.
    start, bounds, units
        Where the search starts, its limits as (2, columns), and the size of a large step.
    input_units
        The size of a large step in each input.
    centre, precision
        The prior's mean, and one over its standard deviation, which is 0 where there is no prior.
    constraints
        Rows whose products with a point are held at 0.
    """

    def __init__(self, start: Process, held: list[str], centre: Values, shrinkage: float) -> None:
        values = calibrated_values(start)
        declared = _declarations(start)
        self._template = start
        self.shrinkage = shrinkage
        self.names = [name for name in values if name not in held]
        self.domains = [declared[name].domain for name in self.names]
        coordinates = []
        precision = []
        for name, domain in zip(self.names, self.domains, strict=True):
            limits = SEARCH_BOUNDS.get(name, (domain.low, domain.high))
            middle = centre.get(name, values[name])
            coordinates.append(
                [domain.to_unconstrained(value) for value in (*limits, values[name], middle)]
            )
            has_prior = name in centre and math.isfinite(coordinates[-1][-1])
            precision.append(1 / _prior_std(declared[name], middle) if has_prior else 0.0)
        low, high, point, middles = np.reshape(coordinates, (-1, 4)).T
        self.bounds = np.array([low, high])
        self.start = np.clip(
            np.maximum(point, _MIN_START), low + _START_MARGIN, high - _START_MARGIN
        )
        self.precision = math.sqrt(shrinkage) * np.array(precision)
        self.centre = np.where(self.precision > 0, middles, 0.0)
        # A parameter with no limits moves in units of its own size.
        is_unbounded = [domain == REAL for domain in self.domains]
        self.units = np.where(is_unbounded, np.maximum(np.abs(self.start), _MIN_UNIT), 1.0)
        self.input_units = self.units
        self.constraints = np.zeros((0, len(self.names)))

    def input_matrix(self, date: int) -> Floats:
        """The matrix that turns a point into the inputs of this date's process."""
        return np.eye(len(self.names))

    def process(self, inputs: Floats) -> Process:
        """The process with these `inputs`."""
        values = {
            name: domain.from_unconstrained(x)
            for name, domain, x in zip(self.names, self.domains, inputs, strict=True)
        }
        return self._template._parameter_set.replace(values)
