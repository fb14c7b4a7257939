"""The warnings on a portfolio's data and on its fits, each with the assets that it is of."""

import contextlib
from collections.abc import Mapping, Sequence

from jumpest._core._errors import DataError, collected
from jumpest._report._warnings import data_warnings, fit_warnings
from jumpest.portfolio._results import PortfolioResults


def for_assets(messages: Mapping[str, Sequence[str]]) -> list[str]:
    """Each of the assets' `messages` once, after the names of all that have it."""
    names: dict[str, list[str]] = {}
    for name, own in messages.items():
        for message in dict.fromkeys(own):
            names.setdefault(message, []).append(repr(name))
    return [f"For {', '.join(assets)}: {message}" for message, assets in names.items()]


def book_data_warnings(result: PortfolioResults) -> list[str]:
    """Those on the assets' dates together, and then those on each asset."""
    book = result.model._book
    # `apply` takes dates that are too few for a new portfolio.
    with collected() as messages, contextlib.suppress(DataError):
        book.check_calendars()
        book.check_overlap()
    own = {name: data_warnings(asset.results.model._data) for name, asset in book.factors.items()}
    return [*messages, *for_assets(own)]


def book_fit_warnings(result: PortfolioResults) -> list[str]:
    """Those of the copula's fit, and then those of each asset's."""
    notes = () if result._inference is None else result._inference.notes
    own = {name: fit_warnings(asset.results) for name, asset in result.model._book.factors.items()}
    return [*notes, *for_assets(own)]
