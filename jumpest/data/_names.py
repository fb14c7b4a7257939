"""Compare the names of two series, to catch new data that belong to another asset."""

import re
from collections.abc import Hashable

from jumpest._core._errors import DataWarning, warn

# These words in the name of a series do not say which asset it is.
_GENERIC_WORDS = frozenset(
    {"adj", "adjusted", "close", "closing", "data", "daily", "last", "log", "logret", "mid", "new"}
    | {"pct", "percent", "price", "prices", "px", "r", "ret", "rets", "return", "returns"}
    | {"settle", "value", "values", "x", "y"}
)


def warn_of_another_name(old: Hashable, new: Hashable, what: str) -> None:
    """Warn if two names of a series say that it is of different things, as two tickers do."""
    first = _identifying_words(old)
    second = _identifying_words(new)
    if not (first <= second or second <= first):
        warn(
            f"The new {what} are named {new!r}, and the model's {old!r}. If they are of the same "
            f"thing, say so with .rename({old!r}).",
            DataWarning,
        )


def _identifying_words(name: Hashable) -> set[str]:
    """The words of a name that may identify an asset. A column's number has none."""
    if not isinstance(name, str | tuple):
        return set()
    words = set(re.findall(r"[^\W_]+", str(name).casefold())) - _GENERIC_WORDS
    # One digit numbers a column, as in "4. close". Several may be a ticker, as in Tokyo.
    return {word for word in words if not (word.isdigit() and len(word) == 1)}
