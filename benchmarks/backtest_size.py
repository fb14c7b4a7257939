"""How often the tests of forecasts reject when they should not, at several horizons.

    python benchmarks/backtest_size.py [samples] [study ...]

The study `coverage` backtests the true forecasts of a GARCH(1,1) model. The others compare
forecasts that are equally good, in three ways:

passing    The returns follow a GARCH(1,1) model. Three forecasts each misjudge the deviation by
           about 13%, with an error of the same law whose daily autocorrelation is 0.8.
lasting    The same, with an autocorrelation of 0.95.
opposite   The returns are normal. One forecast's deviation is always 15% too low, and the other's
           is too high by as much as gives it the same expected loss.
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, signal, stats

from jumpest.diagnostics._loss_tests import loss_tests, min_quantile_loss_variances
from jumpest.diagnostics._risk_tests import dynamic_quantile_test, shortfall_test

LEVEL, ALPHA, CHANCE = 0.05, 0.1, 0.01
DAYS_AND_CHANCES = (250, 0.01), (1000, 0.01), (1000, 0.05)
# A comparison refuses 250 days at a horizon of 20.
DAYS_AND_HORIZONS = (250, 1), (250, 5), (250, 10), (1000, 1), (1000, 5), (1000, 10), (1000, 20)
ARCH, PERSISTENCE = 0.08, 0.98
ERROR, TOO_LOW = 0.133, 0.85
BURN_IN = 100
QUANTILE = stats.norm.ppf(CHANCE)
# For normal forecasts, the log score is QLIKE in other units.
LOSSES = "qlike", "quantile_loss"


def garch(days, rng):
    """Returns whose long-run variance is 1, and their conditional variances."""
    shocks, variances = rng.standard_normal(days), np.ones(days)
    for t in range(1, days):
        growth = PERSISTENCE + ARCH * (shocks[t - 1] ** 2 - 1)
        variances[t] = 1 - PERSISTENCE + growth * variances[t - 1]
    return np.sqrt(variances) * shocks, variances


def rejections(returns, deviations, horizon, loss, rng):
    """Of the tests in `compare_forecasts`, for normal forecasts with each of the `deviations`."""
    sums = np.convolve(returns, np.ones(horizon), "valid")[:, None]
    deviations = np.broadcast_to(np.transpose(deviations), (len(sums), len(deviations)))
    if loss == "qlike":
        losses, floors = 2 * np.log(deviations) + (sums / deviations) ** 2, None
    else:
        risks = -QUANTILE * deviations
        losses = (CHANCE - (sums + risks < 0)) * (sums + risks)
        floors = min_quantile_loss_variances(pd.DataFrame(risks), CHANCE, horizon)
    table = loss_tests(pd.DataFrame(losses), 0, horizon, rng, floors)
    return {
        f"{loss}: Diebold-Mariano": table["dm_pvalue"][1] <= LEVEL,
        f"{loss}: confidence set": table["mcs_pvalue"].min() <= ALPHA,
    }


def misjudged(days, horizon, rng, autocorrelation):
    returns, variances = garch(days, rng)
    count = days - horizon + 1
    true = horizon + (variances[:count] - 1) * (1 - PERSISTENCE**horizon) / (1 - PERSISTENCE)
    shocks = ERROR * np.sqrt(1 - autocorrelation**2) * rng.standard_normal((3, BURN_IN + count))
    errors = signal.lfilter([1], [1, -autocorrelation], shocks)[:, BURN_IN:]
    found = {}
    for loss in LOSSES:
        found |= rejections(returns, np.sqrt(true) * np.exp(errors), horizon, loss, rng)
    return found


def passing(days, horizon, rng):
    return misjudged(days, horizon, rng, 0.8)


def lasting(days, horizon, rng):
    return misjudged(days, horizon, rng, 0.95)


def expected_loss(loss, deviation):
    """Of a normal forecast with that `deviation`, for a standard normal return."""
    if loss == "qlike":
        return 2 * np.log(deviation) + deviation**-2
    quantile = deviation * QUANTILE
    return stats.norm.pdf(quantile) + quantile * (stats.norm.cdf(quantile) - CHANCE)


def too_high(loss):
    return optimize.brentq(lambda s: expected_loss(loss, s) - expected_loss(loss, TOO_LOW), 1, 3)


TOO_HIGH = {loss: too_high(loss) for loss in LOSSES}


def opposite(days, horizon, rng):
    returns, found = rng.standard_normal(days), {}
    for loss, high in TOO_HIGH.items():
        found |= rejections(
            returns, np.sqrt(horizon) * np.array([TOO_LOW, high]), horizon, loss, rng
        )
    return found


def coverage(days, chance, rng):
    returns, variances = garch(days, rng)
    deviations = np.sqrt(variances)
    transforms = stats.norm.cdf(returns / deviations)
    risk = -stats.norm.ppf(chance) * deviations
    return {
        "dynamic_quantile": dynamic_quantile_test(transforms < chance, risk, chance)[1] <= LEVEL,
        "expected_shortfall": shortfall_test(transforms, chance)[1] <= LEVEL,
    }


def percentages(study, case, samples):
    found = [study(*case, np.random.default_rng(seed)) for seed in range(samples)]
    return 100 * pd.DataFrame(found).mean()


def main(samples=1000, *names):
    for study in coverage, passing, lasting, opposite:
        if names and study.__name__ not in names:
            continue
        cases = DAYS_AND_CHANCES if study is coverage else DAYS_AND_HORIZONS
        columns = Parallel(-1)(delayed(percentages)(study, case, int(samples)) for case in cases)
        print(study.__name__)
        print(pd.DataFrame(dict(zip(cases, columns, strict=True))).round(2).to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
