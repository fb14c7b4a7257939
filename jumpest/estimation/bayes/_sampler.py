"""Find a posterior's modes, and sample it: through a surrogate if that serves, or else by NUTS."""

import importlib.util
from typing import Any

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._jit import COMPILES
from jumpest._core._progress import counting
from jumpest._core._threads import one_thread
from jumpest._core._typing import Values
from jumpest.estimation.bayes import _arviz, _corrected
from jumpest.estimation.bayes._density import Density
from jumpest.estimation.bayes._modes import best_start, laplace, with_others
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
    density: Density, values: Values, priors: Any, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Sample the posterior of a model whose likelihood is highest at `values`."""
    reason = ""
    with one_thread(), np.errstate(all="ignore"):
        with counting("Finding modes", settings.progress):
            first = laplace(density, best_start(density, density.point(values), density.centre))
            modes = with_others(density, first, density.other_starts(first.point))
        try:
            if (settings.method, settings.sampler) == ("auto", "pymc"):
                return _corrected.sample(density, modes, settings, rng)
        except UnsuitableError as error:
            reason = f", because {error}"
    _arviz.load()
    from jumpest.estimation.bayes import _nuts

    peaks = [density.values(mode.point) for mode in modes]
    draws, statistics, gradients = _nuts.sample(density.model, peaks, priors, settings, rng)
    method = f"Sampled by NUTS{reason}."
    method += f" The posterior has {len(modes)} modes, which NUTS seldom crosses." * (
        len(modes) > 1
    )
    return Chains(draws, statistics, density.gradients + gradients, method)
