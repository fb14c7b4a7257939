"""The size and the power of `clustering_test` on `HestonHawkes(scale="moving")`.

    python benchmarks/clustering_size.py [design ...] [--samples N] [--seed S] [--store FILE]

A whole bootstrap for each sample would take a day or more. The warp-speed method of Giacomini,
Politis and White takes one bootstrap draw from each sample, and refers every sample's statistic to
the pool of its design's draws. --store keeps a row for each sample in a CSV file, and reuses those
it has.
"""

import argparse
import math
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter

import jumpest as je
from jumpest.estimation._clustering import excitation_ratio, jumps_ratio, lr_statistic
from jumpest.results._clustering_evidence import _verdict

DAYS = 2500
BURN_IN = 500
MEDIAN_VOLATILITY = 0.01
LEVELS = 0.01, 0.05, 0.1
# The independent jumps are normal, with a deviation of so many times the day's volatility.
JUMP_SIZE = 4.0
# Four jumps a year, with a branching ratio of 0.7.
CLUSTERED = {"mu": 0.05, "variance_floor": 0.004, "kappa": 8.0, "theta": 0.026, "sigma_v": 0.7}
CLUSTERED |= {"rho": -0.8, "baseline": 1.2, "excitation": 70.0, "decay": 100.0, "p_up": 0.3}
CLUSTERED |= {"excess_rate": 85.0, "cojump": 0.5}
CLUSTERED_THRESHOLD = 0.025


def lognormal(rng, persistence, shock, leverage, jumps_per_year=0.0):
    """r_t = 0.01 exp(h_t / 2) e_t, h_{t+1} = persistence h_t + shock u_t, corr(e, u) = leverage."""
    count = BURN_IN + DAYS
    e, independent = rng.standard_normal((2, count))
    u = leverage * e + math.sqrt(1 - leverage**2) * independent
    h = lfilter([0.0, shock], [1.0, -persistence], u)
    jumps = (rng.random(count) < jumps_per_year / 252) * rng.normal(0.0, JUMP_SIZE, count)
    return (MEDIAN_VOLATILITY * np.exp(h / 2) * (e + jumps))[BURN_IN:]


def simulated(result, rng):
    return result.model._builder.simulate_data(result._values, rng).series


@cache
def sp500_fit():
    return je.HestonHawkes(je.datasets.sp500_returns()[-DAYS:], scale="moving").fit()


def clustered(rng):
    model = je.HestonHawkes(je.datasets.sp500_returns()[-DAYS:], CLUSTERED_THRESHOLD)
    return simulated(model.fix(CLUSTERED), rng)


DESIGNS = {
    "slow": partial(lognormal, persistence=0.985, shock=0.15, leverage=0.0),
    "leverage": partial(lognormal, persistence=0.985, shock=0.15, leverage=-0.7),
    "fast": partial(lognormal, persistence=0.95, shock=0.26, leverage=-0.4),
    "jumps": partial(lognormal, persistence=0.985, shock=0.15, leverage=-0.4, jumps_per_year=4.0),
    "clustered": clustered,
    "sp500": lambda rng: simulated(sp500_fit(), rng),
}


def study(design, seed):
    """One sample's statistics, and one bootstrap draw, as `clustering_test` computes them."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, list(DESIGNS).index(design)])
    model = je.HestonHawkes(DESIGNS[design](rng), scale="moving")
    fit = model.fit()
    ratio = excitation_ratio(model, fit._values, {})
    # A statistic of 0 has the p-value 1, whatever the test against no jumps gives.
    jumps = jumps_ratio(model, fit._values, {}) if ratio.statistic > 0 else None
    resampled = model._builder.with_data(model._builder.simulate_data(ratio.null.values, rng))
    return {
        "design": design,
        "seed": seed,
        "converged": fit.converged,
        "statistic": ratio.statistic,
        "draw": excitation_ratio(resampled, resampled.fit()._values, {}).statistic,
        "jumps_statistic": float(lr_statistic(jumps.test.gain)) if jumps else np.nan,
        "jumps_pvalue": jumps.test.pvalue if jumps else np.nan,
        "verdict": _verdict(model, fit._inference, ratio, jumps)[0],
        **fit.derived()["value"][["jumps_per_year", "branching_ratio"]],
    }


def rejections(samples):
    """In percent of one design's `samples`."""
    pool = samples["draw"].to_numpy()
    exceeding = (pool >= samples["statistic"].to_numpy()[:, None]).sum(axis=1)
    excitation = (1 + exceeding) / (1 + len(pool))
    pvalues = {"excitation alone": excitation, "test": np.fmax(excitation, samples["jumps_pvalue"])}
    shares = {
        f"{name} at {level:.0%}": np.mean(pvalue <= level)
        for name, pvalue in pvalues.items()
        for level in LEVELS
    }
    shares |= {word: np.mean(samples["verdict"] == word) for word in ("weak", "strong", "unknown")}
    return pd.Series({"samples": len(samples)} | {name: 100 * x for name, x in shares.items()})


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--samples", type=int, default=120)
    parser.add_argument("--seed", type=int, default=1000, help="that of the first sample")
    parser.add_argument("--store", type=Path)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    if unknown := set(args.designs) - set(DESIGNS):
        parser.error(f"no such design: {', '.join(sorted(unknown))}")
    stored = (
        pd.read_csv(args.store).to_dict("records") if args.store and args.store.exists() else []
    )
    rows = {(row["design"], row["seed"]): row for row in stored}
    seeds = range(args.seed, args.seed + args.samples)
    cases = [(design, seed) for seed in seeds for design in args.designs]
    tasks = [delayed(study)(*case) for case in cases if case not in rows]
    for row in Parallel(n_jobs=args.jobs, return_as="generator")(tasks):
        rows[row["design"], row["seed"]] = row
        if args.store:
            pd.DataFrame(rows.values()).to_csv(args.store, index=False)
    table = pd.DataFrame([rows[case] for case in cases])
    by_design = {name: rejections(group) for name, group in table.groupby("design", sort=False)}
    print(pd.DataFrame(by_design).round(1).to_string())


if __name__ == "__main__":
    main()
