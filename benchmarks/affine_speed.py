"""The affine models: fits against statsmodels, and `loglike` against a particle filter.

The particle filter is the one in the tests. It is run with a number of particles that gives
a measurable spread. Its variance falls as one over that number and its time rises with it,
which gives the time for a standard deviation of 0.5. Its mean likelihood also judges `loglike`.

    python benchmarks/affine_speed.py [fits] [particles] [length]
"""

import resource
import statistics
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.special import logsumexp
from speed import race, seconds
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import jumpest as je

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from cases import AFFINE, affine_returns
from particles import particle_filter

RETURNS = je.datasets.sp500_returns("2007-06-19", "2017-05-22")
MODELS = {
    "Heston": je.Heston,
    "Bates": je.Bates,
    "HKDE": je.HKDE,
    "Hawkes": je.HawkesJumpDiffusion,
    "Hawkes, normal": AFFINE["hawkes-normal"][0],
    "GammaOUHawkes": je.GammaOUHawkes,
}
PARTICLES, RUNS = 5000, 10


def fits():
    print(f"{'fit':<16}{'jumpest, ms':>12}{'statsmodels, ms':>16}{'ratio':>8}")
    values = RETURNS.to_numpy()
    for name, build in MODELS.items():
        race(
            name,
            lambda b=build: b(RETURNS).fit().bse,
            lambda: MarkovRegression(values, k_regimes=3, switching_variance=True).fit().bse,
            3,
        )
        result = build(RETURNS).fit()
        print(f"  llf {result.llf:.1f}, BIC {result.bic:.1f}")


def against_particles(name, build, values):
    returns, llfs = affine_returns(name, 2500, 0), []
    particle_filter(values, returns[:2], 2, 0)
    llf = build(returns).loglike(values)
    ours = statistics.median(seconds(lambda: build(returns).loglike(values), 1) for _ in range(7))
    theirs = seconds(
        lambda: llfs.append(particle_filter(values, returns, PARTICLES, len(llfs))[0]), RUNS
    )
    spread = np.std(llfs, ddof=1)
    gap, needed = logsumexp(llfs, b=1 / RUNS) - llf, theirs * (spread / 0.5) ** 2
    print(
        f"{name}: loglike {llf:.2f} in {1e3 * ours:.0f} ms. Particles are {gap:+.2f} +/- "
        f"{spread / RUNS**0.5:.2f} off, and need {needed:.1f} s: {needed / ours:.0f} times as "
        "long.",
        flush=True,
    )


def particles():
    for name, (build, values) in AFFINE.items():
        against_particles(name, build, values)


def at_length(name, build, values, size):
    returns = affine_returns(name, size, 0)
    once = seconds(lambda: build(returns).loglike(values), 3)
    whole = seconds(lambda: build(returns).fit(), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{name}, {size:,}: loglike {1e3 * once:.0f} ms, fit {whole:.1f} s, peak {peak:.0f} MB")


def length():
    for name in "hawkes-busy", "gamma", "hkde":
        for size in 2500, 25_000:
            at_length(name, *AFFINE[name], size)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in fits, particles, length:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
