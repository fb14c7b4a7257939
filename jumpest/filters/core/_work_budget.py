"""A limit on the work that a search may spend on a filter.

Work is counted, and not timed, so that a fit is the same on every machine. A unit is a billion
arithmetic operations, or about a twentieth of a second.
"""

import contextlib
import math
from collections.abc import Iterator

from jumpest._core._errors import ParameterError


class WorkBudget:
    """The work that is left, which is unlimited outside `limited`."""

    def __init__(self) -> None:
        self.left = math.inf

    @property
    def is_spent(self) -> bool:
        """Whether no further pass may start."""
        return self.left <= 0

    def check(self) -> None:
        """Make any further values count as impossible once the budget is spent."""
        if self.is_spent:
            raise ParameterError("The search has spent the work that it is allowed.")

    def spend(self, operations: float) -> None:
        """Deduct the operations of one pass."""
        self.left -= operations / 1e9

    @contextlib.contextmanager
    def limited(self, work: float) -> Iterator[None]:
        """Allow at most `work` inside. It counts against an enclosing limit too."""
        before = self.left
        self.left = granted = min(before, work)
        try:
            yield
        finally:
            self.left = before if before == math.inf else before - (granted - self.left)
