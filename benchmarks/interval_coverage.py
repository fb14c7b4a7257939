"""How often do 95% intervals cover the truth?

Each design simulates ten-year daily paths of the continuous-time process exactly, and
fits each one with no knowledge of the truth. A parameter with no interval is a miss.

    python benchmarks/interval_coverage.py [--paths 200] [--jobs 2] [design ...]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import jumpest as je

RARE = {"mu": 0.162, "sigma": 0.1084, "baseline": 2.83, "excitation": 17.01, "decay": 20.83}
RARE |= {"p_up": 0.4, "rate_up": 47.41, "rate_down": 46.87}
FREQUENT = {"mu": 0.08, "sigma": 0.1, "baseline": 40.0, "excitation": 54.0, "decay": 60.0}
FREQUENT |= {"p_up": 0.3, "rate_up": 100.0, "rate_down": 130.0}

# The true parameters, the true chain, and the options of the fit.
DESIGNS = {
    "rare-m5": (RARE, {"m": 5, "n": 35}, {"m": 5, "n": 35}),
    "rare": (RARE, {"m": 1, "n": 160}, {}),
    "frequent": (FREQUENT, {"m": 1, "n": 160}, {}),
}


def replicate(design, seed):
    truth, chain, options = DESIGNS[design]
    values = dict(truth)
    jumps = je.DoubleExponentialJumps(
        **{k: values.pop(k) for k in ("p_up", "rate_up", "rate_down")}
    )
    returns = je.SESJDProcess(**values, jumps=jumps, **chain).simulate(2520, rng=seed)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", je.JumpestWarning)
        result = je.SESJD(returns, **options).fit()
    table = result.conf_int().assign(estimate=result.params, truth=pd.Series(truth))
    return table.assign(converged=result.converged, gain=result.llf - result.model.loglike(truth))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--paths", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    for design in args.designs:
        jobs = (delayed(replicate)(design, seed) for seed in range(args.paths))
        done = Parallel(args.jobs, return_as="generator")(jobs)
        fits = pd.concat(tqdm(done, design, total=args.paths, disable=None))
        fits["covered"] = (fits.lower <= fits.truth) & (fits.truth <= fits.upper)
        by_name = fits.groupby(level=0, sort=False)
        table = by_name.agg(
            truth=("truth", "first"),
            median=("estimate", "median"),
            coverage=("covered", "mean"),
            no_interval=("lower", lambda ends: np.isnan(ends).sum()),
        )
        paths = fits.loc["mu"]
        print(f"\n{design}: {paths.converged.sum()} of {args.paths} fits converged, and")
        print(f"{(paths.gain < -0.01).sum()} ended below the log-likelihood of the truth")
        print(table.round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
