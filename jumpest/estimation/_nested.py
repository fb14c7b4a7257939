"""The one test of a fit against a simpler model that it contains."""

from typing import NamedTuple

from scipy import special

from jumpest.estimation._findings import Code, Finding

# The richer model must win at the first level, or the fit warns. If it fails the second too, its
# own parameters have no standard errors. A summary's verdict on clustering has the same levels.
STRONG_EVIDENCE_LEVEL = 0.01
WEAK_EVIDENCE_LEVEL = 0.1


class NestedTest(NamedTuple):
    """A `gain` in log-likelihood, bought with `extra` parameters.

    Twice the gain is referred to the chi-squared law. The simpler model lies on a boundary, where
    that is only a guide. `clustering_test` simulates the law instead.
    """

    gain: float
    extra: int

    @property
    def pvalue(self) -> float:
        """The chance of such a gain if the simpler model is right."""
        return float(special.chdtrc(self.extra, max(2 * self.gain, 0.0))) if self.extra else 0.0

    @property
    def is_significant(self) -> bool:
        """Whether the richer model wins beyond doubt."""
        return self.pvalue < STRONG_EVIDENCE_LEVEL

    def findings(self, no_better: str, weak: str, invalid_errors: tuple[str, ...]) -> list[Finding]:
        """One of the two messages, or none. `weak` has a place, {p}, for the p-value."""
        if self.pvalue > WEAK_EVIDENCE_LEVEL:
            return [Finding(Code.NO_BETTER, no_better, invalid_errors)]
        return (
            [] if self.is_significant else [Finding(Code.WEAK_EVIDENCE, weak.format(p=self.pvalue))]
        )
