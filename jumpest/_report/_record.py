"""What it takes to reproduce a report: the data, the model and the versions."""

import hashlib
import platform
from importlib import metadata
from typing import NamedTuple

import pandas as pd

from jumpest._core import _tables
from jumpest._core._typing import Floats
from jumpest._core._version import __version__
from jumpest.results._results import Results, held_values
from jumpest.results.returns._results import ReturnsResults

_LIBRARIES = "numpy", "scipy", "pandas", "numba", "arch"


class ParameterRow(NamedTuple):
    name: str
    meaning: str
    value: str
    error: str


class Provenance(NamedTuple):
    """The model's `label`, `options` and `parameters`, and the summary's `remarks` on them.

    `inputs` names what the model was given besides the returns, whose SHA-256 is `digest`.
    Parameters that are `carried` were fitted to other returns, between any `fitted_dates`.
    """

    label: str
    options: str
    parameters: list[ParameterRow]
    remarks: list[str]
    inputs: list[str]
    digest: str
    carried: bool
    fitted_dates: list[pd.Timestamp]
    versions: str


def provenance(result: ReturnsResults) -> Provenance:
    """That of `result`."""
    return provenance_of(result, result.model.returns.to_numpy(), _inputs(result))


def provenance_of(result: Results, returns: Floats, inputs: list[str]) -> Provenance:
    """That of any results, on these `returns` and other `inputs`."""
    model = result.model
    inference = result._inference
    remarks = [*(inference.remarks if inference else ())]
    remarks += model._description.remarks(result._values)
    span = inference.fitted if inference else None
    options = model._builder.options()
    versions = {"jumpest": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    return Provenance(
        label=model._description.label,
        options=", ".join(f"{name}={value!r}" for name, value in options.items()),
        parameters=_parameter_rows(result),
        remarks=list(dict.fromkeys(remarks)),
        inputs=inputs,
        digest=hashlib.sha256(returns.astype("<f8").tobytes()).hexdigest(),
        carried=inference is not None and inference.carried,
        fitted_dates=[pd.Timestamp(date) for date in (span and span.dates) or ()],
        versions=", ".join(f"{name} {version}" for name, version in versions.items()),
    )


def _parameter_rows(result: Results) -> list[ParameterRow]:
    held = held_values(result)
    return [
        ParameterRow(
            name=parameter.name,
            meaning=parameter.meaning,
            value=f"{result._values[parameter.name]:.6g}",
            error="held" if parameter.name in held else _tables.number(error),
        )
        for parameter, error in zip(result.model._estimator.parameters, result.bse, strict=True)
    ]


def _inputs(result: ReturnsResults) -> list[str]:
    data = result._data
    scale = data.scale_path.scale
    inputs = []
    if data.ranges is not None:
        inputs.append("highs and lows")
    if data.realized is not None:
        inputs.append("realised variance")
    for regressor in scale.regressors:
        inputs.append("a volatility index" if regressor.is_index else regressor.name)
    inputs += [f"the dates of {events.name}" for events in scale.events]
    if scale.season is not None:
        inputs.append("the calendar's seasons")
    return inputs
