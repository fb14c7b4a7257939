"""Read the parameter values that a user passes, by name or by position."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats

Params: TypeAlias = Mapping[str, float] | pd.Series | Sequence[float] | Floats


def some_values(parameters: Sequence[Parameter], given: Any, what: str) -> dict[str, float]:
    """Checked values for any of the parameters by name, or for all of them in order."""
    declared = {parameter.name: parameter for parameter in parameters}
    if isinstance(given, pd.Series) and given.index.equals(pd.RangeIndex(len(given))):
        given = given.to_numpy()
    if isinstance(given, pd.Series) and given.index.has_duplicates:
        raise ParameterError(f"{what} names {given.index[given.index.duplicated()][0]!r} twice.")
    if not isinstance(given, Mapping | pd.Series):
        values = np.asarray(given, dtype=object)
        if values.shape != (len(declared),):
            raise ParameterError(
                f"{what} must be a dict, a Series, or {len(declared)} values in the order "
                f"{list(declared)}; received {type(given).__name__} of shape {values.shape}."
            )
        given = dict(zip(declared, values, strict=True))
    unknown = [name for name in given.keys() if name not in declared]  # noqa: SIM118
    if unknown:
        raise ParameterError(
            f"{what} has the unknown name {unknown[0]!r}. The parameters are {list(declared)}."
        )
    return {str(name): declared[name].check(value) for name, value in given.items()}


def all_values(parameters: Sequence[Parameter], given: Any) -> dict[str, float]:
    """Checked values for every parameter, in order."""
    values = some_values(parameters, given, "params")
    missing = [parameter.name for parameter in parameters if parameter.name not in values]
    if missing:
        raise ParameterError(f"params lacks a value for {', '.join(missing)}.")
    return {parameter.name: values[parameter.name] for parameter in parameters}
