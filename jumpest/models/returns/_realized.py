"""Realised variance as a second observation of `HestonHawkes`: its parameters and its filter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter, Prior, around
from jumpest._core._domains import POSITIVE, REAL, Domain
from jumpest._core._typing import Floats, Values
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import Evaluation, FilterData, Latent
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._filter import ROUGH, Accuracy
from jumpest.filters.moments._moment_filter import MomentFilter
from jumpest.filters.moments._realized import MEAN_SIZE, Measurement, RealizedPass, jump_evidence
from jumpest.processes.affine._process import AffineProcess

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
# For a simulation: the share of a period that is its last instant, the largest error of a log
# measure, and when the predicted variances count as settled.
_INSTANT = 1e-3
_WILDEST = 20.0
_MOST_ROUNDS = 12
_SETTLED = 1e-3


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

    def gains(self, run: RealizedPass) -> Floats:
        """Each measure's log density, less that of the best independent lognormal law.

        Less that constant, the joint likelihood compares with a normal law's of the returns alone.
        """
        return run.joint_obs - run.llf_obs - self._lognormal

    @cached_property
    def _lognormal(self) -> Floats:
        logs = pd.Series(np.log(self.measure))
        spread = max(logs.std(ddof=0), LIMITS["rv_noise"][0])
        squares = ((logs - logs.mean()) / spread) ** 2
        return (-(squares + np.log(2 * np.pi * spread**2)) / 2).fillna(0.0).to_numpy()

    def drawn(
        self,
        values: Values,
        process: Any,
        coefficients: Coefficients,
        periods_per_year: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, pd.DataFrame]:
        """Simulated returns and their measures, which are missing on the same days as these."""
        count = len(self.frame)
        period = 1 / periods_per_year
        returns, variances, jumps = _path(process, count, periods_per_year, rng)
        noise = values["rv_noise"] * rng.standard_t(values["rv_degrees"], count)
        gaps = np.ones(count)
        shown = np.zeros(count)
        if "bv" in self.frame:
            # A quiet day gets the gap of a real one.
            real = (self.frame["rv"] / self.frame["bv"]).dropna().to_numpy()
            gaps = rng.choice(np.append(real, 1.0), count)
            shown = jumps**2 * (rng.random(count) < values["jump_seen"])

        def measures(predicted: Floats) -> pd.DataFrame:
            e = returns / np.sqrt(predicted * period)
            logs = values["rv_leverage"] * e + values["rv_size"] * (np.abs(e) - MEAN_SIZE) + noise
            own = values["rv_scale"] * variances * period * np.exp(logs.clip(-_WILDEST, _WILDEST))
            frame = pd.DataFrame({"rv": own * gaps + shown, "bv": own}, self.frame.index)
            return frame[self.frame.columns].where(self.frame.notna())

        # e is in the filter's own predicted deviations, and those depend on the earlier measures.
        # A change of one day's barely moves the next, so a few rounds settle them all.
        predicted = np.append(variances[0], variances[:-1])
        for _ in range(_MOST_ROUNDS):
            trial = Realized(measures(predicted), returns, self.threshold)
            before = predicted
            predicted = trial.run(values, coefficients, period, ROUGH).predicted
            if np.allclose(predicted, before, _SETTLED, 0):
                break
        return returns, measures(predicted)


class RealizedFilter(MomentFilter):
    """The moment filter with `realized` measures as a second observation."""

    def __init__(
        self, data: FilterData, family: ProcessFamily[AffineProcess], realized: Realized
    ) -> None:
        super().__init__(data, family)
        self.realized = realized

    def run(self, values: Values, accuracy: Accuracy) -> RealizedPass:
        return self.realized.run(values, self.coefficients(values), self.data.period, accuracy)

    def _evaluation(self, run: Any, values: Values, gradient: bool, joint: bool) -> Evaluation:
        llf_obs = run.llf_obs + self.realized.gains(run) if joint else run.llf_obs
        if not gradient:
            return Evaluation(llf_obs, None, run.effort)
        slopes, (floor, *others) = run.gradients(joint)
        slopes["variance_floor"] += floor
        names = [parameter.name for parameter in self.realized.parameters]
        slopes |= dict(zip(names, others, strict=False))
        return Evaluation(llf_obs, self.family.gradient(slopes, values), run.effort)

    def llf_of_other_series(self, values: Values) -> float:
        run: Any = self.checked(values).run
        return float(self.realized.gains(run).sum())

    def latent(self, values: Values) -> Latent:
        latent = super().latent(values)
        _, variance = latent.states.predicted.expected_rates(self.family.at_rest(values))
        ratio = self.realized.running_ratio(values, variance * self.data.period)
        return latent._replace(realized_ratio=ratio)


def _path(
    process: Any, count: int, periods_per_year: float, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Each period's return, the Brownian variance per year at its end, and the sum of its jumps."""
    # The mean variance over the last instant of a period is its value at the end.
    steps = np.array([1 - _INSTANT, _INSTANT]) / periods_per_year
    periods = np.tile(steps, process._latent_state.burn_in(periods_per_year) + count)
    activity = process._path_simulator.draw_activity(periods, 1, rng)
    jumps = process._path_simulator.draw_compensated_jumps(activity, rng)
    drift = process._path_simulator.conditional_drift(activity, periods[:, None])
    moves = rng.normal(drift, np.sqrt(activity.variance)) + jumps
    moves, variances, jumps = (
        part.reshape(-1, len(steps))[-count:] for part in (moves, activity.brownian_variance, jumps)
    )
    return moves.sum(axis=1), variances[:, 1] / steps[1], jumps.sum(axis=1)
