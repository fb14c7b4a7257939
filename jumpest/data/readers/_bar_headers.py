"""Tell from their headers which columns hold the open, the high and the low of a given close."""

import re
from collections import Counter
from collections.abc import Mapping

from jumpest.data.readers import _words

PRICES = "open", "high", "low", "close"
# The words for each price, the best first.
_WORDS = {
    "open": [_words.OPEN],
    "high": [_words.HIGH],
    "low": [_words.LOW],
    "close": [_words.CLOSE, _words.LAST, _words.PRICE],
}
_CLOSE_WORDS = *_WORDS["close"], _words.ADJUSTED
_JOINED_ADJUSTED = re.compile(r"\b(adj(open|high|low)|(open|high|low)adj)\b")
_UNADJUSTED = re.compile(r"\b(un|non|not) adj")
# Alpha Vantage numbers its headers, as in "2. high" and "2a. high (USD)".
_NUMBERING = re.compile(r"^\d[ab]? ")


def is_adjusted(header: str) -> bool:
    """Whether a header says that its prices are adjusted for dividends and splits."""
    name = _words.plain(header)
    says_so = _words.ADJUSTED.search(name) or _JOINED_ADJUSTED.search(name)
    return bool(says_so) and not _UNADJUSTED.search(name)


def columns_of(
    price: str, headers: Mapping[int, str], adjusted: bool, close: str = ""
) -> list[int]:
    """The columns whose headers best name one of the `PRICES`. Several are a tie.

    The header of the `close` may say whose prices are wanted, as "Close AAPL" and "Bid Close" do.
    """
    owner = Counter(
        word for word in _split(close) if not any(kind.search(word) for kind in _CLOSE_WORDS)
    )
    ranks = {
        column: rank
        for column, header in headers.items()
        if is_adjusted(header) == adjusted and (rank := _rank(price, header, owner))
    }
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def _split(header: str) -> list[str]:
    return _NUMBERING.sub("", _words.plain(header)).split()


def _rank(price: str, header: str, owner: Counter[str]) -> tuple[int, int, int] | None:
    """How well a header names the `owner`'s price, if it does. Lower is better."""
    words = Counter(_split(header))
    # The owner's words go first, since a ticker may be LOW or OPEN.
    rest = words - owner
    name = " ".join(rest)
    if _words.NO_BAR_PRICE.search(name) or _words.RETURN.search(name):
        return None
    # "Open Price" is no close, and "High-Low" is neither a high nor a low.
    if any(_WORDS[other][0].search(name) for other in PRICES if other != price):
        return None
    is_initial = name == price[0]
    is_bare_adjusted = price == "close" and _words.ADJUSTED.fullmatch(name)
    for preference, kind in enumerate(_WORDS[price]):
        if kind.search(name) or is_initial or is_bare_adjusted:
            return (owner - words).total(), preference, rest.total()
    return None
