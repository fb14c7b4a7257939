"""Likelihood ratios of samples that are simulated from a null, by refits that start warm.

The samples all come from one process, so their likelihoods have about the same curvature, and the
full model's maximum lies about as far from the null's in each. A few pilot samples measure both.
Each other sample's null is then fitted from the true values, and its full model from that fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from jumpest._core import _files, _version
from jumpest._core._errors import DataError, ParameterError, collected
from jumpest._core._interrupts import interruptible
from jumpest._core._progress import progress
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, PathLike, Values
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.runner._runner import checked_n_jobs, checkpoint_folder, digest
from jumpest.estimation.runner._workers import map_in_workers
from jumpest.estimation.search._refit import Refit, RefitEnd

T = TypeVar("T")

_PILOT_SAMPLES = 4
# A gain within this share of the observed one may lie on either side of it, so it is polished.
_CLOSE_SHARE = 0.25
# The header of a checkpoint's file.
_KIND = "likelihood-ratio"
_FORMAT_VERSION = 3


class _Guide(NamedTuple):
    """From the pilots: each model's maximum, in the search's coordinates, and its curvature."""

    null_point: Floats
    full_point: Floats
    null_curvature: Floats
    full_curvature: Floats


@dataclass(frozen=True)
class WarmRatios:
    """The gains of `model` with its `fixed` values over itself with `null_fixed`.

    The samples are simulated from it at `null_values`. `observed` is the gain on the real data.
    """

    model: ModelInterface
    fixed: Values
    null_fixed: Values
    null_values: Values
    observed: float

    def gains(
        self, seeds: list[int], n_jobs: int | None, checkpoint: PathLike | None, key: str
    ) -> dict[int, float]:
        """By seed, for the samples whose refits converge. The others are left to whole fits."""
        n_jobs = checked_n_jobs(n_jobs)
        folder = checkpoint_folder(checkpoint)
        names = {seed: digest(_version.__version__, key, seed) for seed in seeds}
        paths = {seed: folder / f"{name}.json" for seed, name in names.items()} if folder else {}
        saved = {seed: _saved_gain(path) for seed, path in paths.items()}
        gains = {seed: gain for seed, gain in saved.items() if gain is not None}
        pending = [seed for seed in seeds if seed not in gains]
        outcomes = self._outcomes(seeds[:_PILOT_SAMPLES], pending, n_jobs)
        for seed, gain in progress(outcomes, "Samples", total=len(pending)):
            if gain is None:
                continue
            gains[seed] = gain
            if paths:
                _files.write(paths[seed], _files.envelope(_KIND, {"gain": gain}, _FORMAT_VERSION))
        return gains

    def _outcomes(
        self, pilot_seeds: list[int], pending: list[int], n_jobs: int | None
    ) -> Iterator[tuple[int, float | None]]:
        if not pending:
            return
        guides = []
        for seed in pilot_seeds:
            gain, guide = _unless_refused(self._pilot, seed) or (None, None)
            if guide is not None:
                guides.append(guide)
            if seed in pending:
                yield seed, gain
        if guides:
            mean = _Guide(*(np.mean(parts, axis=0) for parts in zip(*guides, strict=True)))
            gain_of = partial(_unless_refused, partial(self._guided, mean))
            yield from map_in_workers(gain_of, [s for s in pending if s not in pilot_seeds], n_jobs)

    def _on_sample(self, seed: int) -> tuple[Refit, Refit, Values]:
        """The refits of the null and of the full model, and the latter's own start."""
        builder = self.model._builder
        data = builder.simulate_data(self.null_values, np.random.default_rng(seed))
        estimator = builder.with_data(data)._estimator
        assert estimator.refit is not None
        start = estimator.starts(self.fixed)[0] | self.fixed
        return estimator.refit(self.null_fixed), estimator.refit(self.fixed), start

    def _pilot(self, seed: int) -> tuple[float, _Guide] | None:
        null, full, start = self._on_sample(seed)
        at_null = null.maximum(null.problem.point(self.null_values), None)
        if at_null is None:
            return None
        null_point = at_null.position.point
        full_start = np.where(null.problem.free, null_point, full.problem.point(start))
        at_full = full.maximum(full_start, None)
        if at_full is None or (gain := self._gain(null, at_null, full, at_full)) is None:
            return None
        full_point = at_full.position.point
        null_curvature = null.problem.expected_curvature(null_point, null.cheap)
        full_curvature = full.problem.expected_curvature(full_point, full.cheap)
        guide = _Guide(null_point, full_point, null_curvature, full_curvature)
        return gain, guide

    def _guided(self, guide: _Guide, seed: int) -> float | None:
        null, full, _ = self._on_sample(seed)
        at_null = null.maximum(null.problem.point(self.null_values), guide.null_curvature)
        if at_null is None:
            return None
        shift = np.where(null.problem.free, at_null.position.point - guide.null_point, 0.0)
        at_full = full.maximum(guide.full_point + shift, guide.full_curvature)
        return None if at_full is None else self._gain(null, at_null, full, at_full)

    def _gain(self, null: Refit, at_null: RefitEnd, full: Refit, at_full: RefitEnd) -> float | None:
        """That of the full model over the null, or None if polishing does not converge."""
        gain = at_full.llf - at_null.llf
        if not full.is_accurate_at(at_full):
            null, full = (refit._replace(cheap=refit.accurate) for refit in (null, full))
        elif abs(gain - self.observed) > _CLOSE_SHARE * self.observed:
            return gain
        polished_null = null.polished(at_null)
        polished_full = full.polished(at_full)
        if polished_null is None or polished_full is None:
            return None
        return polished_full.llf - polished_null.llf


def _unless_refused(function: Callable[[int], T | None], seed: int) -> T | None:
    """None if the sample or its likelihood is refused. A whole fit then reports the cause."""
    try:
        with interruptible(), one_thread(), collected():
            return function(seed)
    except (DataError, ParameterError, np.linalg.LinAlgError):
        return None


def _saved_gain(path: Path) -> float | None:
    """None if the file is absent or damaged."""
    try:
        return float(_files.read(path)["gain"])
    except (FileNotFoundError, DataError, KeyError, TypeError, ValueError):
        return None
