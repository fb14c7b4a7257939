"""`HestonHawkes` with realised variance, against EGARCH and Hansen and Huang's Realized EGARCH.

Each file in the folder has a `date`, a daily `return` and its realised variance. The first 2,500
days are fitted, and the rest are scored with no refit. A lead is the difference in the log score of
the returns per 1,000 days, over `arch`'s EGARCH(1,1,1). Both rivals have skew-t errors.
The mixture is that of `mixtures.py`, in which the two `HestonHawkes` models get the measure.

    python benchmarks/realized.py folder
"""

import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from arch.univariate import SkewStudent
from forecasts import PEERS, peer
from joblib import Parallel, delayed
from scipy import optimize

import jumpest as je

FITTED = 2500
MODELS = {"one factor": {}, "two factors": {"factors": 2}, "moving scale": {"scale": "moving"}}


@numba.njit
def realized_egarch_path(p, returns, logs, first):
    """ln h and the measure's errors u, from "Exponential GARCH Modeling with Realized Measures".

    ln h' = omega + beta (ln h - omega) + tau(z) + gamma u,   ln RV = xi + phi ln h + delta(z) + u
    """
    mu, omega, beta, tau1, tau2, gamma, xi, phi, delta1, delta2 = p[:10]
    levels, errors, level = np.empty(len(returns)), np.empty(len(returns)), first
    for t in range(len(returns)):
        levels[t], z = level, (returns[t] - mu) * np.exp(-level / 2)
        errors[t] = logs[t] - xi - phi * level - delta1 * z - delta2 * (z * z - 1)
        level = omega + beta * (level - omega) + tau1 * z + tau2 * (z * z - 1) + gamma * errors[t]
        level = min(max(level, -20.0), 20.0)
    return levels, errors


def realized_egarch(returns, variances):
    """After the fitted days: the log scores, the forecasts of the measure, and the violations."""
    percent, logs, law = 100 * returns.to_numpy(), np.log(1e4 * variances.to_numpy()), SkewStudent()
    first = np.log(percent[:FITTED].var())

    def parts(p, last):
        levels, errors = realized_egarch_path(p, percent[:last], logs[:last], first)
        return (
            law.loglikelihood(p[10:], percent[:last] - p[0], np.exp(levels), True),
            errors,
            levels,
        )

    def loss(p):
        scores, errors, _ = parts(p, FITTED)
        return np.log(np.mean(errors**2)) / 2 - scores.mean()

    start = [0, first, 0.97, -0.1, 0.03, 0.3, -0.5, 1, -0.1, 0.1, 10, -0.1]
    bounds = [(None, None)] * 2 + [(0, 0.9999)] + [(-3, 3)] * 7 + [(2.1, 200), (-0.9, 0.9)]
    best = optimize.minimize(loss, start, bounds=bounds, options={"ftol": 1e-12, "maxfun": 10**5}).x
    scores, _, levels = parts(best, None)
    shape = np.exp(best[7] * levels)
    forecasts = shape * np.mean((variances.to_numpy() / shape)[:FITTED])
    beyond = percent < best[0] + np.exp(levels / 2) * law.ppf(0.01, best[10:])
    return scores[FITTED:] + np.log(100), forecasts[FITTED:], beyond[FITTED:]


def qlike(forecasts, seen):
    return np.mean(seen / forecasts - np.log(seen / forecasts) - 1)


def study(path):
    warnings.simplefilter("ignore")
    frame = pd.read_csv(path, index_col="date", parse_dates=True)
    returns, variances = frame["return"], frame.iloc[:, -1]
    early, later, seen = returns[:FITTED], returns[FITTED:], variances.to_numpy()[FITTED:]
    rival = peer(PEERS["EGARCH skew-t"], returns, FITTED)[0]
    fair, forecasts, beyond = realized_egarch(returns, variances)
    row = {
        ("lead", "Realized EGARCH"): 1000 * (fair - rival).mean(),
        ("QLIKE", "Realized EGARCH"): qlike(forecasts, seen),
        ("violations, %", "Realized EGARCH"): 100 * beyond.mean(),
    }
    fits = {}
    for name, options in MODELS.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = fits[name] = je.HestonHawkes(early, realized=variances, **options).fit()
            future = fit.append(later, realized=variances).forecast(start=FITTED - 1)
        row["QLIKE", name] = qlike(future.realized_variance[1].to_numpy()[:-1], seen)
        row["jumps a year", name] = fit.derived()["value"]["jumps_per_year"]
        row["warnings", name] = len(caught)
    members = [fits["one factor"], fits["two factors"], je.HawkesJumpDiffusion(early).fit()]
    fits["mixture"] = je.combine(members)
    for name, fit in fits.items():
        test = fit.backtest(later, realized=variances).frame
        row["lead", name] = 1000 * (test["log_score"] - rival).mean()
        row["violations, %", name] = 100 * test["violation"].mean()
    return row


def main(folder):
    paths = sorted(Path(folder).glob("*.csv"))
    table = pd.DataFrame(
        Parallel(n_jobs=-1)(delayed(study)(path) for path in paths), [p.stem for p in paths]
    )
    table = table.astype(float)
    leads = table[[column for column in table if column[0] == "lead"]]
    gaps = leads.sub(table["lead", "Realized EGARCH"], axis=0)
    print(f"Over Realized EGARCH:\n{gaps.agg(['mean', 'sem']).round(1).to_string()}\n")
    table.loc["mean"] = table.mean()
    print(table[sorted(table, key=str)].round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
