"""How often the tests in a backtest of `Contagion` reject, on simulated markets.

    python benchmarks/contagion_backtest.py [samples] [study ...]

true     The forecasts are the true probabilities. Diebold and Mariano's test compares two others,
         each of which misjudges the odds by about 30%, with errors whose autocorrelation is 0.8.
         It also compares a rate that is always too low with one too high, of equal expected loss.
fitted   The model is fitted to 2,500 dates, and backtested on the next 1,000. The markets have
         links between them, or have none.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, signal, special

import jumpest as je
from jumpest.diagnostics._probability_tests import JumpForecasts, brier_loss, log_loss

LEVEL = 0.05
ASSETS = ["a", "b", "c"]
BURN_IN = 250
ERROR, AUTOCORRELATION = 0.3, 0.8
RATE, TOO_LOW = 0.05, 0.03
FITTED, SCORED = 2500, 1000
DECAY, CORRELATION, OWN = 25.0, 0.6, 0.4


def returns_of(jumps):
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, jumps.shape)
    return pd.DataFrame(noise - 0.04 * jumps, pd.bdate_range("2000", periods=len(jumps)), ASSETS)


def truth(link):
    """Each market jumps on about 5% of the dates, and has this branching ratio from each other."""
    model = je.Contagion(returns_of(np.eye(20, 3)[np.arange(200) % 20]), thresholds=0.02)
    kinds = {
        "baseline": 12.6 * (1 - OWN - 2 * link),
        "excitation": link * DECAY,
        "decay": DECAY,
        "correlation": CORRELATION,
    }
    values = {name: kinds[name.split("[")[0]] for name in model.param_names}
    return model.fix(values | {f"excitation[{a}<-{a}]": OWN * DECAY for a in ASSETS})


def simulated(result, days, samples):
    """The probabilities and the jumps, each as (samples, days, assets)."""
    periods = list(result._simulate_periods(BURN_IN + days, samples, days))[BURN_IN:]
    return (np.stack(part, axis=1) for part in zip(*periods, strict=True))


def misjudged(probabilities, rng):
    shocks = rng.normal(0, ERROR * np.sqrt(1 - AUTOCORRELATION**2), probabilities.shape)
    errors = signal.lfilter([1], [1, -AUTOCORRELATION], shocks, axis=0)
    return special.expit(special.logit(probabilities) + errors)


def opposite(days, rng):
    """The test of the log scores of two constant rates, for one market with no excitation."""

    def expected_loss(rate):
        return RATE * log_loss(rate, True) + (1 - RATE) * log_loss(rate, False)

    too_high = optimize.brentq(lambda rate: expected_loss(rate) - expected_loss(TOO_LOW), RATE, 0.5)
    low = JumpForecasts(np.full((days, 1), TOO_LOW), rng.random((days, 1)) < RATE, np.eye(1))
    return low.comparison(np.full((days, 1), too_high), log_loss)


def true(samples):
    result, rng, table = truth(0.15), np.random.default_rng(0), {}
    for days in 250, 1000:
        paths = list(zip(*simulated(result, days, samples), strict=True))
        for count in 1, len(ASSETS):
            correlation, rows = result.correlation.to_numpy()[:count, :count], []
            for probabilities, jumps in paths:
                probabilities, jumps = probabilities[:, :count], jumps[:, :count]
                tests = JumpForecasts(probabilities, jumps, correlation).calibration_tests()
                wrong = JumpForecasts(misjudged(probabilities, rng), jumps, correlation)
                rival = misjudged(probabilities, rng)
                tests |= {f.__name__: wrong.comparison(rival, f) for f in (log_loss, brier_loss)}
                if count == 1:
                    tests["opposite"] = opposite(days, rng)
                rows.append({name: pvalue <= LEVEL for name, (_, pvalue) in tests.items()})
            table[f"{days} days, {count} assets"] = pd.DataFrame(rows).mean()
    return table


def fitted(samples):
    warnings.simplefilter("ignore", je.JumpestWarning)
    table = {}
    for link in 0.0, 0.15:
        rows = []
        for jumps in list(simulated(truth(link), FITTED + SCORED, samples))[1]:
            frame = returns_of(jumps)
            fit = je.Contagion(frame[:FITTED], thresholds=0.02, decay="shared").fit()
            test = fit.backtest(frame[FITTED:])
            baseline = test.scores.loc["All assets", "own_excitation"]
            is_significant = baseline["log_score_dm_pvalue"] <= LEVEL
            row = (test.tests["pvalue"]["All assets"] <= LEVEL).to_dict()
            row["better than own excitation"] = is_significant and baseline["log_score_dm"] > 0
            row["worse"] = is_significant and baseline["log_score_dm"] < 0
            rows.append(row)
        table[f"links of {link}"] = pd.DataFrame(rows).mean()
    return table


def main(samples=200, *names):
    for study in true, fitted:
        if not names or study.__name__ in names:
            print(study.__name__)
            print((100 * pd.DataFrame(study(int(samples)))).round(1).to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
