"""From a result on returns to a pricing measure, across the bridge."""

from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._threads import one_thread
from jumpest.data.scale._path import ScalePath
from jumpest.pricing._risk_neutral import RiskNeutral, build_measure
from jumpest.pricing.bridge._bridge import Bridge
from jumpest.pricing.bridge._result import specify_measure
from jumpest.pricing.bridge._sample import FittedSample, Moments
from jumpest.pricing.bridge._standard_errors import with_fit_errors
from jumpest.processes._base import Process
from jumpest.results._results import held_values, is_own_fit
from jumpest.results.returns._filtered_source import FilteredResults


class PricedResults(FilteredResults, Protocol):
    """The results of a model on returns, as far as the bridge needs them."""

    @property
    def process(self) -> Process: ...

    @property
    def bse(self) -> pd.Series: ...

    @property
    def _at_constant_scale(self) -> "PricedResults": ...


@one_thread()
def measure_across(results: PricedResults, bridge: Bridge, drawn_mu: bool = False) -> RiskNeutral:
    """The pricing measure. With `drawn_mu`, `mu` is a posterior's and no view of the user's."""
    notes = []
    if results._data.scale is not None:
        path = results._data.scale_path
        results = results._at_constant_scale
        notes.append(_warn_of_held_scale(path, bridge))
    model = results.model
    values = results._values
    inference = results._inference
    moments = Moments.of(model.returns.to_numpy(), model.periods_per_year)
    is_mu_estimated = is_own_fit(results) or drawn_mu
    if inference is not None and inference.sample:
        moments = Moments(*inference.sample)
        is_mu_estimated = True
    is_mu_estimated &= "mu" not in held_values(results)
    filtered = results._latent.states.filtered
    sample = FittedSample(
        moments, is_mu_estimated, model.returns.index, filtered.as_arrays, drawn_mu
    )
    if (mismatch := model._description.process_mismatch(values)) is not None:
        warn(mismatch, AccuracyWarning)
    physical = results.process
    solution = bridge.solve(physical, sample)
    measure = specify_measure(bridge, solution, sample)
    covariance = np.zeros((len(values),) * 2) if inference is None else inference.covariance
    tied = dict(model._processes.tied)
    measure = with_fit_errors(
        measure, bridge, solution, physical, values, covariance, results.bse, tied
    )
    return build_measure(replace(measure, notes=[*notes, *measure.notes]))


def _warn_of_held_scale(path: ScalePath, bridge: Bridge) -> str:
    """Warn that a pricing measure holds the scale still, and return that as a note."""
    scale = path.scale
    moves = scale.is_moving or bool(scale.regressors)
    options = "scale='moving'" if scale.is_moving else "implied= and covariates="
    if moves and bridge.has_history:
        raise ParameterError(
            "A history of vix= needs a fixed scale, since the pricing measure holds a moving one "
            f"at today's value. Pass today's index alone, or fit without {options}."
        )
    sentences = []
    if moves:
        sentences.append(
            "The pricing measure holds the moving scale at today's value, "
            f"{path.of_ordinary_period:.2f}. The level of volatility then cannot drift, so the "
            "skew and the term structure beyond a few months are too flat. For long maturities, "
            f"price from a fit without {options}."
        )
    if scale.season is not None:
        sentences.append("The pricing measure holds the scale's season at its mean.")
    if scale.events:
        names = " and ".join(repr(events.name) for events in scale.events)
        sentences.append(
            f"The pricing measure has the scale of a period with no event, so it underprices any "
            f"option that spans one of {names}."
        )
    note = " ".join(sentences)
    warn(note, AccuracyWarning)
    return note
