"""The Hamilton filter of a switching model, as other layers see it."""

from collections.abc import Callable, Sequence

from jumpest._core._typing import Floats, Values
from jumpest.filters.core._interface import Evaluation, FilterData, FilteredStates, Latent
from jumpest.filters.core._resumable import Continuation, Latest, Progress, ResumableFilter
from jumpest.filters.core._state_laws import DiscreteLaw
from jumpest.filters.switching import _accuracy
from jumpest.filters.switching._accuracy import checked_pass
from jumpest.filters.switching._inputs import GRADIENT_ORDER, SwitchingParameters
from jumpest.filters.switching._switching import ChainEnd, ForwardPass, Grid


class SwitchingFilter(ResumableFilter[Grid, ChainEnd]):
    """The filter of `data`, on a Markov chain with the states 0 to `top_state`.

    Attributes
    ----------
    inputs
        The chain and the law of the returns, at some values.
    gradient_names
        For each of the model's parameters, its name in `GRADIENT_ORDER`.
    """

    def __init__(
        self,
        data: FilterData,
        top_state: int,
        inputs: Callable[[Values], SwitchingParameters],
        gradient_names: Sequence[str],
    ) -> None:
        super().__init__(data)
        self.top_state = top_state
        self.inputs = inputs
        self.gradient_names = gradient_names
        self._latest = Latest[Progress[ChainEnd]]()

    @property
    def sampling_accuracy(self) -> Grid | None:
        # With one state, the full accuracy is cheap enough.
        return _accuracy.ROUGH_GRID if self.top_state else None

    def rescaled(self, factors: Floats) -> "SwitchingFilter":
        data = self.data.times(factors)
        return SwitchingFilter(data, self.top_state, self.inputs, self.gradient_names)

    def evaluate(
        self,
        values: Values,
        *,
        gradient: bool = False,
        accuracy: Grid | None = None,
        joint: bool = False,
    ) -> Evaluation:
        if (resumed := self._resumed_evaluation(values, gradient, accuracy)) is not None:
            return resumed
        run = checked_pass(self.inputs(values), self.data.returns, accuracy, gradient, gradient)
        evaluation = self._evaluation(run, gradient)
        if accuracy is None and not gradient and _accuracy.is_accurate(run):
            self._latest.keep(values, Progress(evaluation, run.end()))
        return evaluation

    def evaluate_with_data_gradient(
        self, values: Values, accuracy: Grid | None, joint: bool
    ) -> tuple[Evaluation, Floats]:
        returns = self.data.returns
        run = checked_pass(self.inputs(values), returns, accuracy, keep=True, tangents=True)
        return self._evaluation(run, gradient=True), run.gradient_by_returns() * returns

    def _evaluation(self, run: ForwardPass, gradient: bool) -> Evaluation:
        evaluation = Evaluation(run.llf_obs, run.gradient() if gradient else None, run.grid)
        return evaluation.select([GRADIENT_ORDER.index(name) for name in self.gradient_names])

    def latent(self, values: Values) -> Latent:
        model = self.inputs(values)
        return checked_pass(model, self.data.returns, None, keep=True, tangents=False).latent()

    def last_state(self, values: Values) -> FilteredStates | None:
        if self.progress(values) is None:
            self.evaluate(values)
        if (progress := self.progress(values)) is None:
            return None
        return FilteredStates(DiscreteLaw(progress.end.law[None]), None)

    def _whole_progress(self, values: Values) -> Progress[ChainEnd] | None:
        return self._latest.at(values)

    def _continued(
        self, values: Values, end: ChainEnd, first: int
    ) -> Continuation[ChainEnd] | None:
        """Later returns only raise the bound on the error, so no larger cutoff would serve now."""
        model = self.inputs(values)
        later = self.data.returns[first:]
        if model != end.model:
            return None
        if not len(later):
            return Continuation.with_no_returns(end)
        run = ForwardPass(model, later, end.grid, keep=False, tangents=False, start=end)
        if not _accuracy.is_accurate(run):
            return None
        # The counts take megabytes, so only a filter that is being continued holds on to them.
        start = end._replace(counts=run.counts)

        def latent() -> Latent:
            kept = ForwardPass(model, later, end.grid, keep=True, tangents=False, start=start)
            return kept.latent()

        return Continuation(run.llf_obs, run.end()._replace(counts=run.counts), latent)

    def working_accuracy(self, values: Values) -> Grid:
        """A grid that places a maximum near `values`, and its curvature, as the full one would."""
        return _accuracy.working_grid(self.inputs(values), self.data.returns)
