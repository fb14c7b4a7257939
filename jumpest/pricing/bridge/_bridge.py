"""Read a user's arguments, and choose the way across: which premia are fitted, and to what."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import as_choice, as_number
from jumpest._core._errors import DataWarning, IdentificationWarning, ParameterError, warn
from jumpest.data._series import place
from jumpest.data.options import _index, _swaps
from jumpest.data.options._curves import REFERENCE_MATURITY, Carry, Rates
from jumpest.pricing._coverage import Coverage
from jumpest.pricing.bridge import _esscher, _history, _one_day, _tilt_alone
from jumpest.pricing.bridge._esscher import Premia
from jumpest.pricing.bridge._quoted_carry import quoted_market
from jumpest.pricing.bridge._sample import FittedSample
from jumpest.pricing.bridge._solution import Crossing, Solution, out_of_reach, set_by_one_level
from jumpest.pricing.bridge._state import State, state_of
from jumpest.pricing.bridge._targets import Targets
from jumpest.pricing.bridge._unknowns import Free, Unknowns
from jumpest.pricing.engines._variance import swap_rate
from jumpest.processes._base import Process
from jumpest.processes._jumps import JumpLaw

# A default premium below this Sharpe ratio is negative enough to matter.
_NEGATIVE = -0.25


def _is_fit(premium: object) -> bool:
    return isinstance(premium, str) and premium == "fit"


class Bridge:
    """A rule that gives the state and the premia of a physical process.

    `RiskNeutral.from_physical` describes the arguments. After `solve`, `mu_error` is the standard
    error of an expected return that replaced `mu`, and `as_of` the date of the state.
    """

    def __init__(
        self,
        *,
        rate: Rates,
        dividend: Rates,
        esscher: float | None,
        intensity_premium: float | str | None,
        quotes: Any,
        spot: float | None,
        vix: Any,
        variance_swaps: Mapping[float, float] | None,
        variance_premium: float | str | None,
        equity_premium: float | None,
        state: str,
    ) -> None:
        self.carry = Carry.of(rate, dividend)
        self._tilt = None if esscher is None else as_number("esscher", esscher)
        self._intensity = intensity_premium
        self._variance = variance_premium
        self._equity = None if equity_premium is None else _checked_equity(equity_premium)
        self._sets_state = as_choice("state", state, "market", "filtered") == "market"
        self._history = None
        self.levels = pd.Series(dtype=float)
        vix = _index.in_pandas(vix)
        if _index.is_history(vix):
            self._history = vix
            if quotes is not None or variance_swaps is not None:
                raise ParameterError(
                    "A history of vix= cannot be fitted together with quotes= or variance_swaps=. "
                    "Fit it alone, and pass the premia that it gives beside them."
                )
        elif vix is not None:
            self.levels = _index.term_structure(vix)
        market = None
        self._market_notes: list[str] = []
        if quotes is not None:
            market, self.carry, self._market_notes = quoted_market(quotes, spot, self.carry)
        elif spot is not None:
            raise ParameterError("spot= describes quotes=, which was not given.")
        self._growth = float(self.carry.drift(REFERENCE_MATURITY))
        self._swaps = pd.Series(dtype=float)
        if variance_swaps is not None:
            self._swaps = _swaps.swap_rates(variance_swaps)
        self._targets = Targets(self.levels, self._swaps, market)
        self._asked = Free(esscher is None, _is_fit(intensity_premium), _is_fit(variance_premium))
        if (
            any(self._asked[1:])
            and self._history is None
            and self._targets.count < sum(self._asked)
        ):
            raise ParameterError(
                f"{'intensity' if self._asked.intensity else 'variance'}_premium='fit' needs at "
                f"least {sum(self._asked)} numbers to fit, among quotes=, vix= and "
                f"variance_swaps=; received {self._targets.count}."
            )
        self.mu_error: float | None = None
        self.as_of: Any = None

    @property
    def has_market(self) -> bool:
        """Whether there is anything to fit."""
        return bool(self._targets.count) or self._history is not None

    @property
    def coverage(self) -> Coverage | None:
        """The maturities of the market, if it has option quotes."""
        if self._targets.quotes is None:
            return None
        return Coverage.of(np.append(self._targets.quotes.maturity, self._targets.years))

    @property
    def rests_on_mean(self) -> bool:
        """Whether the tilt comes from an expected return that the user did not give."""
        return self._tilt is None and self._equity is None and not self.has_market

    def solve(self, physical: Process, sample: FittedSample | None = None) -> Solution:
        """The state and the premia, for a process that a fit to `sample` may have given."""
        self._notes = list(self._market_notes)
        self._restrained = False
        if len(self._swaps):
            usual = swap_rate(physical, float(np.median(self._swaps.index)))
            _swaps.check_not_volatilities(self._swaps, max([usual, *(self.levels / 100) ** 2]))
        self.as_of = None if sample is None else sample.dates[-1]
        intensity = 1.0 if self._asked.intensity else self._intensity
        variance = 0.0 if self._asked.variance else self._variance
        self._given = _esscher.checked_premia(physical, self._tilt or 0.0, intensity, variance)
        if self._asked.variance:
            _esscher.check_has_variance(physical)
        state = state_of(physical)
        count = self._targets.count
        # Where premia that were asked for use up the market's numbers, none is left for the state.
        spare = count > sum(self._asked[1:]) or self._history is not None
        holds_state = state is None or not self._sets_state or not spare
        if count and holds_state:
            if not any(self._asked):
                raise ParameterError(
                    "With esscher= there is nothing to fit. Leave it out, or pass "
                    "intensity_premium='fit'."
                )
            physical = self._with_expected_return(physical, None, None)
            solution = _tilt_alone.fit(physical, self._given, self._asked, self._targets)
            solution.notes += self._notes
            return solution
        physical = self._with_expected_return(physical, sample, state)
        if self._history is not None:
            solution = self._by_history(physical, sample, state)
        elif state is None or not count:
            solution = Solution(self._by_default(physical), self._by_default)
        elif count == 1 and self._targets.quotes is None:
            solution = self._by_one_level(physical, state)
        else:
            unknowns = self._unknowns(physical, state, fitted=count > 1)
            solution = _one_day.fit(physical, state, unknowns, self._targets)
        if state is not None and self.has_market and self._sets_state:
            solution.notes.append(_moved_state(physical, solution.crossing.physical))
        solution.notes += self._notes
        return solution

    def _with_expected_return(
        self, physical: Process, sample: FittedSample | None, state: State | None
    ) -> Process:
        """The process with the `mu` that the default tilt is to rest on."""
        if self._equity is not None:
            self.mu_error = 0.0
            return replace(physical, mu=self._growth + self._equity)
        if sample is None or self._tilt is not None:
            return physical
        moments = sample.moments
        premium = physical.mu - self._growth
        if sample.estimated and state is not None:
            premium, self.mu_error = moments.equity_premium(self._growth)
            self._notes.append(
                f"The fit's mu of {physical.mu:.1%} also steers its filter, so the equity premium "
                f"rests on the mean return, {moments.mean:.1%}, shrunk for a sample of "
                f"{moments.years:.1f} years. Pass equity_premium= if you have a view."
            )
            if premium < 0:
                premium = 0.0
                self._notes[-1] += " This one is negative, which is taken as 0."
            physical = replace(physical, mu=self._growth + premium)
            self._restrained = True
        doubtful = sample.estimated or (state is not None and moments.mean > self._growth)
        # Some draws of any posterior are negative, and a normal law has nothing to tilt.
        doubtful &= not sample.drawn and (physical._jump_law is not None or state is not None)
        if doubtful and premium < _NEGATIVE * moments.volatility and self._history is None:
            self._notes.append(
                f"The default equity premium is {premium:.1%}, so the measure makes falls milder "
                "than they were. If holders are paid for this risk, pass equity_premium=0.05 or so."
            )
            warn(self._notes[-1], IdentificationWarning)
        return physical

    def _default(self, physical: Process) -> Premia:
        """The premia that were given, and the default tilt if none was."""
        if self._tilt is not None:
            return self._given
        tilt = _esscher.default_tilt(physical, self._growth, self._given, self._restrained)
        return self._given._replace(tilt=tilt)

    def _by_default(self, physical: Process) -> Crossing:
        return Crossing(physical, self._default(physical))

    def _by_one_level(self, physical: Process, state: State) -> Solution:
        targets = self._targets
        level = targets.years[0], targets.variances[0], targets.swaps[0]

        def placed(process: Process) -> tuple[Crossing, float]:
            return set_by_one_level(state, process, self._default(process), *level)

        crossing, gap = placed(physical)
        notes = [f"The {targets.kinds[0]} set the state, and left the premia as they were."]
        notes += out_of_reach(targets.kinds[0], level[1], gap)
        return Solution(crossing, lambda process: placed(process)[0], notes)

    def _unknowns(self, physical: Process, state: State | None, fitted: bool = True) -> Unknowns:
        """All the premia that were not given. An intensity follows a tilt that was."""
        variance = self._asked.variance or (
            self._variance is None and math.isfinite(physical._esscher_tilt.variance_reversion(0.0))
        )
        jumps = bool(physical._jump_law and physical._rate_moments.long_run_rates()[0])
        # With no jumps, the tilt does only what the variance premium does.
        tilt = self._asked.tilt and (
            jumps or (not variance and physical._esscher_tilt.moves_variance)
        )
        countable = jumps and isinstance(physical._jump_law, JumpLaw)
        # With no state, every tenor has one level, which the tilt alone can meet.
        apart = tilt and countable and self._intensity is None and state is not None
        intensity = self._asked.intensity or apart
        free = Free(tilt, intensity, variance) if fitted else Free()
        return Unknowns(physical, self._default(physical), free)

    def _by_history(
        self, physical: Process, sample: FittedSample | None, state: State | None
    ) -> Solution:
        if sample is None:
            raise ParameterError(
                "A history of vix= needs the filtered state on its dates. Call to_risk_neutral on "
                "a result, or pass one day's levels."
            )
        levels, notes = _index.history(self._history, sample.dates)
        rows = levels.index.to_numpy()
        unknowns = self._unknowns(physical, state)
        if state is None and not unknowns.size:
            _tilt_alone.check_responds(physical)
            raise ParameterError("With esscher= there is nothing to fit. Leave it out.")
        points = np.zeros((len(rows), 0)) if state is None else state.filtered(*sample.laws())[rows]
        levels = levels.set_axis(sample.dates[rows])
        if state is not None and self._sets_state:
            state.now = points[-1]
            self.as_of = levels.index[-1]
            if rows[-1] < len(sample.dates) - 1:
                notes.append(
                    f"The index ends on {place(self.as_of)} and the returns on "
                    f"{place(sample.dates[-1])}, so the state is that of the earlier date. Add the "
                    "later levels, or pass state='filtered' to take the state from the returns."
                )
                warn(notes[-1], DataWarning)
        solution = _history.fit(physical, state, unknowns, levels, points, self._sets_state)
        solution.notes += notes
        return solution


def _checked_equity(premium: object) -> float:
    value = as_number("equity_premium", premium)
    if abs(value) >= 1:
        warn(
            f"equity_premium={value:g} means {value:.0%} a year. For {value:g}%, pass "
            f"equity_premium={value / 100:g}.",
            DataWarning,
        )
    return value


def _moved_state(before: Process, after: Process) -> str:
    old, new = (
        math.sqrt(
            p._rate_moments.total_variance(
                *p._latent_state.rates(p._latent_state.distribution()[0])
                @ p._latent_state.distribution()[1]
            )
        )
        for p in (before, after)
    )
    return f"The market's state has a volatility of {new:.1%} now, where the process had {old:.1%}."
