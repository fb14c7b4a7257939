"""Continue the checked passes over later returns, from the state that they ended in.

The filter is a recursion, and each return has a contour that depends on its own size alone. So a
pass over the later returns repeats the last rows of a pass over all of them. Wherever that is not
certain, nothing is continued.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jumpest._core._dual import Dual, value_of
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.filters.moments._checked import Checked, PassEnd, are_resolved
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._filter import MomentPass
from jumpest.filters.moments._update import Update


class PassInputs(NamedTuple):
    """All that a pass depends on, but for its accuracy."""

    coefficients: Coefficients
    period: float
    returns: Floats
    updates: Sequence[Update]

    def starts_with(self, earlier: "PassInputs") -> bool:
        """Whether these are the `earlier` inputs, followed by any further periods."""
        count = len(earlier.returns)
        if self.constants() != earlier.constants():
            return False
        pairs = zip(self.series(), earlier.series(), strict=True)
        return all(np.array_equal(own[:count], other) for own, other in pairs)

    def from_row(self, first: int) -> "PassInputs":
        """Those of the periods from the row `first` on, with no derivatives."""
        updates = [_from_row(update, first) for update in self.updates]
        return self._replace(returns=self.returns[first:], updates=updates)

    def constants(self) -> list[object]:
        """All that is the same in every period."""
        constants: list[object] = [self.coefficients.process, self.period]
        for update in self.updates:
            constants += [update.condition, list(update.series)]
            constants.append({name: value_of(each) for name, each in update.constants.items()})
        return constants

    def series(self) -> Iterator[Floats]:
        """The arrays that move the state."""
        yield self.returns
        for update in self.updates:
            yield from map(value_of, update.series.values())
            if update.jump_likelihood_ratio is not None:
                yield value_of(update.jump_likelihood_ratio)


def _from_row(update: Update, first: int) -> Update:
    def rows(series: Floats | Dual) -> Floats:
        return value_of(series)[first:]

    ratio = update.jump_likelihood_ratio
    return replace(
        update,
        series={name: rows(series) for name, series in update.series.items()},
        log_normalizer=None,
        jump_likelihood_ratio=None if ratio is None else rows(ratio),
    )


def continued(earlier: Checked, later: PassInputs) -> Checked | None:
    """The passes over the `later` periods, if the whole series would have the same accuracies."""
    if earlier.unresolved is not None:
        return None
    coefficients, period, returns, updates = later
    try:
        runs = [
            MomentPass(coefficients, period, returns, end.accuracy, updates, end.terms)
            for end in earlier.ends
        ]
    except ParameterError:
        return None
    ends = tuple(map(PassEnd.of, runs))
    has_same_stages = [end.stages for end in ends] == [end.stages for end in earlier.ends]
    return Checked(runs[-1], None, ends) if has_same_stages and are_resolved(runs) else None
