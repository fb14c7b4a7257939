"""Read `model`, `start` and `fixed`, and choose where the searches of a calibration start."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from jumpest._core._domains import as_choice, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Values
from jumpest.pricing.calibration._families import ALIASES, FAMILIES, starts
from jumpest.pricing.calibration._least_squares import with_state
from jumpest.pricing.engines._lewis import driftless
from jumpest.processes._base import Process
from jumpest.processes._heston_hawkes import SLOW

# A start that has these is still of the family that was named.
_OPTIONAL = {"variance_jump", "v0_slow", *SLOW}


class Starts(NamedTuple):
    """The model's `name`, the parameters that are `held`, and two groups of starts.

    `given` has those from the user's `start`, and `usual` those that the family has without one.
    """

    name: str
    held: list[str]
    given: list[Process]
    usual: list[Process]


def plan(model: str | None, start: Any, fixed: Any, variance: float) -> Starts:
    """The starts for a market with this `variance` at the money."""
    source = start.to_dict() if isinstance(start, pd.Series) else getattr(start, "process", start)
    fixed = fixed.to_dict() if isinstance(fixed, pd.Series) else fixed
    if not isinstance(source, Process | Mapping | None):
        raise ParameterError(
            f"start must be a fitted result, a process or a dict; received {type(start).__name__}."
        )
    values = with_state(source) if isinstance(source, Process) else dict(source or {})
    if model is None and isinstance(source, Process):
        name = type(source).__name__
        own: Process | None = source
    else:
        name = str(model).lower().replace("-", "_").replace(" ", "_")
        name = as_choice("model", ALIASES.get(name, name) if model else model, *FAMILIES)
        family = starts(name, variance)
        own = source if isinstance(source, Process) and _is_member(source, family[0]) else None

    held = [fixed] if isinstance(fixed, str) else list(fixed)
    chosen = dict(fixed) if isinstance(fixed, Mapping) else {}
    known = with_state(family[0] if own is None else own)
    named = [*held, *(values if isinstance(source, Mapping) else ())]
    if unknown := [n for n in named if n not in known]:
        raise ParameterError(f"{unknown} are not among the parameters of {name}: {list(known)}.")
    if lacking := [n for n in held if n not in values | chosen]:
        raise ParameterError(
            f"There is no value to hold {lacking} at. Pass start=, or fixed= as a dict."
        )
    if known.keys() <= set(held):
        raise ParameterError("Every parameter is fixed, so there is nothing to calibrate.")
    chosen = {n: as_number(n, value) for n, value in chosen.items()}
    held_values = {n: (values | chosen)[n] for n in held}

    if own is None:
        given = _distinct([process._parameter_set.replace(values | chosen) for process in family])
        usual = _valid([(process, held_values) for process in family])
    else:
        given = _distinct([own._parameter_set.replace(chosen)])
        usual = _valid([(own, shared | held_values) for shared in _usual_values(own, variance)])
    if usual == given:
        return Starts(name, held, [], usual)
    return Starts(name, held, given, usual)


def _is_member(process: Process, member: Process) -> bool:
    """Whether `process` is of the family of `member`."""
    names = with_state(process).keys()
    needed = with_state(member).keys()
    return type(process) is type(member) and names >= needed and names - _OPTIONAL <= needed


def _usual_values(process: Process, variance: float) -> list[Values]:
    """What the starts of the most similar family say of the parameters of `process`.

    The process keeps whatever else it has, such as its chain, its order or a second variance.
    """
    names = with_state(process).keys()

    def likeness(family: list[Process]) -> tuple[bool, float]:
        theirs = with_state(family[0]).keys()
        return isinstance(process, type(family[0])), len(names & theirs) / len(names | theirs)

    nearest = max((starts(name, variance) for name in FAMILIES), key=likeness)
    return [{n: v for n, v in with_state(start).items() if n in names} for start in nearest]


def _valid(changes: list[tuple[Process, Values]]) -> list[Process]:
    """Each process with its values, less those that the held parameters make impossible."""
    found = []
    for process, values in changes:
        with contextlib.suppress(ParameterError):
            found.append(process._parameter_set.replace(values))
    return _distinct(found)


def _distinct(processes: list[Process]) -> list[Process]:
    return list(dict.fromkeys(map(driftless, processes)))
