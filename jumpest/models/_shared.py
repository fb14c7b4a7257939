"""Pieces that several models are built from."""

import math
from typing import Any

import numpy as np

from jumpest.estimation._returns_model import ReturnsModel
from jumpest.processes._declarations import Parameter, declaration
from jumpest.processes._jumps import DoubleExponentialJumps, JumpLaw, NormalJumps


def declared(*names: str) -> tuple[Parameter, ...]:
    """The declarations of `names`."""
    return tuple(declaration(name) for name in names)


def exponential_law(values: dict[str, float]) -> DoubleExponentialJumps:
    """The jump law among `values`."""
    return DoubleExponentialJumps(
        p_up=values["p_up"], rate_up=values["rate_up"], rate_down=values["rate_down"]
    )


def jump_law(values: dict[str, float]) -> JumpLaw:
    """The jump law among `values`, of either kind."""
    return (
        NormalJumps(values["mean"], values["std"]) if "std" in values else exponential_law(values)
    )


def law_start(names: list[str], size: float, lean: float = 0.0) -> dict[str, float]:
    """The law in `names`, with a root mean square of `size`, and a mean of `lean` times that."""
    if "std" in names:
        return {"mean": lean * size, "std": size * math.sqrt(1 - lean**2)}
    rate = max(math.sqrt(2) / size, 2.0)
    return {"p_up": (1 + lean * math.sqrt(2)) / 2, "rate_up": rate, "rate_down": rate}


def exponential_limits(model: ReturnsModel[Any], smallest: float) -> dict[str, tuple[float, float]]:
    """Limits for a double-exponential law whose mean jump is at least `smallest` typical returns.

    Nor may it exceed twice the largest return. Jumps that are never seen would otherwise
    serve to shift the drift through their compensator, and would then be priced.
    """
    lowest = max(0.5 / float(np.abs(model._array).max()), 1.1)
    rates = lowest, max(1 / (smallest * model._size), 2 * lowest)
    return {"p_up": (1e-5, 1 - 1e-5), "rate_up": rates, "rate_down": rates}


def jump_starts(model: ReturnsModel[Any]) -> list[tuple[float, float, float]]:
    """Three readings of the data as (sigma, jumps per year, root mean square of a jump).

    Jumps may be the few largest moves, the returns beyond two robust standard
    deviations, or a stream of small moves that carries most of the variance.
    """
    periods, centred = model.periods_per_year, np.abs(model._array - np.median(model._array))
    starts = []
    for level in (0.99, 0.85):
        large = centred >= np.quantile(centred, level)
        calm = math.sqrt(np.mean(centred[~large] ** 2)) if not large.all() else 0.0
        size = math.sqrt(np.mean(centred[large] ** 2))
        starts.append(
            (max(calm, model._size / 4) * math.sqrt(periods), float(large.mean()) * periods, size)
        )
    return [*starts, (model._volatility / 2, 1.5 * periods, model._size * math.sqrt(0.5))]
