"""What a fit knows beyond its values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jumpest._core._errors import ConvergenceWarning
from jumpest._core._typing import Floats, Values
from jumpest.data.returns._fitted_span import FittedSpan
from jumpest.estimation._findings import Code, Finding

COV_TYPES = ("hessian", "opg", "robust")
# A standard error of this many units on the line, a factor of 20 for a rate, is no information.
VAGUEST = 3.0
# Format version 1 marks parameters that were fitted to other data by this first note.
_CARRIED_MARK = "The parameters and their standard errors come from a fit to other data."


@dataclass(frozen=True)
class Inference:
    """The uncertainty of the estimates, and the warnings about them.

    In `covariance`, a parameter that was fixed or held has zeros, so the rest are
    conditional on it. A direction that the data leave open has a huge variance, which
    carries over to whatever depends on it. `voided` parameters report no standard error.
    The parameters are `carried` if they were fitted to other data than they now describe.
    `notes` were given as warnings, and `remarks` only say how the fit was made. Carried
    parameters of a model on returns keep the mean, volatility and years of their `sample`, and the
    span that they were `fitted` to.
    """

    covariance: Floats
    cov_type: str
    converged: bool
    fixed: tuple[str, ...]
    voided: tuple[str, ...]
    notes: tuple[str, ...]
    carried: bool = False
    remarks: tuple[str, ...] = ()
    sample: tuple[float, ...] = ()
    fitted: FittedSpan | None = None

    @classmethod
    def of(
        cls,
        names: list[str],
        covariance: Floats,
        cov_type: str,
        fixed: Values,
        findings: list[Finding],
    ) -> "Inference":
        """That of a fit of the parameters `names`."""
        converged = not any(finding.category is ConvergenceWarning for finding in findings)
        voided = {name for finding in findings for name in finding.voids}
        held = tuple(name for name in names if name in fixed)
        void = tuple(name for name in names if name in voided)
        notes = tuple(f.message for f in findings if f.code is not Code.REMARK)
        remarks = tuple(f.message for f in findings if f.code is Code.REMARK)
        return cls(covariance, cov_type, converged, held, void, notes, False, remarks)

    def to_dict(self) -> dict[str, Any]:
        """The saved form."""
        plain = {name: list(v) if isinstance(v, tuple) else v for name, v in vars(self).items()}
        notes = [_CARRIED_MARK, *self.notes] if self.carried else list(self.notes)
        del plain["carried"]
        plain["fitted"] = self.fitted and self.fitted.to_dict()
        for optional in ("remarks", "sample", "fitted"):
            if not plain[optional]:
                del plain[optional]
        return plain | {"covariance": self.covariance.tolist(), "notes": notes}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Inference":
        """The inverse of `to_dict`."""
        fixed = tuple(content["fixed"])
        voided = tuple(content["voided"])
        notes = tuple(note for note in content["notes"] if note != _CARRIED_MARK)
        carried = content.get("carried", _CARRIED_MARK in content["notes"])
        covariance = np.array(content["covariance"], dtype=float)
        fitted = content.get("fitted")
        if isinstance(fitted, dict):
            fitted = FittedSpan.from_dict(fitted)
        return cls(
            covariance=covariance,
            cov_type=content["cov_type"],
            converged=content["converged"],
            fixed=fixed,
            voided=voided,
            notes=notes,
            carried=carried,
            remarks=tuple(content.get("remarks", ())),
            sample=tuple(content.get("sample", ())),
            fitted=fitted,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of release 0.1 has the fields of the saved form.
        vars(self).update(vars(self.from_dict(state)))
