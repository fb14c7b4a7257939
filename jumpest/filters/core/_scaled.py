"""Any filter, behind a scale that is known before each period.

With r_t = s_t z_t, the log density of r_t is that of z_t less ln s_t. The filter sees z alone.
"""

from dataclasses import dataclass
from typing import Any

from jumpest._core._typing import Floats, Values
from jumpest.filters.core._interface import AnyFilter, Evaluation, Filter, Latent


@dataclass(frozen=True)
class ScaledFilter(Filter[Any]):
    """The filter of the returns, given that of the `standardised` ones and each `log_scale`."""

    standardised: AnyFilter
    log_scale: Floats

    @property
    def sampling_accuracy(self) -> Any:
        return self.standardised.sampling_accuracy

    def evaluate(
        self, values: Values, *, gradient: bool = False, accuracy: Any = None, joint: bool = False
    ) -> Evaluation:
        evaluation = self.standardised.evaluate(
            values, gradient=gradient, accuracy=accuracy, joint=joint
        )
        return evaluation._replace(llf_obs=evaluation.llf_obs - self.log_scale)

    def llf_of_other_series(self, values: Values) -> float:
        return self.standardised.llf_of_other_series(values)

    def latent(self, values: Values) -> Latent:
        """The states are those of the standardised returns."""
        latent = self.standardised.latent(values)
        if latent.log_scores is None:
            return latent
        return latent._replace(log_scores=latent.log_scores - self.log_scale)

    def accuracy_warnings(self, values: Values) -> list[str]:
        return self.standardised.accuracy_warnings(values)
