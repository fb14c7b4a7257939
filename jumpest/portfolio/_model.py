"""`Portfolio`: fitted margins, positions, and the estimation of their copula."""

from functools import cached_property, partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from jumpest._auto._function import auto
from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._errors import DataError, JumpestWarning, ParameterError, warn
from jumpest._core._saving import content_of, from_document
from jumpest._core._typing import Floats, Values
from jumpest.data._series import format_label
from jumpest.estimation._derived import Derived
from jumpest.estimation._findings import Code, Finding
from jumpest.estimation.runner._runner import Job, run_jobs
from jumpest.estimation.search._space import SearchSpace
from jumpest.estimation.search._strategy import Estimate, MultiStart
from jumpest.filters.core._interface import ExactLikelihood
from jumpest.models._base import Model
from jumpest.portfolio._book import Book
from jumpest.portfolio._composite import BlockLikelihood, blocks_of, with_gradient
from jumpest.portfolio._dependence import Calibrated, Dependence
from jumpest.portfolio._inputs import Margins, checked_assets, checked_positions, listed
from jumpest.portfolio._parameters import PARAMETERS, REGION, START
from jumpest.portfolio._results import PortfolioResults
from jumpest.portfolio._summary import copula_derived, copula_remarks
from jumpest.portfolio._target import refuse_singular

_FORMAT_VERSION = 3


@documented
class Portfolio(Model[PortfolioResults]):
    """Several assets, each with its own model, and the amounts held in them.

    A skewed Student copula joins the assets. Its correlation moves as in Engle's model, and has a
    fast common part that rises after the market falls. The parameters are the copula's.

    Parameters
    ----------
    assets : dict or DataFrame
        By name, the fitted results of up to 1,000 assets. For a frame or a series of log returns,
        `auto` chooses the model, and the first `fit` fits it. An asset has NaN on the dates before
        it starts, and on its own holidays.
    positions : dict or Series
        The amount of money in each asset, which is negative if short. An asset with no entry has 0.
    n_jobs : int, optional
        The number of processes that fit the assets' models, or -1 for all processors.

    Attributes
    ----------
    positions : Series

    Raises
    ------
    DataError
        If two assets share too few dates, have bars of different lengths, or move as one.
    ParameterError
        If a position has no asset.

    Notes
    -----
    Each asset's model turns its returns into standard normal scores, and the copula describes one
    date's scores. Its parameters come in four groups:

    - `dcc_alpha`, `dcc_beta`, `dcc_recent` and `dcc_robustness` move the correlation.
    - `degrees`, `downside_probability` and `downside_shift` set the chance of joint crashes.
    - `common_persistence`, `common_size` and `common_leverage` move the common part.
    - `spillover_persistence`, `spillover_size` and `spillover_leverage` let the whole book's moves
      raise every asset's volatility. Hold the last two at 0 to leave that to the assets' models.

    The standard errors are those of the copula's stage, and take the assets' models as known.

    References
    ----------
    Engle, "Dynamic Conditional Correlation".

    Examples
    --------
    {portfolio}
    >>> book.correlation.shape
    (2, 2)
    """

    _results_class = PortfolioResults
    _likelihood_of = "the returns of several assets"

    def __init__(self, assets: Any, positions: Any, *, n_jobs: int | None = None) -> None:
        self._assets = checked_assets(assets)
        self.positions = checked_positions(positions, list(self._assets))
        self._n_jobs = n_jobs
        self._stored: Calibrated | None = None

    def __repr__(self) -> str:
        return f"<Portfolio of {len(self._assets):,} assets>"

    def _with(self, margins: Margins, positions: Any, calibrated: Calibrated | None) -> Self:
        """A portfolio of other `margins`, which keeps what an earlier sample settled."""
        other = type(self)(margins, positions, n_jobs=self._n_jobs)
        vars(other)["_stored"] = calibrated
        return other

    @cached_property
    def _book(self) -> Book:
        self._assets = self._assets | _fitted(self._assets, self._n_jobs)
        book = Book(self._assets)  # type: ignore[arg-type]
        book.check_calendars()
        return book

    @cached_property
    def _dependence(self) -> Dependence:
        book = self._book
        if self._stored is not None:
            if len(self._stored.correlation) != len(book.factors):
                raise DataError(
                    "The assets that have the same returns are not those that had in the fit. Fit "
                    "a new portfolio."
                )
            return Dependence(book.scores, self._stored)
        book.check_overlap()
        refuse_singular(book.scores, list(book.factors))
        return Dependence(book.scores, Calibrated.of(book.scores))

    @cached_property
    def _likelihood(self) -> ExactLikelihood:
        """That of all the returns: the margins' own, and the copula's."""
        return with_gradient(self._llf_obs)

    def _llf_obs(self, values: Values) -> Floats:
        return self._book.llf_of_margins + self._dependence.filtered(values).run.llf_obs

    @property
    def _parameters(self) -> tuple[Parameter, ...]:
        return PARAMETERS

    @property
    def _search(self) -> MultiStart[ExactLikelihood]:
        likelihood = with_gradient(BlockLikelihood(self._dependence))
        return MultiStart(space=SearchSpace(likelihood, PARAMETERS, REGION, self._starts))

    def _starts(self, given: Values) -> list[Values]:
        return [START]

    def _estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        if len(self._book.factors) == 1:
            remark = Finding(Code.REMARK, "With one asset there is no copula to estimate.")
            return Estimate(START | fixed, np.zeros((len(PARAMETERS),) * 2), [remark])
        # The blocks are not independent, so their Hessian alone understates the errors.
        is_composite = len(blocks_of(len(self._book.factors))) > 1
        return self._search.estimate(fixed, start, "robust" if is_composite else cov_type)

    @property
    def _observations(self) -> pd.Series:
        return pd.Series(self._book.returns.sum(axis=1), self._book.dates)

    def _priors(self) -> NoReturn:
        raise ParameterError(
            "A portfolio is estimated in two stages, and has no posterior. Sample each asset's own "
            "model."
        )

    def _simulate_data(self, values: Values, rng: np.random.Generator) -> NoReturn:
        raise ParameterError("A portfolio has no bootstrap. Use that of each asset's own results.")

    def _facts(self) -> list[tuple[str, str]]:
        dates = self._book.dates
        return [
            ("Assets:", f"{len(self.positions):,}"),
            ("Sample:", format_label(dates[0])),
            ("", f"- {format_label(dates[-1])}"),
            ("Long:", f"{self.positions.clip(lower=0).sum():,.10g}"),
            ("Short:", f"{abs(self.positions.clip(upper=0).sum()):,.10g}"),
        ]

    def _derived(self, values: Values) -> list[Derived]:
        return copula_derived(values)

    def _remarks(self, values: Values) -> list[str]:
        return copula_remarks(self._book, self._dependence)

    @property
    def _format_version(self) -> int:
        return _FORMAT_VERSION

    def _saved_data(self) -> dict[str, Any]:
        # JSON need not keep the order of an object, and the matrices follow that of the assets.
        return {
            "assets": {name: content_of(results) for name, results in self._book.margins.items()},
            "positions": [list(entry) for entry in self.positions.items()],
            "calibrated": self._stored and self._stored.to_dict(),
        }

    @classmethod
    def _from_saved_data(cls, content: dict[str, Any]) -> Self:
        positions = dict(content["positions"])
        margins = {
            name: from_document(content["assets"][name] | {"kind": "results"}) for name in positions
        }
        calibrated = content["calibrated"] and Calibrated.from_dict(content["calibrated"])
        return cls(margins, positions)._with(margins, positions, calibrated)


def _fitted(assets: dict[str, Any], n_jobs: int | None) -> Margins:
    """The fit of `auto` to each of the `assets` that is still a series of returns."""
    series = {name: asset for name, asset in assets.items() if isinstance(asset, pd.Series)}
    jobs = [
        Job("", partial(auto, returns, kind="returns"), {}, "hessian")
        for returns in series.values()
    ]
    outcomes = dict(run_jobs(jobs, n_jobs, None))
    margins = {}
    for position, name in enumerate(series):
        outcome = outcomes[position]
        if isinstance(outcome, str):
            raise DataError(f"The asset {name!r} cannot be fitted. {outcome.partition(': ')[2]}")
        margins[name] = outcome
    if doubted := [name for name, results in margins.items() if results._inference.notes]:
        warn(
            f"The fits of {listed(doubted)} gave warnings, which their summaries in result.assets "
            f"repeat. The first: {margins[doubted[0]]._inference.notes[0]}",
            JumpestWarning,
        )
    return margins
