"""What can be doubtful about a fit. The program goes by a finding's code, never by its words."""

from enum import Enum, auto
from typing import NamedTuple

from jumpest._core import _errors

FOR_RARE_JUMPS = "For rare jumps that can be dated, use HestonHawkes."


class Code(Enum):
    """The kinds of finding."""

    UNFINISHED = auto()
    UNBOUNDED = auto()
    LOWER_LIMIT = auto()
    UPPER_LIMIT = auto()
    TOP_STATE = auto()
    FLAT = auto()
    RIDGE = auto()
    NO_JUMPS = auto()
    NO_BETTER = auto()
    WEAK_EVIDENCE = auto()
    NOT_COMPARED = auto()
    UNRESOLVED = auto()
    TIES = auto()
    EXPLOSIVE = auto()
    COARSE_MESH = auto()
    OUTLIER = auto()
    FEW_EVENTS = auto()
    # A note for the summary alone, which gives no warning.
    REMARK = auto()


_CATEGORIES: dict[Code, type[_errors.JumpestWarning]] = {
    **dict.fromkeys([Code.UNFINISHED, Code.UNBOUNDED], _errors.ConvergenceWarning),
    **dict.fromkeys([Code.LOWER_LIMIT, Code.UPPER_LIMIT, Code.TOP_STATE], _errors.BoundaryWarning),
    **dict.fromkeys([Code.TIES, Code.OUTLIER], _errors.DataWarning),
    Code.EXPLOSIVE: _errors.StationarityWarning,
    Code.COARSE_MESH: _errors.AccuracyWarning,
}


class Finding(NamedTuple):
    """Something doubtful about a fit.

    `invalid_errors` names the parameters whose standard errors it makes meaningless.
    """

    code: Code
    message: str
    invalid_errors: tuple[str, ...] = ()

    @property
    def category(self) -> type[_errors.JumpestWarning]:
        """The class of its warning."""
        return _CATEGORIES.get(self.code, _errors.IdentificationWarning)


def with_code(findings: list[Finding], *codes: Code) -> list[Finding]:
    """Those of `findings` that have one of the `codes`."""
    return [finding for finding in findings if finding.code in codes]


def emit_warnings(findings: list[Finding]) -> None:
    """Give each finding that is no mere remark as a warning."""
    for finding in findings:
        if finding.code is not Code.REMARK:
            _errors.warn(finding.message, finding.category)


def too_many_jumps(per_period: float) -> str | None:
    """Why so many jumps cannot be dated, if they cannot."""
    if not per_period > 1:
        return None
    return (
        f"This model has {per_period:,.1f} jumps a period. They stand in for changing volatility, "
        f"and are no news events. {FOR_RARE_JUMPS}"
    )
