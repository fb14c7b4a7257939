"""Realised variance as a second observation of `HestonHawkes`: its parameters and its filter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter, Prior, around
from jumpest._core._domains import POSITIVE, REAL, Domain
from jumpest._core._typing import Floats, Values
from jumpest.filters.core._outputs import Evaluation
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._filter import Accuracy
from jumpest.filters.moments._realized import MEAN_SIZE, Measurement, RealizedPass, jump_evidence

_SLOPE = Prior("Normal", 0.0, 0.5)
# In the order of `Measurement`, after its floor.
_PARAMETERS = (
    Parameter("rv_scale", POSITIVE, "ratio", "the measure over the variance", around(0.7, 1.0)),
    Parameter("rv_leverage", REAL, "per deviation", "effect of the return on its log", _SLOPE),
    Parameter("rv_size", REAL, "per deviation", "effect of the return's size on its log", _SLOPE),
    Parameter("rv_noise", POSITIVE, "log", "scale of its error", around(0.35, 1.0)),
    Parameter("rv_degrees", Domain(1.0), "degrees of freedom", "of that error", around(8.0, 0.7)),
    Parameter(
        "jump_seen",
        Domain(0.0, 1.0),
        "probability",
        "chance that a jump shows in rv",
        Prior("Beta", 2.0, 2.0),
    ),
)
LIMITS = {
    "rv_scale": (1e-3, 100.0),
    "rv_noise": (0.01, 5.0),
    "rv_degrees": (1.5, 500.0),
    "jump_seen": (1e-4, 1 - 1e-4),
}
# In the running mean of rv over the variance, `rv_scale` counts as so many days.
_FIRST_DAYS = 10
SCALES = {"rv_leverage": 0.2, "rv_size": 0.2}


@dataclass(frozen=True)
class Realized:
    """The `frame` of measures beside the `returns`, for jumps of at least `threshold`."""

    frame: pd.DataFrame
    returns: Floats
    threshold: float

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that the observation adds."""
        return _PARAMETERS if "bv" in self.frame else _PARAMETERS[:-1]

    @cached_property
    def measure(self) -> Floats:
        """Bipower variation where there is any, since it leaves the jumps out."""
        return self.frame.get("bv", self.frame["rv"]).fillna(self.frame["rv"]).to_numpy()

    @cached_property
    def _evidence(self) -> Floats | None:
        if "bv" not in self.frame:
            return None
        return jump_evidence(
            self.returns, self.frame["rv"].to_numpy(), self.frame["bv"].to_numpy(), self.threshold
        )

    @property
    def start(self) -> Values:
        """Values to search from."""
        known = ~np.isnan(self.measure)
        ratio = self.measure[known].sum() / (self.returns[known] ** 2).sum() if known.any() else 1.0
        usual = float(ratio), 0.0, 0.15, 0.4, 8.0, 0.5
        return {own.name: value for own, value in zip(self.parameters, usual, strict=False)}

    def running_ratio(self, values: Values, predicted: Floats) -> Floats:
        """By date, the mean so far of rv over its `predicted` Brownian variance.

        It takes the place of `rv_scale` in a forecast, as the exponential of a Student's error has
        no mean. It also takes in what jumps add to rv.
        """
        ratios = self.frame["rv"].to_numpy() / predicted
        total = _FIRST_DAYS * values["rv_scale"] + np.nancumsum(ratios)
        return total / (_FIRST_DAYS + np.cumsum(~np.isnan(ratios)))

    def run(
        self, values: Values, coefficients: Coefficients, period: float, effort: Accuracy
    ) -> RealizedPass:
        """One pass of the filter."""
        own = Measurement(
            values.get("variance_floor", 0.0), *(values[p.name] for p in self.parameters)
        )
        return RealizedPass(
            coefficients, period, self.returns, effort, own, self.measure, self._evidence
        )

    def evaluation(
        self,
        run: RealizedPass,
        values: Values,
        gradient: bool,
        joint: bool,
        tied: dict[str, list[str]],
    ) -> Evaluation:
        """The `joint` likelihood, or that of the returns given the past of both."""
        llf_obs = run.joint_obs if joint else run.llf_obs
        if not gradient:
            return Evaluation(llf_obs, None, run.effort)
        slopes, (floor, *others) = run.gradients(joint)
        slopes["variance_floor"] += floor
        slopes |= {own.name: slope for own, slope in zip(self.parameters, others, strict=False)}
        ordered = [sum(slopes[name] for name in tied.get(own, [own])) for own in values]
        return Evaluation(llf_obs, np.array(ordered), run.effort)

    def drawn(
        self,
        values: Values,
        returns: Floats,
        variances: Floats,
        jumps: Floats,
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """Measures for simulated `returns`, their Brownian `variances` and their `jumps`."""
        e = returns / np.sqrt(np.append(variances[0], variances[:-1]))
        logs = values["rv_leverage"] * e + values["rv_size"] * (np.abs(e) - MEAN_SIZE)
        logs += values["rv_noise"] * rng.standard_t(values["rv_degrees"], len(e))
        measure = values["rv_scale"] * variances * np.exp(logs.clip(-20, 20))
        columns = {"rv": measure}
        if "bv" in self.frame:
            # A quiet day gets the gap of a real one.
            gaps = (self.frame["rv"] / self.frame["bv"]).dropna().to_numpy()
            shown = jumps**2 * (rng.random(len(e)) < values["jump_seen"])
            columns = {
                "rv": measure * rng.choice(np.append(gaps, 1.0), len(e)) + shown,
                "bv": measure,
            }
        return pd.DataFrame(columns, self.frame.index).where(self.frame.notna())
