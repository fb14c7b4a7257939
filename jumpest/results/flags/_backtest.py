"""The forecasts of a backtest of contagion: the model's, and those of baselines fitted alike."""

import numpy as np
import pandas as pd

from jumpest._core._errors import ConvergenceWarning, DataError, warn
from jumpest._core._labels import guarded
from jumpest._core._progress import counting
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, Values
from jumpest.data._series import format_label
from jumpest.diagnostics._contagion_backtest import ContagionBacktest
from jumpest.estimation.search.network._contagion import ContagionNetwork
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.processes.kernels._copula import correlation_root

_NOT_CONVERGED = (
    "The fit of each asset's own excitation alone did not converge, so that baseline may be too "
    "easy to beat."
)
_NO_COMPARISON = (
    "The scores are therefore not tested. For a fair test, fit the early returns and pass the "
    "later ones to that fit's backtest()."
)


@one_thread()
def backtest_contagion(
    name: str,
    network: ContagionNetwork,
    values: Values,
    returns: pd.DataFrame,
    first: int,
    fitted: range,
    training: range,
) -> ContagionBacktest:
    """Score the rows from `first` on.

    The `values` were fitted to the rows `fitted`. The baselines are fitted to the rows `training`.
    """
    flags = network.frame
    notes = [f"The baselines were fitted to the returns from {_period(flags.index[training])}."]
    own_excitation, constant_rate, converged = _baselines(network, training)
    if not converged:
        warn(_NOT_CONVERGED, ConvergenceWarning)
        notes.append(_NOT_CONVERGED)
    scored = np.arange(first, len(flags))
    in_model = np.isin(scored, fitted)
    in_sample = in_model | np.isin(scored, training)
    if in_sample.any():
        subject = "The parameters" if in_model.any() else "The baselines"
        flattered = "the forecasts and their calibration" if in_model.any() else "them"
        notes.append(
            f"{subject} were fitted to {in_sample.sum():,} of these {len(scored):,} dates, which "
            f"flatters {flattered}. {_NO_COMPARISON}"
        )
    probabilities = {
        "probability": network.hazards(values).probabilities,
        "own_excitation": own_excitation,
        "constant_rate": constant_rate,
    }
    parts = {"return": returns, "jump": flags}
    for key, array in probabilities.items():
        parts[key] = pd.DataFrame(array, flags.index, flags.columns).where(flags.notna())
    frame = guarded(pd.concat(parts, axis=1, names=[None, "asset"]).iloc[first:])
    # Correlations that were fitted pair by pair may form no valid matrix.
    root = correlation_root(network.correlation(values))
    return ContagionBacktest(frame, not in_sample.any(), name, root @ root.T, tuple(notes))


def _baselines(network: ContagionNetwork, training: range) -> tuple[Floats, Floats, bool]:
    """The probabilities with no link between assets, and with none at all, and if all converged."""
    # With no links between assets, every choice but a shared decay gives one to each asset.
    decay = "shared" if network.layout.decay == "shared" else "target"
    layout = NetworkLayout(network.layout.names, decay, network.layout.scales)
    sample = ContagionNetwork(network.frame.iloc[training], layout, network.periods_per_year)
    jumps = sample.flags.sum(axis=0)
    if jumps.min() < 2:
        raise DataError(
            f"{layout.names[jumps.argmin()]} has fewer than two jumps from "
            f"{_period(sample.frame.index)}, so the baselines cannot be fitted. Pass the later "
            "returns to the backtest() of the original fit."
        )
    is_between_assets = layout.sources != np.arange(layout.size)[:, None]
    unlinked = dict.fromkeys(layout.names_at(layout.mass[is_between_assets]), 0.0)
    with counting("Fitting the baselines", True):
        estimate = sample.search.estimate(unlinked, None, "hessian")
    converged = all(finding.category is not ConvergenceWarning for finding in estimate.findings)
    whole = ContagionNetwork(network.frame, layout, network.periods_per_year)
    constant_rate = np.broadcast_to(sample.flagged_shares, network.frame.shape)
    return whole.hazards(estimate.values).probabilities, constant_rate, converged


def _period(dates: pd.Index) -> str:
    return f"{format_label(dates[0])} to {format_label(dates[-1])}"
