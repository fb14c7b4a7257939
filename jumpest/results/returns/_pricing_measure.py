"""From a result on returns to a pricing measure, across the bridge."""

from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._threads import one_thread
from jumpest._core._typing import Values
from jumpest.data.scale._path import ScalePath
from jumpest.pricing._risk_neutral import RiskNeutral, build_measure
from jumpest.pricing.bridge._bridge import Bridge
from jumpest.pricing.bridge._fitted_events import FittedEvents
from jumpest.pricing.bridge._result import specify_measure
from jumpest.pricing.bridge._sample import FittedSample, Moments
from jumpest.pricing.bridge._scale import MovingScale, can_revert
from jumpest.pricing.bridge._standard_errors import with_fit_errors
from jumpest.processes._base import Process
from jumpest.results._results import held_values, is_own_fit
from jumpest.results.returns._event_moves import fitted_events
from jumpest.results.returns._filtered_source import FilteredResults
from jumpest.results.returns._moving_scale import check_units_are_known, moving_scale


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
    moving = None
    events = events_of(results)
    moments, is_mu_estimated = _fitted_moments(results)
    if results._data.scale is not None:
        path = results._data.scale_path
        moving = moving_scale(path, results.model.periods_per_year)
        results = results._at_constant_scale
        if moving is not None and bridge.sets_scale:
            check_units_are_known(results.process, results.model._description.title)
        if moving is None or not can_revert(results.process):
            # Where the scale reverts, the long run is that of the standardised returns.
            moments, is_mu_estimated = _fitted_moments(results)
        notes = _scale_notes(path, moving, results.process)
    model = results.model
    values = results._values
    inference = results._inference
    is_mu_estimated = (is_mu_estimated or drawn_mu) and "mu" not in held_values(results)
    filtered = results._latent.states.filtered
    sample = FittedSample(
        moments, is_mu_estimated, model.returns.index, filtered.as_arrays, drawn_mu, moving, events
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
    if moving is not None:
        errors = _in_measures_units(measure.physical_errors, physical, solution.change.physical)
        measure = replace(measure, physical_errors=errors)
    return build_measure(replace(measure, notes=[*notes, *measure.notes]))


def events_of(results: PricedResults) -> FittedEvents | None:
    """The scheduled events of a fit, if it has any, with the moves that it forecasts."""
    scale = results._data.scale
    if scale is None or not scale.events:
        return None
    path = results._data.scale_path
    periods_per_year = results.model.periods_per_year
    process = results.process
    if (moving := moving_scale(path, periods_per_year)) is not None:
        process = moving.process_at(process, moving.today)
    return fitted_events(path, process, periods_per_year)


def _fitted_moments(results: PricedResults) -> tuple[Moments, bool]:
    """The moments of the standardised returns behind the values, and whether those were fitted."""
    inference = results._inference
    if inference is not None and inference.sample:
        return Moments(*inference.sample), True
    returns = results._data.standardised.series.to_numpy()
    return Moments.of(returns, results.model.periods_per_year), is_own_fit(results)


def _in_measures_units(errors: Values, held: Process, physical: Process) -> Values:
    """The standard errors of `held`'s parameters, in proportion to the values in `physical`."""
    before = held._parameter_set.values()
    after = physical._parameter_set.values()
    factors = {name: abs(after[name] / before[name]) for name in errors if before[name]}
    factors["mu"] = 1.0
    return {name: error * factors.get(name, 1.0) for name, error in errors.items()}


def _scale_notes(path: ScalePath, moving: MovingScale | None, process: Process) -> list[str]:
    """Say what stands for the scale in the measure, and warn of what is left out."""
    notes = []
    omissions = []
    name = type(process).__name__
    if moving is not None and can_revert(process):
        notes.append(
            "The slowest variance makes the moves of the scale, so the physical parameters differ "
            "from the fit's."
        )
    elif moving is not None:
        omissions.append(
            f"A {name} has no variance that can make the moves of the scale, so the pricing "
            "measure holds the scale still. The skew and the term structure beyond a few months "
            "are too flat. For long maturities, price from HestonHawkes, Heston or Bates."
        )
    if path.scale.season is not None:
        omissions.append("The pricing measure holds the scale's season at its mean.")
    if omissions:
        notes.append(" ".join(omissions))
        warn(notes[-1], AccuracyWarning)
    return notes
