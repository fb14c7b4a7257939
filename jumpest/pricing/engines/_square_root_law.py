"""The mean of √X and puts on it, from the Laplace transform L(z) = E exp(-zX) of a positive X.

The mean needs the transform on the real axis alone:

    E √X = integral of (1 - L(s)) / s^(3/2) ds / (2 √π).

A put on √X is a portfolio of puts on X, whose values P(x) = E max(x - X, 0) have the transform
L(z) / z^2:

    E max(K - √X, 0) = P(K^2) / (2K) + integral of P(k^2) / (2 k^2) dk from 0 to K.

P comes from the trapezoidal rule on a Bromwich contour, which is a Fourier series. Its terms are
tapered, as in Abate and Whitt's Euler algorithm, so it converges quickly wherever P is smooth. P is
least smooth at the lowest value of X. So the distances from there are split into bands that grow
geometrically, and each band has a series of its own, which all the strikes share. No series needs
a frequency far above its damping, where the Riccati equations of a jumping state are slow to solve.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._typing import Complexes, Floats, Ints

# The values of ln(s E X) at which the transform is taken on the real axis.
_LOG_STEP = 0.4
_LOG_ARGUMENTS = np.arange(-14, 18, _LOG_STEP)
# X is below its floor with a probability whose log is at most this.
_LOG_MASS_BELOW_FLOOR = -50.0
# Each band reaches this many times as far above the floor as the one before.
_BAND_RATIO = 4.0
# The first band reaches about this share of the floor, or of a lower strike's distance from it.
_FIRST_BAND = 0.05
# No band reaches less than this share of the mean.
_NARROWEST_BAND = 1e-6
# A series has twice its band's reach as its period. The log of the damping over a period is this.
_DAMPING = 20.0
_FIRST_TERMS = 64
_MAX_TERMS = 4096
# The taper is erfc(steepness (position - middle)) / 2, for positions from 0 to 1.
_TAPER_STEEPNESS = 9.0
_TAPER_MIDDLE = 0.55
# The error of a series is its difference from one with this share of the terms.
_SHORTER_SERIES = 0.75
# The error that aliasing and rounding leave in P(x), as a share of x.
_NOISE = 2e-8
# The integral over k has this many panels in each band, with Gauss's rule on each.
_PANELS_PER_BAND = 8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# The most entries in a table of points by terms.
_MAX_TABLE = 1_000_000


class Atoms(NamedTuple):
    """Values of X that have probabilities of their own."""

    values: Floats
    masses: Floats

    def root_puts(self, strikes: Floats) -> Floats:
        """What the atoms add to E max(strike - √X, 0)."""
        order = self.values.argsort()
        roots = np.sqrt(self.values[order])
        masses = self.masses[order]
        below = roots.searchsorted(strikes)
        probability = np.append(0.0, masses.cumsum())[below]
        return strikes * probability - np.append(0.0, (masses * roots).cumsum())[below]


class SquareRootLaw:
    """The law of √X, where X is a mixture with these `weights`, and has the mean `mean_square`.

    `log_transforms(z)` gives ln L(z) for each component, as (components, z). Any `atoms` are a part
    of that law, and are priced exactly.
    """

    def __init__(
        self,
        log_transforms: Callable[[Complexes], Complexes],
        weights: Floats,
        mean_square: float,
        atoms: Atoms,
    ) -> None:
        self._log_transforms = log_transforms
        self._weights = weights
        self._mean_square = mean_square
        self._atoms = atoms
        s = np.exp(_LOG_ARGUMENTS) / mean_square
        logs = special.logsumexp(
            log_transforms(np.asarray(s, complex)).real, axis=0, b=weights[:, None]
        )
        # Subtracting the integral for a constant X leaves an integrand that vanishes at both ends.
        integrand = (np.exp(-s * mean_square) - np.exp(logs)) / np.sqrt(4 * math.pi * s)
        self.mean = math.sqrt(mean_square) + _LOG_STEP * float(integrand.sum())
        # By Chernoff's bound, P(X < x) is at most exp(sx) L(s), for every s.
        self._floor = max(float(((_LOG_MASS_BELOW_FLOOR - logs) / s).max()), 0.0)
        self._real_axis = s, logs

    def puts(self, strikes: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """E max(strike - √X, 0), and its error. `tolerance` is a share of the strike."""
        puts = self._atoms.root_puts(strikes)
        errors = _NOISE * strikes
        has_value = strikes**2 > self._floor
        if has_value.any():
            levels, position = np.unique(strikes[has_value], return_inverse=True)
            values, level_errors = self._continuous_puts(levels, tolerance)
            puts[has_value] += values[position]
            errors[has_value] += level_errors[position]
        return puts, errors

    def _continuous_puts(self, strikes: Floats, tolerance: float) -> Floats:
        """The puts without the atoms, and their errors, for rising strikes above the floor."""
        floor = self._floor
        reaches = self._band_reaches(strikes**2 - floor)
        grid = np.linspace(np.append(0.0, reaches[:-1]), reaches, _PANELS_PER_BAND + 1)
        edges = np.union1d(np.sqrt(floor + grid).clip(max=strikes[-1]), strikes)
        half_widths = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half_widths * (1 + _NODES)
        node_weights = half_widths * _WEIGHTS / (2 * nodes**2)
        points = np.append(strikes, nodes) ** 2
        bands = reaches.searchsorted(points - floor).clip(max=len(reaches) - 1)

        def root_puts(at_points: Floats) -> Floats:
            at_strikes, at_nodes = np.split(at_points, [len(strikes)])
            panels = (at_nodes.reshape(nodes.shape) * node_weights).sum(axis=1)
            integrals = np.append(0.0, panels.cumsum())[edges.searchsorted(strikes)]
            return at_strikes / (2 * strikes) + integrals

        values = np.zeros(len(points))
        changes = np.zeros(len(points))
        unfinished = np.flatnonzero(self._has_mass_below(floor + reaches))
        terms = np.zeros((len(unfinished), 0), complex)
        while len(unfinished) and terms.shape[1] < _MAX_TERMS:
            orders = np.arange(terms.shape[1], max(2 * terms.shape[1], _FIRST_TERMS))
            terms = np.hstack([terms, self._series_terms(reaches[unfinished], orders)])
            needs_more = np.zeros(len(unfinished), bool)
            for row, band in enumerate(unfinished):
                inside = bands == band
                full, shorter = _sum_series(terms[row], (points[inside] - floor) / reaches[band])
                values[inside] = full
                changes[inside] = full - shorter
                band_errors = np.abs(root_puts(changes * inside))
                needs_more[row] = (band_errors > tolerance * strikes / len(reaches)).any()
            unfinished = unfinished[needs_more]
            terms = terms[needs_more]
        return np.array([root_puts(values), np.abs(root_puts(changes))])

    def _band_reaches(self, distances: Floats) -> Floats:
        """How far above the floor each band ends, for strikes at these rising distances."""
        narrowest = _NARROWEST_BAND * self._mean_square
        unit = max(self._mean_square - self._floor, narrowest)
        first = max(min(_FIRST_BAND * self._floor, distances[0], unit), narrowest)
        ends = np.array([first, max(distances[-1], first)])
        low, high = np.ceil(np.log(ends / unit) / math.log(_BAND_RATIO))
        return unit * _BAND_RATIO ** np.arange(low, high + 1)

    def _has_mass_below(self, levels: Floats) -> Floats:
        """Whether Chernoff's bound leaves X a chance worth counting of being below each level."""
        s, logs = self._real_axis
        return (np.outer(levels, s) + logs).min(axis=1) > math.log(_NOISE)

    def _series_terms(self, reaches: Floats, orders: Ints) -> Complexes:
        """The Fourier coefficients of the damped P, as (bands, orders)."""
        contour = np.asarray(_DAMPING / 2 + 1j * math.pi * orders, complex)
        z = (contour / reaches[:, None]).ravel()
        transform = self._weights @ np.exp(self._log_transforms(z) + z * self._floor)
        transform -= self._atoms.masses @ np.exp(np.outer(self._floor - self._atoms.values, z))
        terms = (transform / z**2).reshape(len(reaches), -1) / reaches[:, None]
        return np.where(orders == 0, terms / 2, terms)


def _sum_series(terms: Complexes, positions: Floats) -> Floats:
    """P at `positions` from 0 to 1 in a band's reach: by all the terms, and by fewer."""
    orders = np.arange(len(terms))
    shares = orders[:, None] / (len(terms) * np.array([1.0, _SHORTER_SERIES]))
    tapered = terms[:, None] * special.erfc(_TAPER_STEEPNESS * (shares - _TAPER_MIDDLE)) / 2
    parts = np.array_split(positions, 1 + len(positions) * len(terms) // _MAX_TABLE)
    sums = np.vstack(
        [np.vander(np.exp(1j * math.pi * p), len(terms), True) @ tapered for p in parts]
    )
    return np.exp(_DAMPING / 2 * positions) * sums.real.T
