"""Simulation-based calibration of `HawkesJumpDiffusion.sample`.

Each replication draws parameters from the priors, simulates a short series, and ranks each
true value among thinned draws from the posterior. If everything is right, the ranks are
uniform. The priors are narrower than the defaults, which reach volatilities of several
hundred percent.

    python benchmarks/calibration.py [replications]
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import jumpest as je
from jumpest._core._declarations import Prior, lognormal

DAYS, DRAWS, TUNE, THIN, BINS = 150, 57, 40, 3, 5


NARROWER = {
    "mu": Prior("Normal", 0.05, 0.2),
    "sigma": lognormal(0.15, 0.25),
    "baseline": lognormal(15, 0.5),
    "branching_ratio": Prior("Beta", 3, 3),
    "half_life_years": lognormal(0.03, 0.5),
    "rate_up": Prior("Uniform", 25, 90),
    "rate_down": lognormal(50, 0.3),
}


class Narrowed(je.HawkesJumpDiffusion):
    def _priors(self):
        usual = super()._priors()
        changed = (replace(q, prior=NARROWER.get(q.name, q.prior)) for q in usual.quantities)
        return usual._replace(quantities=tuple(changed))


def replicate(truth, returns, seed):
    warnings.simplefilter("ignore")
    model = Narrowed(returns, percent=False)
    posterior = model.sample(DRAWS, TUNE, 1, rng=seed, progress=False)
    by_nuts = "NUTS" in posterior._method
    return (posterior.draws.iloc[THIN - 1 :: THIN] < truth).sum(), posterior.divergences, by_nuts


def main(count):
    model = Narrowed(je.datasets.sp500_returns())
    truths = model.sample_prior(count, rng=0)
    series = model.prior_predictive(count, rng=0, steps=DAYS)
    jobs = (delayed(replicate)(truths.iloc[at], series[at].to_numpy(), at) for at in range(count))
    ranks, divergences, by_nuts = zip(*Parallel(n_jobs=-1, verbose=5)(jobs), strict=True)
    bins = pd.DataFrame(ranks)[model.priors.index] * BINS // (DRAWS // THIN + 1)
    table = bins.apply(lambda column: np.bincount(column, minlength=BINS)).T
    print(table.assign(pvalue=stats.chisquare(table, axis=1).pvalue.round(3)))
    print(f"{sum(divergences)} divergences in {count} replications, {sum(by_nuts)} by NUTS")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
