"""How often each Kolmogorov-Smirnov test rejects a true null at 5%.

Each design has 2,000 samples of 2,500 days. A test of the right size rejects between
3.5% and 6.5% of them. For comparison, the last column uses Kolmogorov's limit law.

    python benchmarks/ks_size.py
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, stats

import jumpest as je

SAMPLES, DAYS, SIMULATIONS = 2000, 2500, 199
JUMP = 0.05


def returns_with(flags, rng):
    """Returns whose jumps are exactly the flagged days, with exponential excesses."""
    sizes = rng.choice([-1, 1], DAYS) * (JUMP + rng.exponential(0.02, DAYS))
    return np.where(flags, sizes, rng.uniform(-0.02, 0.02, DAYS))


def detected(flags, rng):
    return je.POTHawkes(returns_with(flags, rng), thresholds=(JUMP, -JUMP), percent=False)


def constant(chance, rng):
    return detected(rng.random(DAYS) < chance, rng), None


def outside_series(chance, rng):
    """A persistent lognormal intensity that the jumps do not move."""
    level = np.exp(signal.lfilter([0.15], [1, -0.98], rng.standard_normal(DAYS + 1)))
    return detected(rng.random(DAYS) < chance * level[:-1] / level.mean(), rng), level


def self_exciting(chance, rng):
    """A Hawkes jump diffusion, with a branching ratio of 0.6 and a half-life of nine days."""
    rate = -252 * np.log1p(-chance)
    law = je.NormalJumps(mean=0, std=0.01)
    process = je.HawkesJumpProcess(
        sigma=0.1, baseline=0.4 * rate, excitation=12, decay=20, jumps=law, intensity=rate
    )
    paths = process.simulate_paths(DAYS, rng=rng)
    excess = np.append(rate, paths.intensity[0]) - process.baseline
    hazard = process.baseline / 252 - excess * np.expm1(-20 / 252) / 20
    return detected(paths.jumps[0].to_numpy() > 0, rng), -np.expm1(-hazard)


def fitted_model(chance, rng):
    model, _ = self_exciting(chance, rng)
    return model, model.fit()


def hazard_for_chance(chance, rng):
    """Not quite the null: the series is -ln(1 - chance), the integrated intensity."""
    model, chances = self_exciting(chance, rng)
    return model, -np.log1p(-chances)


def sample(design, chance, seed):
    warnings.simplefilter("ignore", je.JumpestWarning)
    rng = np.random.default_rng([seed, round(100 * chance)])
    while True:
        try:
            model, intensity = design(chance, rng)
            options = {"simulations": SIMULATIONS, "rng": rng}
            found = [
                test(model.jumps, intensity, **options) for test in (je.ks_arrivals, je.ks_gaps)
            ]
        except je.DataError:  # Fewer than three jumps.
            continue
        return [*found, je.ks_sizes(model.jumps, **options)] if design is constant else found


def false_jumps(window):
    """The share of normal series in which Lee and Mykland's method finds a jump at alpha = 1%."""
    warnings.simplefilter("ignore", je.JumpestWarning)
    series = np.random.default_rng(0).standard_normal((SAMPLES, DAYS))
    counts = np.array([len(je.detect_jumps(s, "lee_mykland", window=window)) for s in series])
    print(f"window {window}: any in {(counts > 0).mean():.1%}, {counts.mean():.2f} on average")


def main():
    for window in 16, 60, 250:
        false_jumps(window)
    rows = []
    for design in constant, outside_series, self_exciting, fitted_model, hazard_for_chance:
        for chance in 0.01, 0.1:
            jobs = (delayed(sample)(design, chance, seed) for seed in range(SAMPLES))
            for tests in zip(*Parallel(n_jobs=-1)(jobs), strict=True):
                ours = np.mean([test.pvalue <= 0.05 for test in tests])
                limit = np.mean(
                    [test.scaled_statistic > stats.kstwobign.isf(0.05) for test in tests]
                )
                rows.append((design.__name__, chance, tests[0].name, 100 * ours, 100 * limit))
                print(*rows[-1], flush=True)
    print(
        pd.DataFrame(rows, columns=["design", "chance", "test", "rejected", "limit law"]).round(2)
    )


if __name__ == "__main__":
    main()
