"""Find a posterior's modes, and sample it: through a surrogate if that serves, or else by NUTS."""

import importlib.util

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._jit import COMPILES
from jumpest._core._progress import counting
from jumpest._core._threads import one_thread
from jumpest._core._typing import Values
from jumpest.estimation.bayes import _arviz, _delayed_acceptance
from jumpest.estimation.bayes._density import LogPosterior
from jumpest.estimation.bayes._modes import best_start, find_modes, laplace
from jumpest.estimation.bayes._settings import Chains, Settings, UnsuitableError


def check(settings: Settings) -> None:
    """Refuse a sampler that cannot run here."""
    if settings.sampler == "nutpie" and importlib.util.find_spec("nutpie") is None:
        raise ParameterError(
            "sampler='nutpie' needs the package nutpie. Install it, or leave sampler out."
        )
    if settings.sampler == "nutpie" and not COMPILES:
        raise ParameterError(
            "sampler='nutpie' runs compiled code alone. Unset NUMBA_DISABLE_JIT, or leave sampler "
            "out."
        )


def run(
    density: LogPosterior,
    values: Values,
    priors: object,
    settings: Settings,
    rng: np.random.Generator,
) -> Chains:
    """Sample the posterior of a model whose likelihood is highest at `values`."""
    reason = ""
    with one_thread(), np.errstate(all="ignore"):
        with counting("Finding modes", settings.progress):
            first = laplace(
                density, best_start(density, density.coordinates(values), density.centre)
            )
            density.choose_accuracy(first.typical_points)
            modes = find_modes(density, first, density.other_starts(first.point))
            if len(modes) > 1:
                density.choose_accuracy(np.vstack([mode.typical_points for mode in modes]))
        try:
            if (settings.method, settings.sampler) == ("auto", "pymc"):
                return _delayed_acceptance.sample(density, modes, settings, rng)
        except UnsuitableError as error:
            reason = f", because {error}"
    _arviz.load()
    from jumpest.estimation.bayes import _nuts

    mode_values = [density.values(mode.point) for mode in modes]
    draws, statistics, gradients = _nuts.sample(
        density.model, density.accuracy, mode_values, priors, settings, rng
    )
    method = f"Sampled by NUTS{reason}."
    if len(modes) > 1:
        method += f" The posterior has {len(modes)} modes, which NUTS seldom crosses."
    return Chains(draws, statistics, density.gradient_evaluations + gradients, method)
