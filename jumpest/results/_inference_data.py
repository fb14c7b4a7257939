"""A posterior in the form that ArviZ takes."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, ParameterError, collected
from jumpest._core._progress import progress
from jumpest._core._typing import Floats, Values
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.bayes import _arviz

# The posterior predictive has about this many samples, which are enough to draw it.
_PREDICTIVE_SAMPLES = 100
# The accuracy of the log-likelihoods is chosen at this many draws.
_TYPICAL_DRAWS = 15
# `idata` takes no rng, and must be the same at every call.
_SEED = 0


def inference_data(
    model: ModelInterface,
    draws: dict[str, Floats],
    statistics: dict[str, Any],
    values: list[Values],
) -> Any:
    """An InferenceData, or under ArviZ 1.x a DataTree. `values` are the draws, chain by chain."""
    chains, length = statistics["diverging"].shape
    likelihood = model._likelihood
    accuracy = likelihood.cheapest_accuracy(values[:: math.ceil(len(values) / _TYPICAL_DRAWS)])
    terms = [
        likelihood.evaluate(draw, accuracy=accuracy).llf_obs
        for draw in progress(values, "Likelihoods")
    ]
    step = max(len(values) // _PREDICTIVE_SAMPLES, 1)
    kept = np.arange(len(values)).reshape(chains, length)[:, ::step]
    rng = np.random.default_rng(_SEED)
    samples = [_replicate(model, values[at], rng) for at in progress(kept.ravel(), "Paths")]
    groups = {
        "posterior": draws,
        "sample_stats": statistics,
        "log_likelihood": {"observed": np.reshape(terms, (chains, length, -1))},
        "posterior_predictive": {"observed": np.reshape(samples, (*kept.shape, -1))},
        "observed_data": {"observed": model._observed.series.to_numpy()},
    }
    data = _arviz.container(groups, model._observed.series.index)
    # Each sample keeps the number of the draw that it was simulated at.
    predictive = data["posterior_predictive"]
    predictive.coords["draw"] = np.arange(0, length, step)
    if _arviz.is_version_0() and any(_arviz.name_in_file(name) != name for name in draws):
        for writer in "to_netcdf", "to_zarr", "to_datatree":
            setattr(data, writer, functools.partial(_write_renamed, data, writer))
    return data


def _write_renamed(data: Any, writer: str, *arguments: Any, **options: Any) -> Any:
    """ArviZ 0.x holds any name in memory, so only what is written needs other names."""
    groups = {
        group: dataset.rename({name: _arviz.name_in_file(name) for name in dataset.data_vars})
        for group, dataset in data.items()
    }
    return getattr(type(data)(attrs=data.attrs, **groups), writer)(*arguments, **options)


def _replicate(model: ModelInterface, values: Values, rng: np.random.Generator) -> Floats:
    """Observations like the model's, simulated at `values`. NaN if those explode or die out."""
    count = len(model._observed.series)
    try:
        with collected():
            sample: pd.Series = model._builder.with_data(
                model._builder.simulate_data(values, rng)
            )._observed.series
    except (DataError, ParameterError):
        return np.full(count, np.nan)
    # The number of events is random. Evenly spaced ones stand for them, as many as were observed.
    return sample.to_numpy()[np.linspace(0, len(sample) - 1, count).round().astype(int)]
