"""The scheduled events of the assets that a portfolio holds."""

from typing import NamedTuple

from jumpest._report._outlook import events_ahead
from jumpest.portfolio._book import Book


class BookEvent(NamedTuple):
    """An event on the date `label`, so many of the book's `steps` ahead.

    `multipliers` has its effect on the return of each asset that it moves.
    """

    name: str
    label: object
    steps: int
    multipliers: dict[str, float]


def book_events(book: Book, held: list[str]) -> list[BookEvent]:
    """Those of the `held` risk factors, soonest first. Assets share the row of a common event."""
    found = [
        (name, event, book.factors[name].ends_with(event.steps)[-1])
        for name in held
        for event in events_ahead(book.margins[name]._data)
    ]
    if not found:
        return []
    # A book has more dates than any one of its assets, if their holidays differ.
    ahead = 2 * max(event.steps for _, event, _ in found)
    ends = book.ends_with(ahead)[len(book.ends) - 1 :]
    events: dict[tuple[int, str], BookEvent] = {}
    for name, event, end in found:
        # The event of an asset whose data end early may have passed.
        if steps := int(ends.searchsorted(end)):
            first = BookEvent(event.name, event.label, steps, {})
            events.setdefault((steps, event.name), first).multipliers[name] = event.multiplier
    return [events[key] for key in sorted(events)]
