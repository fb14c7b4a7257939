"""The one PyTensor Op: a model's log-likelihood, with its gradient from the same pass."""

import math
from collections.abc import Callable, Hashable, Sequence

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.estimation._parameters import all_values
from jumpest.estimation.bayes._priors import EVALUATION_ERRORS
from jumpest.estimation.bayes._sampled_model import SampledModel, evaluate_for_sampling


class LogLikelihood(Op):
    """From the parameters in order, to the log-likelihood and its gradient.

    Values that the model refuses have a log-likelihood of minus infinity.
    """

    def __init__(self, model: SampledModel, accuracy: Hashable = None) -> None:
        self.model = model
        self.accuracy = accuracy
        self._cached: tuple[bytes, tuple[float, Floats]] | None = None

    def make_node(self, params: pt.TensorLike) -> Apply:
        return Apply(
            self, [pt.as_tensor_variable(params).astype("float64")], [pt.dscalar(), pt.dvector()]
        )

    def evaluate(self, params: Floats) -> tuple[float, Floats]:
        """The two outputs. The latest are cached, since a graph may ask twice at one point."""
        key = params.tobytes()
        cached = self._cached
        if cached is None or cached[0] != key:
            cached = key, self._compute(params)
            self._cached = cached
        _, (llf, gradient) = cached
        return llf, gradient.copy()

    def _compute(self, params: Floats) -> tuple[float, Floats]:
        try:
            with one_thread():
                values = all_values(self.model._estimator.parameters, params)
                evaluation = evaluate_for_sampling(self.model, values, True, self.accuracy)
        except EVALUATION_ERRORS:
            return -math.inf, np.zeros(len(params))
        assert evaluation.gradient is not None
        llf = evaluation.llf
        if math.isfinite(llf) and np.isfinite(evaluation.gradient).all():
            return llf, evaluation.gradient
        return -math.inf, np.zeros(len(params))

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[object]]) -> None:
        llf, gradient = self.evaluate(inputs[0])
        llf_storage, gradient_storage = outputs
        llf_storage[0] = np.array(llf)
        gradient_storage[0] = gradient

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [
                grad_not_implemented(self, 0, inputs[0], "The likelihood has no second derivative.")
            ]
        return [cotangents[0] * outputs[1]]

    # PyTensor 2 has the same method under another name, which PyTensor 3 warns about.
    if not hasattr(Op, "pullback"):
        L_op = pullback


@numba_funcify.register(LogLikelihood)
def _compiled(op: LogLikelihood, **_: object) -> Callable[[Floats], tuple[Floats, Floats]]:
    """The filters' kernels are compiled, but Python strings them together, so this calls back."""

    def evaluate(params: Floats) -> tuple[float, Floats]:
        return op.evaluate(params)

    @numba.njit
    def call(params: Floats) -> tuple[Floats, Floats]:
        with numba.objmode(llf="float64", gradient="float64[::1]"):
            llf, gradient = evaluate(params)
        return np.asarray(llf), gradient

    return call
