"""The most that a filter keeps for its backward pass."""

from jumpest._core._errors import DataError

# The most probabilities, returns times states, that a filter stores. They take 2 GB.
MAX_HISTORY = 250_000_000


def check_history(returns: int, states: int) -> None:
    """Refuse to keep a law of the state for each return, if that would exhaust memory."""
    if returns * states > MAX_HISTORY:
        raise DataError(
            f"{returns:,} returns times {states:,} states is over the limit of {MAX_HISTORY:,}. "
            "Use fewer returns, longer bars, or for SESJD a lower n."
        )
