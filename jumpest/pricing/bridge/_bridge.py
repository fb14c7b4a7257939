"""Read a user's arguments, and decide which premia are fitted, and to which market data."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jumpest._core._domains import as_choice, as_number
from jumpest._core._errors import DataWarning, IdentificationWarning, ParameterError, warn
from jumpest.data._series import format_label
from jumpest.data.options import _index, _swaps
from jumpest.data.options._curves import OMITTED_DIVIDEND, REFERENCE_MATURITY, Carry, Rates
from jumpest.pricing._coverage import Coverage
from jumpest.pricing.bridge import _esscher, _fixed_state, _history, _one_day
from jumpest.pricing.bridge._esscher import Premia
from jumpest.pricing.bridge._fitted_events import FittedEvents
from jumpest.pricing.bridge._market_scale import MarketScale, ScaleHistory
from jumpest.pricing.bridge._premia_prior import FreePremia, PremiaCoordinates
from jumpest.pricing.bridge._quoted_carry import quoted_market
from jumpest.pricing.bridge._sample import FittedSample
from jumpest.pricing.bridge._scale import MovingScale
from jumpest.pricing.bridge._solution import (
    Match,
    MeasureChange,
    Rescaling,
    Solution,
    check_level_met,
    match_level_or_scale,
)
from jumpest.pricing.bridge._state import StateCoordinates, state_coordinates
from jumpest.pricing.bridge._targets import Targets
from jumpest.pricing.engines._events import EventSchedule
from jumpest.pricing.engines._variance import swap_rate
from jumpest.processes._base import Process
from jumpest.processes._jumps import JumpLaw

# A default equity premium with a lower Sharpe ratio gets a warning.
_MIN_SHARPE_RATIO = -0.25


def _is_fit(premium: object) -> bool:
    return isinstance(premium, str) and premium == "fit"


class Bridge:
    """A rule that gives the state and the premia of a physical process.

    `RiskNeutral.from_physical` describes the arguments.

    Attributes
    ----------
    carry, drift
        The curves of the pricing measure, and its `mu`: the rate less the dividend yield.
    levels
        One day's volatility index by tenor in days. It is empty if none was given.
    mu_error
        After `solve`, the standard error of the expected return, if that replaced `mu`.
    as_of
        After `solve`, the date of the state.
    events, event_notes
        After `solve`, the future events of the fit, if it has any, and notes on them.
    """

    def __init__(
        self,
        *,
        rate: Rates,
        dividend: Rates,
        esscher: float | None,
        intensity_premium: float | str | None,
        quotes: object,
        spot: float | None,
        vix: object,
        variance_swaps: Mapping[float, float] | None,
        variance_premium: float | str | None,
        equity_premium: float | None,
        state: str,
        size_premium: float | str | None,
    ) -> None:
        self.carry = Carry.of(rate, dividend)
        self._tilt = None if esscher is None else as_number("esscher", esscher)
        self._intensity_premium = intensity_premium
        self._variance_premium = variance_premium
        self._size_premium = size_premium
        self._equity_premium = _checked_equity_premium(equity_premium)
        self._market_sets_state = as_choice("state", state, "market", "filtered") == "market"
        self._index_history = None
        self.levels = pd.Series(dtype=float)
        index = _index.in_pandas(vix)
        if _index.is_history(index):
            self._index_history = index
            if quotes is not None or variance_swaps is not None:
                raise ParameterError(
                    "A history of vix= cannot be fitted together with quotes= or variance_swaps=. "
                    "Fit it alone, and pass the premia that it gives beside them."
                )
        elif index is not None:
            self.levels = _index.term_structure(index)
        market = None
        self._quote_time: pd.Timestamp | None = None
        self._market_notes: list[str] = []
        if quotes is not None:
            market, self.carry, self._market_notes, self._quote_time = quoted_market(
                quotes, spot, self.carry, has_dividend=dividend is not OMITTED_DIVIDEND
            )
        elif spot is not None:
            raise ParameterError("spot= describes quotes=, which was not given.")
        self.drift = float(self.carry.drift(REFERENCE_MATURITY))
        self._swap_rates = pd.Series(dtype=float)
        if variance_swaps is not None:
            self._swap_rates = _swaps.swap_rates(variance_swaps)
        self._targets = Targets(self.levels, self._swap_rates, market)
        self._requested = FreePremia(
            tilt=esscher is None,
            intensity=_is_fit(intensity_premium),
            variance=_is_fit(variance_premium),
            jump_size=_is_fit(size_premium),
        )
        self._check_enough_targets()
        self.mu_error: float | None = None
        self.as_of: Hashable | None = None
        self.events: pd.DataFrame | None = None
        self.event_notes: list[str] = []

    def _check_enough_targets(self) -> None:
        """Refuse to fit more premia than one day's market has numbers."""
        requested = self._requested
        if not requested.size_without_tilt or self._index_history is not None:
            return
        if self._targets.count < requested.size:
            name = (
                "intensity" if requested.intensity else "variance" if requested.variance else "size"
            )
            raise ParameterError(
                f"{name}_premium='fit' needs at "
                f"least {requested.size} numbers to fit, among quotes=, vix= and "
                f"variance_swaps=; received {self._targets.count}."
            )

    @property
    def has_market(self) -> bool:
        """Whether there are any market data to fit."""
        return bool(self._targets.count) or self._index_history is not None

    @property
    def sets_scale(self) -> bool:
        """Whether the market sets a moving scale, if there is one."""
        return self.has_market and self._market_sets_state

    @property
    def coverage(self) -> Coverage | None:
        """The range of the market's maturities, if it has option quotes."""
        if self._targets.quotes is None:
            return None
        return Coverage.of(np.append(self._targets.quotes.maturity, self._targets.maturities))

    @property
    def tilt_rests_on_mean(self) -> bool:
        """Whether the tilt comes from an expected return that the user did not give."""
        return self._tilt is None and self._equity_premium is None and not self.has_market

    def solve(self, physical: Process, sample: FittedSample | None = None) -> Solution:
        """Find the state and the premia. `sample` describes the returns behind a fitted process."""
        self._notes = list(self._market_notes)
        self._caps_variance = False
        if len(self._swap_rates):
            model_rate = swap_rate(physical, float(np.median(self._swap_rates.index)))
            if sample is not None and sample.events is not None:
                tenors = self._swap_rates.index.to_numpy(float)
                ahead = EventSchedule.of(sample.events.after(0.0))
                model_rate += float(np.max(ahead.variance_by(tenors) / tenors))
            plausible_rate = max([model_rate, *(self.levels / 100) ** 2])
            _swaps.check_not_volatilities(self._swap_rates, plausible_rate)
        self.as_of = None if sample is None else sample.dates[-1]
        requested = self._requested
        intensity = 1.0 if requested.intensity else self._intensity_premium
        variance = 0.0 if requested.variance else self._variance_premium
        size = 0.0 if requested.jump_size else self._size_premium
        tilt = self._tilt or 0.0
        self._given = _esscher.checked_premia(physical, tilt, intensity, variance, size)
        if requested.variance:
            _esscher.check_has_stochastic_variance(physical)
        if requested.jump_size:
            _esscher.check_has_jump_law(physical, "size_premium")
        if self._index_history is not None:
            self._read_history(sample)
        if sample is not None and sample.events is not None:
            self._take_events(sample.events)
        self._rescaling: Rescaling | None = None
        self._scale = None if sample is None else sample.scale
        if sample is None or self._scale is None:
            return self._solve(physical, sample)
        return self._solve_with_scale(physical, sample, self._scale)

    def _read_history(self, sample: FittedSample | None) -> None:
        """Find the index's levels by row of the returns."""
        if sample is None:
            raise ParameterError(
                "A history of vix= needs the filtered state on its dates. Call to_risk_neutral on "
                "a result, or pass one day's levels."
            )
        self._history_levels, self._history_notes = _index.history(
            self._index_history, sample.dates
        )

    def _take_events(self, fitted: FittedEvents) -> None:
        """Time a fit's events from the market's date, and take them out of the market's levels."""
        now = fitted.years_until(self._quote_time)
        if self._index_history is not None:
            self._history_levels, notes = fitted.history_without_events(self._history_levels)
            self._history_notes += notes
            if self._market_sets_state:
                now = fitted.return_years[self._history_levels.index[-1]]
        self.events = fitted.after(now)
        self.event_notes = fitted.missing_dates_notes(now)
        if len(self.events) and self._targets.quotes is not None and self._quote_time is None:
            warn(
                "The quotes have no date, so the fit's events are timed from its last return. If "
                "the quotes are later, give them a column expiry, or read them with date=.",
                DataWarning,
            )
        if len(self.events):
            origin = "the state" if self._quote_time is None else "the quotes"
            self.event_notes.append(
                "The events have the moves that the fit forecasts, with no premium. Their times "
                f"count from the date of {origin}."
            )
        schedule = EventSchedule.of(self.events)
        self._targets = Targets(self.levels, self._swap_rates, self._targets.quotes, schedule)

    def _solve_with_scale(
        self, held: Process, sample: FittedSample, scale: MovingScale
    ) -> Solution:
        """Solve for a process that stands for the `held` one and its moving scale."""
        keeps_tilts = self._tilt is not None or bool(self._given.size)
        self._rescaling = Rescaling(scale.rescale, keeps_tilts)
        start = scale.today
        history = None
        if self._index_history is not None:
            market = MarketScale(held, scale)
            if self.sets_scale:
                start = float(market.by_date(self._history_levels)[-1])
            history = market.history(self._history_levels, sample, start)
        elif self.sets_scale:
            start = MarketScale(held, scale).on_one_day(self._targets)
        solution = self._solve(scale.process_at(held, start), sample, history)
        if self.sets_scale:
            end = start * solution.multiple
            solution.notes.append(
                f"The market data moved the scale from {scale.today:.2f} to {end:.2f}."
            )
        for_process = solution.for_process
        solution.for_process = lambda process: for_process(scale.process_at(process, start))
        return solution

    def _solve(
        self, physical: Process, sample: FittedSample | None, scales: ScaleHistory | None = None
    ) -> Solution:
        requested = self._requested
        state = state_coordinates(physical)
        count = self._targets.count
        # Each premium that is to be fitted uses up one market number. The state needs one more.
        identifies_state = count > requested.size_without_tilt or self._index_history is not None
        has_state = state is not None or self._rescaling is not None
        state_is_fixed = not (has_state and self._market_sets_state and identifies_state)
        if count and state_is_fixed:
            return self._fit_with_fixed_state(physical)
        physical = self._with_expected_return(physical, sample, state)
        if self._index_history is not None and sample is not None:
            solution = self._fit_to_history(physical, sample, state, scales)
        elif not count:
            solution = Solution(self._default_change(physical), self._default_change)
        else:
            solution = self._fit_to_one_day(physical, state)
        if state is not None and self.has_market and self._market_sets_state:
            solution.notes.append(
                "The market data moved the current volatility of the physical process from "
                f"{_current_volatility(physical):.1%} to "
                f"{_current_volatility(solution.change.physical):.1%}."
            )
        solution.notes += self._notes
        return solution

    def _with_expected_return(
        self, physical: Process, sample: FittedSample | None, state: StateCoordinates | None
    ) -> Process:
        """The process with the `mu` from which the default tilt is derived."""
        if self._equity_premium is not None:
            self.mu_error = 0.0
            return replace(physical, mu=self.drift + self._equity_premium)
        if sample is None or self._tilt is not None:
            return physical
        moments = sample.moments
        premium = physical.mu - self.drift
        if sample.is_mu_estimated and state is not None:
            premium, self.mu_error = moments.equity_premium(self.drift)
            note = (
                f"The fitted mu of {physical.mu:.1%} also affects the filter, so it is a poor "
                "estimate of the expected return. The equity premium comes from the mean return, "
                f"{moments.mean:.1%}, and is shrunk toward 0 to allow for a sample of "
                f"{moments.years:.1f} years. Pass equity_premium= to set it yourself."
            )
            if premium < 0:
                premium = 0.0
                note += " The estimated premium is negative, so it is taken as 0."
            self._notes.append(note)
            physical = replace(physical, mu=self.drift + premium)
            self._caps_variance = True
        is_doubtful = sample.is_mu_estimated or (state is not None and moments.mean > self.drift)
        # Some draws of any posterior are negative, and a normal law has nothing to tilt.
        tilt_has_effect = physical._jump_law is not None or state is not None
        is_doubtful &= tilt_has_effect and not sample.is_mu_drawn
        is_negative = premium < _MIN_SHARPE_RATIO * moments.volatility
        if is_doubtful and is_negative and self._index_history is None:
            self._notes.append(
                f"The default equity premium is {premium:.1%}, so the measure makes falls milder "
                "than they were. If holders are paid for this risk, pass equity_premium=0.05 or so."
            )
            warn(self._notes[-1], IdentificationWarning)
        return physical

    def _default_premia(self, physical: Process) -> Premia:
        """The premia that were given, with the defaults if no tilt was."""
        if self._tilt is not None:
            return self._given
        tilt = _esscher.default_tilt(physical, self.drift, self._given, self._caps_variance)
        premia = self._given._replace(tilt=tilt)
        if self._scale is not None and (self._variance_premium is None or self._requested.variance):
            premia = premia._replace(variance=self._scale.default_variance_premium(physical, tilt))
        if self._has_default_size_premium:
            return premia._replace(size=_esscher.default_size_premium(physical, premia))
        return premia

    @property
    def _has_default_size_premium(self) -> bool:
        is_open = self._size_premium is None or self._requested.jump_size
        return self._rescaling is not None and self._tilt is None and is_open

    def _default_change(self, physical: Process) -> MeasureChange:
        return MeasureChange(physical, self._default_premia(physical))

    def _free_premia(self, physical: Process, state: StateCoordinates | None) -> FreePremia:
        """The premia that were not given. If the tilt was given, it also decides the intensity."""
        esscher = physical._esscher_tilt
        variance = self._requested.variance or (
            self._variance_premium is None and math.isfinite(esscher.variance_reversion(0.0))
        )
        has_jumps = bool(physical._jump_law and physical._rate_moments.long_run_rates()[0])
        # With no jumps, the tilt does only what the variance premium does.
        tilt = self._requested.tilt and (has_jumps or (not variance and esscher.moves_variance))
        has_finite_activity = has_jumps and isinstance(physical._jump_law, JumpLaw)
        # With no state, every tenor has the same level, which the tilt alone can match.
        identifies_intensity = tilt and has_finite_activity and state is not None
        intensity = self._requested.intensity or (
            identifies_intensity and self._intensity_premium is None
        )
        # An index says nothing of the smile. With a scale to fit too, it identifies neither tilt.
        has_quotes = self._targets.quotes is not None
        if self._rescaling is not None and state is not None and not has_quotes:
            tilt = False
        identifies_size = has_finite_activity and has_quotes
        size = self._requested.jump_size or (identifies_size and self._has_default_size_premium)
        return FreePremia(tilt, intensity, variance, size)

    def _fit_with_fixed_state(self, physical: Process) -> Solution:
        if not self._requested.size:
            raise ParameterError(
                "With esscher= there is nothing to fit. Leave it out, or pass "
                "intensity_premium='fit'."
            )
        physical = self._with_expected_return(physical, sample=None, state=None)
        solution = _fixed_state.fit(physical, self._given, self._requested, self._targets)
        solution.notes += self._notes
        return solution

    def _fit_to_one_day(self, physical: Process, state: StateCoordinates | None) -> Solution:
        targets = self._targets
        if targets.count == 1 and targets.quotes is None:
            return self._fit_to_one_level(physical, state)
        free = self._free_premia(physical, state) if targets.count > 1 else FreePremia()
        rescaling = self._rescaling
        if state is None and targets.quotes is None:
            # Every tenor has the same level, which the scale alone can match.
            free = free._replace(tilt=False)
        elif state is not None and rescaling is not None and rescaling.keeps_tilts:
            # A given tilt might not be admissible at every scale of the search.
            rescaling = None
        coordinates = PremiaCoordinates(physical, self._default_premia(physical), free)
        return _one_day.fit(physical, state, coordinates, targets, rescaling)

    def _fit_to_one_level(self, physical: Process, state: StateCoordinates | None) -> Solution:
        level = self._targets.level(0)
        kind = self._targets.kinds[0]

        def matched(process: Process) -> Match:
            return match_level_or_scale(
                state, self._default_change(process), level, self._rescaling
            )

        change, excess, multiple = matched(physical)
        subject = "scale" if state is None else "state"
        notes = [f"The {subject} was chosen to match the {kind}. The premia were not fitted to it."]
        notes += check_level_met(kind, level.variance, excess)
        return Solution(change, lambda process: matched(process).change, notes, multiple=multiple)

    def _fit_to_history(
        self,
        physical: Process,
        sample: FittedSample,
        state: StateCoordinates | None,
        scales: ScaleHistory | None,
    ) -> Solution:
        levels = self._history_levels
        notes = list(self._history_notes)
        rows = levels.index.to_numpy()
        free = self._free_premia(physical, state)
        coordinates = PremiaCoordinates(physical, self._default_premia(physical), free)
        market_sets_today = self._market_sets_state and (state is not None or scales is not None)
        if state is None and not coordinates.size and not market_sets_today:
            _fixed_state.check_tilt_has_effect(physical)
            raise ParameterError("With esscher= there is nothing to fit. Leave it out.")
        scales = scales or ScaleHistory.fixed(sample.filtered_coordinates(state, levels.index))
        levels = levels.set_axis(sample.dates[rows])
        if market_sets_today:
            if state is not None:
                state.current = scales.market.states[-1]
            self.as_of = levels.index[-1]
            if rows[-1] < len(sample.dates) - 1:
                notes.append(
                    f"The index ends on {format_label(self.as_of)} and the returns on "
                    f"{format_label(sample.dates[-1])}, so the state is that of the earlier date. "
                    f"Add the later levels, or pass state='filtered' to take the state from the "
                    f"returns."
                )
                warn(notes[-1], DataWarning)
        solution = _history.fit(
            physical, state, coordinates, levels, scales, self._market_sets_state, self._rescaling
        )
        solution.notes += notes
        if sample.events is not None and solution.history is not None:
            solution.history = sample.events.history_with_events(
                solution.history, self._history_levels
            )
        return solution


def _checked_equity_premium(premium: object) -> float | None:
    if premium is None:
        return None
    value = as_number("equity_premium", premium)
    if abs(value) >= 1:
        warn(
            f"equity_premium={value:g} means {value:.0%} a year. For {value:g}%, pass "
            f"equity_premium={value / 100:g}.",
            DataWarning,
        )
    return value


def _current_volatility(process: Process) -> float:
    """The instantaneous volatility, jumps included, averaged over the law of the state."""
    states, weights = process._latent_state.distribution()
    intensity, variance = process._latent_state.rates(states) @ weights
    return math.sqrt(process._rate_moments.total_variance(intensity, variance))
