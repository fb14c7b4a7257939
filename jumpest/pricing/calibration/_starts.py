"""Read `model`, `start` and `fixed`, and choose where the searches of a calibration start."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from jumpest._core._domains import as_choice, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Values
from jumpest.pricing.calibration._families import ALIASES, FAMILIES, starts
from jumpest.pricing.calibration._unknowns import calibrated_values
from jumpest.pricing.engines._lewis import driftless
from jumpest.processes._base import Process
from jumpest.processes._heston_hawkes import SLOW

# A start that has these is still of the family that was named.
_OPTIONAL_PARAMETERS = {"variance_jump", "v0_slow", *SLOW}
# The position, among the starts of a family, of the one with a few jumps a year.
_USUAL_START = 2


class Starts(NamedTuple):
    """The model's `name`, the parameters that are `held`, and two groups of starts.

    `given` has those from the user's `start`, and `default` those that the family has without one.
    `usual` has the values of a default start that is neither rare nor frequent in its jumps.
    """

    name: str
    held: list[str]
    given: list[Process]
    default: list[Process]
    usual: Values

    @property
    def first(self) -> Process:
        """One of the starts, the user's if there is one."""
        return [*self.given, *self.default][0]


def choose_starts(
    model: str | None, start: object, fixed: Iterable[str] | Mapping[str, float], variance: float
) -> Starts:
    """The starts for a market with this `variance` at the money."""
    source = start.to_dict() if isinstance(start, pd.Series) else getattr(start, "process", start)
    fixed = fixed.to_dict() if isinstance(fixed, pd.Series) else fixed
    if not isinstance(source, Process | Mapping | None):
        raise ParameterError(
            f"start must be a fitted result, a process or a dict; received {type(start).__name__}."
        )
    values = calibrated_values(source) if isinstance(source, Process) else dict(source or {})
    if model is None and isinstance(source, Process):
        name = type(source).__name__
        template: Process | None = source
    else:
        name = str(model).lower().replace("-", "_").replace(" ", "_")
        name = as_choice("model", ALIASES.get(name, name) if model else model, *FAMILIES)
        family = starts(name, variance)
        template = source if isinstance(source, Process) and _is_member(source, family[0]) else None

    held = [fixed] if isinstance(fixed, str) else list(fixed)
    fixed_values = dict(fixed) if isinstance(fixed, Mapping) else {}
    known = calibrated_values(family[0] if template is None else template)
    named = [*held, *values] if isinstance(source, Mapping) else held
    if unknown := [key for key in named if key not in known]:
        raise ParameterError(f"{unknown} are not among the parameters of {name}: {list(known)}.")
    if without_value := [key for key in held if key not in values | fixed_values]:
        raise ParameterError(
            f"There is no value to hold {without_value} at. Pass start=, or fixed= as a dict."
        )
    if known.keys() <= set(held):
        raise ParameterError("Every parameter is fixed, so there is nothing to calibrate.")
    fixed_values = {key: as_number(key, value) for key, value in fixed_values.items()}
    held_values = {key: (values | fixed_values)[key] for key in held}

    if template is None:
        given = _distinct_processes(
            [process._parameter_set.replace(values | fixed_values) for process in family]
        )
        default = _valid_processes([(process, held_values) for process in family])
        usual = calibrated_values(family[_USUAL_START])
    else:
        given = _distinct_processes([template._parameter_set.replace(fixed_values)])
        defaults = _default_values(template, variance)
        default = _valid_processes([(template, shared | held_values) for shared in defaults])
        usual = defaults[_USUAL_START]
    if default == given:
        return Starts(name, held, [], default, usual)
    return Starts(name, held, given, default, usual)


def _is_member(process: Process, member: Process) -> bool:
    """Whether `process` is of the family of `member`."""
    names = calibrated_values(process).keys()
    needed = calibrated_values(member).keys()
    return (
        type(process) is type(member) and names >= needed and names - _OPTIONAL_PARAMETERS <= needed
    )


def _default_values(process: Process, variance: float) -> list[Values]:
    """The values that the most similar family's starts give to the parameters of `process`.

    The process keeps whatever else it has, such as its chain, its order or a second variance.
    """
    names = calibrated_values(process).keys()

    def similarity(family: list[Process]) -> tuple[bool, float]:
        family_names = calibrated_values(family[0]).keys()
        jaccard_index = len(names & family_names) / len(names | family_names)
        return isinstance(process, type(family[0])), jaccard_index

    nearest = max((starts(name, variance) for name in FAMILIES), key=similarity)
    return [
        {name: value for name, value in calibrated_values(start).items() if name in names}
        for start in nearest
    ]


def _valid_processes(changes: list[tuple[Process, Values]]) -> list[Process]:
    """Each process with its values, less those that the held parameters make impossible."""
    processes = []
    for process, values in changes:
        with contextlib.suppress(ParameterError):
            processes.append(process._parameter_set.replace(values))
    return _distinct_processes(processes)


def _distinct_processes(processes: list[Process]) -> list[Process]:
    return list(dict.fromkeys(map(driftless, processes)))
