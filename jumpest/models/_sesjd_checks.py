"""What can be doubtful about a fitted SESJD, beyond what any fit checks."""

from typing import TYPE_CHECKING

import numpy as np

from jumpest._errors import BoundaryWarning, IdentificationWarning, StationarityWarning
from jumpest.estimation._inference import EVIDENCE, NO_EVIDENCE, Finding, Optimum
from jumpest.estimation._problem import Problem
from jumpest.filters._dynamics import excess_variance
from jumpest.models._sesjd_search import clustering_pvalue, decay_steps, doubling_gain

if TYPE_CHECKING:
    from jumpest.models._sesjd import SESJD

_EXPLOSIVE = (
    "excitation is at least decay. The chain is stationary only because it has a top state, "
    "and it approximates no stationary Hawkes process."
)
_CLUSTERING = ("baseline", "excitation", "decay", "variance_jump")


def findings(model: "SESJD", problem: Problem, optimum: Optimum) -> list[Finding]:
    """No clustering, a top state that binds, or an explosive intensity."""
    values = problem.values(optimum.position.point)
    pvalue, found = clustering_pvalue(model, problem, optimum), []
    if pvalue > NO_EVIDENCE:
        message = (
            "The fit is no better than one with a constant intensity, so baseline, excitation and "
            "decay are unidentified and have no standard errors. Use Kou."
        )
        return [Finding(message, IdentificationWarning, _CLUSTERING)]
    if pvalue > EVIDENCE:
        message = (
            f"The evidence that jumps cluster is weak (p is about {pvalue:.2f} against Kou), so "
            "the standard errors of baseline, excitation and decay are only rough."
        )
        found.append(Finding(message, IdentificationWarning))
    gain = doubling_gain(model, values, optimum.grid) if model.scheme == "exact" else None
    if gain is not None and abs(gain) >= 1:
        message = (
            f"The top state binds: doubling n from {model.n} moves the log-likelihood by "
            f"{gain:+.1f}. The intensity is capped, and the estimates depend on n. Raise n."
        )
        found.append(Finding(message, BoundaryWarning))
    elif gain is None and (capped := _capped_jumps(model, values)) >= 1:
        message = (
            f"The top state binds: about {capped:.0f} jumps found no room to climb {model.m} "
            "states. The intensity is capped, and the estimates depend on n. Raise n"
        )
        found.append(
            Finding(
                message + (", and lower time_step." if model.time_step else "."), BoundaryWarning
            )
        )
    if values["excitation"] >= values["decay"]:
        found.append(Finding(_EXPLOSIVE, StationarityWarning))
    return found


def _capped_jumps(model: "SESJD", values: dict[str, float]) -> float:
    """The expected number of jumps in the sample that the top state cut short."""
    latent = model._latent(values)
    return float(latent.states[2][:-1, -model.m :].sum(axis=1) @ latent.jump_probability[2][1:])


def remarks(model: "SESJD", values: dict[str, float]) -> list[str]:
    """Notes that hold at `values`, fitted or not."""
    notes = [_EXPLOSIVE] if values["excitation"] >= values["decay"] else []
    if model.scheme == "paper":
        edges = np.append(decay_steps(model), np.inf)
        above = int(edges.searchsorted(values["decay"] * (1 - 1e-12)))
        notes.append(
            f"The paper's likelihood is the same for any decay from {edges[above - 1]:.4g} to "
            f"{edges[above]:.4g}. A fit takes the middle of the best such step, and all standard "
            "errors are conditional on it."
        )
        notes.append(
            "The branching ratio and the half-lives are those of the Hawkes process with these "
            "parameters. The paper's chain falls more slowly near its top, and faster near its "
            "bottom."
        )
    return notes


def mismatch(model: "SESJD", values: dict[str, float]) -> str | None:
    """A note if the filter's returns and the process's differ in variance by over 5%."""
    excess = excess_variance(model._dynamics(values))
    if abs(excess) <= 0.05:
        return None
    if model.scheme == "paper":
        remedy = "scheme='exact'"
    else:
        remedy = "timing='average'" if model.timing == "start" else "more frequent returns"
    return (
        f"So much happens within a period that the filter's variance of a return is {excess:+.0%} "
        f"off that of the process that is simulated and priced. To price, fit with {remedy}."
    )
