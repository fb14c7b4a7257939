"""Events whose excitation fades as a power of time, and may grow with a mark: Ogata's ETAS."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._declarations import DECLARED, Parameter, Prior, lognormal
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, REAL, Domain, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Seed, Values
from jumpest.data.events._details import Marks
from jumpest.estimation._derived import Derived, branching
from jumpest.estimation._model import ModelInterface
from jumpest.estimation._parameters import Params, all_values
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search.kernels._power_law import PowerLawSearch
from jumpest.estimation.search.kernels._power_law_intensity import (
    PowerLawIntensity,
    power_law_excitation,
)
from jumpest.models.events._base import EventModel, constant_stretches, derived_in_trading_hours
from jumpest.models.events._hawkes import poisson_case
from jumpest.processes.kernels import _future
from jumpest.processes.kernels._power_law import MAX_EXPONENT
from jumpest.results.events._one_type import EventResults

# The parameters of every such model, and the one that marks add.
_KERNEL = (
    DECLARED["baseline"],
    Parameter("scale", NON_NEGATIVE, "", "of the kernel"),
    Parameter("offset", POSITIVE, "", "delay at which the power law sets in"),
    Parameter("exponent", Domain(0.0, MAX_EXPONENT), "", "of the power law", lognormal(1.2, 0.4)),
)
_MARK_WEIGHT = Parameter("mark_weight", REAL, "per unit of a mark", "log of a mark's effect")


def _kernel_parameters(has_marks: bool) -> tuple[Parameter, ...]:
    return (*_KERNEL, _MARK_WEIGHT) if has_marks else _KERNEL


@documented
class PowerLawHawkes(EventModel[EventResults]):
    """Events whose excitation fades as a power of time, as aftershocks and trades do.

    The parameters are `baseline`, `scale`, `offset`, `exponent`, and with marks `mark_weight`.

    Parameters
    ----------
    times : array_like
        The times of the events, in order: numbers or timestamps. A list of arrays is several
        realisations.
    marks : array_like, optional
        A number for each event, such as a magnitude or the log of a size. A Series is matched to
        the times by label.
    mark_origin : float, optional
        The mark whose weight is 1. By default the smallest.
    {window}

    Notes
    -----
    With events at the times t_i, whose marks are m_i::

        λ(t) = baseline + Σ scale exp(mark_weight (m_i - mark_origin)) / (t - t_i + offset)^exponent

    The power is computed as a sum of exponentials, with a relative error below 1e-8, so the cost
    is linear in the events. With an exponent of 1 or less the kernel's integral has no bound, so
    the branching ratio counts the events that are triggered within the length of the window.

    References
    ----------
    Ogata, "Statistical Models for Earthquake Occurrences and Residual Analysis for Point
    Processes".

    Examples
    --------
    {import}
    >>> truth = {"baseline": 0.5, "scale": 0.05, "offset": 0.05, "exponent": 1.5}
    >>> times = je.PowerLawHawkes.simulate(truth, 5000, rng=0)
    >>> print(f"{je.PowerLawHawkes(times, end=5000).fit().params['exponent']:.1f}")
    1.5
    """

    _results_class = EventResults

    def __init__(
        self,
        times: Any,
        end: Any = None,
        marks: Any = None,
        *,
        mark_origin: float | None = None,
        start: Any = None,
        unit: str | None = None,
        ties: str = "raise",
        resolution: Any = None,
        rng: Seed = 0,
        sessions: Any = None,
        seasonality: Any = None,
        covariates: Any = None,
    ) -> None:
        super().__init__(
            times, seasonality, start=start, end=end, unit=unit, ties=ties, resolution=resolution,
            rng=rng, sessions=sessions, covariates=covariates, marks=marks,
        )  # fmt: skip
        self._marks = Marks.of(self._events.marks, mark_origin)

    @classmethod
    def simulate(
        cls,
        params: Params,
        end: float,
        *,
        rng: Seed = None,
        sessions: Any = None,
        marks: Any = None,
    ) -> Any:
        """Draw the times of events from 0 to `end`, with no history before 0.

        `params` is a dict or a Series, and the baseline is constant. With `sessions`, events come
        only within those. With a `mark_weight`, each event draws one of `marks`, and the result is
        a frame with `time` and `mark`.

        Raises
        ------
        ParameterError
            If a value is missing, or the events would be too many.
        """
        marked = isinstance(params, Mapping | pd.Series) and "mark_weight" in params
        if marked == (marks is None):
            raise ParameterError("mark_weight and marks=, to draw from, each need the other.")
        values = all_values(_kernel_parameters(marked), params)
        length = as_number("end", end, POSITIVE)
        pool = np.asarray(marks if marked else [0], float)
        weights = np.exp(values.get("mark_weight", 0.0) * (pool - pool.min()))
        stretches = constant_stretches([values["baseline"]], length, sessions)
        excitation = power_law_excitation(values, None, length, weights)
        drawn = _future.simulate(excitation, stretches, length, 1, np.random.default_rng(rng))
        return (
            pd.DataFrame({"time": drawn.times, "mark": pool[drawn.rows]}) if marked else drawn.times
        )

    @cached_property
    def _conditional_intensity(self) -> PowerLawIntensity:
        return PowerLawIntensity(self._events, self._season, self._marks)

    @cached_property
    def _parameters(self) -> tuple[Parameter, ...]:
        of_baseline = self._conditional_intensity.regressors.parameters()
        return _kernel_parameters(self._marks is not None) + of_baseline

    @property
    def _search(self) -> PowerLawSearch:
        return PowerLawSearch(self._conditional_intensity, self._parameters)

    @property
    def _excitations(self) -> list[str]:
        return ["scale"]

    @property
    def _format_version(self) -> int:
        return 2

    def _options(self) -> dict[str, Any]:
        return super()._options() | ({"mark_origin": self._marks.origin} if self._marks else {})

    def _without_clustering(self, fixed: Values) -> tuple[ModelInterface, Values]:
        intensity = self._conditional_intensity
        if self._marks:
            # The null must draw marks too, so it is this model.
            without_effect = {"offset": intensity.mean_gap, "exponent": 1.0, "mark_weight": 0.0}
            return self, without_effect | fixed | {"scale": 0.0}
        return poisson_case(intensity, fixed)

    def _priors(self) -> Priors:
        gap = self._conditional_intensity.mean_gap
        unit = self._conditional_intensity.unit
        quantities = {parameter.name: parameter for parameter in self._parameters}
        quantities["baseline"] = replace(
            quantities["baseline"], unit=f"per {unit}", prior=lognormal(0.5 / gap, 2.0)
        )
        quantities["offset"] = replace(
            quantities["offset"], unit=unit, prior=lognormal(gap / 30, 4.0)
        )
        meaning = "roughly, the events that one of weight 1 triggers soon"
        quantities["scale"] = Parameter(
            "productivity", POSITIVE, "events", meaning, lognormal(0.1, 2.0)
        )
        if self._marks:
            quantities["mark_weight"] = replace(
                _MARK_WEIGHT, prior=Prior("Normal", 0.0, 1 / self._marks.spread)
            )

        def area(given: dict[str, Any]) -> Any:
            """A stand-in for the kernel's integral over the mean gap, by arithmetic alone."""
            offset = given["offset"]
            power = 1 - given["exponent"]
            ends = np.exp(power * np.log(offset)) + np.exp(power * np.log(offset + gap))
            return ends * gap / (offset + gap)

        def to_parameters(given: dict[str, Any]) -> dict[str, Any]:
            values = given | {"scale": given["productivity"] / area(given)}
            return {name: values[name] for name in quantities}

        return Priors(
            tuple(quantities.values()),
            to_parameters,
            lambda v: v | {"productivity": v["scale"] * area(v)},
        )

    def _derived(self, values: Values) -> list[Derived]:
        intensity = self._conditional_intensity
        ratio = branching(intensity.branching_ratio(values))
        return [
            ratio._replace(label="branching ratio within the window"),
            *derived_in_trading_hours(intensity, values),
        ]

    def _remarks(self, values: Values) -> list[str]:
        notes = (
            [f"An event with the mark {self._marks.origin:g} has the weight 1."]
            if self._marks
            else []
        )
        if values["exponent"] <= 1 and values["scale"]:
            notes.append(
                "With an exponent of 1 or less, the kernel's integral grows without bound, so the "
                "model has no long run."
            )
        return notes + super()._remarks(values)
