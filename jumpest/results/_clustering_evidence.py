"""What a summary says of whether jumps, or events, cluster."""

import math
import multiprocessing
from typing import NamedTuple

from jumpest._core._errors import collected
from jumpest._core._progress import counting
from jumpest._core._tables import Facts
from jumpest._core._typing import Values
from jumpest.estimation._clustering import (
    ExcitationRatio,
    JumpsRatio,
    excitation_ratio,
    held_excitations,
    is_self_exciting,
    jumps_ratio,
    lr_statistic,
)
from jumpest.estimation._inference import Inference
from jumpest.estimation._model import ModelInterface
from jumpest.estimation._nested import WEAK_EVIDENCE_LEVEL, NestedTest

# A smaller shortfall in log-likelihood would show as 0.0.
_MIN_SHORTFALL_SHOWN = 0.05
_FROM_THE_PRIOR = (
    "The branching ratio shown comes from the prior, which keeps it and its interval above 0 even "
    "where nothing clusters."
)
_PARTLY_FROM_THE_PRIOR = "The branching ratio shown owes much to the prior, which keeps it above 0."
_MAY_BE_VOLATILITY = (
    "Changing volatility can give such a ratio too. To test the jumps themselves, fit HestonHawkes."
)
_FOR_A_PVALUE = "For a p-value, use clustering_test."


class ClusteringEvidence(NamedTuple):
    """`facts` for the head of a summary, and `notes` for its foot."""

    facts: Facts
    notes: list[str]


def clustering_evidence(
    model: ModelInterface, values: Values, inference: Inference | None
) -> ClusteringEvidence:
    """The likelihood ratio against no excitation and its meaning, or why there is none."""
    if not is_self_exciting(model):
        return ClusteringEvidence([], [])
    if inference is None:
        return _untested("that needs a fit")
    if inference.carried:
        return _untested(
            "the parameters were not fitted to this sample. See the summary of the original fit, "
            "or fit this sample"
        )
    fixed = {name: values[name] for name in inference.fixed}
    if held := held_excitations(model, fixed):
        return _untested(f"the fit held {', '.join(held)}")
    if not inference.converged:
        return _untested("the fit did not converge")
    is_main_process = multiprocessing.parent_process() is None
    lacking = "excitation"
    jumps = None
    try:
        with collected(), counting("Fitting without excitation", is_main_process):
            ratio = excitation_ratio(model, values, fixed)
            # The second test can only lower a verdict.
            if _why_no_evidence(ratio) is None:
                lacking = "jumps"
                jumps = jumps_ratio(model, values, fixed)
    except Exception as error:  # The rest of the summary holds, whatever becomes of the null.
        reason = f"{type(error).__name__}: {error}".rstrip(". ")
        return _untested(f"the fit without {lacking} failed with {reason}")
    if not math.isfinite(ratio.gain):
        return _untested("a log-likelihood is not finite")
    evidence, sentences = _verdict(model, inference, ratio, jumps)
    facts = [
        ("LR vs. No Excitation:", f"{ratio.statistic:.2f}"),
        ("Evidence of Clustering:", evidence),
    ]
    return ClusteringEvidence(facts, [" ".join(sentences)])


def _untested(reason: str) -> ClusteringEvidence:
    return ClusteringEvidence([], [f"Clustering is not tested, because {reason}."])


def _verdict(
    model: ModelInterface, inference: Inference, ratio: ExcitationRatio, jumps: JumpsRatio | None
) -> tuple[str, list[str]]:
    """The strength of the evidence in a word, and the sentences that explain it."""
    is_of_events = model._observed.kind.startswith("event times")
    subject = "events" if is_of_events else "jumps"
    measured = f"The likelihood ratio (LR) against no excitation, {ratio.statistic:.2f},"

    # A null that is short of its maximum only overstates the ratio, so this verdict holds anyway.
    if reason := _why_no_evidence(ratio):
        sentences = [f"{measured} is no evidence that {subject} cluster.", reason]
        if model._estimator.is_penalised:
            sentences.append(_FROM_THE_PRIOR)
        return "none", [*sentences, _FOR_A_PVALUE]

    if jumps is not None and jumps.test.pvalue > WEAK_EVIDENCE_LEVEL:
        sentence = f"{measured} is no evidence that {subject} cluster."
        return "none", [sentence, _may_be_no_jumps(jumps.test, "no"), _FOR_A_PVALUE]

    if doubt := _doubt(model, inference, ratio, jumps):
        return "unknown", [f"{measured} cannot be judged, because {doubt}."]

    is_strong = ratio.statistic > ratio.strong_threshold
    if is_strong and jumps is not None and not jumps.test.is_significant:
        sentence = f"{measured} is only weak evidence that {subject} cluster."
        return "weak", [sentence, _may_be_no_jumps(jumps.test, "weak"), _FOR_A_PVALUE]

    evidence = "strong" if is_strong else "weak"
    sentences = [
        f"{measured} is {evidence} evidence that {subject} cluster.",
        f"Strong evidence starts at about {ratio.strong_threshold:.1f}.",
    ]
    if model._estimator.is_penalised and not is_strong:
        sentences.append(_PARTLY_FROM_THE_PRIOR)
    if not is_of_events and not ratio.null.model._estimator.has_stochastic_volatility:
        sentences.append(_MAY_BE_VOLATILITY)
    return evidence, [*sentences, _FOR_A_PVALUE]


def _why_no_evidence(ratio: ExcitationRatio) -> str | None:
    if ratio.gain <= -_MIN_SHORTFALL_SHOWN:
        return (
            f"The log-likelihood is {-ratio.gain:.1f} higher without excitation, and a negative "
            "ratio counts as 0."
        )
    if ratio.statistic < ratio.weak_threshold:
        return f"Weak evidence starts at about {ratio.weak_threshold:.1f}."
    if 2 * ratio.direct_gain < ratio.weak_threshold:
        return (
            "The estimates fit about as well with the excitation set to 0, so the gain has "
            "another source."
        )
    return None


def _may_be_no_jumps(test: NestedTest, evidence: str) -> str:
    return (
        f"The ratio against no jumps at all, {lr_statistic(test.gain):.2f}, is {evidence} evidence "
        "that there are any, so the clusters may be bursts of volatility."
    )


def _doubt(
    model: ModelInterface, inference: Inference, ratio: ExcitationRatio, jumps: JumpsRatio | None
) -> str | None:
    """Why a large ratio may be no evidence."""
    if not ratio.null.inference.converged:
        return "the fit without excitation did not converge, which may overstate it"
    if jumps is not None and not jumps.converged:
        return "the fit without jumps did not converge"
    # This is the mark of a fit that is no better than a normal law.
    if "mu" in model.param_names and set(model.param_names) - {"mu"} <= set(inference.voided):
        return "the data do not show that there are jumps at all"
    return None
