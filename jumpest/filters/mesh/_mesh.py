"""Choose the grids of an affine filter: in the state, in the frequency and in the return.

The first choice rests on the parameters alone. The filter then widens or refines it for
as long as the returns show a need. Every scale is rounded to a ladder, so that nearby
parameters share a mesh.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.filters.mesh._scales import Scales

# Beyond these, one pass takes many seconds.
_MOST_STATES = 180
_MOST_FREQUENCIES = 30_000
# Nodes are even in this power of the state, which is a little denser at the top than a logarithm.
_BEND = 0.1

# The constants below set the first choice alone. One that is too bold costs a second pass, and one
# that is too careful costs time. Neither costs accuracy, as every pass is checked.

# The state's range. Its law is taken for a gamma law, and these are chances in its tails.
_CALM, _WILD = 0.01, 1e-5  # what a long sample sees often, and about once
_ABOVE_TOP, _BELOW_BOTTOM = 1e-9, 1e-12  # what a crash, or a long calm, may lead a filter to
_SPARE_LEAPS = 10  # a crash is a run of jumps, which the gamma law knows nothing of
_BOTTOM_MARGIN = 1.2  # a filtered law is wider than the long-run law's lower tail suggests
_STATE_GROWTH = 1.7  # one extension. Two nearly treble the range, so that few are needed.
_LEAST_DEVIATION = 1e-4  # of the mean, which keeps the gamma law's shape finite
_LEAST_KNEE = 1e-3  # of the mean, which bounds the decades that the nodes must cover
_LEAST_TOP = 1e-6  # of the knee, for a state that never leaves zero

# The spacing of its nodes, in the logarithm of the state.
_STEP_PER_BLUR = 0.4  # stencils of the seventh order need a few nodes to a standard deviation
_FINEST_STEP, _COARSEST_STEP = 0.02, 0.2  # the range in which that rule holds
_FEWEST_STEPS = 20  # across the range, if that is narrow
_FEWEST_NODES = 12  # a stencil has nine, and is checked on three more at an end
_NEAR_ZERO = 4  # so few nodes are not worth skipping, and zero has the better stencils

# The range of returns, outside which the Fourier series repeats.
_WILD_DEVIATIONS = 5  # of a period in the wild state
_RARE_JUMP = 1e-6  # the chance in a period down to which a jump must fit inside
_NOISE_MARGIN = 4  # deviations of the diffusion on top of that jump
_DEPTH_PER_JUMP, _MOST_STACKED = 5, 2  # jumps of one size stack up as they get likelier
_RETURN_GROWTH = 1.5  # one extension

# The frequencies, and the table of densities. They are smoother in `Resolution.fineness` than the
# state's spacing is, so they follow this power of it.
_MILDNESS = 0.4
_CUTOFF = 7  # over the narrowest deviation, where a normal transform has fallen to 2e-11
_SAMPLES_PER_E_FOLD = 8  # of the frequency, for an interpolation through twelve of them
_TURN_PER_SAMPLE = 0.35  # radians that displaced returns may turn the transform by between samples
_LEAST_DISPLACEMENT = 1e-5  # of the range, which keeps the stride finite
_PITCH = 1 / 16  # about eight nodes to a deviation at the centre, for six-point interpolation
_NODES_PER_PEAK = 5  # across the peak of a jump of nearly one size
_UNSEEN_DEPTH = 0.01  # jumps this rare leave no peak


class Resolution(NamedTuple):
    """How far to go beyond the first choice.

    `fineness` divides every spacing. `higher` and `lower` count extensions of the range of
    states, and `wider` those of the range of returns.
    """

    fineness: float = 1.0
    higher: int = 0
    lower: int = 0
    wider: int = 0


class Mesh(NamedTuple):
    """The grids.

    The states are `knee` ((1 + j `step` / 10)^10 - 1), for j from `first` to `last`,
    and `leap` is about the size of their jumps.
    Densities are Fourier series that repeat outside `centre` ± `half`, and fade out at the
    frequency `cutoff`. The transform is computed at frequencies that lie `thinning` times
    their size apart, but at most `stride` terms. Densities are tabulated where
    asinh((x - `centre`) / `core`) is a multiple of `pitch`.
    """

    knee: float
    step: float
    first: int
    last: int
    leap: float
    centre: float
    half: float
    cutoff: float
    thinning: float
    stride: int
    core: float
    pitch: float
    resolution: Resolution

    @property
    def states(self) -> Floats:
        """The nodes in the state."""
        places = _BEND * self.step * np.arange(self.first, self.last + 1)
        return self.knee * np.expm1(np.log1p(places) / _BEND)

    @property
    def frequencies(self) -> Floats:
        """The frequencies of the Fourier series, from 0."""
        return np.arange(0.0, 2 * self.cutoff, math.pi / self.half)

    @property
    def terms(self) -> tuple[int, ...]:
        """The terms of the series at which the transform is computed."""
        terms = [0]
        last = len(self.frequencies) - 1
        while terms[-1] < last:
            terms.append(terms[-1] + max(min(round(terms[-1] * self.thinning), self.stride), 1))
        return tuple(terms)

    @property
    def sampled(self) -> Floats:
        """The frequencies of those terms."""
        return np.array(self.terms) * (math.pi / self.half)


def _rung(value: float, per_octave: int = 2) -> float:
    """The next step of the ladder at or above `value`."""
    return float(2 ** (math.ceil(math.log2(value) * per_octave) / per_octave))


def _quantile(scales: Scales, tail: float, upper: bool) -> float:
    """Of the gamma law that has the state's long-run mean and variance."""
    mean = scales.mean
    if mean == 0:
        return 0.0
    deviation = max(math.sqrt(scales.variance), _LEAST_DEVIATION * mean)
    inverse = special.gammainccinv if upper else special.gammaincinv
    return float(inverse((mean / deviation) ** 2, tail)) * deviation**2 / mean


def _state_grid(
    scales: Scales, calm: float, period: float, resolution: Resolution
) -> tuple[float, float, int, int]:
    """The knee, the step, and the first and the last node."""
    mean = scales.mean
    knee = _rung(max(scales.knee + calm, _LEAST_KNEE * mean))
    above = max(_quantile(scales, _ABOVE_TOP, True) - mean, 0.0) + _SPARE_LEAPS * scales.leap
    below = (mean - _quantile(scales, _BELOW_BOTTOM, False)) * _BOTTOM_MARGIN
    top = max(mean + above * _STATE_GROWTH**resolution.higher, _LEAST_TOP * knee)
    bottom = max(mean - below * _STATE_GROWTH**resolution.lower, 0.0)
    high, low = (math.expm1(_BEND * math.log1p(v / knee)) / _BEND for v in (top, bottom))

    # In a Kalman filter's steady state, the variance of the state is about the root of the noise
    # in a period over the information in a return. `blur` is that deviation, as a share.
    noise = 2 * scales.reversion * period * scales.variance
    information = (scales.total.row(1)[0] / scales.total([mean])) ** 2 / 2
    blur = (noise / max(information, 1e-300)) ** 0.25 / (mean + knee)
    step = min(_COARSEST_STEP, max(_STEP_PER_BLUR * blur, _FINEST_STEP))
    step = min(step * (1 + mean / knee) ** _BEND, (high - low) / _FEWEST_STEPS)
    step = 1 / _rung(resolution.fineness / step, 4)
    first = int(low / step) if low / step >= _NEAR_ZERO else 0
    return knee, step, first, max(math.ceil(high / step), first + _FEWEST_NODES - 1)


def _return_grid(scales: Scales, narrowest: float, period: float) -> tuple[float, float]:
    """Half the range of the returns, and the pitch that the peaks of their density need."""
    wild = scales.total([max(_quantile(scales, _WILD, True), scales.mean)])
    half = _WILD_DEVIATIONS * math.sqrt(wild * period)
    pitch = _PITCH
    for chance, distance, std, exponential in scales.tails:
        # The tail of such a jump must fall by exp(-depth).
        depth = math.log1p(scales.jump_rate * chance * period / _RARE_JUMP)
        stacked = distance * min(depth / _DEPTH_PER_JUMP, _MOST_STACKED)
        reach = stacked + std * math.sqrt(2 * depth) + exponential * depth
        half = max(half, _NOISE_MARGIN * narrowest + reach)
        if distance and depth > _UNSEEN_DEPTH:
            pitch = min(pitch, math.hypot(narrowest, std) / (_NODES_PER_PEAK * distance))
    return half, pitch


def choose(scales: Scales, growth: float, period: float, resolution: Resolution) -> Mesh:
    """The mesh for a model whose expected return is `growth` a year."""
    calm = _quantile(scales, _CALM, False)
    mild = resolution.fineness**_MILDNESS
    knee, step, first, last = _state_grid(scales, calm, period, resolution)
    # The standard deviation of the sharpest peak in the density of a return.
    narrowest = math.sqrt(period * scales.brownian([max(knee, calm)]))
    half, pitch = _return_grid(scales, narrowest, period)
    half = _rung(half * _RETURN_GROWTH**resolution.wider, 4)
    core = _rung(2 * narrowest)
    cutoff = _rung(_CUTOFF * mild / narrowest)
    # Terms of the series lie pi / half apart.
    turn = math.pi / half * max(scales.displacement, _LEAST_DISPLACEMENT * half)
    stride = int(_rung(1 + 2 * _TURN_PER_SAMPLE / resolution.fineness / turn, 1) / 2)
    frequencies = 2 * cutoff * half / math.pi
    if last - first >= _MOST_STATES or frequencies > _MOST_FREQUENCIES:
        raise ParameterError(
            "These parameters and returns span too many scales to filter: they need "
            f"{last - first + 1:,} states and {frequencies:,.0f} frequencies. Use values nearer "
            "to those of a fit, and check the returns for a bad price."
        )
    return Mesh(
        knee, step, first, last, scales.leap and _rung(scales.leap),
        centre=round(growth * period / core) * core, half=half, cutoff=cutoff,
        thinning=1 / _rung(_SAMPLES_PER_E_FOLD * mild), stride=stride,
        core=core, pitch=1 / _rung(mild / pitch), resolution=resolution,
    )  # fmt: skip
