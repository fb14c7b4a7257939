"""The one PyTensor Op: a model's log-likelihood, with its gradient from the same pass."""

import math
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.estimation._model import ModelInterface
from jumpest.estimation._parameters import all_values
from jumpest.estimation.bayes._density import evaluate_for_sampling
from jumpest.estimation.bayes._priors import REFUSALS


class LogLikelihood(Op):
    """From the parameters in order, to the log-likelihood and its gradient.

    Values that the model refuses have a log-likelihood of minus infinity.
    """

    def __init__(self, model: ModelInterface) -> None:
        self.model = model
        self._last: tuple[bytes, tuple[float, Floats]] | None = None

    def make_node(self, params: Any) -> Apply:
        return Apply(
            self, [pt.as_tensor_variable(params).astype("float64")], [pt.dscalar(), pt.dvector()]
        )

    def evaluate(self, params: Floats) -> tuple[float, Floats]:
        """The two outputs. A graph may ask twice at one point."""
        last = self._last
        if last is None or last[0] != params.tobytes():
            try:
                with one_thread():
                    values = all_values(self.model._estimator.parameters, params)
                    evaluation = evaluate_for_sampling(self.model, values, gradient=True)
                found: tuple[float, Any] = evaluation.llf, evaluation.gradient
            except REFUSALS:
                found = -math.inf, None
            usable = math.isfinite(found[0]) and np.isfinite(found[1]).all()
            self._last = last = (
                params.tobytes(),
                found if usable else (-math.inf, np.zeros(len(params))),
            )
        return last[1][0], last[1][1].copy()

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        llf, outputs[1][0] = self.evaluate(inputs[0])
        outputs[0][0] = np.array(llf)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [
                grad_not_implemented(self, 0, inputs[0], "The likelihood has no second derivative.")
            ]
        return [cotangents[0] * outputs[1]]

    # PyTensor 2 has the same method under another name, which PyTensor 3 warns about.
    if not hasattr(Op, "pullback"):
        L_op = pullback


@numba_funcify.register(LogLikelihood)
def _compiled(op: LogLikelihood, **_: Any) -> Any:
    """The filters' kernels are compiled, but Python strings them together, so this calls back."""

    def evaluate(params: Floats) -> tuple[float, Floats]:
        return op.evaluate(params)

    @numba.njit
    def call(params: Floats) -> Any:
        with numba.objmode(llf="float64", gradient="float64[::1]"):
            llf, gradient = evaluate(params)
        return np.asarray(llf), gradient

    return call
