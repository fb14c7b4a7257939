"""A portfolio's results as they were on an earlier date, or as a fit then would have been."""

from typing import cast

from jumpest._core._errors import DataError, JumpestWarning, ParameterError, collected, warn
from jumpest._report._refit import fitted_like, refitted_before
from jumpest._report.portfolio._warnings import for_assets
from jumpest.portfolio._book import Book
from jumpest.portfolio._inputs import Margins
from jumpest.portfolio._results import PortfolioResults


def known_before(result: PortfolioResults, stop: int) -> PortfolioResults:
    """The same parameters, on the book's dates before the row `stop`."""
    book = result.model._book
    # Any warning is of data that end there, and not of the user's.
    with collected():
        return _on_margins(result, _cut(book, result.assets, stop))


def refitted_book(result: PortfolioResults, split: int) -> PortfolioResults:
    """The results on all the dates, of fits to those before the row `split`.

    An asset's model or a copula whose parameters were given keeps them.
    """
    book = result.model._book
    margins = result.assets
    messages = {}
    for name, count in _counts(book, split).items():
        if margins[name]._inference is not None:
            try:
                with collected() as messages[name]:
                    margins[name] = refitted_before(margins[name], count)
            except (DataError, ParameterError) as error:
                raise type(error)(f"For {name!r}: {error}") from None
    for message in for_assets(messages):
        warn(message, JumpestWarning)
    model = result.model._with(_cut(book, margins, split), result.positions, None)
    # The checks of the earlier dates would repeat those of all the dates.
    with collected():
        early = PortfolioResults(model, result._values, None)
    if result._inference is not None:
        early = cast(PortfolioResults, fitted_like(result, model))
    with collected():
        return _on_margins(early, margins)


def _on_margins(result: PortfolioResults, margins: Margins) -> PortfolioResults:
    # No public method keeps each asset's bars and the inputs of its scale.
    return result._on_margins(margins)  # noqa: SLF001


def _counts(book: Book, stop: int) -> dict[str, int]:
    """By risk factor, the number of its returns before the book's row `stop`."""
    end = book.ends[stop - 1]
    return {name: int(each.ends.searchsorted(end, "right")) for name, each in book.factors.items()}


def _cut(book: Book, margins: Margins, stop: int) -> Margins:
    """The `margins` on their returns before the book's row `stop`."""
    factors = {
        name: margins[name]._on_data(margins[name].model._data.rows(0, count))
        for name, count in _counts(book, stop).items()
    }
    return {name: factors[factor] for name, factor in book.factor_of.items()}
