"""`HestonHawkes` on simulated paths, against a particle filter, and against the clock.

python benchmarks/heston_hawkes.py [coverage] [realized] [size] [particles] [speed]
"""

import resource
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import logsumexp
from speed import race, seconds
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import jumpest as je

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from cases import OFF_CENTRE, RARE, THRESHOLD, TWO_FACTORS, heston_hawkes, heston_hawkes_paths
from jump_particles import jump_particle_filter

SAMPLE = je.datasets.sp500_returns("2007-06-19", "2017-05-22")
PATHS, DAYS, PARTICLES, RUNS = 200, 2520, 20_000, 4
MEASUREMENT = {"rv_scale": 0.6, "rv_leverage": -0.03, "rv_size": 0.1, "rv_noise": 0.35}
MEASUREMENT["rv_degrees"] = 7.0
BINS = [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1]


def each(function, seeds, *arguments):
    return Parallel(n_jobs=-1)(delayed(function)(*arguments, seed) for seed in seeds)


def fitted(values, seed):
    warnings.simplefilter("ignore")
    returns, jumps, _ = heston_hawkes_paths(values, DAYS, seed)
    fit = heston_hawkes(returns, values).fit()
    # An interval that is missing does not cover.
    covered = pd.Series(values).between(*fit.conf_int().to_numpy().T)
    chances = {name: getattr(fit, name)["jump_probability"] for name in ("filtered", "smoothed")}
    return covered, pd.DataFrame(chances).assign(jumped=jumps > 0)


def coverage():
    for name, values in {"near the centre": RARE, "off the centre": OFF_CENTRE}.items():
        covered, chances = zip(*each(fitted, range(PATHS), values), strict=True)
        print(f"\n{name}\n{pd.DataFrame(covered).mean().to_string()}")
        days = pd.concat(chances)
        for given in "filtered", "smoothed":
            groups = days.groupby(pd.cut(days[given], BINS, include_lowest=True), observed=True)
            print(groups[[given, "jumped"]].mean().assign(days=groups.size()).round(4), flush=True)


def measured(values, seed):
    warnings.simplefilter("ignore")
    # The sample gives the dates alone.
    template = je.HestonHawkes(SAMPLE, THRESHOLD, realized=(SAMPLE**2).ewm(span=3).mean())
    fit = template._builder.with_data(
        template._builder.simulate_data(values, np.random.default_rng(seed))
    ).fit()
    truth = pd.Series(values)
    covered = truth.between(*fit.conf_int().to_numpy().T)
    return pd.DataFrame({"covered": covered, "bias": (fit.params - truth) / fit.bse})


def realized():
    """The coverage with realised variance, and the bias in standard errors."""
    table = pd.concat(each(measured, range(PATHS), RARE | MEASUREMENT))
    print(table.groupby(level=0, sort=False).mean().round(3).to_string(), flush=True)


def tested(values, seed):
    warnings.simplefilter("ignore")
    fit = heston_hawkes(heston_hawkes_paths(values, DAYS, seed)[0], values).fit()
    test = je.clustering_test(fit, draws=2, n_jobs=1, rng=seed)
    return test.statistic, test.draws.to_numpy()


def size():
    """Each sample adds two bootstrap draws to one pool, which gives all the critical values."""
    statistics, draws = zip(
        *each(tested, range(PATHS), RARE | {"baseline": 4, "excitation": 0}), strict=True
    )
    pool = np.concatenate(draws)
    pvalues = np.array([(1 + (pool >= found).sum()) / (1 + len(pool)) for found in statistics])
    print({level: float((pvalues <= level).mean()) for level in (0.01, 0.05, 0.1)})


def particles():
    for name, values in {"one factor": RARE, "two factors": TWO_FACTORS}.items():
        runs = each(jump_particle_filter, range(RUNS), values, THRESHOLD, SAMPLE, PARTICLES)
        llfs, llf = np.sum(runs, axis=1)[:, 0], heston_hawkes(SAMPLE, values).loglike(values)
        mean, error = logsumexp(llfs, b=1 / RUNS), np.std(llfs, ddof=1) / RUNS**0.5
        print(f"{name}: loglike {llf:.2f}, particles {mean:.2f} +/- {error:.2f}", flush=True)


def hard_series():
    rng, tick, peg = np.random.default_rng(0), SAMPLE.copy(), SAMPLE.copy()
    tick.iloc[1500:1502] += np.log([10, 0.1])
    peg.iloc[1000:1900] *= 0.1
    peg.iloc[1900] = -0.2
    ticks = np.log((60 * np.exp(1.5 * SAMPLE.cumsum())).round()).diff().dropna()
    noise = pd.Series(rng.normal(0, 0.01, len(SAMPLE)), SAMPLE.index)
    return {"broken peg": peg, "illiquid": ticks, "bad tick": tick, "noise": noise}


def speed():
    print(f"{'fit':<16}{'jumpest, ms':>12}{'statsmodels, ms':>16}{'ratio':>8}")
    peer = MarkovRegression(SAMPLE.to_numpy(), k_regimes=3, switching_variance=True)
    for factors in 1, 2:

        def fit(returns=SAMPLE, factors=factors):
            return je.HestonHawkes(returns, factors=factors).fit().bse

        race(f"{factors} factors", fit, lambda: peer.fit().bse, 3)
        usual = seconds(fit, 2)
        for name, returns in hard_series().items():
            print(f"  {name}: {seconds(lambda r=returns: fit(r), 1) / usual:.1f} times as long")
        for days in 2500, 25_000:
            returns = heston_hawkes_paths([RARE, TWO_FACTORS][factors - 1], days, 0)[0]
            taken = seconds(lambda r=returns: fit(r), 1)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"  {days:,} simulated returns: {taken:.1f} s, peak {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in coverage, realized, size, particles, speed:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
