"""A factor that is a square-root process, as Heston's variance is: closed forms, exact draws."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.processes._record import Numeric
from jumpest.processes._simulator import Activity
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._linear import Linear

# Andersen's scheme takes at least this many steps in all, for each e-folding of the reversion, and
# for each time in which the noise equals the level. The last stops at a number of steps a year.
_MIN_STEPS = 32
_PER_REVERSION = 16
_PER_NOISE_RATE = 4
_MAX_STEPS_FOR_NOISE = 4000
# Exact draws are integrated over at least this many pieces in a period, and in each of those times.
_MIN_PIECES = 4
_PIECES_PER_SCALE = 100
# The ratio of variance to squared mean at which Andersen's scheme changes its form.
_CRITICAL_RATIO = 1.5


def steps_per_year(periods: Floats, speed: float, noise_rate: float) -> float:
    """How finely Andersen's scheme must step. `noise_rate` is vol^2 / theta."""
    for_noise = min(_PER_NOISE_RATE * noise_rate, _MAX_STEPS_FOR_NOISE)
    return max(_MIN_STEPS / periods.sum(), _PER_REVERSION * speed, for_noise)


class SquareRoot(NamedTuple):
    """dv = kappa (theta - v) dt + vol √v dW. The log price moves by `loading` √v dW with it."""

    kappa: float
    theta: float
    vol: float
    loading: float

    def reversion(self, s: Numeric) -> Numeric:
        """The rate of reversion once paths are weighted by the price to the power `s`."""
        return self.kappa - self.loading * self.vol * s

    def exponents(
        self, source: Complexes, s: Complexes, times: Floats, start: Complexes
    ) -> Complexes:
        """Solve B' = `source` - reversion B + (vol B)^2 / 2 and A' = kappa theta B.

        The right side vanishes at rest = 2 source / (reversion + root), where root^2 = reversion^2
        - 2 vol^2 source. So D = B - rest has D' = -root D + (vol D)^2 / 2, and 1 / D is linear.
        With span = D(0) (1 - exp(-root t)) / root and nonlinear = -vol^2 span / 2, that gives

            D(t) = D(0) exp(-root t) / (1 + nonlinear),
            integral of D = span ln(1 + nonlinear) / nonlinear.

        The result is (times, B and then A, s).

        Nothing is divided by vol, and the logarithm stays on its branch, as in Albrecher et al.,
        "The Little Heston Trap".
        """
        first, constant = start
        root, rest = self._fixed_point(source, s)
        time = times[:, None]
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            decayed = np.where(first == rest, 0.0, special.expm1(-root * time))
            span = (first - rest) * np.where(root == 0, time, decayed * (-1 / root))
            nonlinear = -(self.vol**2) / 2 * span
            area = rest * time + span * np.where(
                nonlinear == 0, 1.0, special.log1p(nonlinear) / nonlinear
            )
        slope = rest + (first - rest) * (1 + decayed) / (1 + nonlinear)
        exponents = np.stack([slope, constant + self.kappa * self.theta * area], axis=1)
        if len(s) == 1 and s[0].imag == 0 == source[0].imag:
            initial = 0.0 if first[0].imag else first[0].real
            exponents[times >= self.explosion_time(source[0].real, s[0].real, initial)] = math.inf
        return exponents

    def _fixed_point(self, source: Complexes, s: Complexes) -> tuple[Complexes, Complexes]:
        """`root` and `rest`, as `exponents` defines them."""
        reversion = self.reversion(s)
        root = np.where(source == 0, reversion, np.sqrt(reversion**2 - 2 * self.vol**2 * source))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            return root, np.where(source == 0, 0.0, 2 * source / (reversion + root))

    def solution_terms(self, source: Complexes, s: Complexes, first: Complexes) -> list[Complexes]:
        """The terms of B = rest + gap k / (1 + curvature (k - 1)), where k = exp(-root t)."""
        root, rest = self._fixed_point(source, s)
        gap = first - rest
        return [root, rest, gap, self.vol**2 / 2 * gap / np.where(root == 0, 1.0, root)]

    def explosion_time(self, source: float, order: float, first: float = 0.0) -> float:
        """When a moment becomes infinite, if B starts from `first`.

        From Andersen and Piterbarg, "Moment explosions in stochastic volatility models".
        """
        # B - first solves an equation of the same form, from 0.
        source += first * (self.vol**2 * first / 2 - self.reversion(order))
        growth = self.vol**2 * first - self.reversion(order)
        square = growth**2 - 2 * self.vol**2 * source
        if source <= 0 or (square >= 0 and growth <= 0):
            return math.inf
        root = math.sqrt(abs(square)) or 1e-300
        if square >= 0:
            return 2 * math.atanh(root / growth) / root if root < growth else math.inf
        return 2 * math.atan2(root, growth) / root

    def simulate(
        self,
        form: AffineForm,
        start: Floats,
        periods: Floats,
        rng: np.random.Generator,
        approximate: bool,
    ) -> Activity:
        """The activity of `form`, whose factor this is.

        v is drawn exactly, or if `approximate` by the quadratic-exponential scheme of Andersen,
        "Efficient simulation of the Heston stochastic volatility model".
        """
        noise_rate = self.vol**2 / self.theta
        if approximate:
            pieces = steps_per_year(periods, self.kappa, noise_rate) * periods * (1 - 1e-12)
        else:
            scales = periods * max(self.kappa, noise_rate)
            pieces = np.maximum(_MIN_PIECES, _PIECES_PER_SCALE * scales)
        ends, area, shock = _paths(
            start,
            self.kappa,
            self.theta,
            self.vol,
            periods,
            np.ceil(pieces).astype(int),
            rng,
            approximate,
        )

        def integral(rate: Linear) -> Floats:
            return rate.constant * periods[:, None] + rate.row(1)[0] * area

        exposure = integral(form.intensity)
        whole = integral(form.variance)
        law = form.jump_law
        explained = self.loading**2 * area
        counts = law._jump_sizes.draw_counts(exposure, rng) if law else np.zeros(area.shape, int)
        intensity = form.intensity([ends]) + 0 * ends
        shock = self.loading * shock - explained / 2
        activity = Activity(counts, intensity, exposure, whole - explained, shock)
        return activity._replace(whole_variance=whole, states=ends[..., None])


def square_roots(form: AffineForm) -> dict[int, SquareRoot]:
    """The square-root factors that reach nothing but their own drift and diffusion, and the price.

    The Riccati equation of such a factor stands alone.
    """
    roots = {}
    drifts = [Linear.of(drift) for drift in form.drift]
    variances = [Linear.of(diffusion.variance) for diffusion in form.factor_diffusions]
    volatilities = np.array([diffusion.volatility for diffusion in form.factor_diffusions], float)
    excited = form.intensity.slopes if form.jumps_move_state else {}
    for diffusion, variance, row in zip(
        form.factor_diffusions, variances, volatilities, strict=True
    ):
        if variance.constant or len(variance.slopes) != 1:
            continue
        ((factor, share),) = variance.slopes.items()
        appearances = sum(factor in other.slopes for other in drifts + variances)
        shared = np.delete(row, factor).any() or np.count_nonzero(volatilities[:, factor]) > bool(
            row[factor]
        )
        drift = drifts[factor]
        alone = appearances == 2 and not shared and factor not in excited
        if alone and drift.slopes.keys() == {factor} and drift.constant > 0:
            kappa = -drift.slopes[factor]
            root = share**0.5
            loading = diffusion.correlation * diffusion.price * root
            roots[factor] = SquareRoot(
                kappa, drift.constant / kappa, float(row[factor]) * root, loading
            )
    return roots


def as_square_root(form: AffineForm) -> SquareRoot | None:
    """The only factor, if it is one of those and never jumps."""
    alone = form.factor_count == 1 and not form.jumps_move_state
    return square_roots(form).get(0) if alone else None


@inlined
def quadratic_exponential(mean: float, variance: float, rng: np.random.Generator) -> float:
    """Andersen's draw of a value that is not negative and has these two moments."""
    if variance <= _CRITICAL_RATIO * mean**2:
        # His a (b + Z)^2, with a b^2 = `centre` and a = `spread`. This form has fewer divisions.
        normal = rng.standard_normal()
        centre = math.sqrt(mean**2 - variance / 2)
        spread = variance / (2 * (mean + centre))
        return (math.sqrt(centre) + math.sqrt(spread) * normal) ** 2
    positive_chance = 2 / (variance / mean**2 + 1)
    return (
        rng.standard_exponential() * mean / positive_chance
        if rng.random() < positive_chance
        else 0.0
    )


@kernel
def _paths(
    start: Floats,
    kappa: float,
    theta: float,
    vol: float,
    periods: Floats,
    pieces: Ints,
    rng: np.random.Generator,
    approximate: bool,
) -> Floats:
    results = np.zeros((3, len(periods), len(start)))
    state = start.copy()
    ends, integral, shock = results
    for step in range(len(periods)):
        piece = periods[step] / pieces[step]
        decayed = -math.expm1(-kappa * piece)
        scale = vol**2 * decayed / (4 * kappa)
        span = decayed / kappa
        for _ in range(pieces[step]):
            for path in range(len(start)):
                v = state[path]
                mean = v + (theta - v) * decayed
                if scale <= 1e-14 * mean:
                    noise = math.sqrt(mean * span) * rng.standard_normal()
                    new = mean + vol * noise
                else:
                    if approximate:
                        new = quadratic_exponential(
                            mean, scale * (4 * mean - 2 * theta * decayed), rng
                        )
                    else:
                        new = scale * rng.noncentral_chisquare(
                            theta * decayed / scale, v * (1 - decayed) / scale
                        )
                    noise = (new - mean) / vol
                area = theta * piece + (v - theta) * span + (new - mean) * piece / 2
                integral[step, path] += area
                shock[step, path] += noise * (1 + kappa * piece / 2)
                state[path] = new
        for path in range(len(start)):
            ends[step, path] = state[path]
            integral[step, path] = max(integral[step, path], 0.0)
    return results
