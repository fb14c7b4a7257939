"""Choose the grids of an affine filter: in the state, in the frequency and in the return.

The first choice rests on the parameters alone. The filter then widens or refines it for
as long as the returns show a need. Every scale is rounded up to a fractional power
of two, so that nearby parameters share a mesh.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.filters.mesh._scales import Scales

# With more states than this, one pass takes many seconds.
_MAX_STATES = 180
# So does a pass with more frequencies than this.
_MAX_FREQUENCIES = 30_000
# Nodes are even in this power of the state, which is a little denser at the top than a logarithm.
_NODE_POWER = 0.1

# The constants below set the first choice alone. One that is too bold costs a second pass, and one
# that is too careful costs time. Neither costs accuracy, as every pass is checked.

# The range of the state. Its long-run law is approximated by a gamma law.

# The lower tail probability of a low state, which a long sample sees often.
_LOW_STATE_TAIL = 0.01
# The upper tail probability of a high state, which a long sample sees about once.
_HIGH_STATE_TAIL = 1e-5
# The probability above the top node. A crash may lead a filter that far.
_TOP_TAIL = 1e-9
# The probability below the bottom node. A long calm may lead a filter that far.
_BOTTOM_TAIL = 1e-12
# The top has room for this many more jumps, since the gamma law ignores a run of them.
_SPARE_JUMPS = 10
# A filtered law is wider than the long-run law's lower tail suggests, by about this factor.
_BOTTOM_MARGIN = 1.2
# One extension multiplies the range by this. Two nearly treble it, so that few are needed.
_STATE_GROWTH = 1.7
# The least standard deviation as a share of the mean, which keeps the gamma law's shape finite.
_MIN_DEVIATION = 1e-4
# The least `log_offset` as a share of the mean, which bounds the decades that the nodes cover.
_MIN_LOG_OFFSET = 1e-3
# The least top node as a share of `log_offset`, for a state that never leaves zero.
_MIN_TOP = 1e-6

# The spacing of the nodes, in the logarithm of the state.

# Stencils of the seventh order need a few nodes to a standard deviation of the filtered state.
_STEP_PER_DEVIATION = 0.4
# That rule holds for steps between these two.
_FINEST_STEP = 0.02
_COARSEST_STEP = 0.2
# Even a narrow range has this many steps.
_MIN_STEPS = 20
# A stencil has nine nodes, and is checked on three more at an end.
_MIN_NODES = 12
# Fewer nodes than this are not worth skipping at the bottom, since zero has the better stencils.
_MIN_SKIPPED_NODES = 4

# The range of the returns, outside which the Fourier series repeats.

# It covers this many standard deviations of a period in the high state.
_RANGE_DEVIATIONS = 5
# It covers any jump that has this probability in a period.
_RARE_JUMP = 1e-6
# It covers this many standard deviations of the diffusion on top of that jump.
_NOISE_MARGIN = 4
# Jumps of one size add up: one more is covered for each this many units of log probability.
_LOG_ODDS_PER_JUMP = 5
# At most this many of them are covered.
_MAX_STACKED_JUMPS = 2
# One extension multiplies the range by this.
_RETURN_GROWTH = 1.5

# The frequencies, and the table of densities.

# They converge faster than the state's nodes do, so they follow this power of the fineness.
_FINENESS_POWER = 0.4
# The cutoff times the narrowest standard deviation. A normal transform has fallen to 2e-11 there.
_CUTOFF = 7
# The samples of the transform as the frequency grows by a factor e. Twelve are interpolated.
_SAMPLES_PER_E_FOLD = 8
# The same on a sparse mesh, whose densities then have errors of about 5e-7 of their peak.
_SPARSE_SAMPLES_PER_E_FOLD = 5.5
# The radians by which displaced returns may change the transform's phase between samples.
_PHASE_PER_SAMPLE = 0.35
# The least displacement as a share of the range, which keeps the stride finite.
_MIN_DISPLACEMENT = 1e-5
# This gives about eight nodes to a standard deviation at the centre, for six-point interpolation.
_TABLE_STEP = 1 / 16
# The nodes across the peak in the density that jumps of nearly one size make.
_NODES_PER_PEAK = 5
# Jumps whose log odds against `_RARE_JUMP` are below this leave no peak.
_NEGLIGIBLE_LOG_ODDS = 0.01


class Resolution(NamedTuple):
    """How far to go beyond the first choice.

    `fineness` divides every spacing. The next fields count extensions of the range of states at
    its top and its bottom, and of the range of returns. A mesh that `is_sparse` samples fewer
    frequencies and drops states sooner. It costs about half, but loses the lowest densities.
    """

    fineness: float = 1.0
    top_extensions: int = 0
    bottom_extensions: int = 0
    return_extensions: int = 0
    is_sparse: bool = False


class Mesh(NamedTuple):
    """The grids in the state, in the frequency and in the return.

    Attributes
    ----------
    log_offset, step, first, last
        The states are `log_offset` ((1 + j `step` / 10)^10 - 1), for j from `first` to `last`.
    jump_size
        About the size of a jump of the state.
    centre, half_range, cutoff
        Densities are Fourier series that repeat outside `centre` ± `half_range`, and are tapered at
        the frequency `cutoff`.
    relative_stride, max_stride
        The transform is computed at frequencies that lie `relative_stride` times their size apart,
        but at most `max_stride` terms of the series.
    core_width, table_step
        Densities are tabulated where asinh((x - `centre`) / `core_width`) is a multiple of
        `table_step`.
    """

    log_offset: float
    step: float
    first: int
    last: int
    jump_size: float
    centre: float
    half_range: float
    cutoff: float
    relative_stride: float
    max_stride: int
    core_width: float
    table_step: float
    resolution: Resolution

    @property
    def states(self) -> Floats:
        """The nodes in the state."""
        positions = _NODE_POWER * self.step * np.arange(self.first, self.last + 1)
        return self.log_offset * np.expm1(np.log1p(positions) / _NODE_POWER)

    @property
    def frequencies(self) -> Floats:
        """The frequencies of the Fourier series, from 0."""
        return np.arange(0.0, 2 * self.cutoff, math.pi / self.half_range)

    @property
    def sampled_terms(self) -> tuple[int, ...]:
        """The terms of the series at which the transform is computed."""
        terms = [0]
        last = len(self.frequencies) - 1
        while terms[-1] < last:
            terms.append(
                terms[-1] + max(min(round(terms[-1] * self.relative_stride), self.max_stride), 1)
            )
        return tuple(terms)

    @property
    def sampled_frequencies(self) -> Floats:
        """The frequencies of those terms."""
        return np.array(self.sampled_terms) * (math.pi / self.half_range)


def _round_up(value: float, per_octave: int = 2) -> float:
    """The least 2^(k / `per_octave`), for a whole k, that is at or above `value`."""
    return float(2 ** (math.ceil(math.log2(value) * per_octave) / per_octave))


def _state_quantile(scales: Scales, tail: float, upper: bool) -> float:
    """A quantile of the gamma law that has the state's long-run mean and variance."""
    mean = scales.mean
    if mean == 0:
        return 0.0
    deviation = max(math.sqrt(scales.variance), _MIN_DEVIATION * mean)
    inverse = special.gammainccinv if upper else special.gammaincinv
    return float(inverse((mean / deviation) ** 2, tail)) * deviation**2 / mean


def _state_grid(
    scales: Scales, low_state: float, period: float, resolution: Resolution
) -> tuple[float, float, int, int]:
    """The `log_offset`, the step, and the first and the last node."""
    mean = scales.mean
    log_offset = _round_up(max(scales.log_offset + low_state, _MIN_LOG_OFFSET * mean))
    above = (
        max(_state_quantile(scales, _TOP_TAIL, upper=True) - mean, 0.0)
        + _SPARE_JUMPS * scales.jump_size
    )
    below = (mean - _state_quantile(scales, _BOTTOM_TAIL, upper=False)) * _BOTTOM_MARGIN
    top = max(mean + above * _STATE_GROWTH**resolution.top_extensions, _MIN_TOP * log_offset)
    bottom = max(mean - below * _STATE_GROWTH**resolution.bottom_extensions, 0.0)
    high = math.expm1(_NODE_POWER * math.log1p(top / log_offset)) / _NODE_POWER
    low = math.expm1(_NODE_POWER * math.log1p(bottom / log_offset)) / _NODE_POWER

    # In a Kalman filter's steady state, the variance of the state is about the root of the noise
    # in a period over the information in a return. The deviation is taken relative to the state.
    noise = 2 * scales.reversion * period * scales.variance
    information = (scales.total.row(1)[0] / scales.total([mean])) ** 2 / 2
    filtered_deviation = (noise / max(information, 1e-300)) ** 0.25 / (mean + log_offset)
    step = min(_COARSEST_STEP, max(_STEP_PER_DEVIATION * filtered_deviation, _FINEST_STEP))
    step = min(step * (1 + mean / log_offset) ** _NODE_POWER, (high - low) / _MIN_STEPS)
    step = 1 / _round_up(resolution.fineness / step, 4)
    first = int(low / step) if low / step >= _MIN_SKIPPED_NODES else 0
    return log_offset, step, first, max(math.ceil(high / step), first + _MIN_NODES - 1)


def _return_grid(scales: Scales, narrowest: float, period: float) -> tuple[float, float]:
    """Half the range of the returns, and the table's step that the peaks of their density need."""
    high_variance = scales.total(
        [max(_state_quantile(scales, _HIGH_STATE_TAIL, upper=True), scales.mean)]
    )
    half_range = _RANGE_DEVIATIONS * math.sqrt(high_variance * period)
    table_step = _TABLE_STEP
    for chance, distance, std, exponential in scales.tails:
        # The tail of such a jump must fall by exp(-log_odds).
        log_odds = math.log1p(scales.jump_rate * chance * period / _RARE_JUMP)
        stacked = distance * min(log_odds / _LOG_ODDS_PER_JUMP, _MAX_STACKED_JUMPS)
        reach = stacked + std * math.sqrt(2 * log_odds) + exponential * log_odds
        half_range = max(half_range, _NOISE_MARGIN * narrowest + reach)
        if distance and log_odds > _NEGLIGIBLE_LOG_ODDS:
            table_step = min(table_step, math.hypot(narrowest, std) / (_NODES_PER_PEAK * distance))
    return half_range, table_step


def choose_mesh(scales: Scales, growth: float, period: float, resolution: Resolution) -> Mesh:
    """The mesh for a model whose expected return is `growth` a year."""
    low_state = _state_quantile(scales, _LOW_STATE_TAIL, upper=False)
    frequency_fineness = resolution.fineness**_FINENESS_POWER
    log_offset, step, first, last = _state_grid(scales, low_state, period, resolution)
    # The standard deviation of the sharpest peak in the density of a return.
    narrowest = math.sqrt(period * scales.brownian([max(log_offset, low_state)]))
    half_range, table_step = _return_grid(scales, narrowest, period)
    half_range = _round_up(half_range * _RETURN_GROWTH**resolution.return_extensions, 4)
    core_width = _round_up(2 * narrowest)
    cutoff = _round_up(_CUTOFF * frequency_fineness / narrowest)
    # Terms of the series lie pi / half apart.
    phase_per_term = math.pi / half_range * max(scales.displacement, _MIN_DISPLACEMENT * half_range)
    max_stride = int(
        _round_up(1 + 2 * _PHASE_PER_SAMPLE / resolution.fineness / phase_per_term, 1) / 2
    )
    frequencies = 2 * cutoff * half_range / math.pi
    if last - first >= _MAX_STATES or frequencies > _MAX_FREQUENCIES:
        raise ParameterError(
            "These parameters and returns span too many scales to filter: they need "
            f"{last - first + 1:,} states and {frequencies:,.0f} frequencies. Use values nearer "
            "to those of a fit, and check the returns for a bad price."
        )
    samples_per_e_fold = _SAMPLES_PER_E_FOLD * frequency_fineness
    if resolution.is_sparse:
        samples_per_e_fold = _SPARSE_SAMPLES_PER_E_FOLD
    return Mesh(
        log_offset=log_offset,
        step=step,
        first=first,
        last=last,
        jump_size=_round_up(scales.jump_size) if scales.jump_size else 0.0,
        centre=round(growth * period / core_width) * core_width,
        half_range=half_range,
        cutoff=cutoff,
        relative_stride=1 / _round_up(samples_per_e_fold),
        max_stride=max_stride,
        core_width=core_width,
        table_step=1 / _round_up(frequency_fineness / table_step),
        resolution=resolution,
    )
