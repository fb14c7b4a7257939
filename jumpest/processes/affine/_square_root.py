"""A factor that is a square-root process, as Heston's variance is: closed forms, exact draws."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.processes._base import Activity
from jumpest.processes.affine._dynamics import Dynamics
from jumpest.processes.affine._linear import Linear

# Andersen's scheme takes at least so many steps in all, for each e-folding of the reversion, and
# for each time in which the noise equals the level. The last stops at a number of steps a year.
_FEWEST_STEPS = 32
_PER_REVERSION = 16
_PER_ROUGHNESS = 4
_ROUGHEST = 4000
# Exact draws are integrated over at least so many pieces in a period, and in each of those times.
_FEWEST_PIECES = 4
_PIECES_PER_SCALE = 100
# The ratio of variance to squared mean at which Andersen's scheme changes its form.
_SWITCH = 1.5


def steps_per_year(periods: Floats, speed: float, roughness: float) -> float:
    """How finely Andersen's scheme must step. `roughness` is vol^2 / theta."""
    rough = min(_PER_ROUGHNESS * roughness, _ROUGHEST)
    return max(_FEWEST_STEPS / periods.sum(), _PER_REVERSION * speed, rough)


class SquareRoot(NamedTuple):
    """dv = kappa (theta - v) dt + vol √v dW. The log price moves by `loading` √v dW with it."""

    kappa: float
    theta: float
    vol: float
    loading: float

    def reversion(self, s: Any) -> Any:
        """The rate of reversion once paths are weighted by the price to the power `s`."""
        return self.kappa - self.loading * self.vol * s

    def exponents(
        self, source: Complexes, s: Complexes, times: Floats, start: Complexes
    ) -> Complexes:
        """Solve B' = `source` - pull B + (vol B)^2 / 2 and A' = kappa theta B, as (times, 2, s).

        The right side vanishes at rest = 2 source / (pull + root), where root^2 = pull^2 - 2 vol^2
        source. So D = B - rest has D' = -root D + (vol D)^2 / 2, and 1 / D is linear. With span =
        D(0) (1 - exp(-root t)) / root and bent = -vol^2 span / 2, that gives

            D(t) = D(0) exp(-root t) / (1 + bent),   integral of D = span ln(1 + bent) / bent.

        Nothing is divided by vol, and the logarithm stays on its branch, as in Albrecher et al.,
        "The Little Heston Trap".
        """
        first, constant = start
        root, rest = self._settling(source, s)
        time = times[:, None]
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            faded = np.where(first == rest, 0.0, special.expm1(-root * time))
            span = (first - rest) * np.where(root == 0, time, faded * (-1 / root))
            bent = -(self.vol**2) / 2 * span
            area = rest * time + span * np.where(bent == 0, 1.0, special.log1p(bent) / bent)
        slope = rest + (first - rest) * (1 + faded) / (1 + bent)
        found = np.stack([slope, constant + self.kappa * self.theta * area], axis=1)
        if len(s) == 1 and s[0].imag == 0 == source[0].imag:
            found[times >= self.explosion(source[0].real, s[0].real)] = math.inf
        return found

    def _settling(self, source: Complexes, s: Complexes) -> tuple[Complexes, Complexes]:
        """`root` and `rest`."""
        pull = self.reversion(s)
        root = np.where(source == 0, pull, np.sqrt(pull**2 - 2 * self.vol**2 * source))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            return root, np.where(source == 0, 0.0, 2 * source / (pull + root))

    def path(self, source: Complexes, s: Complexes, first: Complexes) -> list[Complexes]:
        """The terms of B = rest + gap k / (1 + bend (k - 1)), where k = exp(-root t)."""
        root, rest = self._settling(source, s)
        gap = first - rest
        return [root, rest, gap, self.vol**2 / 2 * gap / np.where(root == 0, 1.0, root)]

    def explosion(self, source: float, order: float) -> float:
        """When a moment becomes infinite.

        From Andersen and Piterbarg, "Moment explosions in stochastic volatility models".
        """
        push = -self.reversion(order)
        square = push**2 - 2 * self.vol**2 * source
        if source <= 0 or (square >= 0 and push <= 0):
            return math.inf
        root = math.sqrt(abs(square)) or 1e-300
        if square >= 0:
            return 2 * math.atanh(root / push) / root if root < push else math.inf
        return 2 * math.atan2(root, push) / root

    def simulate(
        self,
        dynamics: Dynamics,
        start: Floats,
        periods: Floats,
        rng: np.random.Generator,
        quick: bool,
    ) -> Activity:
        """The activity of `dynamics`, whose factor this is.

        v is drawn exactly, or if `quick` by the quadratic-exponential scheme of Andersen,
        "Efficient simulation of the Heston stochastic volatility model".
        """
        roughness = self.vol**2 / self.theta
        if quick:
            pieces = steps_per_year(periods, self.kappa, roughness) * periods * (1 - 1e-12)
        else:
            scales = periods * max(self.kappa, roughness)
            pieces = np.maximum(_FEWEST_PIECES, _PIECES_PER_SCALE * scales)
        ends, area, shock = _paths(
            start, *self[:3], periods, np.ceil(pieces).astype(int), rng, quick
        )
        exposure, whole = (
            part.constant * periods[:, None] + part.row(1)[0] * area
            for part in (dynamics._intensity, dynamics._variance)
        )
        law = dynamics._law
        settled = self.loading**2 * area
        counts = law._counts(exposure, rng) if law else np.zeros(area.shape, int)
        intensity = dynamics._intensity([ends]) + 0 * ends
        shock = self.loading * shock - settled / 2
        return Activity(counts, intensity, exposure, whole - settled, shock, whole_variance=whole)


def square_roots(dynamics: Dynamics) -> dict[int, SquareRoot]:
    """The square-root factors that reach nothing but their own drift and diffusion, and the price.

    The Riccati equation of such a factor stands alone.
    """
    found = {}
    drifts = [Linear.of(drift) for drift in dynamics.drift]
    variances = [Linear.of(diffusion.variance) for diffusion in dynamics._shaking]
    volatilities = np.array([diffusion.volatility for diffusion in dynamics._shaking], float)
    excited = dynamics._intensity.slopes if dynamics._jumps_move_state else {}
    for diffusion, variance, row in zip(dynamics._shaking, variances, volatilities, strict=True):
        if variance.constant or len(variance.slopes) != 1:
            continue
        ((at, share),) = variance.slopes.items()
        reached = sum(at in other.slopes for other in drifts + variances)
        shared = np.delete(row, at).any() or np.count_nonzero(volatilities[:, at]) > bool(row[at])
        drift = drifts[at]
        alone = reached == 2 and not shared and at not in excited
        if alone and drift.slopes.keys() == {at} and drift.constant > 0:
            kappa = -drift.slopes[at]
            root = share**0.5
            loading = diffusion.correlation * diffusion.price * root
            found[at] = SquareRoot(kappa, drift.constant / kappa, float(row[at]) * root, loading)
    return found


def as_square_root(dynamics: Dynamics) -> SquareRoot | None:
    """The only factor, if it is one of those and never jumps."""
    alone = dynamics._size == 1 and not dynamics._jumps_move_state
    return square_roots(dynamics).get(0) if alone else None


@inlined
def matched(mean: float, variance: float, rng: np.random.Generator) -> float:
    """Andersen's draw of a value that is not negative and has these two moments."""
    ratio = variance / mean**2
    if ratio <= _SWITCH:
        twice = 2 / ratio
        square = twice - 1 + math.sqrt(twice * (twice - 1))
        return mean / (1 + square) * (math.sqrt(square) + rng.standard_normal()) ** 2
    alive = 2 / (ratio + 1)
    return rng.standard_exponential() * mean / alive if rng.random() < alive else 0.0


@kernel
def _paths(
    start: Floats,
    kappa: float,
    theta: float,
    vol: float,
    periods: Floats,
    pieces: Ints,
    rng: np.random.Generator,
    quick: bool,
) -> Floats:
    found = np.zeros((3, len(periods), len(start)))
    state = start.copy()
    ends, integral, shock = found
    for step in range(len(periods)):
        piece = periods[step] / pieces[step]
        faded = -math.expm1(-kappa * piece)
        scale = vol**2 * faded / (4 * kappa)
        span = faded / kappa
        for _ in range(pieces[step]):
            for path in range(len(start)):
                v = state[path]
                mean = v + (theta - v) * faded
                if scale <= 1e-14 * mean:
                    noise = math.sqrt(mean * span) * rng.standard_normal()
                    new = mean + vol * noise
                else:
                    if quick:
                        new = matched(mean, scale * (4 * mean - 2 * theta * faded), rng)
                    else:
                        new = scale * rng.noncentral_chisquare(
                            theta * faded / scale, v * (1 - faded) / scale
                        )
                    noise = (new - mean) / vol
                area = theta * piece + (v - theta) * span + (new - mean) * piece / 2
                integral[step, path] += area
                shock[step, path] += noise * (1 + kappa * piece / 2)
                state[path] = new
        for path in range(len(start)):
            ends[step, path] = state[path]
            integral[step, path] = max(integral[step, path], 0.0)
    return found
