"""Choose the grid of the switching filter.

What is skipped is bounded. Each state and each number of jumps that is left out has a
probability below the grid's `cutoff`. It can only matter if later returns are far
likelier under it than under what was kept, so the filter measures that ratio as it
goes (`log_error_bound`), and starts again with a smaller cutoff when the two together could
reach `_TOLERANCE`.
"""

import math

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats
from jumpest.filters.switching._inputs import SwitchingParameters
from jumpest.filters.switching._quadrature import spread_of
from jumpest.filters.switching._switching import ForwardPass, Grid

# The cutoffs that a checked evaluation tries in turn.
_CUTOFFS = tuple(10.0**-digits for digits in (12, 16, 24, 32, 48, 64, 96, 128, 192, 288))
# Those that the last steps of a search try.
_WORKING_CUTOFFS = (1e-7, 1e-8, 1e-9, 1e-10, *_CUTOFFS)
# A state of a rule stands for up to about this many, so its cutoff is this many times smaller.
_RULE_MARGIN = 10.0
# The error in the log-likelihood that the skipped terms may cause.
_TOLERANCE = 1e-5
# An error of this size in a search moves estimates and their errors by up to about 2% of those.
_WORKING_TOLERANCE = 0.002
# A chain with fewer states than this is cheap enough to search on the full grid.
_LONG_CHAIN = 64
# A search cuts the chain off at this multiple of a state that fewer than so many periods end above.
# That moves the log-likelihood by up to a few hundredths of their number. Once they exceed the last
# number, the search goes back to the whole chain.
_HEADROOM = 1.25
_RARE_PERIODS = 0.02
_MAX_RARE_PERIODS = 0.1
# Such a top state is a multiple of this, so that few rules over the states are ever computed.
_TOP_STATE_STEP = 8
# The grid of an early search and of a sampler.
ROUGH_GRID = Grid(cutoff=1e-7, resolution=3.0, slack=3.0, spread=None)


def working_grid(model: SwitchingParameters, returns: Floats) -> Grid:
    """A grid that places the maximum and measures its curvature as a full one would.

    A long chain gets a coarser one than `checked_pass` chooses, at a fraction of the cost.
    """
    if model.chain.n < _LONG_CHAIN or model.chain.scheme == "paper":
        return checked_pass(model, returns, None, keep=False, tangents=False).grid
    spread = spread_of(model.chain, model.period)
    margin = _RULE_MARGIN if spread else 1.0
    log_bound = 0.0
    for cutoff in _WORKING_CUTOFFS:
        grid = Grid(cutoff / margin, resolution=2.25, slack=10.0, spread=spread)
        allowed = math.log(_WORKING_TOLERANCE / (cutoff * grid.slack))
        # A bound that an ordinary cutoff can meet hardly depends on the cutoff.
        if allowed < log_bound < math.log(_WORKING_TOLERANCE / _CUTOFFS[0]):
            continue
        run = ForwardPass(model, returns, grid, keep=True, tangents=False)
        log_bound = run.log_error_bound()
        if log_bound <= allowed:
            break
    run = _on_shorter_chain(run)
    # The rule is made finer until that no longer moves the log-likelihood.
    while len(run.rule.states) <= run.model.chain.n:
        assert run.grid.spread is not None
        grid = run.grid._replace(spread=run.grid.spread / 2)
        finer = ForwardPass(model, returns, grid, keep=False, tangents=False)
        if _agree(finer, run):
            break
        run = finer
    return run.grid


def _agree(first: ForwardPass, second: ForwardPass) -> bool:
    return math.isclose(first.llf_obs.sum(), second.llf_obs.sum(), abs_tol=_WORKING_TOLERANCE)


def _on_shorter_chain(run: ForwardPass) -> ForwardPass:
    """The same pass without the states that the returns leave unused, if it agrees with `run`.

    The cost of the counts grows about as the square of the top state, or faster.
    """
    rare_states = run.rule.states[run.periods_at_or_above() < _RARE_PERIODS]
    lowest = max(rare_states.min(initial=run.model.chain.n), run.model.chain.m)
    top_state = _TOP_STATE_STEP * math.ceil(_HEADROOM * lowest / _TOP_STATE_STEP)
    if top_state >= run.model.chain.n:
        return run
    grid = run.grid._replace(top_state=top_state)
    shorter = ForwardPass(run.model, run.returns, grid, keep=True, tangents=False)
    return shorter if _agree(shorter, run) and _has_headroom(shorter) else run


def _has_headroom(run: ForwardPass) -> bool:
    """Whether the state all but never comes near the top of the pass's chain."""
    near_the_top = run.rule.states.searchsorted(run.model.chain.n / _HEADROOM)
    return bool(run.density.all() and run.periods_at_or_above()[near_the_top] < _MAX_RARE_PERIODS)


def checked_pass(
    model: SwitchingParameters, returns: Floats, grid: Grid | None, keep: bool, tangents: bool
) -> ForwardPass:
    """A pass on `grid`, or else on the first grid whose skipped terms are within the tolerance."""
    if grid is not None and grid.top_state is not None:
        run = ForwardPass(model, returns, grid, True, tangents)
        if _has_headroom(run):
            return run
        grid = grid._replace(top_state=None)
    if grid is not None:
        return ForwardPass(model, returns, grid, keep, tangents)
    if model.chain.scheme == "paper":
        return ForwardPass(model, returns, Grid(_CUTOFFS[-1]), keep, tangents)
    for cutoff in _CUTOFFS:
        run = ForwardPass(model, returns, Grid(cutoff), keep, tangents)
        if is_accurate(run):
            return run
    if model.chain.baseline > 0:
        warn(
            f"The return {returns[run.llf_obs.argmin()]:.4g} is all but impossible at these "
            "parameters, so the log-likelihood is only a lower bound. Check that return.",
            AccuracyWarning,
        )
    return run


def is_accurate(run: ForwardPass) -> bool:
    """Whether a pass on all the states has skipped too little to matter."""
    if run.model.chain.scheme == "paper":
        return bool(run.density.all())
    return math.log(run.grid.cutoff) + run.log_error_bound() <= math.log(_TOLERANCE)
