"""What the results of all models on event times share: the baseline, new data and the future."""

from dataclasses import replace
from datetime import tzinfo
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._domains import as_count
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Floats, Seed
from jumpest.data._clock import as_times
from jumpest.data._sessions import Spans, session_offsets
from jumpest.data.events._details import checked_covariates
from jumpest.data.events._events import Events
from jumpest.data.events._reading import checked_events, matched, warn_of_a_long_silence
from jumpest.data.events._usual_hours import HoursInEitherZone, UsualHours, ahead
from jumpest.data.returns._continuation import warn_of_another_name
from jumpest.processes.kernels._future import Drawn, Excitation, Stretches, count_moments
from jumpest.results._results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PATHS = 1_000_000
_MOST_DRAWN_CELLS = 5000


class TimesResults(Results):
    """The results of a model on event times, of one type or of several."""

    @property
    def _events(self) -> Events:
        return self.model._events

    def _system(self, horizon: float) -> Excitation:
        """The excitation at the window's end, good for `horizon` more."""
        raise NotImplementedError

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

    def _baselines(self, offsets: Floats) -> Floats:
        """By time and type. In closed hours it is 0."""
        cells = self.model._regressors.cells
        found = self.model._baselines(self._values, cells.design)[
            cells.rows[cells.holding(offsets)]
        ]
        return found * self._events.spans.is_open(offsets)[:, None]

    def _ahead(self, horizon: float, sessions: Any, covariates: Any) -> Stretches:
        """The open time from the window's end to `horizon` after it, with its baselines."""
        events = self._with_more(covariates)
        spans = self._events.spans
        start = events.length
        end = events.length + horizon
        shift = spans.shifts[-1]
        if sessions is None:
            pairs = ahead(spans, events.clock, start, end)
        else:
            dates = events.labelled(np.linspace(start, end, 2))
            pairs = (session_offsets(sessions, events.clock, dates, True) + shift).clip(start, end)
        future = Spans.of(pairs, end, True)
        return self.model._stretches(
            self._values, events, replace(future, shifts=future.shifts + shift), start
        )

    def _with_more(self, covariates: Any) -> Events:
        """The events, with new covariates from their first time on."""
        events = self._events
        old = self._events.covariates
        if covariates is None:
            return events
        new = self._matching(covariates)
        return replace(events, covariates=pd.concat([old[old.index < new.index[0]], new]))  # type: ignore[index, union-attr]

    def _matching(self, covariates: Any) -> pd.DataFrame:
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

    def _count_moments(self, spans: Floats, sessions: Any, covariates: Any) -> Floats:
        """As (horizons, mean, variance, intensity and quiet integral, types)."""
        system = self._system(spans.max())
        stretches = self._ahead(spans.max(), sessions, covariates)
        return np.array([count_moments(system, stretches, span) for span in spans])

    def _paths(
        self, horizon: Any, paths: int, rng: Seed, sessions: Any, covariates: Any
    ) -> tuple[Drawn, pd.Index, list[slice]]:
        """Simulated events, their times on the data's clock, and the rows of each path."""
        events = self._events
        count = as_count("paths", paths, most=_MOST_PATHS)
        span = events.clock.span("horizon", horizon)
        generator = np.random.default_rng(rng)
        stretches = self._ahead(span, sessions, covariates)
        drawn = self.model._simulated(
            self._values, self._system(span), stretches, span, count, generator
        )
        ends = drawn.paths.searchsorted(np.arange(count + 1)).tolist()
        return drawn, events.labelled(events.length + drawn.times), list(map(slice, ends, ends[1:]))

    def _read(self, times: Any, fewest: int, **options: Any) -> Events:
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
            times, unit=events.clock.unit, names=events.names, fewest=fewest, **options
        )

    @property
    def _zone(self) -> tzinfo | None:
        return getattr(self._events.clock.start, "tz", None)

    def _applied(self, times: Any, covariates: Any = None, **options: Any) -> Self:
        given = self._events.covariates if covariates is None else self._matching(covariates)
        events = self._read(times, 1, **options)
        if events.clock.unit != self._events.clock.unit:
            raise DataError("The model's events are numbers, so the new ones must be too.")
        zone = getattr(events.clock.start, "tz", None)
        if given is not None and zone is not None and getattr(given.index, "tz", zone) is None:
            # Times with no zone are in that of the events which they came with.
            given = given.tz_localize((self._zone if covariates is None else None) or zone)
        return self._on_data(self._on_own_wall_clock(events).with_covariates(given))

    def _on_own_wall_clock(self, events: Events) -> Events:
        """`events` in the model's zone, if its season or its trading hours follow that clock."""
        follows_clock = self.model._season is not None or self._events.spans.declared
        zone = getattr(events.clock.start, "tz", None)
        if zone is None or not follows_clock:
            return events
        if self._zone is not None:
            return events.in_zone(self._zone)
        if self.model._season is not None:
            warn(
                f"The model's times have no zone, so its season is read on the clock of the new "
                f"ones, {zone}. If the model's were in another zone, convert the new ones with "
                ".tz_convert(zone). Then drop their zone with .tz_localize(None).",
                DataWarning,
            )
        return events

    def _appended(self, times: Any, end: Any, covariates: Any = None, **options: Any) -> Self:
        events = self._with_more(covariates)
        start = events.labelled(np.array([events.length]))[0]
        shift = events.spans.shifts[-1]
        types, marks = matched(times, options.get("types"), options.get("marks"))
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
        whole = events.extended(self._read(times, 0, start=start, end=end, **options))
        warn_of_a_long_silence(whole, len(events.times))
        return self._on_data(whole.with_covariates(whole.covariates))

    def plot_baseline(self) -> "Figure":
        """Plot the baseline over its cycle and through time, with the rate at which events came."""
        model = self.model
        events = self._events
        season = self.model._season
        cells = model._regressors.cells
        parts = {}
        kinds = np.zeros(len(events.times), int) if events.types is None else events.types
        if season is not None:
            places = season.open_places
            # Covariates stand at their means.
            design = np.tile(
                np.average(cells.design, axis=0, weights=cells.time_by_row), (len(places), 1)
            )
            design[:, : len(season.names)] = season.design(places)
            lookup = pd.Index(places % season.slots if not season.weekdays else places)
            at = lookup.get_indexer(cells.places)
            time = np.bincount(at[at >= 0], (cells.ends - cells.starts)[at >= 0], len(places))
            held = at[cells.holding(events.times)]
            parts["cycle"] = self._drawn(design, season.hours(places), time, held, kinds)
        if season is None or events.covariates is not None:
            # A long history is drawn at every so many cells.
            stride = len(cells.rows) // _MOST_DRAWN_CELLS + 1
            time = np.add.reduceat(cells.ends - cells.starts, np.arange(0, len(cells.rows), stride))
            design = cells.design[cells.rows[::stride]]
            when = events.clock.labels(cells.starts[::stride])
            parts["time"] = self._drawn(
                design, when, time, cells.holding(events.times) // stride, kinds
            )
        cycle = None if season is None else season.cycle
        return figures("baselines").baseline(model._description.label, model._unit, cycle, parts)

    def _drawn(
        self, design: Floats, index: Any, time: Any, held: Any, kinds: Any
    ) -> dict[Any, pd.DataFrame]:
        """For each type: the baseline at these rows with its 95% band, and the events seen."""
        frames = {}
        baselines = self.model._baselines(self._values, design)
        for kind, suffix in enumerate(self.model._suffixes):
            names = [name + suffix for name in ("baseline", *self.model._regressors.names)]
            slopes = np.column_stack([np.full(len(design), 1 / self._values[names[0]]), design])
            covariance = self.cov_params().loc[names, names].fillna(0.0).to_numpy()
            reach = np.exp(
                special.ndtri(0.975) * np.sqrt(((slopes @ covariance) * slopes).sum(axis=1).clip(0))
            )
            level = baselines[:, kind]
            counts = np.bincount(held[(kinds == kind) & (held >= 0)], minlength=len(time))
            columns = {"baseline": level, "lower": level / reach, "upper": level * reach}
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
    law = stats.kstest(resid, "expon")
    order = acorr_ljungbox(normal_scores(resid), [lags]).iloc[0]
    rows = {"ks": [law.statistic, law.pvalue], "ljung_box": order.tolist()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])


def residual_note(resid: Floats, whose: str = "") -> list[str]:
    """The tests' outcome for a summary, if there are residuals enough."""
    if len(resid) < 50:
        return []
    law, order = residual_tests(resid, 10)["pvalue"]
    note = (
        f"Residuals{whose}: Kolmogorov-Smirnov p = {law:.3f}, Ljung-Box (10 lags) p = {order:.3f}."
    )
    return [note + " The model does not describe these events." * (min(law, order) < 0.01)]
