"""Run NUTS from where the maximum-likelihood fit says that the posterior is.

The fit may lie on a limit or a ridge, where it has no covariance. So the climb goes on
from there to the posterior's mode. The curvature at the mode is the first dense mass
matrix, and the chains start at draws from that normal law, widened.
"""

import importlib.util
import logging
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt
from scipy import optimize

from jumpest._core._errors import ParameterError
from jumpest._core._jit import COMPILES
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.estimation.bayes import _arviz
from jumpest.estimation.bayes._graph import backend, build_alone
from jumpest.estimation.search._optimiser import Iterate, climb, positive_definite

_DISPERSION = 1.5
# Under PyMC's names, with nutpie's where they differ.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}


class Settings(NamedTuple):
    """The arguments of `sample`, checked."""

    draws: int
    tune: int
    chains: int
    cores: int
    target_accept: float
    sampler: str
    progress: bool
    start_method: str | None


class Chains(NamedTuple):
    """Arrays of (chains, draws), and the number of gradients that tuning and sampling took."""

    draws: dict[str, Floats]
    statistics: dict[str, Any]
    gradients: int


def run(
    model: Any, values: dict[str, float], priors: Any, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Sample the posterior of `model`, whose likelihood is highest at `values`."""
    if settings.sampler == "nutpie" and importlib.util.find_spec("nutpie") is None:
        raise ParameterError(
            "sampler='nutpie' needs the package nutpie. Install it, or leave sampler out."
        )
    if settings.sampler == "nutpie" and not COMPILES:
        raise ParameterError(
            "sampler='nutpie' runs compiled code alone. Unset NUMBA_DISABLE_JIT, or leave sampler "
            "out."
        )
    graph = build_alone(model, priors, model._sampling_grid)
    if not graph.free_RVs:
        raise ParameterError(
            "Every prior is a fixed number, so there is nothing to sample. Use fix()."
        )
    logger, level = logging.getLogger("pymc"), logging.getLogger("pymc").level
    logger.setLevel(logging.ERROR)
    try:
        with one_thread(), backend(), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            density = _density(graph)
            mode, covariance = _laplace(
                density, _located(graph, model._priors().located(values), density)
            )
            starts = [_dispersed(density, mode, covariance, rng) for _ in range(settings.chains)]
            # The day may have changed during the fit, and each new process imports ArviZ.
            _arviz.load()
            trace = (_nutpie if settings.sampler == "nutpie" else _nuts)(
                graph, mode, covariance, starts, settings, rng
            )
    finally:
        logger.setLevel(level)
    names = dict.fromkeys([*model.param_names, *(q.name for q in model._priors().quantities)])
    found = trace["sample_stats"]
    statistics = {
        name: np.array(found[name if name in found else other])
        for name, other in _STATISTICS.items()
    }
    gradients = int(statistics["n_steps"].sum()) + int(
        trace["warmup_sample_stats"]["n_steps"].sum()
    )
    return Chains(
        {name: np.array(trace["posterior"][name]) for name in names}, statistics, gradients
    )


Density = Callable[[Floats], tuple[float, Floats]]


def _density(graph: pm.Model) -> Density:
    """The log posterior and its gradient, in PyMC's unbounded coordinates."""
    function = graph.compile_fn([graph.logp(), graph.dlogp()], inputs=graph.value_vars)
    names = [variable.name for variable in graph.value_vars]

    def density(point: Floats) -> tuple[float, Floats]:
        value, gradient = function(dict(zip(names, map(np.array, point), strict=True)))
        return (float(value), gradient) if np.isfinite(value) else (-math.inf, np.zeros(len(point)))

    return density


def _located(graph: pm.Model, wanted: dict[str, float], density: Density) -> Floats:
    """The best point between the fit, which the priors may exclude, and their centre."""
    centre = graph.initial_point(0)
    middle = np.array([centre[value.name] for value in graph.value_vars], dtype=float)
    # PyMC may centre a truncated prior on its very bound.
    middle[~np.isfinite(middle)] = 0.0
    fitted = _coordinates(graph, wanted, middle)
    points = [middle + share * (fitted - middle) for share in (1, 0.9, 0.7, 0.4, 0)]
    heights = [density(point)[0] for point in points]
    if max(heights) == -math.inf:
        raise ParameterError(
            "The data are impossible under these priors. Move or widen them toward the fit's "
            "values."
        )
    return points[int(np.argmax(heights))]


def _coordinates(graph: pm.Model, wanted: dict[str, float], middle: Floats) -> Floats:
    """The point at which the quantities have the `wanted` values. Failing that, `middle`'s."""
    point = middle.copy()
    if all(variable.name in wanted for variable in graph.free_RVs):
        for at, variable in enumerate(graph.free_RVs):
            transform, value = graph.rvs_to_transforms[variable], np.float64(wanted[variable.name])
            if transform is not None:
                value = transform.forward(value, *variable.owner.inputs)
                value = value.eval(mode="FAST_COMPILE") if hasattr(value, "eval") else value
            point[at] = value if np.isfinite(value) else middle[at]
        return point
    # A prior that is an expression has no inverse to call, so its sources are solved for.
    names = [name for name in wanted if name in graph.named_vars]
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    quantities = pytensor.function(
        graph.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    targets = np.array([wanted[name] for name in names])
    sizes = np.abs(targets) + np.abs(quantities(*middle)) + np.finfo(float).tiny

    def gaps(point: Floats) -> Floats:
        return np.nan_to_num((np.array(quantities(*point)) - targets) / sizes)

    return optimize.least_squares(gaps, middle, max_nfev=100).x


def _laplace(density: Density, point: Floats) -> tuple[Floats, Floats]:
    """The mode, and the inverse of the curvature there."""
    size = len(point)
    axes, box = 1e-3 * np.eye(size), (np.full(size, -np.inf), np.full(size, np.inf))
    for _ in range(4):
        value, gradient = density(point)
        changes = []
        for axis in axes.T:
            sides = [(sign, *density(point + sign * axis)) for sign in (1, -1)]
            slopes = [
                sign * (gradient - slope) for sign, height, slope in sides if height > -math.inf
            ]
            changes.append(np.mean(slopes, axis=0) if slopes else 100 * axis)
        curvature = positive_definite(np.linalg.solve(axes.T, np.array(changes)), 0.1)
        start = Iterate(point, value, gradient, curvature)
        sizes, vectors = np.linalg.eigh(curvature)
        # Steps of a third of a standard deviation see the bulk, and not the filter's small steps.
        measured, axes = not np.array_equal(axes, 1e-3 * np.eye(size)), vectors / np.sqrt(sizes) / 3
        if start.gain < 0.5 and measured:
            break
        point = climb(density, start, 0.05, 60, box).point
    return point, np.linalg.inv(curvature).astype(float)


def _dispersed(
    density: Density, mode: Floats, covariance: Floats, rng: np.random.Generator
) -> Floats:
    """A start that is wide of the mode, but not so wide that it is hopeless."""
    step, lowest = (
        _DISPERSION * np.linalg.cholesky(covariance) @ rng.standard_normal(len(mode)),
        density(mode)[0] - 10 * len(mode),
    )
    while not density(mode + step)[0] > lowest:
        step /= 2
    return mode + step


def _nuts(
    graph: pm.Model,
    mode: Floats,
    covariance: Floats,
    starts: list[Floats],
    settings: Settings,
    rng: np.random.Generator,
) -> Any:
    names = [variable.name for variable in graph.value_vars]
    # The first guess counts for as much as fifty draws, so a short tuning cannot spoil it.
    potential = QuadPotentialFullAdapt(
        len(mode), mode, covariance, 50, adaptation_window=settings.tune
    )
    step = pm.NUTS(
        potential=potential,
        target_accept=settings.target_accept,
        step_scale=0.5 * len(mode) ** 0.25,
        max_treedepth=8,
        model=graph,
    )
    return pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        step=step,
        initvals=[dict(zip(names, map(np.array, start), strict=True)) for start in starts],
        random_seed=int(rng.integers(2**31)),
        progressbar=settings.progress,
        mp_ctx=settings.start_method,
        discard_tuned_samples=False,
        compute_convergence_checks=False,
        nuts_sampler="pymc",
        model=graph,
    )


def _nutpie(
    graph: pm.Model,
    mode: Floats,
    covariance: Floats,
    starts: list[Floats],
    settings: Settings,
    rng: np.random.Generator,
) -> Any:
    """nutpie learns its own mass matrix, and starts every chain at the mode."""
    import nutpie

    centre = {
        variable.name: np.array(value)
        for variable, value in zip(graph.value_vars, mode, strict=True)
    }
    compiled = nutpie.compile_pymc_model(graph, initial_points=centre, jitter_rvs=set())
    return nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=int(rng.integers(2**31)),
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        save_warmup=True,
    )
