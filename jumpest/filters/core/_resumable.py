"""Filter only the new returns, from where the filter of the earlier ones ended.

A filter is a recursion, so a pass over the later returns repeats the last rows of a pass over all
of them. That holds if the earlier data are the same bit for bit, and if the whole pass would make
the same numerical choices. Wherever that is not certain, a filter starts afresh.
"""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from jumpest._core._typing import Floats, Values
from jumpest.filters.core._interface import A, Evaluation, Filter, FilterData, Latent

# What a filter needs of a pass, to go on from its last return.
E = TypeVar("E")
T = TypeVar("T")


class Latest(Generic[T]):
    """Something that holds at the latest parameter values for which it was kept."""

    def __init__(self) -> None:
        self._entry: tuple[Values, T] | None = None

    def keep(self, values: Values, content: T) -> None:
        """Let `content` take the place of any other."""
        self._entry = dict(values), content

    def at(self, values: Values) -> T | None:
        """The content, if it was kept for these `values`."""
        entry = self._entry
        return entry[1] if entry is not None and entry[0] == values else None


class Progress(NamedTuple, Generic[E]):
    """The `evaluation` of some consecutive returns, with no gradient, and its `end`."""

    evaluation: Evaluation
    end: E


class Continuation(NamedTuple, Generic[E]):
    """The log-likelihood of each later return, the new `end`, and what gives their `latent`."""

    llf_obs: Floats
    end: E
    latent: Callable[[], Latent | None]

    @classmethod
    def with_no_returns(cls, end: E) -> "Continuation[E]":
        """That of a filter whose returns end where the earlier ones did."""
        return cls(np.zeros(0), end, lambda: None)


class ResumableFilter(Filter[A], Generic[A, E]):
    """A filter of `data` that can go on from an end of the type `E`.

    A subclass answers `evaluate` and `last_state` from `_resumed`, wherever that has its values.
    """

    def __init__(self, data: FilterData) -> None:
        self.data = data
        self._resumed = Latest[Progress[E]]()
        self._later_latent = Latest[Callable[[], Latent | None]]()

    @abstractmethod
    def _whole_progress(self, values: Values) -> Progress[E] | None:
        """That of a pass over all the returns, if one was run at `values` and is remembered."""

    @abstractmethod
    def _continued(self, values: Values, end: E, first: int) -> Continuation[E] | None:
        """The returns from the row `first` on, after the `end` of an earlier filter's pass.

        The earlier returns are known to be the same. It is None if anything else differs, or if the
        later returns fail the checks of the accuracy.
        """

    def progress(self, values: Values) -> Progress[E] | None:
        """That over all the returns, if it takes no new pass."""
        return self._resumed.at(values) or self._whole_progress(values)

    def resume(self, values: Values, earlier: Filter[A]) -> None:
        if not isinstance(earlier, type(self)) or not self.data.starts_with(earlier.data):
            return
        if (progress := earlier.progress(values)) is None:
            return
        evaluation, end = progress
        if (later := self._continued(values, end, len(evaluation.llf_obs))) is not None:
            llf_obs = np.append(evaluation.llf_obs, later.llf_obs)
            self._resumed.keep(values, Progress(evaluation._replace(llf_obs=llf_obs), later.end))
            self._later_latent.keep(values, later.latent)

    def latent_since_resuming(self, values: Values) -> Latent | None:
        latent = self._later_latent.at(values)
        return None if latent is None else latent()

    def _resumed_evaluation(
        self, values: Values, gradient: bool, accuracy: Hashable
    ) -> Evaluation | None:
        """What `evaluate` gives for the returns alone, if resuming has settled it."""
        resumed = self._resumed.at(values)
        return None if resumed is None or gradient or accuracy is not None else resumed.evaluation
