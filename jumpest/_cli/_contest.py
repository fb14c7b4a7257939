"""What `jumpest compare` does: fit models to the early returns, and rank them on the later ones."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

import jumpest as je
from jumpest._core._errors import collected
from jumpest.data._series import place
from jumpest.data.returns._returns import Returns
from jumpest.results.returns._forecast_source import default_backtest

_FEWEST_FITTED = 100
_FEWEST_SCORED = 50
_ALPHA = 0.1
_RIVAL = "EGARCH skew-t (arch)"
_MEASURED = "\nQLIKE judges by the realised variance. Only heston-hawkes models were given it."
_SHOWN = {
    "log_score": ("log score", "{:.4f}"),
    "log_score_mcs_pvalue": ("p", "{:.2f}"),
    "qlike": ("QLIKE", "{:.3f}"),
    "qlike_mcs_pvalue": ("p ", "{:.2f}"),
    "violations": ("beyond 99% VaR", "{:.0f}"),
}


def contest(
    entries: Mapping[str, tuple[Callable[..., Any], Returns]], data: Returns, holdout: float
) -> str:
    """The report on some models, with the share `holdout` of the returns left out of their fits.

    Each entry is a model and the part of `data` that it takes: the returns, or their realised
    measures too.
    """
    series = data.series
    cut = len(series) - round(holdout * len(series))
    if holdout and (cut < _FEWEST_FITTED or len(series) - cut < _FEWEST_SCORED):
        raise je.DataError(
            f"--holdout {holdout:g} leaves {cut:,} returns to fit and {len(series) - cut:,} to "
            f"forecast, and they need {_FEWEST_FITTED} and {_FEWEST_SCORED}. With --holdout 0, the "
            "models are ranked by BIC alone."
        )
    fits = {}
    extended = {}
    tests = {}
    notes = []
    for name, (model, own) in entries.items():
        with collected() as doubts:
            try:
                fits[name] = model(own.rows(0, cut)).fit()
                if holdout:
                    extended[name] = fits[name]._on(own)
                    tests[name] = extended[name]._backtest_from(cut)
            except (je.DataError, je.ParameterError) as error:
                doubts.insert(0, f"Left out. {error}")
        notes += [f"{name}: {doubt}" for doubt in list(dict.fromkeys(doubts))[:1]]
    if not (tests if holdout else fits):
        raise je.DataError(f"No model could be ranked. {' '.join(notes)}")
    parts = [f"Fitted to {_span(series.iloc[:cut])}:", _by_fit(fits)]
    if holdout:
        if len(tests) > 1:
            mixture = je.combine({name: extended[name] for name in tests})
            tests["equal mixture"] = default_backtest(mixture._forecast_source, cut)
        parts += [
            f"\nForecasts of {_span(series.iloc[cut:])}:",
            _by_forecasts(tests, series.iloc[:cut], data.realized, notes),
        ]
    return "\n".join([*parts, *(["\nEach model's first doubt:", *notes] if notes else [])])


def _span(series: pd.Series) -> str:
    return f"{len(series):,} returns, {place(series.index[0])} to {place(series.index[-1])}"


def _by_fit(fits: dict[str, Any]) -> str:
    table = je.compare(fits)[["llf", "df_model", "bic", "delta_bic", "converged"]]
    return table.round(1).rename_axis(None).to_string()


def _by_forecasts(
    tests: dict[str, Any], fitted: pd.Series, realized: pd.DataFrame | None, notes: list[str]
) -> str:
    from arch import arch_model

    # Its optimiser wants returns of about unit size.
    model = arch_model(fitted / fitted.std(), vol="EGARCH", o=1, dist="skewt", rescale=False)
    rival = model.fit(disp="off", show_warning=False)
    if rival.convergence_flag:
        notes.append(f"{_RIVAL}: Left out. Its fit did not converge.")
    rivals = {} if rival.convergence_flag else {_RIVAL: rival}
    table = je.compare_forecasts(tests | rivals, realized=realized)
    shown = pd.DataFrame(
        {label: table[column].map(form.format) for column, (label, form) in _SHOWN.items()}
    )
    count = len(next(iter(tests.values())).frame)
    return (
        f"{shown.rename_axis(None).to_string()}\n\nA higher log score and a lower QLIKE are "
        f"better. With p above {_ALPHA:g}, a model may be the best.\nAbout {count / 100:.1f} "
        f"losses should lie beyond the value at risk.{'' if realized is None else _MEASURED}"
    )
