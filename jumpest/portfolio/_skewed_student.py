"""The law behind the copula: Student variables that now and then all shift down together.

    x = y + b shifts

Here y is multivariate Student with unit variances, and b is 1 with a small probability and
otherwise 0. Each factor's shift is in proportion to its correlation with the market. So joint falls
are more likely than joint rises. With no shifts, the copula is Student's.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jumpest._core._jit import kernel
from jumpest._core._typing import Floats, Ints, Values
from jumpest.portfolio._book import MAX_SCORE

# Cubic pieces between this many knots map scores to variables with an error of about 1e-8.
_KNOTS = 257


@dataclass(frozen=True, eq=False)
class SkewedStudent:
    """The law of x. Arrays of variables and of scores have a column for each factor."""

    degrees: float
    probability: float
    shifts: Floats

    @classmethod
    def of(cls, values: Values, loadings: Floats) -> "SkewedStudent":
        """The law at some parameter `values`, for factors with these market `loadings`."""
        shifts = -values["downside_shift"] * loadings
        return cls(values["degrees"], values["downside_probability"], shifts)

    def log_density(self, count: Ints | int, plain: Floats, shifted: Floats) -> Floats:
        """That of `count` variables, without the determinant of their correlation.

        `plain` and `shifted` are the quadratic forms of x, and of x less the shifts.
        """
        degrees = self.degrees
        constant = special.gammaln((degrees + count) / 2) - special.gammaln(degrees / 2)
        constant -= count / 2 * math.log(math.pi * (degrees - 2))
        first, second = self._log_terms(count, plain, shifted)
        # A missing variable stays NaN.
        with np.errstate(invalid="ignore"):
            return constant + np.logaddexp(first, second)

    def _log_terms(self, count: Ints | int, plain: Floats, shifted: Floats) -> list[Floats]:
        """The logs of the density's two terms, apart from its constant."""
        power = (self.degrees + count) / 2
        log_chances = [
            math.log(chance) if chance else -math.inf
            for chance in (1 - self.probability, self.probability)
        ]
        return [
            log_chance - power * np.log1p(quadratic / (self.degrees - 2))
            for log_chance, quadratic in zip(log_chances, (plain, shifted), strict=True)
        ]

    def marginal_log_densities(self, x: Floats) -> Floats:
        """That of each variable alone."""
        return self.log_density(1, x**2, (x - self.shifts) ** 2)

    @cached_property
    def _knots(self) -> tuple[Floats, Floats, Floats]:
        """By factor and knot: u = asinh x, the score e, and du / de."""
        deviation = math.sqrt(1 - 2 / self.degrees)
        widest = -special.stdtrit(self.degrees, special.ndtr(-MAX_SCORE)) * deviation
        u = np.linspace(-1, 1, _KNOTS)[:, None] * math.asinh(widest + np.abs(self.shifts).max())
        x = np.sinh(u)
        # The nearer tail keeps its precision.
        side = np.where(x < 0, 1, -1)
        tail = (1 - self.probability) * special.stdtr(self.degrees, side * x / deviation)
        shifted = special.stdtr(self.degrees, side * (x - self.shifts) / deviation)
        scores = side * special.ndtri(tail + self.probability * shifted)
        log_normal = -(scores**2) / 2 - math.log(2 * math.pi) / 2
        slopes = np.exp(log_normal - self.marginal_log_densities(x)) / np.cosh(u)
        return np.broadcast_to(u, scores.shape).T.copy(), scores.T.copy(), slopes.T.copy()

    def variables(self, scores: Floats) -> Floats:
        """The x whose distribution functions equal those of the standard normal `scores`."""
        u, knots, slopes = self._knots
        return np.sinh(_hermite(scores.clip(-MAX_SCORE, MAX_SCORE), knots, u, slopes))

    def scores(self, variables: Floats) -> Floats:
        """The inverse of `variables`."""
        knots, scores, slopes = self._knots
        return _hermite(np.arcsinh(variables), knots, scores, 1 / slopes)

    def covariance(self, correlation: Floats) -> Floats:
        """That of x, where y has this `correlation`."""
        variance = self.probability * (1 - self.probability)
        return correlation + variance * np.outer(self.shifts, self.shifts)

    def moments_without_shift(self, moments: Floats) -> Floats:
        """The second moments of y, from those of x."""
        return moments - self.probability * np.outer(self.shifts, self.shifts)

    def shifted(self, y: Floats, uniforms: Floats) -> Floats:
        """Draws of x, from those of `y` and one of the `uniforms` for each."""
        return y + np.outer(uniforms < self.probability, self.shifts)

    def _cases(self, correlation: Floats, known: Ints, given: Floats) -> tuple[Floats, Floats]:
        """The `known` entries of y without the shift and with it, and their quadratic forms."""
        cases = np.array([given, given - self.shifts[known]])
        solved = np.linalg.solve(correlation[np.ix_(known, known)], cases.T).T
        return cases, (cases * solved).sum(axis=1)

    def outer_chance(self, correlation: Floats, known: Ints, given: Floats) -> float:
        """The chance that the `known` entries lie further from their centre than those `given`."""
        _, quadratics = self._cases(correlation, known, given)
        ratios = quadratics / len(known) * self.degrees / (self.degrees - 2)
        tails = special.fdtrc(len(known), self.degrees, ratios)
        return float(tails @ [1 - self.probability, self.probability])

    def conditional(
        self, correlation: Floats, known: Ints, given: Floats, normals: Floats, uniforms: Floats
    ) -> Floats:
        """Draws of x, `given` its `known` entries. Each takes `normals` and two `uniforms`.

        Bayes' rule gives the chance of the shift. The rest of y are then Student, with one more
        degree of freedom for each known entry, and wider after a larger surprise.
        """
        rest = np.setdiff1d(np.arange(len(correlation)), known)
        block = correlation[np.ix_(known, known)]
        regression = np.linalg.solve(block, correlation[np.ix_(known, rest)])
        covariance = correlation[np.ix_(rest, rest)] - correlation[np.ix_(rest, known)] @ regression
        cases, quadratics = self._cases(correlation, known, given)
        plain, shifted = self._log_terms(len(known), *quadratics)
        case = (uniforms[:, 1] < special.expit(shifted - plain)).astype(int)
        chi_squares = special.chdtri(self.degrees + len(known), uniforms[:, 0])
        radii = np.sqrt((self.degrees - 2 + quadratics[case]) / chi_squares)
        noise = radii[:, None] * normals[:, rest] @ np.linalg.cholesky(covariance).T
        x = np.empty(normals.shape)
        x[:, known] = given
        x[:, rest] = cases[case] @ regression + np.outer(case, self.shifts[rest]) + noise
        return x


@kernel
def _hermite(points: Floats, knots: Floats, values: Floats, slopes: Floats) -> Floats:
    """Cubic Hermite interpolation of each column of `points`, in its own row of the tables.

    It is constant beyond the knots, and keeps NaN.
    """
    result = np.full(points.shape, np.nan)
    last = knots.shape[1] - 1
    for row in range(len(points)):
        for k in range(points.shape[1]):
            point = points[row, k]
            if np.isnan(point):
                continue
            low = 0
            high = last
            while high - low > 1:
                middle = (low + high) // 2
                is_above = point >= knots[k, middle]
                low = middle if is_above else low
                high = high if is_above else middle
            width = knots[k, high] - knots[k, low]
            s = min(max((point - knots[k, low]) / width, 0.0), 1.0)
            rise = values[k, high] - values[k, low]
            bend = (1 - s) * (width * slopes[k, low] - rise) - s * (width * slopes[k, high] - rise)
            result[row, k] = values[k, low] + s * (rise + (1 - s) * bend)
    return result
