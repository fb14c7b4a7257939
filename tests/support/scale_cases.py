"""Models of every kind with values of their parameters, and simulated returns with a calendar."""

import numpy as np
import pandas as pd
from cases import AFFINE, CLUSTERED, RARE
from jump_garch import JumpGarch

import jumpest as je


class OwnHeston(je.extend.AffineModel):
    family = je.HestonProcess(v0=0.04, kappa=5, theta=0.04, sigma_v=0.7, rho=-0.7)


def threshold_model(returns, **options):
    return je.POTHawkes(returns, thresholds=(0.025, -0.025), **options)


POT = {"mu": 0.05, "sigma": 0.15, "baseline": 5, "excitation": 20, "decay": 30}
POT |= {"p_up": 0.4, "rate_up": 40, "rate_down": 35}
GARCH = {"mu": 0.05, "theta": 0.02, "persistence": 0.95, "news": 0.07, "jump_rate": 5}
GARCH |= {"mean": -0.01, "std": 0.02}
# By name: what builds the model, and values of its parameters.
MODELS = {
    "gaussian": (je.Gaussian, [0.05, 0.2]),
    "merton": (je.Merton, [0.07, 0.15, 20.0, -0.01, 0.03]),
    "kou": (je.Kou, [0.07, 0.15, 20.0, 0.4, 60, 50]),
    "sesjd": (lambda r, **options: je.SESJD(r, n=20, **options), CLUSTERED),
    "heston-hawkes": (lambda r, **options: je.HestonHawkes(r, 0.027, **options), RARE),
    "own": (OwnHeston, OwnHeston.family.params),
    "pot": (threshold_model, POT),
    "garch": (JumpGarch, GARCH),
    "heston": AFFINE["heston"][:2],
    "gamma-ou": (je.GammaOUHawkes, [0.07, 20, 3000, 20, 200, 1.2, 0.006]),
    "hawkes": (je.HawkesJumpDiffusion, [0.1, 0.12, 5, 15, 20, 0.4, 60, 50]),
}


def calendar_returns(count=1000, multiplier=4.0, seed=0, freq="B"):
    """Normal returns of 1%, with an event every 63 periods. Its dates go on for a further year."""
    dates = pd.date_range("2015-01-05", periods=count + 252, freq=freq)
    events = dates[20::63]
    scales = np.where(dates.isin(events), multiplier, 1.0)[:count]
    draws = np.random.default_rng(seed).normal(0, 0.01, count)
    return pd.Series(scales * draws, dates[:count]), events


def persistent(index, seed=1, persistence=0.95, deviation=0.3):
    """A stationary autoregression on `index`."""
    shocks = np.random.default_rng(seed).normal(0, deviation, len(index))
    shocks[1:] *= np.sqrt(1 - persistence**2)
    values = [shocks[0]]
    for shock in shocks[1:]:
        values.append(persistence * values[-1] + shock)
    return pd.Series(values, index)


def bars_of(returns, seed=2):
    """Bars whose closes give `returns`. A longer series has the same bars on the same dates."""
    gaps, ups, downs = np.random.default_rng(seed).normal(0, 0.004, (len(returns), 3)).T
    close = 100 * np.exp(returns.cumsum())
    opens = close * np.exp(gaps / 4 - returns)
    high = np.maximum(opens, close) * np.exp(np.abs(ups))
    low = np.minimum(opens, close) * np.exp(-np.abs(downs))
    return pd.DataFrame({"open": opens, "high": high, "low": low, "close": close})
