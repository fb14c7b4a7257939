"""How often the 95% intervals of the scale's coefficients cover the truth, in simulation.

    python benchmarks/scale_coverage.py [samples]

Each sample is 2,500 days of a Heston-Hawkes process, times a scale that is built here and not by
the package: earnings with a constant multiplier, weekdays, a volatility index and a covariate. The
fit has the moving level too, which the truth lacks.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal

import jumpest as je

DAYS = 2500
BURN_IN = 500
PROCESS = je.HestonHawkesProcess(
    v0=0.025, variance_floor=0.008, kappa=20, theta=0.02, sigma_v=0.8, rho=-0.6, baseline=2.5,
    excitation=15, decay=30, jumps=je.ThresholdJumps(0.025, 0.4, 80, 80), mu=0.08,
)  # fmt: skip
WEEKDAYS = {"tue": -0.1, "wed": 0.0, "thu": 0.05, "fri": 0.15}
TRUTH = WEEKDAYS | {"effect_earnings": np.log(3.5), "effect_implied": 1.1, "effect_volume": 0.2}


def autoregression(persistence, deviation, rng):
    shocks = rng.normal(0, deviation * np.sqrt(1 - persistence**2), BURN_IN + DAYS + 1)
    return signal.lfilter([1], [1, -persistence], shocks)[BURN_IN:]


def errors_in_deviations(seed):
    """Each estimate's error over its standard error."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2010-01-01", periods=DAYS + 1)
    index = pd.Series(20 * np.exp(autoregression(0.98, 0.3, rng)), dates)
    volume = pd.Series(autoregression(0.5, 1.0, rng), dates, name="volume")
    earnings = dates[30::63]
    log_scale = TRUTH["effect_implied"] * np.log(index / 20) + TRUTH["effect_volume"] * volume
    log_scale = log_scale.shift() + TRUTH["effect_earnings"] * dates.isin(earnings)
    log_scale += np.array([0.0, *WEEKDAYS.values()])[dates.day_of_week]
    standardised = PROCESS.simulate(BURN_IN + DAYS, rng=rng)[0].to_numpy()[BURN_IN:]
    result = je.HestonHawkes(
        np.exp(log_scale[1:]) * standardised,
        scale="moving",
        implied=index,
        events={"earnings": earnings},
        seasonality="week",
        covariates=volume,
    ).fit()
    truth = pd.Series(TRUTH)
    return (result.params[truth.index] - truth) / result.bse[truth.index]


def main():
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    rows = Parallel(n_jobs=-1)(delayed(errors_in_deviations)(seed) for seed in range(samples))
    errors = pd.DataFrame(rows)
    columns = {
        "covered, %": 100 * (errors.abs() < 1.96).mean(),
        "mean error": errors.mean(),
        "deviation": errors.std(),
    }
    print(pd.DataFrame(columns).round(2))


if __name__ == "__main__":
    main()
