"""Derivatives of prices with respect to the parameters and the state, by finite differences."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._domains import as_choice
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.pricing.engines._engine import Request
from jumpest.pricing.engines._repricing import Repricer, one_sided_slope
from jumpest.processes._base import Process
from jumpest.processes.affine._process import AffineProcess

# A step is relative to the distance from the parameter's limits, but at least to this.
_MIN_SCALE = 0.01
# With an event's name, this labels the derivative by its moves.
_MOVE_PREFIX = "move_"


def sensitivities(
    request: Request, repricer: Repricer, names: Sequence[str] | str | None
) -> dict[str, Floats]:
    """The derivative by each of `names`. By default, by all parameters, factors and moves."""
    process = request.process
    declared = process._parameter_set.declarations()
    values = process._parameter_set.values()
    if isinstance(process, AffineProcess):
        declared = process._latent_state.declarations() | declared
        values = process._latent_state.values() | values
    # The rates set the drift.
    del declared["mu"]
    moves = {_MOVE_PREFIX + name: name for name in request.events.names}
    known = [*declared, *moves]
    if isinstance(names, str):
        names = [names]
    chosen = [
        as_choice("Each of parameters", name, *known)
        for name in (known if names is None else names)
    ]
    return {
        name: _move_slope(request, repricer, moves[name])
        if name in moves
        else _slope(request, repricer, declared[name], values[name])
        for name in chosen
    }


def _move_slope(request: Request, repricer: Repricer, name: str) -> Floats:
    """The derivative as all the moves of the events with this `name` rise together."""
    events = request.events
    moves = np.sqrt(events.variances)
    is_named = np.array(events.names) == name
    step = repricer.step * max(moves[is_named].max(), _MIN_SCALE)

    def price_at(change: float) -> Floats:
        variances = (moves + change * is_named) ** 2
        return repricer.price(request._replace(events=events._replace(variances=variances)))

    return (price_at(step) - price_at(-step)) / (2 * step)


def _slope(request: Request, repricer: Repricer, parameter: Parameter, value: float) -> Floats:
    """A central difference, or a one-sided one at a limit of the parameter."""
    domain = parameter.domain
    scale = abs(value) if domain.low == -np.inf else domain.slope(value)
    step = repricer.step * max(scale, _MIN_SCALE)

    def shifted(change: float) -> Process:
        return _shifted(request.process, parameter.name, value, change)

    def is_valid(change: float) -> bool:
        try:
            shifted(change)
        except ParameterError:
            return False
        return True

    def price_at(change: float) -> Floats:
        return repricer.price(request._replace(process=shifted(change)))

    if is_valid(step) and is_valid(-step):
        return (price_at(step) - price_at(-step)) / (2 * step)
    for side in (step, -step):
        if is_valid(2 * side):
            return one_sided_slope(price_at(0.0), price_at, side)
    raise ParameterError(
        f"The process is not valid on either side of {parameter.name}={value:g}. Pass parameters= "
        "without that name."
    )


def _shifted(process: Process, name: str, value: float, change: float) -> Process:
    """The process with `change` added to a parameter, or to every possible value of a factor."""
    if isinstance(process, AffineProcess) and name in process.factors:
        return replace(process, **{name: np.add(getattr(process, name), change)})
    return process._parameter_set.replace({name: value + change})
