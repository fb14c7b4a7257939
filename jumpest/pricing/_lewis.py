"""European prices from the characteristic function, by Lewis's integral.

The integral runs along Im u = -1/2, where every process with a finite forward has a
transform. Subtracting the Black-Scholes transform that agrees at u = -i/2 removes the
integrand's poles, so the trapezoid rule converges geometrically. The step is halved
until the prices stand still.

It is tested against Black's and Merton's closed forms, against reference prices for
the switching process, and against simulation.
"""

import math
from dataclasses import replace

import numpy as np

from jumpest._errors import AccuracyWarning, ParameterError, warn
from jumpest._typing import Complexes, Flags, Floats
from jumpest.pricing._black import log_time_value
from jumpest.processes._base import Process

_TOLERANCE = 1e-11
_MOST_NODES = 1 << 19


def time_values(process: Process, moneyness: Floats, maturity: float) -> tuple[Floats, float]:
    """Out-of-the-money prices in the units of `_black`, and an estimate of their error.

    `moneyness` is ln(forward / strike), and the forward grows at the process's `mu`.
    """

    centred = replace(process, mu=0.0)

    def transform(u: Floats) -> Complexes:
        return centred._transform(0.5 + 1j * u, maturity)

    level = float(transform(np.zeros(1))[0].real)
    if not 0 < level < 1:
        raise ParameterError(
            f"The variance over {maturity:g} years is too small or too large to price."
        )
    variance = -8 * math.log(level)
    values, wanted = np.zeros(len(moneyness)), ~_worthless(centred, moneyness, maturity, variance)
    moneyness = moneyness[wanted]

    def integral(u: Floats) -> tuple[Floats, float]:
        sums, size = np.zeros(len(moneyness)), 0.0
        for part in np.array_split(u, len(u) * max(len(moneyness), 1000) // 1_000_000 + 1):
            poles = part**2 + 0.25
            terms = (np.exp(-variance * poles / 2) - transform(part)) / (math.pi * poles)
            sums += (np.exp(1j * np.outer(moneyness, part)) @ terms).real
            size += float(np.abs(terms).sum())
        return sums, size

    # The Brownian part alone makes the integrand negligible beyond `certain`. A variance
    # that moves has no useful floor, so there the transform itself has to show it.
    certain = math.sqrt(-2 * math.log(_TOLERANCE) / maturity / max(process._least_variance, 1e-30))
    reach = certain if hasattr(process, "sigma") else min(8 / math.sqrt(variance), certain)
    while (
        reach < min(certain, 1e7) and abs(transform(np.array([reach]))[0]) > _TOLERANCE * reach / 10
    ):
        reach *= 1.5
    step = 2 * math.pi / (2 * np.abs(moneyness).max(initial=0.0) + 24 * math.sqrt(variance))
    nodes = min(math.ceil(reach / step), _MOST_NODES // 4)
    error = (
        0.0
        if nodes * step >= reach
        else float(abs(transform(np.array([nodes * step]))[0]) / (nodes * step))
    )
    sums, size = integral(step * np.arange(1, nodes + 1))
    correction, size, change = step * sums, step * size, math.inf
    while change > _TOLERANCE and 2 * nodes <= _MOST_NODES:
        halved = (correction + step * integral(step * (np.arange(nodes) + 0.5))[0]) / 2
        change = float(np.abs(halved - correction).max(initial=0.0))
        correction, step, nodes = halved, step / 2, 2 * nodes
    error += change
    if error > 100 * _TOLERANCE:
        warn(
            f"Prices at maturity {maturity:g} are accurate only to about {error:.0e} of the spot, "
            "because the diffusion is tiny beside the jumps.",
            AccuracyWarning,
        )
    black = np.exp(log_time_value(math.sqrt(variance), moneyness))
    # Only an error smaller than the one reported can make the sum negative.
    values[wanted] = np.maximum(black + correction, 0.0)
    return values, error + min(size, 1e-13)


def _worthless(centred: Process, moneyness: Floats, maturity: float, variance: float) -> Flags:
    """Which strikes are provably worth nothing, and so need not shorten the step.

    Out of the money, the payoff is at most strike * (S / strike)^s, for s above 1 in a call and
    below 0 in a put.
    """
    worthless = np.zeros(len(moneyness), dtype=bool)
    for side, edge in zip((-1, 1), centred._tilt_range(), strict=True):
        far = -side * moneyness > 40 * math.sqrt(variance)
        if far.any():
            s = 0.5 + side * (0.5 + min(1 / math.sqrt(variance), abs(edge) / 2))
            with np.errstate(all="ignore"):
                moment = np.log(centred._transform(np.array([s + 0j]), maturity)[0].real)
            worthless |= far & (moment + (s - 0.5) * moneyness < math.log(1e-5 * _TOLERANCE))
    return worthless
