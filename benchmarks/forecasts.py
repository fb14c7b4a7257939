"""One-step forecasts out of sample, against three GARCH models of `arch`.

Each model is fitted once, to the first 60% of a series, and forecasts every later day.
The log score is the mean log density of the decimal return. A folder of downloaded price
files adds the series in `FILES` to the three that `arch` ships.

    python benchmarks/forecasts.py [folder]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, wti
from joblib import Parallel, delayed
from statsmodels.api import OLS

import jumpest as je
from jumpest.diagnostics._risk_tests import coverage_tests

SHARE, CHANCE = 0.6, 0.01
PEERS = {
    "GARCH-t": {"dist": "t"},
    "GJR skew-t": {"o": 1, "dist": "skewt"},
    "EGARCH skew-t": {"vol": "EGARCH", "o": 1, "dist": "skewt"},
}
OURS = [je.Heston, je.Bates, je.HKDE, je.HawkesJumpDiffusion, je.GammaOUHawkes, je.SESJD]
# The file and its column.
FILES = {
    "Sensex": ("yahoo_sensex.csv", "Close"),
    "IBEX 35": ("investing_es_ibex.csv", "Último"),
    "Dow Jones": ("wsj_djia.csv", "Close"),
    "EUR/USD": ("ecb_eurofxref-hist.csv", "USD"),
}


def assets(folder):
    prices = {"S&P 500": sp500.load()["Adj Close"], "NASDAQ": nasdaq.load()["Adj Close"]}
    prices["WTI"] = wti.load().iloc[:, 0]
    for name, (file, column) in FILES.items() if folder else ():
        prices[name] = je.read_prices(Path(folder, file), column)
    return {name: je.log_returns(series.dropna()) for name, series in prices.items()}


def peer(options, returns, cut):
    """Log scores and value at risk. `arch` gets percent, as it asks."""
    model = arch_model(100 * returns, **options)
    fit = model.fit(last_obs=cut, disp="off")
    variance = fit.forecast(start=cut - 1).variance.to_numpy()[:-1, 0]
    law, mean = model.distribution, fit.params["mu"]
    shape = fit.params.to_numpy()[-law.num_params :]
    scores = law.loglikelihood(
        shape, 100 * returns.to_numpy()[cut:] - mean, variance, individual=True
    )
    return scores + np.log(100), -(mean + np.sqrt(variance) * law.ppf(CHANCE, shape)) / 100


def ours(model, returns, cut):
    frame = model(returns.iloc[:cut]).fit().backtest(returns.iloc[cut:], 1 - CHANCE).frame
    return frame["log_score"].to_numpy(), frame["value_at_risk"].to_numpy()


def study(returns):
    warnings.simplefilter("ignore")
    cut = int(SHARE * len(returns))
    found = {name: peer(options, returns, cut) for name, options in PEERS.items()}
    best = max((scores for scores, _ in found.values()), key=np.mean)
    found |= {model.__name__: ours(model, returns, cut) for model in OURS}
    rows = {}
    for name, (scores, risk) in found.items():
        hits = -returns.to_numpy()[cut:] > risk
        tests = coverage_tests(hits, CHANCE)
        # Diebold and Mariano's statistic against the best of the peers on this series.
        lead = OLS(scores - best, np.ones(len(best))).fit(cov_type="HAC", cov_kwds={"maxlags": 10})
        rows[name] = {
            "log score": scores.mean(),
            "t": lead.tvalues[0],
            "violations, %": 100 * hits.mean(),
            "Kupiec p": tests["kupiec"][1],
            "conditional coverage p": tests["conditional_coverage"][1],
        }
    return pd.DataFrame(rows)


def main():
    series = assets(sys.argv[1] if len(sys.argv) > 1 else None)
    for name, returns in series.items():
        later = returns.iloc[int(SHARE * len(returns)) :]
        print(
            f"{name}: {len(later):,} forecasts, {later.index[0]:%Y-%m} to {later.index[-1]:%Y-%m}"
        )
    tables = Parallel(n_jobs=-1)(delayed(study)(returns) for returns in series.values())
    whole = pd.concat(dict(zip(series, tables, strict=True)))
    for measure in tables[0].index:
        print(f"\n{measure}\n{whole.xs(measure, level=1).round(4).to_string()}")


if __name__ == "__main__":
    main()
