"""What can be doubtful about a switching model, beyond what any fit checks."""

import numpy as np

from jumpest._core._typing import Values
from jumpest.estimation._findings import Code, Finding, with_code
from jumpest.estimation.checks._returns import is_nondegenerate
from jumpest.estimation.search._chain import (
    ChainOptimum,
    ChainSearch,
    GrowingChain,
    decay_breakpoints,
)
from jumpest.estimation.search._strategy import Estimate
from jumpest.filters.core._interface import Latent
from jumpest.filters.switching._inputs import SwitchingParameters, excess_variance

_EXPLOSIVE = (
    "excitation is at least decay. The chain is stationary only because it has a top state, "
    "and it approximates no stationary Hawkes process."
)
_CAPPED_MESSAGE = "The intensity is capped, and the estimates depend on n. Raise n"
# An error of 5% in the variance of a return is half a percentage point at a volatility of 20%.
MAX_RELATIVE_MISMATCH = 0.05


def clustering(search: ChainSearch, optimum: ChainOptimum, fit: Estimate) -> list[Finding]:
    """No clustering, a top state that binds, or an explosive intensity."""
    if not is_nondegenerate(fit):
        return fit.findings
    test = search.test_against_kou(optimum.problem, optimum.position)
    findings = fit.findings + test.findings(
        "The fit is no better than one with a constant intensity, so baseline, excitation and "
        "decay are unidentified and have no standard errors. Use Kou.",
        "The evidence that jumps cluster is weak (p is about {p:.2f} against Kou), so the standard "
        "errors of baseline, excitation and decay are only rough.",
        ("baseline", "excitation", "decay", "variance_jump"),
    )
    if with_code(findings, Code.NO_BETTER):
        return findings
    findings += _binding_top_state(search, optimum)
    return findings + [Finding(Code.EXPLOSIVE, note) for note in explosive_remarks(fit.values)]


def _binding_top_state(search: ChainSearch, optimum: ChainOptimum) -> list[Finding]:
    """Judged by a chain of twice the length, or failing that by the jumps that were cut short."""
    likelihood = optimum.problem.likelihood
    remedy = f"{_CAPPED_MESSAGE}, and lower time_step"
    if isinstance(search, GrowingChain):
        remedy = _CAPPED_MESSAGE
        gain = search.doubling_gain(optimum.problem, optimum.position, optimum.accuracy)
        if gain is not None:
            sign = f"doubling n from {likelihood.top_state} moves the log-likelihood by {gain:+.1f}"
            return [_top_state_finding(sign, remedy)] if abs(gain) >= 1 else []
    capped = _capped_jumps(likelihood.latent(optimum.values), search.jump_height)
    sign = f"about {capped:.0f} jumps found no room to climb {search.jump_height} states"
    return [_top_state_finding(sign, remedy)] if capped >= 1 else []


def _top_state_finding(sign: str, remedy: str) -> Finding:
    return Finding(Code.TOP_STATE, f"The top state binds: {sign}. {remedy}.")


def _capped_jumps(latent: Latent, jump_height: int) -> float:
    """The expected number of jumps in the sample that the top state cut short."""
    probabilities, _ = latent.states.smoothed.as_arrays()
    assert probabilities is not None
    near_the_top = probabilities[:-1, -jump_height:].sum(axis=1)
    return float(near_the_top @ latent.jump_probability.smoothed[1:])


def explosive_remarks(values: Values) -> list[str]:
    """A note if only the top state keeps the intensity from growing without bound."""
    return [_EXPLOSIVE] if values["excitation"] >= values["decay"] else []


def paper_scheme_remarks(decay: float, top_state: int, time_step: float) -> list[str]:
    """What a reader of a summary must know about the paper's chain."""
    edges = np.append(decay_breakpoints(top_state, time_step), np.inf)
    above = int(edges.searchsorted(decay * (1 - 1e-12)))
    return [
        f"The paper's likelihood is the same for any decay from {edges[above - 1]:.4g} to "
        f"{edges[above]:.4g}. A fit takes the middle of the best such step, and all standard "
        "errors are conditional on it.",
        "The branching ratio and the half-lives are those of the Hawkes process with these "
        "parameters. The paper's chain falls more slowly near its top, and faster near its bottom.",
    ]


def variance_mismatch(inputs: SwitchingParameters) -> str | None:
    """A note if the filter's returns and the process's differ in variance."""
    excess = excess_variance(inputs)
    if abs(excess) <= MAX_RELATIVE_MISMATCH:
        return None
    if inputs.chain.scheme != "exact":
        remedy = "scheme='exact'"
    elif inputs.average:
        remedy = "more frequent returns"
    else:
        remedy = "timing='average'"
    return (
        f"So much happens within a period that the filter's variance of a return is {excess:+.0%} "
        f"off that of the process that is simulated and priced. To price, fit with {remedy}."
    )
