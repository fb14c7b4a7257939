"""A mixture of three models on the panel of `panel.py`, against three GARCH models of `arch`.

The figures are for the log score of a day, its 99% value at risk, and the QLIKE of ten days'
variance. With "refit", every model is fitted again after each 252 days, to the last 2,500.

    python benchmarks/mixtures.py folder [skip] [refit]
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from arch import arch_model
from forecasts import PEERS
from joblib import Parallel, delayed
from panel import FEWEST_SCORED, FITTED, window
from scipy import stats

import jumpest as je

MODELS = je.HestonHawkes, partial(je.HestonHawkes, factors=2), je.HawkesJumpDiffusion
RIVAL, YEAR, CHANCE = "EGARCH skew-t", 252, 0.01


def study(returns, refit):
    warnings.simplefilter("ignore")
    later, fits = returns.iloc[FITTED:], [model(returns.iloc[:FITTED]).fit() for model in MODELS]
    cuts = range(FITTED, len(returns), refit or len(returns))
    rivals = {
        name: [
            arch_model(100 * returns.iloc[cut - FITTED : cut], **options).fit(disp="off")
            for cut in cuts
        ]
        for name, options in PEERS.items()
    }
    ours = {"Equal weights": je.combine(fits)}
    if not refit:
        ours |= {"Fitted weights": je.combine(fits, "fitted"), "HestonHawkes(factors=2)": fits[1]}
    day, ten = (
        je.compare_forecasts(
            rivals
            | {name: own.backtest(later, horizon=days, refit=refit) for name, own in ours.items()},
            benchmark=RIVAL,
        )
        if days == 1 or not refit
        else None
        for days in (1, 10)
    )
    columns = {
        "lead": 1000 * (day["log_score"] - day["log_score"][RIVAL]),
        "violations": 100 * day["violations"] / len(later),
        "rejected": day["violations"].map(
            lambda n: stats.binomtest(n, len(later), CHANCE).pvalue < 0.05
        ),
        "quantile loss": 100 * (day["quantile_loss"] / day["quantile_loss"][RIVAL] - 1),
    }
    return pd.DataFrame(
        columns | ({} if refit else {"ten-day QLIKE": ten["qlike"] - ten["qlike"][RIVAL]})
    )


def main(folder, skip=0, refit=""):
    series = {path.stem: window(path, int(skip)) for path in sorted(Path(folder).glob("*.csv"))}
    series = {name: r for name, r in series.items() if len(r) >= FITTED + FEWEST_SCORED}
    found = Parallel(n_jobs=-1)(delayed(study)(r, YEAR if refit else None) for r in series.values())
    table = pd.concat(found, keys=series).astype(float)
    print(table["lead"].unstack().round(1).to_string())
    models = table.groupby(level=1)
    for title, figures in {
        "Mean": models.mean(),
        "Median": models.median(),
        "Above 0": (table > 0).groupby(level=1).sum(),
    }.items():
        print(f"\n{title}, of {len(series)} series:\n{figures.round(3).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
