"""A contour for a return so far in a tail that its density is lost in cancellation.

Along Re s = tilt, the integral inverts the density times exp(tilt x). At the saddle point, where
h = ln E exp(tilt X) - tilt x is least, that product has its bulk near x, and little cancels.
"""

import math

import numpy as np

from jumpest._core._simd import LANES
from jumpest._core._typing import Floats
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._table import ExponentTable, stable_steps
from jumpest.processes.affine._gamma_mixture import GammaMixture

# Each round of the search tries this many tilts, between the neighbours of the last round's best.
_POINTS = 4 * LANES
_ROUNDS = 8
# The first round spans these multiples of 1 / |x|. The last is the saddle of 1,000 deviations.
_NEAREST = 0.5
_FARTHEST = 1e6
# Where the saddle lies against a pole, the contour keeps this many times 1 / |x| clear of it.
CLEARANCE = 2.0
# The search ends within this many of those from the saddle.
_TOLERANCE = 3 * CLEARANCE
# A derivative of B by ψ beyond this means that the equations are about to blow up.
_MAX_SENSITIVITY = 100.0
# At a real s the exponents are real until they pass a pole. This much is rounding.
_MAX_IMAGINARY_SHARE = 1e-6


def saddle_point(
    coefficients: Coefficients, period: float, steps: int, law: GammaMixture, x: float
) -> tuple[float, float]:
    """A tilt near the saddle point, and ln E exp(tilt X) there, under the law of one date."""
    low, high = coefficients.process._return_transform.strip
    # The trial tilts are in units of 1 / x, so that h falls by at most about 1 for each unit.
    trials = np.geomspace(
        _NEAREST, np.clip(max(low * x, high * x) - _NEAREST, 1.0, _FARTHEST), _POINTS
    )
    for _ in range(_ROUNDS):
        with np.errstate(all="ignore"):
            s = (trials / x).astype(complex).reshape(-1, LANES)
            stable = stable_steps(coefficients, period, np.abs(s).max())
            table = ExponentTable(coefficients, period, s, 0.0, max(steps, stable))
            logs = _log_transform(table, law)
        best = int(np.argmin(logs - trials))
        clear = max(int(trials.searchsorted(trials[best] - CLEARANCE, "right")) - 1, 0)
        beyond = trials[min(best + 1, _POINTS - 1)]
        tilt = float(trials[clear] / x)
        log_transform = float(logs[clear])
        if beyond - trials[clear] < _TOLERANCE:
            break
        trials = np.linspace(trials[clear], beyond, _POINTS)
    return tilt, log_transform


def _log_transform(table: ExponentTable, law: GammaMixture) -> Floats:
    """ln E exp(sX) at real s that move away from 0. It is infinite from its first pole on."""
    c = table.coefficients
    s = table.s.real.ravel()
    exponents = table.exponents()
    b = exponents[:-1].real
    a = exponents[-1].real
    factors = range(c.structure.size)
    rise = [c["rise", i] for i in factors] @ b
    per_fall = [c["per_fall", i] for i in factors] @ b
    low, high = c.process._return_transform.strip
    finite = (low < s) & (s < high) & (rise + s * c["price_rise",] < 1)
    finite &= (per_fall - s < c["rate",]) | (c["rate",] == 0)
    finite &= (np.abs(exponents.imag) < _MAX_IMAGINARY_SHARE * (1 + np.abs(exponents.real))).all(
        axis=0
    )
    scaled = law.scales[0].T @ b
    finite &= (scaled < 1).all(axis=0) & (table.sensitivity() < _MAX_SENSITIVITY)
    by_component = a - law.shapes[0] @ np.log1p(-scaled)
    result = np.logaddexp.reduce(by_component, axis=0) - math.log(len(by_component))
    return np.where(np.logical_and.accumulate(finite & np.isfinite(result)), result, math.inf)
