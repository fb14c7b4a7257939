"""The Esscher transform of any affine process, as another member of its own family.

Weighting paths by exp(tilt X) adds tilt cov(X, Y) to the drift of the factors Y, by Girsanov's
theorem. It multiplies the jump measure by exp(tilt J), so the exponential variable Z gets the mean
1 / (1 - tilt price_rise), and the independent part of J is tilted by itself. The result is affine
again. The family's parameters are then solved for, so that they give those dynamics.

A variance premium shifts the Brownian motion of each square-root factor, in proportion to the root,
so that the factor's drift gains the premium times the factor.
"""

import math
from typing import Any

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.processes.affine._dynamics import Dynamics


def tilted(process: Any, tilt: float, factor: float, premium: float = 0.0) -> Any:
    """`process` under the tilt and a variance `premium`, with its intensity times `factor`."""
    dynamics = process._dynamics
    law = dynamics._jumps.law
    same = np.ones(dynamics._size)
    size = math.sqrt(law._second_moment) or 1.0 if law else 1.0
    wanted = _coefficients(dynamics, same, tilt, factor, premium)
    scale = np.maximum(np.abs(wanted), np.abs(_coefficients(dynamics, same)))

    def gaps(trial: Any, logs: Floats) -> Floats:
        found = _coefficients(trial._dynamics, np.exp(-logs) if len(logs) else same)
        laws = (
            trial._dynamics._jumps.law._fingerprint(size) - law._fingerprint(size, tilt)
            if law
            else []
        )
        return np.append((found - wanted) / np.where(scale > 0, scale, 1.0), laws)

    try:
        return process._solved(gaps)[0]
    except ParameterError:
        # A family may be closed only if its factors change their unit, as an intensity does.
        found, logs = process._solved(gaps, dynamics._size)
        states, weights = process._now()
        return found._at(states * np.exp(logs), weights)


def _coefficients(
    dynamics: Dynamics, units: Floats, tilt: float = 0.0, factor: float = 1.0, premium: float = 0.0
) -> Floats:
    """All the numbers in the tilted dynamics of the factors times `units`, but the law's."""
    covariances = dynamics._covariances
    jumps = dynamics._jumps
    per_row = 1 / np.append(units, 1.0)
    with_price = np.append(1.0, units)
    stretch = 1 / (1 - tilt * jumps.price_rise)
    shift, rise, per_fall = dynamics._moves()
    drift = dynamics._drift_rows + tilt * covariances[:, 0, 1:]
    for at in dynamics._square_roots if premium else ():
        drift[at] += premium * covariances[at, at + 1, 1:] / covariances[at, at + 1, at + 1]
    parts = (
        drift * np.outer(per_row, units),
        covariances * np.multiply.outer(per_row, np.outer(with_price, with_price)),
        factor * per_row * dynamics._intensity.row(dynamics._size),
        units * shift,
        units * per_fall,
        stretch * with_price * np.append(jumps.price_rise, rise),
    )
    return np.concatenate([part.ravel() for part in parts])
