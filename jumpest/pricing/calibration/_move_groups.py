"""Which events the expiries of a chain can tell apart, and which must share one move.

An event shows as a leap in the total variance between the two expiries around it. It gets a move of
its own if it is alone between them, and they are near enough for the leap to stand out from the
ordinary variance. The other events of a name share one move. So do names that no expiry separates.
An event after the last expiry takes the move of the one before it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing.engines._events import EventSchedule

# Monthly expiries are at most five weeks apart.
_MAX_GAP = 36 / DAYS_PER_YEAR
_NO_GROUP = -1


class MoveGroups(NamedTuple):
    """For each event: its group, or -1 if its move is not fitted, and whether it is `is_quoted`.

    An event is quoted if some expiry follows it. `confounded` has the names that share a move.
    """

    groups: Ints
    is_quoted: Flags
    confounded: list[str]

    @classmethod
    def of(cls, events: pd.DataFrame, maturities: Floats) -> "MoveGroups":
        """Group the `events` that have no move, for quotes with these `maturities`."""
        expiries = np.unique(maturities)
        names = events["name"].to_numpy()
        is_open = events["move"].isna().to_numpy()
        # The position of the first expiry that holds each event.
        counts = EventSchedule.of(events).count_by(expiries)
        gaps = counts.searchsorted(np.arange(len(events)), side="right")
        is_quoted = gaps < len(expiries)
        is_near = np.diff(expiries, prepend=0.0, append=np.inf)[gaps] <= _MAX_GAP
        is_alone = np.bincount(gaps, is_open)[gaps] == 1
        is_separate = is_open & is_near & is_alone

        groups = np.full(len(events), _NO_GROUP)
        pooled = {}
        for name in np.unique(names[is_open & is_quoted]):
            members = np.flatnonzero(is_open & (names == name))
            quoted = members[is_quoted[members]]
            groups[quoted] = quoted
            if len(pool := quoted[~is_separate[quoted]]):
                groups[pool] = pool[0]
                pooled[pool[0]] = str(name)
            groups[members[~is_quoted[members]]] = groups[quoted[-1]]

        exposures = (gaps == np.arange(len(expiries))[:, None]).astype(float) @ (
            groups[:, None] == np.array(list(pooled), int)
        )
        merged = [leader for at, leader in enumerate(pooled) if _is_redundant(exposures, at)]
        if merged:
            groups[np.isin(groups, merged)] = merged[0]
        return cls(groups, is_quoted, [pooled[leader] for leader in merged])

    @property
    def membership(self) -> Floats:
        """1 where an event is in a group, as (events, groups)."""
        return (self.groups[:, None] == np.setdiff1d(self.groups, _NO_GROUP)).astype(float)

    @property
    def is_shared(self) -> Flags:
        """Whether each event's move also rests on another event."""
        membership = self.membership
        return membership @ (self.is_quoted @ membership) - self.is_quoted > 0


def _is_redundant(matrix: Floats, column: int) -> bool:
    """Whether a column is a combination of the others."""
    others = np.delete(matrix, column, axis=1)
    return others.size > 0 and np.linalg.matrix_rank(others) == np.linalg.matrix_rank(matrix)
