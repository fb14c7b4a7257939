"""Deal with events that share a time, for which the likelihood has no maximum."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Flags
from jumpest.data._clock import describe_event
from jumpest.data.events._events import Events


def resolve_ties(events: Events, ties: str, resolution: object, rng: np.random.Generator) -> Events:
    """`events` with no ties, which the option `ties` says to "jitter", "merge" or "raise" for."""
    gaps = events.gaps[1:-1]
    if ties == "jitter" and (resolution is not None or not gaps.all()):
        return _jitter(events, resolution, rng)
    tied = np.append(False, gaps == 0)[: len(events.times)]
    if events.types is not None and tied.any():
        # Events of different types may share a time. Neither then excites the other.
        tied = pd.DataFrame({"time": events.times, "type": events.types}).duplicated().to_numpy()
    if not tied.any():
        return events
    if ties == "merge":
        return _merge(events, tied)
    raise DataError(
        "The event times have ties, the first at "
        f"{describe_event(events.labels, int(tied.argmax()) - 1)}, and {tied.sum():,} in all. With "
        "ties the likelihood has no maximum: the decay runs off to infinity. Pass "
        "ties='jitter' to spread the events over the clock's resolution, or ties='merge' to "
        "count each time once."
    )


def _merge(events: Events, tied: Flags) -> Events:
    """Leave out the `tied` events. The one that stays at each time takes their largest mark."""
    merged = replace(events.subset(~tied), merged=int(tied.sum()))
    if events.marks is None:
        return merged
    types = np.zeros(len(tied)) if events.types is None else events.types
    largest = pd.Series(events.marks).groupby([events.times, types]).transform("max").to_numpy()
    return replace(merged, marks=largest[~tied])


def _jitter(events: Events, resolution: object, rng: np.random.Generator) -> Events:
    """Delay each event by a uniform share of `resolution`, which is by default the least gap."""
    times = events.times
    if resolution is None:
        gaps = events.gaps[1:-1]
        if not gaps.any():
            raise DataError(
                "All the events have the same time, so ties='jitter' needs resolution=."
            )
        resolution = gaps[gaps > 0].min()
    width = events.clock.span("resolution", resolution)
    length = events.length
    spans = events.sessions
    if spans is None:
        length = max(length, float(times.max(initial=0.0)) + width)
        jittered = times + width * rng.random(len(times))
    else:
        # An event stays in its session, so one at the close moves back.
        session = spans.holding(times)
        latest = np.minimum(times + width, spans.closes[session])
        earliest = np.where(latest > times, times, np.maximum(latest - width, spans.opens[session]))
        jittered = earliest + (latest - earliest) * rng.random(len(times))
    order = jittered.argsort(kind="stable")
    if not np.diff(jittered[order]).all():
        raise DataError(f"resolution = {width:g} is too fine to part the ties. Raise it.")
    reordered = events.subset(order)
    return replace(
        reordered, times=jittered[order], labels=events.labels, length=length, resolution=width
    )
