"""Simulation-based calibration of `HawkesJumpDiffusion.sample`.

Each replication draws parameters from the priors, simulates a short series, and ranks each
true value among thinned draws from the posterior. If everything is right, the ranks are
uniform. The priors are narrower than the defaults, which reach volatilities of several
hundred percent.

    python benchmarks/calibration.py [replications]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import jumpest as je

DAYS, DRAWS, TUNE, THIN, BINS = 150, 95, 40, 5, 5


def priors():
    import pymc as pm

    return {
        "mu": pm.Normal.dist(0.05, 0.2),
        "sigma": pm.LogNormal.dist(np.log(0.15), 0.25),
        "baseline": pm.LogNormal.dist(np.log(15), 0.5),
        "branching_ratio": pm.Beta.dist(3, 3),
        "half_life_years": pm.LogNormal.dist(np.log(0.03), 0.5),
        "rate_up": pm.Uniform.dist(25, 90),
        "rate_down": pm.Gamma.dist(12, 0.24),
    }


def replicate(truth, returns, seed):
    warnings.simplefilter("ignore")
    model = je.HawkesJumpDiffusion(returns, percent=False)
    posterior = model.sample(DRAWS, TUNE, 1, priors(), seed, progress=False)
    return (posterior.draws.iloc[THIN - 1 :: THIN] < truth).sum(), posterior.divergences


def main(count):
    model = je.HawkesJumpDiffusion(je.datasets.sp500_returns())
    truths = model.sample_prior(count, priors(), rng=0)
    series = model.prior_predictive(count, priors(), rng=0, steps=DAYS)
    jobs = (delayed(replicate)(truths.iloc[at], series[at].to_numpy(), at) for at in range(count))
    ranks, divergences = zip(*Parallel(n_jobs=-1, verbose=5)(jobs), strict=True)
    bins = pd.DataFrame(ranks)[model.priors.index] * BINS // (DRAWS // THIN + 1)
    table = bins.apply(lambda column: np.bincount(column, minlength=BINS)).T
    print(table.assign(pvalue=stats.chisquare(table, axis=1).pvalue.round(3)))
    print(f"{sum(divergences)} divergences in {count} replications")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
