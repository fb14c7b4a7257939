"""What can be doubtful about a switching model, beyond what any fit checks."""

from typing import Any

import numpy as np

from jumpest._core._typing import Values
from jumpest.estimation._findings import Code, Finding, having
from jumpest.estimation.checks._returns import is_sound
from jumpest.estimation.search._chain import against_kou, decay_steps, doubling_gain
from jumpest.estimation.search._optimum import Optimum
from jumpest.estimation.search._strategy import Estimate
from jumpest.filters.switching._inputs import excess_variance

_EXPLOSIVE = (
    "excitation is at least decay. The chain is stationary only because it has a top state, "
    "and it approximates no stationary Hawkes process."
)
_CAPPED = "The intensity is capped, and the estimates depend on n. Raise n"
# A larger error in the variance of a return is worth more than half a point of a usual volatility.
MISMATCH = 0.05


def clustering(optimum: Optimum, fit: Estimate) -> list[Finding]:
    """No clustering, a top state that binds, or an explosive intensity."""
    if not is_sound(fit):
        return fit.findings
    model = fit.model
    values = fit.values
    found = fit.findings + against_kou(optimum).findings(
        "The fit is no better than one with a constant intensity, so baseline, excitation and "
        "decay are unidentified and have no standard errors. Use Kou.",
        "The evidence that jumps cluster is weak (p is about {p:.2f} against Kou), so the standard "
        "errors of baseline, excitation and decay are only rough.",
        ("baseline", "excitation", "decay", "variance_jump"),
    )
    if having(found, Code.NO_BETTER):
        return found
    exact = model.scheme == "exact"
    gain = doubling_gain(optimum.problem, optimum.position, optimum.grid) if exact else None
    if gain is not None and abs(gain) >= 1:
        sign = f"doubling n from {model.n} moves the log-likelihood by {gain:+.1f}"
        found.append(Finding(Code.TOP_STATE, f"The top state binds: {sign}. {_CAPPED}."))
    elif gain is None and (capped := _capped_jumps(model, values)) >= 1:
        sign = f"about {capped:.0f} jumps found no room to climb {model.m} states"
        remedy = _CAPPED if exact else f"{_CAPPED}, and lower time_step"
        found.append(Finding(Code.TOP_STATE, f"The top state binds: {sign}. {remedy}."))
    return found + [Finding(Code.EXPLOSIVE, note) for note in _explosive(values)]


def _explosive(values: Values) -> list[str]:
    return [_EXPLOSIVE] if values["excitation"] >= values["decay"] else []


def _capped_jumps(model: Any, values: Values) -> float:
    """The expected number of jumps in the sample that the top state cut short."""
    latent = model._latent(values)
    return float(latent.states[2][:-1, -model.m :].sum(axis=1) @ latent.jump_probability[2][1:])


def remarks(model: Any, values: Values) -> list[str]:
    """Notes that hold at `values`, fitted or not."""
    if model.scheme == "exact":
        return _explosive(values)
    edges = np.append(decay_steps(model), np.inf)
    above = int(edges.searchsorted(values["decay"] * (1 - 1e-12)))
    return [
        *_explosive(values),
        f"The paper's likelihood is the same for any decay from {edges[above - 1]:.4g} to "
        f"{edges[above]:.4g}. A fit takes the middle of the best such step, and all standard "
        "errors are conditional on it.",
        "The branching ratio and the half-lives are those of the Hawkes process with these "
        "parameters. The paper's chain falls more slowly near its top, and faster near its bottom.",
    ]


def mismatch(model: Any, values: Values) -> str | None:
    """A note if the filter's returns and the process's differ in variance."""
    excess = excess_variance(model._switching(values))
    if abs(excess) <= MISMATCH:
        return None
    remedy = "timing='average'" if model.timing == "start" else "more frequent returns"
    return (
        f"So much happens within a period that the filter's variance of a return is {excess:+.0%} "
        "off that of the process that is simulated and priced. To price, fit with "
        f"{remedy if model.scheme == 'exact' else 'scheme=' + repr('exact')}."
    )
