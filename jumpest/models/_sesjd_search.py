"""How `SESJD.fit` finds its maximum.

An evaluation costs about the cube of n. So the exact scheme climbs from every start on
a short chain, then doubles the chain up to its full length, each time from the last
optimum and with the curvature learnt so far.

The paper's likelihood is a step function of `decay`. Its search maximises over the
other parameters on one step after another, closing in on the best.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from jumpest._errors import ParameterError
from jumpest._typing import Floats
from jumpest.estimation._inference import EVIDENCE, Optimum, polish, ratio_pvalue
from jumpest.estimation._problem import Position, Problem
from jumpest.filters._switching import Grid
from jumpest.models._independent import Kou
from jumpest.models._shared import jump_starts

if TYPE_CHECKING:
    from jumpest.models._sesjd import SESJD

_SHORTEST = 20
# The default chain grows no further than this many states, or moves of its top state in a
# period. Beyond them a fit takes minutes.
_LONGEST, _BUSIEST = 540, 600
_ROUGH_TOLERANCE = 0.05


def starts(model: "SESJD") -> list[dict[str, float]]:
    """Rare, frequent and very frequent jumps, clustered as the sizes of the returns are."""
    persistence = _persistence(model._array) * model.periods_per_year
    found = []
    for (sigma, rate, size), branching in zip(jump_starts(model), (0.6, 0.8, 0.9), strict=True):
        # The mean intensity reverts at decay - excitation, and is baseline / (1 - branching).
        decay = persistence / (1 - branching)
        values = {"mu": model._mean_growth, "sigma": sigma, "p_up": 0.4}
        values |= {
            "baseline": rate * (1 - branching),
            "excitation": branching * decay,
            "decay": decay,
        }
        values |= dict.fromkeys(("rate_up", "rate_down"), max(math.sqrt(2) / size, 2.0))
        if model.volatility == "rising":
            values |= {"sigma": 0.7 * sigma, "variance_jump": 0.5 * sigma**2 * decay / rate}
        if model.time_step is not None:
            values["baseline"] = min(values["baseline"], 0.2 / model.time_step)
            values["excitation"] = min(
                values["excitation"], 0.6 * model.m / (model.n * model.time_step)
            )
        found.append(values)
    return found


def _persistence(returns: Floats) -> float:
    """The rate per period at which the autocorrelation of absolute returns fades."""
    size = np.abs(returns - np.median(returns))
    size = np.minimum(size, np.quantile(size, 0.995))
    size -= size.mean()
    span = min(20, len(size) // 4)
    covariance = np.array([size[lag:] @ size[:-lag] for lag in range(1, 2 * span + 1)])
    near, far = covariance[:span].sum(), covariance[span:].sum()
    rate = math.log(near / far) / span if near > far > 0 else (0.0 if far > 0 else math.inf)
    return min(max(rate, 0.01), 0.1)


def optimise(
    model: "SESJD", fixed: dict[str, float], start: dict[str, float] | None
) -> tuple[Problem, Optimum]:
    """The maximum, and the problem that it solves: on a longer chain, if the default one binds."""
    if model.scheme == "paper" and "decay" not in fixed:
        problem, position = _profile(model, fixed, start)
        return problem, polish(problem, position)
    problem = Problem(model, fixed)
    short = start is None and model.scheme == "exact"
    position = _lengthen(model, fixed) if short else model._search(problem, start)
    while True:
        optimum = polish(problem, position)
        position = optimum.position
        if not (model._grows and _should_grow(model, problem, position, optimum.grid)):
            return problem, optimum
        if clustering_pvalue(model, problem, optimum) > EVIDENCE:
            return problem, optimum
        # Only the last length needs a Hessian.
        while True:
            model = model._with(model._data, n=model.n * 3 // 2)
            model._grows, problem = True, Problem(model, fixed)
            grid = model._final_grid(problem.values(position.point))
            position = problem.ascend(position, grid, _ROUGH_TOLERANCE)
            if not _should_grow(model, problem, position, grid):
                break


def _should_grow(model: "SESJD", problem: Problem, position: Position, grid: Grid) -> bool:
    """Whether the top state binds, and a chain half as long again is affordable."""
    values, longer = problem.values(position.point), model.n * 3 // 2
    events = longer * (values["excitation"] / model.m + values["decay"]) / model.periods_per_year
    if longer > _LONGEST or events > _BUSIEST or not model._has_jumps(problem, position):
        return False
    # The margin below 1 covers the error of the coarse grid that measures it.
    return abs(doubling_gain(model, values, grid) or 0.0) >= 0.95


def _lengthen(model: "SESJD", fixed: dict[str, float]) -> Position:
    """The best position on a chain of half the length, or on a short chain itself."""
    lengths = [model.n]
    while lengths[0] // 2 >= max(_SHORTEST, 7 * model.m):
        lengths.insert(0, lengths[0] // 2)
    positions = model._positions(Problem(model, fixed), None)
    for n in lengths[:-1] or lengths:
        problem = Problem(model._with(model._data, n=n), fixed)
        climbed = [
            problem.ascend(position, model._rough_grid(), _ROUGH_TOLERANCE)
            for position in positions
        ]
        best = problem.best_of(climbed)
        # A separate optimum that is not far behind may overtake on a longer chain.
        positions = [best]
        if model._has_jumps(problem, best):
            positions += [other for other in climbed if 0.5 < best.llf - other.llf < 5][:1]
    return best


def clustering_pvalue(model: "SESJD", problem: Problem, optimum: Optimum) -> float:
    """Roughly, the chance of beating Kou's model by as much if jumps do not cluster.

    Zero if fixed values keep Kou's model from being a special case.
    """
    if "excitation" in problem.fixed or "baseline" in problem.fixed:
        return 0.0
    kou = Kou(model._data)
    nested = Problem(
        kou, {name: value for name, value in problem.fixed.items() if name in kou.param_names}
    )
    extra = int(problem.free.sum() - nested.free.sum()) + (model.scheme == "paper")
    return ratio_pvalue(optimum.position.llf - kou._search(nested, None).llf, extra)


def doubling_gain(model: "SESJD", values: dict[str, float], grid: Grid) -> float | None:
    """How far doubling n moves the log-likelihood. None if that chain is too long to try."""
    key = tuple(values.values())
    if key not in model._doubling_gains:
        try:
            pair = model, model._with(model._data, n=2 * model.n)
            coarse = Grid(
                max(grid.cutoff, min(1e4 * grid.cutoff, 1e-8)), resolution=2.0, slack=grid.slack
            )
            short, long = (each._evaluate(values, False, coarse).llf_obs.sum() for each in pair)
            model._doubling_gains = {key: float(long - short)}
        except ParameterError:
            return None
    return model._doubling_gains[key]


def decay_steps(model: "SESJD") -> Floats:
    """The values of `decay` at which the paper's chain changes, from 0 to 1 / time_step."""
    assert model.time_step is not None
    shares = np.concatenate([np.arange(state + 1) / state for state in range(1, model.n + 1)])
    return np.unique(shares) / model.time_step


def _profile(
    model: "SESJD", fixed: dict[str, float], start: dict[str, float] | None
) -> tuple[Problem, Position]:
    edges = decay_steps(model)
    decays = (edges[:-1] + edges[1:]) / 2
    tried: dict[int, tuple[Problem, Position]] = {}

    def height(step: int) -> float:
        return tried[step][1].llf

    def attempt(step: int) -> None:
        problem = Problem(model, fixed | {"decay": float(decays[step])})
        if not tried:
            tried[step] = problem, model._search(problem, start)
        elif step not in tried:
            nearest = min((s for s in tried if np.isfinite(height(s))), key=lambda s: abs(s - step))
            tried[step] = (
                problem,
                problem.ascend(tried[nearest][1], model._rough_grid(), _ROUGH_TOLERANCE),
            )

    first = min(
        int(decays.searchsorted((model._starts()[1] | (start or {}))["decay"])), len(decays) - 1
    )
    spread = np.unique(decays.searchsorted(np.geomspace(decays[0], decays[-1], 16)[:-1]))
    for step in [first, *sorted(spread.tolist(), key=lambda s: abs(s - first))]:
        attempt(step)
    # The profile is jagged, so the gaps beside the three best steps are all split.
    while True:
        order = sorted([-1, *tried, len(decays)])
        leaders = sorted(tried, key=height)[-3:]
        gaps = {(order[order.index(s) + side] + s) // 2 for s in leaders for side in (-1, 1)}
        untried = sorted(gaps - {-1, *tried})
        if not untried:
            return tried[leaders[-1]]
        for step in untried:
            attempt(step)
