"""A mixture of three models on the panel of `panel.py`, against three GARCH models of `arch`.

The figures are for the log score, the 99% value at risk, and the QLIKE of the variance, over
`days`. With `refit`, such as 252, every model is fitted again after so many days, to the last
2,500.

    python benchmarks/mixtures.py folder [days] [refit] [skip]
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from arch import arch_model
from forecasts import PEERS
from joblib import Parallel, delayed
from panel import FITTED, MIN_SCORED, window

import jumpest as je

MODELS = je.HestonHawkes, partial(je.HestonHawkes, factors=2), je.HawkesJumpDiffusion
RIVAL = "EGARCH skew-t"


def study(returns, days, refit):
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
    tests = {name: own.backtest(later, horizon=days, refit=refit) for name, own in ours.items()}
    table = je.compare_forecasts(rivals | tests, benchmark=RIVAL)
    rival, count = table.loc[RIVAL], len(later) - days + 1
    columns = {
        "lead": 1000 * (table["log_score"] - rival["log_score"]),
        "violations, %": 100 * table["violations"] / count,
        "quantile loss, % more": 100 * (table["quantile_loss"] / rival["quantile_loss"] - 1),
        "QLIKE, more": table["qlike"] - rival["qlike"],
    }
    return pd.DataFrame(columns)


def main(folder, days=1, refit=0, skip=0):
    series = {path.stem: window(path, int(skip)) for path in sorted(Path(folder).glob("*.csv"))}
    series = {name: r for name, r in series.items() if len(r) >= FITTED + MIN_SCORED}
    studies = (delayed(study)(own, int(days), int(refit) or None) for own in series.values())
    table = pd.concat(Parallel(n_jobs=-1)(studies), keys=series).astype(float)
    print(table["lead"].unstack().round(1).to_string())
    models, above = table.groupby(level=1), (table > 0).groupby(level=1).sum()
    for title, own in {"Mean": models.mean(), "Median": models.median(), "Above 0": above}.items():
        print(f"\n{title}, of {len(series)} series:\n{own.round(3).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
