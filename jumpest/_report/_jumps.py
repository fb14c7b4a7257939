"""The jumps that a report lists, and the verdict on whether they cluster."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import collected
from jumpest._core._typing import Floats
from jumpest._report._charts import PointLabel, TimeChart
from jumpest._report._dates import PeriodWords
from jumpest._report._refit import fitted_model
from jumpest.estimation._clustering import is_self_exciting
from jumpest.estimation._findings import too_many_jumps
from jumpest.results._clustering_evidence import clustering_evidence
from jumpest.results.returns._results import ReturnsResults

_TABLE_ROWS = 6
_MAX_LABELS = 10
# Jumps that fill a larger share of the periods are no events, even at less than one a period.
_MAX_JUMP_SHARE = 0.2
_LIKELY = 0.5


class ListedMove(NamedTuple):
    """The return in a `row`, as the share by which the price changed."""

    row: int
    date: str
    change: float
    probability: float
    event: str


class JumpHistory(NamedTuple):
    """The `changes` of the price, and those `moves` that were jumps or large scheduled ones.

    The model has `per_period` jumps on average. If they are `too_many`, none is listed.
    """

    changes: Floats
    chart: TimeChart
    moves: list[ListedMove]
    per_period: float
    too_many: bool

    @property
    def jumps(self) -> list[ListedMove]:
        return [move for move in self.moves if not move.event]

    @property
    def scheduled(self) -> list[ListedMove]:
        return [move for move in self.moves if move.event]

    @property
    def _by_size(self) -> list[ListedMove]:
        return sorted(self.moves, key=lambda move: -abs(move.change))

    @property
    def largest(self) -> list[ListedMove]:
        return self._by_size[:_TABLE_ROWS]

    @property
    def latest(self) -> list[ListedMove]:
        return self.moves[::-1][:_TABLE_ROWS]

    @property
    def labels(self) -> list[PointLabel]:
        moves = self._by_size[:_MAX_LABELS]
        texts = {move.row: ", ".join(filter(None, [move.date, move.event])) for move in moves}
        return self.chart.labels(texts, self.changes)


class ClusterVerdict(NamedTuple):
    """The summary's word for the `evidence`, which is "" if there was no test, and its `notes`.

    The test covers the first `nobs` returns. A model that `sees_volatility` can explain a
    turbulent spell without jumps.
    """

    evidence: str
    notes: list[str]
    nobs: int
    sees_volatility: bool


def jump_history(result: ReturnsResults, words: PeriodWords) -> JumpHistory:
    """The jumps of `result`."""
    series = result._data.series
    changes = np.expm1(series.to_numpy())
    chart = TimeChart.of(series.index, changes)
    smoothed = result.smoothed
    per_period = smoothed["intensity"].mean() / result.model.periods_per_year
    if too_many_jumps(per_period):
        return JumpHistory(changes, chart, [], per_period, too_many=True)
    table = result.jump_dates(_LIKELY)
    if (table["probability"] >= _LIKELY).sum() > max(_MAX_JUMP_SHARE * len(series), _TABLE_ROWS):
        return JumpHistory(changes, chart, [], per_period, too_many=True)
    rows = series.index.get_indexer(table.index).tolist()
    moves = [
        ListedMove(
            row=row,
            date=words.date(series.index[row]),
            change=math.expm1(move["return"]),
            probability=move["probability"],
            event=move.get("event", ""),
        )
        for row, move in zip(rows, table.to_dict("records"), strict=True)
    ]
    return JumpHistory(changes, chart, moves, per_period, too_many=False)


def cluster_verdict(result: ReturnsResults) -> ClusterVerdict | None:
    """The verdict of the fit, even if returns were appended. None if jumps cannot excite others."""
    if not is_self_exciting(result.model):
        return None
    inference = result._inference
    model = fitted_model(result)
    if inference is not None and inference.carried and model is not None:
        evidence = clustering_evidence(model, result._values, replace(inference, carried=False))
    else:
        # The summary shares this cache, which saves two fits.
        evidence = result._clustering  # noqa: SLF001
    with collected():
        null, _ = result.model._estimator.without_clustering({})
    return ClusterVerdict(
        evidence=evidence.facts[-1][1] if evidence.facts else "",
        notes=evidence.notes,
        nobs=len((model or result.model).returns),
        sees_volatility=null._estimator.has_stochastic_volatility,
    )
