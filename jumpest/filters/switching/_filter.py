"""The Hamilton filter of a switching model, as other layers see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from jumpest._core._typing import Floats, Values
from jumpest.filters.core._interface import Evaluation, Filter, FilterData, Latent
from jumpest.filters.switching import _switching
from jumpest.filters.switching._inputs import GRADIENT_ORDER, SwitchingParameters
from jumpest.filters.switching._switching import Grid


@dataclass(frozen=True)
class SwitchingFilter(Filter[Grid]):
    """The filter of `data`, on a Markov chain with the states 0 to `top_state`.

    Attributes
    ----------
    inputs
        The chain and the law of the returns, at some values.
    gradient_names
        For each of the model's parameters, its name in `GRADIENT_ORDER`.
    """

    data: FilterData
    top_state: int
    inputs: Callable[[Values], SwitchingParameters]
    gradient_names: Sequence[str]

    @property
    def sampling_accuracy(self) -> Grid | None:
        # With one state, the full accuracy is cheap enough.
        return _switching.ROUGH_GRID if self.top_state else None

    def evaluate(
        self,
        values: Values,
        *,
        gradient: bool = False,
        accuracy: Grid | None = None,
        joint: bool = False,
    ) -> Evaluation:
        evaluation = _switching.evaluate(self.inputs(values), self.data.returns, gradient, accuracy)
        return self._selected(evaluation)

    def evaluate_with_data_gradient(
        self, values: Values, accuracy: Grid | None, joint: bool
    ) -> tuple[Evaluation, Floats]:
        returns = self.data.returns
        evaluation, by_return = _switching.evaluate_with_gradient_by_returns(
            self.inputs(values), returns, accuracy
        )
        return self._selected(evaluation), by_return * returns

    def _selected(self, evaluation: Evaluation) -> Evaluation:
        return evaluation.select([GRADIENT_ORDER.index(name) for name in self.gradient_names])

    def latent(self, values: Values) -> Latent:
        return _switching.latent(self.inputs(values), self.data.returns)

    def working_accuracy(self, values: Values) -> Grid:
        """A grid that places a maximum near `values`, and its curvature, as the full one would."""
        return _switching.working_grid(self.inputs(values), self.data.returns)
