"""European prices by three methods that use an even grid: COS, PROJ and Carr and Madan's FFT.

Each works on the density times exp(x / 2), whose transform exists for every process, and against
which a covered call pays exp(-|x + k| / 2). The range doubles until the prices stand still.
They are tested against Lewis's integral and against reference prices.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, interpolate, ndimage

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines._black import log_time_value
from jumpest.pricing.engines._lewis import driftless
from jumpest.processes._base import Process

_MOST_NODES = 1 << 17


def _cosine(values: Complexes, u: Floats, half: float, k: Floats) -> Floats:
    """Fang and Oosterlee, "A novel pricing method for European options based on Fourier-cosine
    series expansions"."""
    terms = (values * np.exp(1j * u * half)).real / (half * (u**2 + 0.25))
    terms[0] /= 2
    ends = terms.sum() * np.exp(k / 2) + (terms[::2].sum() - terms[1::2].sum()) * np.exp(-k / 2)
    parts = np.array_split(k, len(k) * len(u) // 2_000_000 + 1)
    waves = np.concatenate([np.cos(np.outer(half - part, u)) @ terms for part in parts])
    return waves - ends * math.exp(-half / 2) / 2


def _on_grid(values: Complexes, half: float, fineness: int) -> tuple[Floats, float]:
    """The inverse transform, from -2 `half` in equal steps to 2 `half`, and the step."""
    size = 2 * fft.next_fast_len(fineness * len(values))
    return fft.fftshift(fft.irfft(values.conj(), size)) * size / (4 * half), 4 * half / size


def _carr_madan(values: Complexes, u: Floats, half: float, k: Floats) -> Floats:
    """Carr and Madan, "Option valuation using the fast Fourier transform", less a Black price."""
    variance = -8 * math.log(values[0].real)
    poles = u**2 + 0.25
    grid, step = _on_grid((values - np.exp(-variance * poles / 2)) / poles, half, 4)
    black = np.exp(-np.abs(k) / 2) - np.exp(log_time_value(math.sqrt(variance), k))
    return black + ndimage.map_coordinates(grid, [(2 * half - k) / step], order=5, mode="grid-wrap")


def _projection(values: Complexes, u: Floats, half: float, k: Floats) -> Floats:
    """Kirkby, "Efficient option pricing by frame duality with the fast Fourier transform"."""
    angle = u * 2 * half / fft.next_fast_len(3 * len(u))
    overlap = (1208 + 1191 * np.cos(angle) + 120 * np.cos(2 * angle) + np.cos(3 * angle)) / 2520
    weights, step = _on_grid(values * np.sinc(angle / (2 * math.pi)) ** 4 / overlap, half, 3)
    knots = step * np.arange(-2, len(weights) + 2) - 2 * half
    density = interpolate.BSpline(knots, weights, 3)
    edges = knots[3:-3]
    nodes, shares = np.polynomial.legendre.leggauss(5)

    def integral(start: Floats, end: Floats, sign: int) -> Floats:
        x = (start + end)[:, None] / 2 + (end - start)[:, None] / 2 * nodes
        return density(x) * np.exp(np.minimum(sign * x / 2, 300)) @ shares * (end - start) / 2

    below = np.append(0.0, integral(edges[:-1], edges[1:], 1).cumsum())
    above = np.append(integral(edges[:-1], edges[1:], -1)[::-1].cumsum()[::-1], 0.0)
    cell = edges.searchsorted(-k) - 1
    low = below[cell] + integral(edges[cell], -k, 1)
    high = above[cell + 1] + integral(-k, edges[cell + 1], -1)
    return np.exp(k / 2) * low + np.exp(-k / 2) * high


METHODS: dict[str, Callable[[Complexes, Floats, float, Floats], Floats]] = {
    "cos": _cosine,
    "proj": _projection,
    "fft": _carr_madan,
}


def time_values(
    method: str, process: Process, moneyness: Floats, maturity: float, tolerance: float
) -> tuple[Floats, float]:
    """Out-of-the-money prices in the units of `_black`, and an estimate of their error."""
    centred = driftless(process)

    def transform(u: Floats) -> Complexes:
        parts = np.array_split(u, len(u) // 2048 + 1)
        return np.concatenate(
            [centred._return_transform.evaluate(0.5 + 1j * part, maturity) for part in parts]
        )

    level = float(transform(np.zeros(1))[0].real)
    most = np.exp(-np.abs(moneyness) / 2)
    if level < tolerance:
        return most, level
    deviation = math.sqrt(-8 * math.log(min(level, 1 - 1e-15)))
    reach = 4 / deviation
    half = 1.2 * np.abs(moneyness).max() + 8 * deviation
    if process._jump_law is not None and process._jump_law._jump_sizes.oscillation_limit:
        certain = 7 / math.sqrt(process._rate_moments.minimum_variance * maturity + 1e-30)
        reach = max(reach, min(2.5 * process._jump_law._jump_sizes.oscillation_limit, certain))
    while (
        reach * half < _MOST_NODES and abs(transform(np.array([reach]))[0]) > tolerance * reach / 10
    ):
        reach *= 1.5
    prices = np.full(len(moneyness), math.inf)
    error = math.inf
    for doublings in range(12):
        step = math.pi / (2 * half)
        u = step * np.arange(min(math.ceil(reach / step), _MOST_NODES) + 1)
        values = transform(u)
        previous = prices
        prices = METHODS[method](values, u, half, moneyness)
        error = np.abs(prices - previous).max() + abs(values[-1]) / u[-1]
        if error < tolerance or (doublings and len(u) > _MOST_NODES):
            break
        half *= 2
    return np.clip(most - prices, 0.0, most), error
