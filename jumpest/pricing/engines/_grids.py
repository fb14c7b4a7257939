"""European prices by three methods that use an even grid: COS, PROJ and Carr and Madan's FFT.

Each works on the density times exp(x / 2), whose transform exists for every process, and against
which a covered call pays exp(-|x + k| / 2). The range doubles until the prices converge.
They are tested against Lewis's integral and against reference prices.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from jumpest._core._scipy import interpolate, ndimage
from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines._black import log_time_value
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.pricing.engines._lewis import OSCILLATION_MARGIN, driftless
from jumpest.processes._base import Process

_MAX_NODES = 1 << 17
_MAX_DOUBLINGS = 12
# These bound the memory of one step.
_MAX_CHUNK_TERMS = 2_000_000
_MAX_CHUNK_FREQUENCIES = 2048
# An exponent is capped at this, so that it cannot overflow.
_MAX_EXPONENT = 300


def _cosine(values: Complexes, u: Floats, half_range: float, k: Floats) -> Floats:
    """Covered calls by the COS method.

    See Fang and Oosterlee, "A novel pricing method for European options based on Fourier-cosine
    series expansions".
    """
    terms = (values * np.exp(1j * u * half_range)).real / (half_range * (u**2 + 0.25))
    terms[0] /= 2
    alternating_sum = terms[::2].sum() - terms[1::2].sum()
    boundary_terms = terms.sum() * np.exp(k / 2) + alternating_sum * np.exp(-k / 2)
    chunks = np.array_split(k, len(k) * len(u) // _MAX_CHUNK_TERMS + 1)
    cosine_sums = np.concatenate(
        [np.cos(np.outer(half_range - chunk, u)) @ terms for chunk in chunks]
    )
    return cosine_sums - boundary_terms * math.exp(-half_range / 2) / 2


def _inverse_fft(values: Complexes, half_range: float, oversampling: int) -> tuple[Floats, float]:
    """The inverse transform on an even grid from -2 to 2 times `half_range`, and its step."""
    size = 2 * fft.next_fast_len(oversampling * len(values))
    width = 4 * half_range
    return fft.fftshift(fft.irfft(values.conj(), size)) * size / width, width / size


def _carr_madan(values: Complexes, u: Floats, half_range: float, k: Floats) -> Floats:
    """Covered calls by the FFT, with a Black price as a control.

    See Carr and Madan, "Option valuation using the fast Fourier transform".
    """
    variance = -8 * math.log(values[0].real)
    poles = u**2 + 0.25
    grid, step = _inverse_fft((values - np.exp(-variance * poles / 2)) / poles, half_range, 4)
    black = np.exp(-np.abs(k) / 2) - np.exp(log_time_value(math.sqrt(variance), k))
    return black + ndimage.map_coordinates(
        grid, [(2 * half_range - k) / step], order=5, mode="grid-wrap"
    )


def _projection(values: Complexes, u: Floats, half_range: float, k: Floats) -> Floats:
    """Covered calls by projecting the density on cubic B-splines.

    See Kirkby, "Efficient option pricing by frame duality with the fast Fourier transform".
    """
    angle = u * 2 * half_range / fft.next_fast_len(3 * len(u))
    gram_symbol = (1208 + 1191 * np.cos(angle) + 120 * np.cos(2 * angle) + np.cos(3 * angle)) / 2520
    weights, step = _inverse_fft(
        values * np.sinc(angle / (2 * math.pi)) ** 4 / gram_symbol, half_range, 3
    )
    knots = step * np.arange(-2, len(weights) + 2) - 2 * half_range
    density = interpolate.BSpline(knots, weights, 3)
    edges = knots[3:-3]
    nodes, quadrature_weights = np.polynomial.legendre.leggauss(5)

    def integral(start: Floats, end: Floats, sign: int) -> Floats:
        x = (start + end)[:, None] / 2 + (end - start)[:, None] / 2 * nodes
        integrand = density(x) * np.exp(np.minimum(sign * x / 2, _MAX_EXPONENT))
        return integrand @ quadrature_weights * (end - start) / 2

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
    method: str,
    process: Process,
    moneyness: Floats,
    maturity: float,
    tolerance: float,
    events: EventSchedule = NO_EVENTS,
) -> tuple[Floats, float]:
    """Out-of-the-money prices in the units of `_black`, and an estimate of their error."""
    martingale = driftless(process)

    def transform(u: Floats) -> Complexes:
        chunks = np.array_split(u, len(u) // _MAX_CHUNK_FREQUENCIES + 1)
        return events.transform(np.asarray(0.5 + 1j * u, complex), maturity) * np.concatenate(
            [martingale._return_transform.evaluate(0.5 + 1j * chunk, maturity) for chunk in chunks]
        )

    half_moment = float(transform(np.zeros(1))[0].real)
    upper_bound = np.exp(-np.abs(moneyness) / 2)
    if half_moment < tolerance:
        return upper_bound, half_moment
    # A lognormal martingale with this deviation has the same E exp(X / 2).
    deviation = math.sqrt(-8 * math.log(min(half_moment, 1 - 1e-15)))
    max_frequency = 4 / deviation
    half_range = 1.2 * np.abs(moneyness).max() + 8 * deviation
    law = process._jump_law
    if law is not None and (oscillation_limit := law._jump_sizes.oscillation_limit):
        # The transform may recur, until the jumps' spread or the Brownian part has damped it.
        diffusion_cutoff = 7 / math.sqrt(process._rate_moments.minimum_variance * maturity + 1e-30)
        max_frequency = max(
            max_frequency, min(OSCILLATION_MARGIN * oscillation_limit, diffusion_cutoff)
        )
    while max_frequency * half_range < _MAX_NODES:
        if not abs(transform(np.array([max_frequency]))[0]) > tolerance * max_frequency / 10:
            break
        max_frequency *= 1.5
    covered_calls = np.full(len(moneyness), math.inf)
    error = math.inf
    for doublings in range(_MAX_DOUBLINGS):
        step = math.pi / (2 * half_range)
        u = step * np.arange(min(math.ceil(max_frequency / step), _MAX_NODES) + 1)
        values = transform(u)
        previous = covered_calls
        covered_calls = METHODS[method](values, u, half_range, moneyness)
        error = np.abs(covered_calls - previous).max() + abs(values[-1]) / u[-1]
        if error < tolerance or (doublings and len(u) > _MAX_NODES):
            break
        half_range *= 2
    return np.clip(upper_bound - covered_calls, 0.0, upper_bound), error
