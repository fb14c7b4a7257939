"""Run NUTS from the modes of a posterior.

The curvature at the greatest mode is the first dense mass matrix. The chains take the modes in
turn, and start at draws from their normal laws, widened.
"""

import logging
import math
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt

from jumpest._core._interrupts import interruptible, raise_if_interrupted
from jumpest._core._progress import is_watched
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, Values
from jumpest.estimation.bayes import _arviz
from jumpest.estimation.bayes._graph import backend, build_standalone, coordinates, prior_centre
from jumpest.estimation.bayes._modes import LogDensity, Mode, best_start, laplace
from jumpest.estimation.bayes._pool import start_method
from jumpest.estimation.bayes._sampled_model import SampledModel
from jumpest.estimation.bayes._settings import Settings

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


def sample(
    model: SampledModel,
    accuracy: Hashable,
    peaks: list[Values],
    priors: Any,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[dict[str, Floats], dict[str, Any], int]:
    """The draws, their statistics and the gradients spent. `peaks` has each mode's quantities."""
    graph = build_standalone(model, priors, accuracy)
    logger = logging.getLogger("pymc")
    level = logging.getLogger("pymc").level
    logger.setLevel(logging.ERROR)
    try:
        with one_thread(), backend(), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            density = _density(graph)
            centre = prior_centre(graph)
            modes = [
                laplace(density, best_start(density, coordinates(graph, peak, centre), centre))
                for peak in peaks
            ]
            starts = [
                _dispersed(density, modes[at % len(modes)], rng) for at in range(settings.chains)
            ]
            # The day may have changed during the fit, and each new process imports ArviZ.
            _arviz.load()
            sampler = _nutpie if settings.sampler == "nutpie" else _nuts
            # Both samplers catch KeyboardInterrupt, and would return their unfinished chains.
            with interruptible():
                trace = sampler(graph, modes[0].point, modes[0].covariance, starts, settings, rng)
    finally:
        logger.setLevel(level)
    names = dict.fromkeys(
        [*model.param_names, *(q.name for q in model._estimator.priors().quantities)]
    )
    sample_stats = trace["sample_stats"]
    statistics = {
        name: np.array(sample_stats[name if name in sample_stats else other])
        for name, other in _STATISTICS.items()
    }
    gradients = int(statistics["n_steps"].sum()) + int(
        trace["warmup_sample_stats"]["n_steps"].sum()
    )
    draws = {name: np.array(trace["posterior"][_arviz.name_in_file(name)]) for name in names}
    return draws, statistics, gradients


def _density(graph: pm.Model) -> LogDensity:
    """The log posterior and its gradient, in PyMC's unbounded coordinates."""
    function = graph.compile_fn([graph.logp(), graph.dlogp()], inputs=graph.value_vars)
    names = [variable.name for variable in graph.value_vars]

    def density(point: Floats) -> tuple[float, Floats]:
        value, gradient = function(dict(zip(names, map(np.array, point), strict=True)))
        return (float(value), gradient) if np.isfinite(value) else (-math.inf, np.zeros(len(point)))

    return density


def _dispersed(density: LogDensity, mode: Mode, rng: np.random.Generator) -> Floats:
    """A start that is wide of the mode, but not so wide that it is hopeless."""
    step = _DISPERSION * mode.cholesky @ rng.standard_normal(len(mode.point))
    while not density(mode.point + step)[0] > mode.log_density - 10 * len(step):
        step /= 2
    return mode.point + step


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
        progressbar=settings.progress and is_watched(),
        # After Ctrl-C, PyMC would go on to the next chain.
        callback=lambda **_: raise_if_interrupted(),
        mp_ctx=start_method(settings),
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
        progress_bar=settings.progress and is_watched(),
        save_warmup=True,
    )
