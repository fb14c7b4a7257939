"""`sample()` with its defaults: effective draws for each CPU second, with the fit included.

The peer is `svlsample` of the R package stochvol, with 20,000 draws. It needs `Rscript` on the
path, and conda-forge has `r-stochvol`. `quick` runs three models on six series of about 2,500
returns, and `slow` runs five costlier ones on three of them. `others` runs every other model once,
with no peer. The chains run in this process, whose time is then all that they take.
Both sides report their worst parameter, by the same estimator.

    python benchmarks/sampling.py [quick] [slow] [others] [--models LABEL ...] [--seed S]
"""

import argparse
import copy
import functools
import io
import subprocess
import time
import warnings

import numpy as np
from arch.data import nasdaq, wti

import jumpest as je
from jumpest.estimation.bayes._arviz import convergence

STOCHVOL = """
y <- scan(file("stdin"), quiet = TRUE)
set.seed(0)
time <- system.time(fit <- stochvol::svlsample(y, draws = 20000, designmatrix = "ar0",
    keeptime = "last", quiet = TRUE))
draws <- as.matrix(stochvol::para(fit))[, c("mu", "phi", "sigma", "rho")]
write.table(rbind(time[1] + time[2], draws), row.names = FALSE, col.names = FALSE)
"""
SAMPLE = je.datasets.sp500_returns("2007-06-19", "2017-05-22")


def series():
    index, oil = (
        je.log_returns(p.dropna()) for p in (nasdaq.load()["Close"], wti.load().iloc[:, 0])
    )
    return {
        "The sample": SAMPLE,
        "NASDAQ, first": index[:2500],
        "NASDAQ, 2004 to 2013": index["2004":"2013"],
        "NASDAQ, last": index[-2500:],
        "WTI, first": oil[:2500],
        "WTI, last": oil[-2500:],
    }


@functools.cache
def stochvol(name):
    text = "\n".join(map(str, series()[name]))
    output = subprocess.check_output(["Rscript", "-e", STOCHVOL], input=text, text=True)
    table = np.loadtxt(io.StringIO(output))
    draws = {str(at): column[None] for at, column in enumerate(table[1:].T)}
    return convergence(draws)["ess_bulk"].min() / table[0, 0]


def row(model, seed):
    """The cells of a table, and the rate."""
    model.fit()  # To compile. A copy has none of its caches.
    began = time.process_time()
    posterior = copy.copy(model).sample(rng=seed, cores=1, progress=False)
    seconds, table = time.process_time() - began, posterior.diagnostics
    least = table["ess_bulk"].min()
    cells = f"{seconds:.0f} s | {table['r_hat'].max():.3f} | {least:,.0f} | {posterior.divergences}"
    return (
        f"{model._description.label} | {cells} | {least / seconds:.1f} | {posterior._method}",
        least / seconds,
    )


def is_wanted(model, args):
    return args.models is None or model._description.label in args.models


def against_stochvol(names, builders, args):
    je.Gaussian(SAMPLE).sample(cores=1, progress=False)
    for name in names:
        theirs = stochvol(name)
        for build in builders:
            model = build(series()[name])
            if is_wanted(model, args):
                cells, ours = row(model, args.seed)
                print(f"| {name} | {cells} | {theirs:.1f} | {ours / theirs:.1f} |", flush=True)


def quick(args):
    against_stochvol(series(), [je.HestonHawkes, je.auto, je.HawkesJumpDiffusion], args)


def slow(args):
    two_factors = functools.partial(je.HestonHawkes, factors=2)
    builders = [je.SESJD, je.Heston, je.Bates, je.HKDE, two_factors]
    against_stochvol(["The sample", "NASDAQ, last", "WTI, last"], builders, args)


def others(args):
    events = je.CARMAHawkes.simulate(
        {"baseline": 0.3, "a1": 3, "a2": 2, "b0": 1, "b1": 1}, 4000, rng=0
    )
    models = [je.Hawkes(events), je.CARMAHawkes(events, (2, 1))]
    kinds = je.Gaussian, je.Merton, je.Kou, je.POTHawkes, je.GammaOUHawkes
    for model in models + [kind(SAMPLE) for kind in kinds]:
        if is_wanted(model, args):
            print(f"| {row(model, args.seed)[0]} |", flush=True)


def main():
    parts = {part.__name__: part for part in (slow, quick, others)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--models", nargs="+", metavar="LABEL", help="as the table shows them")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    for name in args.parts:
        parts[name](args)


if __name__ == "__main__":
    main()
