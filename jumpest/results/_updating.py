"""Carry the results of a model on returns over to updated data, with or without a new fit."""

from typing import Protocol, Self, TypeVar, cast

from jumpest._core._errors import ParameterError
from jumpest._core._progress import counting
from jumpest._core._typing import Values
from jumpest.data.returns._returns import Returns
from jumpest.data.returns._revision import NewData, updated
from jumpest.estimation._findings import emit_warnings
from jumpest.estimation._inference import Inference
from jumpest.estimation._model import ModelInterface
from jumpest.results._results import held_values, is_own_fit, results_of


class Updatable(Protocol):
    """Results, as far as an update needs them."""

    _values: Values
    _inference: Inference | None

    @property
    def model(self) -> ModelInterface: ...

    def _on_data(self, data: object) -> Self: ...


R = TypeVar("R", bound=Updatable)


def appended(results: R, old: Returns, new: NewData, revise: bool, refit: bool) -> R:
    """`results`, whose model has the `old` data, after `append`."""
    if refit not in (True, False):
        raise ParameterError(
            f"refit must be True or False; received {refit!r}. To refit at intervals, use "
            "backtest(refit=)."
        )
    data = updated(old, new, revise)
    if data is old and (is_own_fit(results) or not refit):
        return results
    return _refitted(results, data) if refit else results._on_data(data)


def _refitted(results: R, data: Returns) -> R:
    """A fit to `data` that starts from `results`.

    The data keep the constants of their scale, and the model its thresholds. They define the unit
    of the parameters, so the last estimates and any fixed values keep their meaning.
    """
    estimator = results.model._builder.with_data(data)._estimator
    fixed = held_values(results)
    cov_type = "hessian" if results._inference is None else results._inference.cov_type
    with counting("Fitting", True):
        try:
            fit = estimator.fit(fixed, results._values, cov_type)
        except ParameterError:
            # A new return may be impossible at the last estimates.
            fit = estimator.fit(fixed, None, cov_type)
        refitted = results_of(fit)
    emit_warnings(fit.findings)
    return cast(R, refitted)
