"""What the results of all models on event times share: the baseline, new data and the future."""

from dataclasses import replace
from datetime import tzinfo
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from jumpest._core._domains import NON_NEGATIVE, as_count, as_number
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Floats, Ints, Seed
from jumpest.data._clock import as_times
from jumpest.data._covariates import checked_covariates
from jumpest.data._names import warn_of_another_name
from jumpest.data._sessions import Spans, session_offsets
from jumpest.data.events._events import Events
from jumpest.data.events._reading import (
    align_types_and_marks,
    checked_events,
    warn_of_a_long_silence,
)
from jumpest.data.events._usual_hours import HoursInEitherZone, UsualHours, future_sessions
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.search.kernels._intensity import ConditionalIntensity, IntensityPath
from jumpest.processes.kernels._future import Excitation, SimulatedEvents, Stretches, count_moments
from jumpest.results._results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A simulation has at most this many paths.
_MAX_PATHS = 1_000_000
# A plot of the baseline through time has at most this many steps.
_MAX_PLOTTED_CELLS = 5000
# A summary tests the residuals of at most this many types, each of which has this many or more.
_MAX_TESTED_TYPES = 6
_MIN_RESIDUALS = 50
# The lags of the summary's Ljung-Box test, and the p-value below which it rejects the model.
_SUMMARY_LAGS = 10
_REJECTION_LEVEL = 0.01


class EventModelInterface(ModelInterface, Protocol):
    """What results ask of a model of event times."""

    @property
    def _conditional_intensity(self) -> ConditionalIntensity: ...


class CountForecast(NamedTuple):
    """The moments of a count, each as (horizons, types).

    `intensity` is the one expected at the horizon. `quiet_integral` is the integral of the
    intensity up to then if no event comes.
    """

    mean: Floats
    variance: Floats
    intensity: Floats
    quiet_integral: Floats


class TimesResults(Results):
    """The results of a model on event times, computed by type.

    Events with no types count as one type. A subclass labels the axis of types, or drops it.
    """

    model: EventModelInterface

    @property
    def _events(self) -> Events:
        return self.model._conditional_intensity.events

    @cached_property
    def _intensity_paths(self) -> list[IntensityPath]:
        return self.model._conditional_intensity.paths(self._values)

    @cached_property
    def _residuals(self) -> list[pd.Series]:
        """For each type, the increments of its compensator. An event at an open has none."""
        events = self._events
        rows_by_type = self.model._conditional_intensity.rows_by_type
        residuals = []
        for rows, path in zip(rows_by_type, self._intensity_paths, strict=True):
            follows_a_wait = ~np.isin(events.times[rows], events.spans.opens)
            increments = path.compensator_increments[follows_a_wait]
            residuals.append(pd.Series(increments, events.labels[rows[follows_a_wait]]))
        return residuals

    def _remarks(self) -> list[str]:
        subjects = [f"Residuals of {name}" for name in self._events.names] or ["Residuals"]
        notes = []
        if len(subjects) <= _MAX_TESTED_TYPES:
            for subject, resid in zip(subjects, self._residuals, strict=True):
                if len(resid) >= _MIN_RESIDUALS:
                    notes.append(_residual_note(subject, resid.to_numpy()))
        return notes + super()._remarks()

    def _kernels(self, delays: ArrayLike) -> tuple[Floats, Floats]:
        """The checked `delays`, and the kernels there as (targets, sources, delays)."""
        checked = np.array(
            [as_number("A delay", delay, NON_NEGATIVE) for delay in np.ravel(delays)]
        )
        return checked, self.model._conditional_intensity.kernels(self._values, checked)

    def _intensities(self, offsets: Floats) -> Floats:
        return self.model._conditional_intensity.at_times(self._values, offsets)

    def _baselines(self, offsets: Floats) -> Floats:
        return self.model._conditional_intensity.baselines_at_times(self._values, offsets)

    def _final_excitation(self, horizon: float) -> Excitation:
        intensity = self.model._conditional_intensity
        return intensity.final_excitation(self._values, self._intensity_paths, horizon)

    def _offsets(self, times: Any, realisation: int | None) -> tuple[pd.Index, Floats]:
        """The user's times within the window, and their places on the events' axis."""
        events = self._events
        spans = self._events.spans
        firsts = np.flatnonzero(spans.fresh)
        if realisation is None and len(firsts) > 1:
            raise ParameterError(
                f"There are {len(firsts)} realisations. Say which, with realisation=0."
            )
        which = as_count("realisation", realisation or 0, 0, len(firsts) - 1)
        labels = as_times([times] if np.ndim(times) == 0 else times, "times")
        offsets = events.clock.offsets(labels) + spans.shifts[firsts[which]]
        start = spans.opens[firsts[which]] if which else 0.0
        end = spans.closes[firsts[which + 1] - 1] if which + 1 < len(firsts) else events.length
        outside = (offsets < start * (1 - 1e-12)) | (offsets > end * (1 + 1e-12))
        if outside.any():
            raise DataError(
                f"The time {labels[outside][0]} lies outside the window. For later times, use "
                "forecast()."
            )
        return labels, offsets.clip(start, end)

    def _future_stretches(self, horizon: float, sessions: object, covariates: object) -> Stretches:
        """The open time from the window's end to `horizon` after it, with its baselines."""
        events = self._with_later_covariates(covariates)
        spans = self._events.spans
        start = events.length
        end = events.length + horizon
        shift = spans.shifts[-1]
        if sessions is None:
            pairs = future_sessions(spans, events.clock, start, end)
        else:
            dates = events.labelled(np.linspace(start, end, 2))
            pairs = (session_offsets(sessions, events.clock, dates, True) + shift).clip(start, end)
        future = Spans.of(pairs, end, True)
        return self.model._conditional_intensity.stretches(
            self._values, events, replace(future, shifts=future.shifts + shift), start
        )

    def _with_later_covariates(self, covariates: object) -> Events:
        """The events, with new covariates from their first time on."""
        events = self._events
        if covariates is None:
            return events
        new = self._matched_covariates(covariates)
        old = events.covariates
        assert old is not None
        return replace(events, covariates=pd.concat([old[old.index < new.index[0]], new]))

    def _matched_covariates(self, covariates: object) -> pd.DataFrame:
        """New covariates, under the names of the model's and in their order."""
        new = checked_covariates(covariates)
        old = self._events.covariates
        names = [] if old is None else list(old.columns)
        if len(names) == 1 == new.shape[1]:
            warn_of_another_name(names[0], new.columns[0], "covariates")
            return new.set_axis(names, axis=1)
        if set(new.columns) != set(names):
            raise DataError(f"The model's covariates are {names}; received {list(new.columns)}.")
        return new[names]

    def _horizons(self, horizon: Any) -> tuple[pd.Index, Floats]:
        given = [horizon] if np.ndim(horizon) == 0 else list(horizon)
        as_count("The number of horizons", len(given))
        spans = np.array([self._events.clock.span("horizon", h) for h in given])
        return pd.Index(given, name="horizon"), spans

    def _count_forecast(self, spans: Floats, sessions: object, covariates: object) -> CountForecast:
        excitation = self._final_excitation(spans.max())
        stretches = self._future_stretches(spans.max(), sessions, covariates)
        moments = np.array([count_moments(excitation, stretches, span) for span in spans])
        return CountForecast(*moments.transpose(1, 0, 2))

    def _simulate_paths(
        self, horizon: Any, paths: int, rng: Seed, sessions: object, covariates: object
    ) -> tuple[SimulatedEvents, pd.Index, list[slice]]:
        """Simulated events, their times on the data's clock, and the rows of each path."""
        events = self._events
        count = as_count("paths", paths, most=_MAX_PATHS)
        span = events.clock.span("horizon", horizon)
        generator = np.random.default_rng(rng)
        stretches = self._future_stretches(span, sessions, covariates)
        drawn = self.model._conditional_intensity.simulate(
            self._values, self._final_excitation(span), stretches, span, count, generator
        )
        ends = drawn.paths.searchsorted(np.arange(count + 1)).tolist()
        return drawn, events.labelled(events.length + drawn.times), list(map(slice, ends, ends[1:]))

    def _read_new_events(self, times: Any, fewest: int, **options: Any) -> Events:
        """New events, read as the model's were: in its unit, and by default in its hours."""
        events = self._events
        if (options.get("marks") is None) != (events.marks is None) and len(times):
            needs = "has no marks" if events.marks is None else "weighs events by their marks"
            raise DataError(f"The model {needs}, so the new events must be given alike: marks=.")
        if events.marks is not None and not len(times):
            options["marks"] = []
        if options.get("sessions") is None and events.spans.declared:
            options["sessions"] = UsualHours(events.spans, events.clock)
        elif options.get("sessions") is not None and self._zone is not None:
            options["sessions"] = HoursInEitherZone(options["sessions"], self._zone)
        return checked_events(
            times, unit=events.clock.unit, names=events.names, min_events=fewest, **options
        )

    @property
    def _zone(self) -> tzinfo | None:
        return getattr(self._events.clock.start, "tz", None)

    def _applied(self, times: Any, covariates: object = None, **options: Any) -> Self:
        given = (
            self._events.covariates if covariates is None else self._matched_covariates(covariates)
        )
        events = self._read_new_events(times, 1, **options)
        if events.clock.unit != self._events.clock.unit:
            raise DataError("The model's events are numbers, so the new ones must be too.")
        zone = getattr(events.clock.start, "tz", None)
        if given is not None and zone is not None and getattr(given.index, "tz", zone) is None:
            # Times with no zone are in that of the events which they came with.
            given = given.tz_localize((self._zone if covariates is None else None) or zone)
        return self._on_data(self._in_model_zone(events).with_covariates(given))

    def _in_model_zone(self, events: Events) -> Events:
        """`events` in the model's zone, if its season or its trading hours follow that clock."""
        has_season = self.model._conditional_intensity.season is not None
        follows_clock = has_season or self._events.spans.declared
        zone = getattr(events.clock.start, "tz", None)
        if zone is None or not follows_clock:
            return events
        if self._zone is not None:
            return events.in_zone(self._zone)
        if has_season:
            warn(
                f"The model's times have no zone, so its season is read on the clock of the new "
                f"ones, {zone}. If the model's were in another zone, convert the new ones with "
                ".tz_convert(zone). Then drop their zone with .tz_localize(None).",
                DataWarning,
            )
        return events

    def _appended(self, times: Any, end: Any, covariates: object = None, **options: Any) -> Self:
        events = self._with_later_covariates(covariates)
        start = events.labelled(np.array([events.length]))[0]
        shift = events.spans.shifts[-1]
        types, marks = align_types_and_marks(times, options.get("types"), options.get("marks"))
        times = as_times(times, "event times")
        if not len(times) and end is None and options.get("sessions") is None:
            return self if covariates is None else self._on_data(events)
        if isinstance(times, pd.DatetimeIndex) and self._zone is not None:
            times = times.tz_convert(self._zone) if times.tz else times.tz_localize(self._zone)
        offsets = events.clock.offsets(times) + shift if len(times) else np.zeros(0)
        if offsets.min(initial=np.inf) < events.length * (1 - 1e-12):
            raise DataError(
                f"The event at {times.min()} lies before start of the new stretch, {start}, where "
                "the model's window ends. Leave out the events up to then, or use apply() for a "
                "separate window."
            )
        options |= {"types": types, "marks": marks}
        whole = events.extended(self._read_new_events(times, 0, start=start, end=end, **options))
        warn_of_a_long_silence(whole, len(events.times))
        return self._on_data(whole.with_covariates(whole.covariates))

    def plot_baseline(self) -> "Figure":
        """Plot the baseline over its cycle and through time, with the rate at which events came."""
        intensity = self.model._conditional_intensity
        events = self._events
        season = intensity.season
        cells = intensity.regressors.cells
        parts = {}
        types = np.zeros(len(events.times), int) if events.types is None else events.types
        if season is not None:
            places = season.open_places
            # Covariates stand at their means.
            design = np.tile(
                np.average(cells.design, axis=0, weights=cells.time_by_row), (len(places), 1)
            )
            design[:, : len(season.names)] = season.design(places)
            lookup = pd.Index(places % season.slots if not season.weekdays else places)
            place_of_cell = lookup.get_indexer(cells.places)
            time = np.bincount(
                place_of_cell[place_of_cell >= 0],
                (cells.ends - cells.starts)[place_of_cell >= 0],
                len(places),
            )
            place_of_event = place_of_cell[cells.holding(events.times)]
            parts["cycle"] = self._baseline_frames(
                design, season.hours(places), time, place_of_event, types
            )
        if season is None or events.covariates is not None:
            # A long history is drawn at every so many cells.
            stride = len(cells.rows) // _MAX_PLOTTED_CELLS + 1
            time = np.add.reduceat(cells.ends - cells.starts, np.arange(0, len(cells.rows), stride))
            design = cells.design[cells.rows[::stride]]
            when = events.clock.labels(cells.starts[::stride])
            parts["time"] = self._baseline_frames(
                design, when, time, cells.holding(events.times) // stride, types
            )
        cycle = None if season is None else season.cycle
        return figures("baselines").baseline(
            self.model._description.label, intensity.unit, cycle, parts
        )

    def _baseline_frames(
        self,
        design: Floats,
        index: Floats | pd.Index,
        time: Floats | Ints,
        row_of_event: Ints,
        types: Ints,
    ) -> dict[str, pd.DataFrame]:
        """For each type: the baseline at these rows with its 95% band, and the events seen."""
        intensity = self.model._conditional_intensity
        frames = {}
        baselines = intensity.baselines(self._values, design)
        for kind, suffix in enumerate(intensity.suffixes):
            names = [name + suffix for name in ("baseline", *intensity.regressors.names)]
            slopes = np.column_stack([np.full(len(design), 1 / self._values[names[0]]), design])
            covariance = self.cov_params().loc[names, names].fillna(0.0).to_numpy()
            band_factor = np.exp(
                special.ndtri(0.975) * np.sqrt(((slopes @ covariance) * slopes).sum(axis=1).clip(0))
            )
            level = baselines[:, kind]
            counts = np.bincount(
                row_of_event[(types == kind) & (row_of_event >= 0)], minlength=len(time)
            )
            columns = {
                "baseline": level,
                "lower": level / band_factor,
                "upper": level * band_factor,
            }
            frames[suffix[1:-1]] = pd.DataFrame(columns | {"events": counts, "time": time}, index)
        return frames


def normal_scores(resid: Floats) -> Floats:
    """Exponential residuals as normal ones. One that rounding has made 0 counts as the least."""
    return -special.ndtri_exp(-np.maximum(resid, resid.min(initial=1.0, where=resid > 0)))


def residual_tests(resid: Floats, lags: int) -> pd.DataFrame:
    """Kolmogorov-Smirnov for their law, and Ljung-Box for their independence."""
    from scipy import stats
    from statsmodels.stats.diagnostic import acorr_ljungbox

    if len(resid) <= as_count("lags", lags):
        raise DataError(f"{len(resid)} residuals are too few for lags={lags}. Lower it.")
    ks = stats.kstest(resid, "expon")
    ljung_box = acorr_ljungbox(normal_scores(resid), [lags]).iloc[0]
    rows = {"ks": [ks.statistic, ks.pvalue], "ljung_box": ljung_box.tolist()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])


def _residual_note(subject: str, resid: Floats) -> str:
    """The outcome of those tests, for a summary."""
    ks, ljung_box = residual_tests(resid, _SUMMARY_LAGS)["pvalue"]
    note = (
        f"{subject}: Kolmogorov-Smirnov p = {ks:.3f}, "
        f"Ljung-Box ({_SUMMARY_LAGS} lags) p = {ljung_box:.3f}."
    )
    if min(ks, ljung_box) < _REJECTION_LEVEL:
        note += " The model does not describe these events."
    return note
