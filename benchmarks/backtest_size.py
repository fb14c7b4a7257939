"""How often the tests of forecasts reject at 5% when they should not.

The returns follow a GARCH(1,1) model, and the forecasts are the true ones. For the comparisons,
three forecasts each misjudge the variance by a persistent error of the same law.

    python benchmarks/backtest_size.py [samples]
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, stats

import jumpest as je
from jumpest.diagnostics import _risk_tests

LEVEL, RIVALS = 0.05, 3


def garch(days, rng):
    shocks, variances = rng.standard_normal(days), np.ones(days)
    for t in range(1, days):
        variances[t] = 0.02 + (0.9 + 0.08 * shocks[t - 1] ** 2) * variances[t - 1]
    return 0.01 * np.sqrt(variances), shocks


def coverage(days, chance, seed):
    deviations, shocks = garch(days, np.random.default_rng(seed))
    transforms = stats.norm.cdf(shocks)
    hits, risk = transforms < chance, -stats.norm.ppf(chance) * deviations
    return {
        "dynamic_quantile": _risk_tests.dynamic_quantile(hits, risk, chance)[1] <= LEVEL,
        "expected_shortfall": _risk_tests.shortfall_test(transforms, chance)[1] <= LEVEL,
    }


def comparison(days, chance, seed):
    rng = np.random.default_rng(seed)
    deviations, shocks = garch(days, rng)
    returns, tests = pd.Series(deviations * shocks), []
    for _ in range(RIVALS):
        errors = signal.lfilter([0.08], [1, -0.8], rng.standard_normal(days))
        law = stats.norm(0, deviations * np.exp(errors))
        columns = {"value_at_risk": -law.ppf(chance), "log_score": law.logpdf(returns)}
        frame = pd.DataFrame({"return": returns} | columns)
        tests.append(
            je.Backtest(frame, None, 1 - chance, True, "A", 1, 0, pd.Series(law.var()), returns)
        )
    table = je.compare_forecasts(tests, benchmark="A #1", alpha=LEVEL)
    found = {}
    for loss in "log_score", "quantile_loss", "qlike":
        found[f"{loss}: Diebold-Mariano"] = table[f"{loss}_dm_pvalue"]["A #2"] <= LEVEL
        found[f"{loss}: confidence set"] = not table[f"{loss}_in_mcs"].all()
    return found


def main(samples=1000):
    for study in coverage, comparison:
        shares = {
            (days, chance): pd.DataFrame(
                Parallel(n_jobs=-1)(
                    delayed(study)(days, chance, seed) for seed in range(int(samples))
                )
            ).mean()
            for days, chance in ((250, 0.01), (1000, 0.01), (1000, 0.05))
        }
        print(pd.DataFrame(shares).rename_axis(columns=["days", "chance"]).to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
