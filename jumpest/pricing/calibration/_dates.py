"""The chains of a calibration to several dates, and the labels that they go by."""

import contextlib
import datetime
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest.data._series import format_label
from jumpest.data.options._chain import OptionChain
from jumpest.data.options._curves import Rates
from jumpest.pricing._market import Quotes, prepare_quotes
from jumpest.pricing.calibration._implied_moves import ChainEvents


class DatedQuotes(NamedTuple):
    """One date's chain, and its quotes in the form that a fit needs."""

    chain: OptionChain
    market: Quotes
    events: ChainEvents | None = None

    def with_events(self, events: object, start: object, power: float) -> "DatedQuotes":
        """These quotes with a user's `events`, or with those of a fit in `start`."""
        found = ChainEvents.of(events, getattr(start, "_fitted_events", None), self.chain, power)
        if found is None and events is None and len(getattr(start, "events", ())):
            warn(
                "start= has scheduled events, and this calibration has none, so its process will "
                "absorb their moves. To fit them again, pass events=start.events.drop(columns="
                '"move").',
                DataWarning,
            )
        return (
            self if found is None else DatedQuotes(self.chain, found.added_to(self.market), found)
        )


def prepare_dates(
    chains: Sequence[object] | Mapping[object, object],
    spot: float | None,
    rate: Rates | None,
    dividend: Rates | None,
) -> dict[Hashable, DatedQuotes]:
    """The chains in order of their dates, or by their positions if any has no date."""
    if not chains:
        raise DataError("quotes is empty. Pass at least one option chain.")
    is_keyed = isinstance(chains, Mapping)
    prepared = []
    for key, quotes in chains.items() if isinstance(chains, Mapping) else enumerate(chains):
        try:
            chain, market = prepare_quotes(quotes, spot, rate, dividend)
        except (DataError, ParameterError) as error:
            raise type(error)(f"In quotes[{key!r}]: {error}") from None
        if not len(market.maturity):
            raise DataError(f"quotes[{key!r}] has no usable quote. Leave it out.")
        if is_keyed:
            if (date := _as_date(key)) is None:
                raise DataError(
                    f"The keys of quotes must be dates, such as '2024-01-05'; received {key!r}. "
                    "For one chain, pass a DataFrame."
                )
            if chain.date is None:
                chain = replace(chain, date=date)
            elif chain.date.date() != date.date():
                raise DataError(
                    f"quotes[{key!r}] is a chain of {format_label(chain.date)}. Correct the key, "
                    "or read the chain with date=."
                )
        prepared.append(DatedQuotes(chain, market))
    dates = pd.DatetimeIndex([quotes.chain.date for quotes in prepared])
    if dates.hasnans:
        return dict(enumerate(prepared))
    if dates.has_duplicates:
        raise DataError(
            f"Two chains are of {format_label(dates[dates.duplicated()][0])}. Keep one, or read "
            "that date's files together, as in read_option_chain([path, path])."
        )
    # The time of day is kept only if it tells two chains apart.
    labels = dates if dates.normalize().has_duplicates else dates.normalize()
    return {labels[position]: prepared[position] for position in dates.argsort()}


def find_date(date: object, labels: list[Hashable]) -> Hashable:
    """The one of `labels` that a user's `date` stands for."""
    time = _as_date(date)
    for candidate in [date] if time is None else [time, time.normalize()]:
        if candidate in labels:
            return labels[labels.index(candidate)]
    raise ParameterError(
        f"{date!r} is not among the calibrated dates: {', '.join(map(format_label, labels))}. "
        "To price another day, use to_risk_neutral(vix=...)."
    )


def _as_date(label: object) -> pd.Timestamp | None:
    if isinstance(label, str | datetime.date | np.datetime64):
        with contextlib.suppress(ValueError):
            time = pd.Timestamp(label)
            return None if pd.isna(time) else time.tz_localize(None)
    return None
