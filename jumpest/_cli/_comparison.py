"""What `jumpest compare` does: fit models to the early returns, and rank them on the later ones."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

import jumpest as je
from jumpest._cli._messages import reword_for_comparison
from jumpest._core._errors import collected
from jumpest.data._series import format_label
from jumpest.data.returns._returns import Returns
from jumpest.data.scale._new_data import ScaleInputs, extended_scale
from jumpest.data.scale._options import ScaleOptions
from jumpest.data.scale._scale import Scale
from jumpest.diagnostics._arch_rivals import ArchResult
from jumpest.results.returns._forecast_source import default_backtest

_MIN_FITTED_RETURNS = 100
_MIN_FORECAST_RETURNS = 50
# This is the level of the model confidence set.
_ALPHA = 0.1
_EGARCH_NAME = "EGARCH skew-t (arch)"
# For each column of `compare_forecasts` that is shown: the two lines of its heading, and a format.
_FORECAST_COLUMNS = {
    "log_score": (("log score", "mean"), "{:.4f}"),
    "log_score_mcs_pvalue": (("log score", "p-value"), "{:.2f}"),
    "qlike": (("QLIKE", "mean"), "{:.3f}"),
    "qlike_mcs_pvalue": (("QLIKE", "p-value"), "{:.2f}"),
    "violations": (("99% value at risk", "violations"), "{:.0f}"),
}


class Candidate(NamedTuple):
    """A model to rank, and its data: the returns, with realised measures if it takes those."""

    model_class: Callable[[Returns], je.Model]
    data: Returns


def comparison_report(
    candidates: Mapping[str, Candidate], data: Returns, holdout: float, options: ScaleOptions
) -> str:
    """Rank the `candidates`, with the last share `holdout` of the returns left out of the fits."""
    series = data.series
    forecast_count = round(holdout * len(series))
    split = len(series) - forecast_count
    if holdout and (split < _MIN_FITTED_RETURNS or forecast_count < _MIN_FORECAST_RETURNS):
        raise je.DataError(
            f"--holdout {holdout:g} leaves {split:,} returns to fit and {forecast_count:,} to "
            f"forecast, and they need {_MIN_FITTED_RETURNS} and {_MIN_FORECAST_RETURNS}. With "
            "--holdout 0, the models are ranked by BIC alone."
        )
    early_scale, whole_scale = _scales(data, split, options)
    fits = {}
    extended = {}
    backtests = {}
    notes = []
    for name, candidate in candidates.items():
        with collected() as messages:
            try:
                early = replace(candidate.data.rows(0, split), scale=early_scale)
                fits[name] = candidate.model_class(early).fit()
                if holdout:
                    # The public `append` would read and check the later returns a second time.
                    extended[name] = fits[name]._on_data(replace(candidate.data, scale=whole_scale))
                    backtests[name] = default_backtest(extended[name]._forecast_source, split)
            except (je.DataError, je.ParameterError) as error:
                messages.insert(0, f"Left out. {error}")
        if messages:
            notes.append(f"{name}: {reword_for_comparison(messages[0])}")
    if not (backtests if holdout else fits):
        raise je.DataError(f"No model could be ranked. {' '.join(notes)}")

    fitted_returns = series.iloc[:split]
    sections = [f"Fitted to {_describe_sample(fitted_returns)}:\n{_ranking_by_bic(fits)}"]
    if holdout:
        if len(backtests) > 1:
            mixture = je.combine({name: extended[name] for name in backtests})
            backtests["equal mixture"] = default_backtest(mixture._forecast_source, split)
        rivals = {}
        egarch = _fit_egarch(fitted_returns)
        if egarch.convergence_flag:
            notes.append(f"{_EGARCH_NAME}: Left out. Its fit did not converge.")
        else:
            rivals[_EGARCH_NAME] = egarch
        ranking = _ranking_by_forecasts(backtests, rivals, data.realized)
        if rivals and (flags := _flags_beyond_returns(options)):
            ranking += f"\nEGARCH was not given {flags}, which the other models were."
        sections.append(f"Forecasts of {_describe_sample(series.iloc[split:])}:\n{ranking}")
    if notes:
        sections.append("\n".join(["The first warning of each model:", *notes]))
    return "\n\n".join(sections)


def _scales(data: Returns, split: int, options: ScaleOptions) -> tuple[Scale | None, Scale | None]:
    """The scale that the returns before the row `split` settle, and the same over all of them.

    The first holds the later events and values too, but each acts only from its own date on.
    """
    early = data.rows(0, split).with_scale(options)
    if early.scale is None or split == len(data.series):
        return early.scale, early.scale
    # This warns of any later returns that the events, the index or the covariates do not cover.
    return early.scale, extended_scale(early.scale_path, data.series, ScaleInputs())


def _flags_beyond_returns(options: ScaleOptions) -> str:
    """The flags that tell the models more than the past returns do, in words."""
    given = options._asdict().items()
    flags = [f"--{name}" for name, value in given if name != "scale" and value is not None]
    return " or ".join(filter(None, [", ".join(flags[:-1]), *flags[-1:]]))


def _describe_sample(series: pd.Series) -> str:
    first = format_label(series.index[0])
    last = format_label(series.index[-1])
    return f"{len(series):,} returns, {first} to {last}"


def _ranking_by_bic(fits: Mapping[str, je.Results]) -> str:
    table = je.compare(fits)[["llf", "df_model", "bic", "delta_bic", "converged"]]
    return table.round(1).rename_axis(None).to_string()


def _fit_egarch(returns: pd.Series) -> ArchResult:
    from arch import arch_model

    # The optimiser of arch wants returns of about unit size.
    model = arch_model(returns / returns.std(), vol="EGARCH", o=1, dist="skewt", rescale=False)
    return model.fit(disp="off", show_warning=False)


def _ranking_by_forecasts(
    backtests: dict[str, je.Backtest], rivals: dict[str, ArchResult], realized: pd.DataFrame | None
) -> str:
    table = je.compare_forecasts(backtests | rivals, realized=realized, alpha=_ALPHA)
    columns = {
        heading: table[column].map(template.format)
        for column, (heading, template) in _FORECAST_COLUMNS.items()
    }
    first = next(iter(backtests.values()))
    expected_violations = len(first.frame) / 100
    lines = [
        pd.DataFrame(columns).rename_axis(None).to_string(),
        "",
        "A higher log score and a lower QLIKE are better.",
        f"A model whose p-value is above {_ALPHA:g} is in the model confidence set: it may be the "
        "best.",
        f"A violation is a loss beyond the value at risk. About {expected_violations:.1f} are "
        "expected.",
    ]
    if realized is not None:
        lines.append(
            "QLIKE judges by the realised variance. Only heston-hawkes models were given it."
        )
    return "\n".join(lines)
