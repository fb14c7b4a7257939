"""`HestonHawkes` against simpler models on short samples, and on prices that are often stale.

    python benchmarks/auto_short.py panel_folder

Each asset gives one sample of each design, at a place that moves through the files from the first
asset to the last. The periods after the sample are scored with no refit. A gain is a model's log
score less that of `HestonHawkes(scale="moving")`, per 1,000 periods. A stale price is that of the
day before, on a random share of the days.
"""

import sys
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from forecasts import CHANCE
from scipy import special

import jumpest as je


class Design(NamedTuple):
    rule: str | None
    fitted: int
    scored: int
    stale_share: float = 0.0


DESIGNS = {
    "60 days": Design(None, 60, 250),
    "125 days": Design(None, 125, 250),
    "300 days": Design(None, 300, 250),
    "260 weeks": Design("W-FRI", 260, 100),
    "60 months": Design("ME", 60, 36),
    "120 months": Design("ME", 120, 60),
    "10% stale": Design(None, 1000, 250, 0.1),
    "20% stale": Design(None, 1000, 250, 0.2),
    "40% stale": Design(None, 1000, 250, 0.4),
}
REFERENCE = "HestonHawkes"
MODELS = {
    REFERENCE: partial(je.HestonHawkes, scale="moving"),
    "fixed scale": je.HestonHawkes,
    "Merton": partial(je.Merton, scale="moving"),
    "Gaussian": partial(je.Gaussian, scale="moving"),
}


def sample(prices, design, place):
    """The returns of one design, at a `place` from 0 to 1 in the file. None if it is too short."""
    if design.rule:
        prices = prices.resample(design.rule).last().dropna()
    is_stale = np.random.default_rng(0).random(len(prices)) < design.stale_share
    returns = je.log_returns(prices.mask(is_stale).ffill())
    spare = len(returns) - design.fitted - design.scored
    return returns.iloc[round(place * spare) :][: len(returns) - spare] if spare >= 0 else None


def scored(model, returns, fitted):
    fit = model(returns.iloc[:fitted]).fit()
    whole = fit.append(returns.iloc[fitted:])
    return {
        "score": 1000 * whole.llf_obs.iloc[fitted:].mean(),
        "violations, %": 100 * np.mean(special.ndtr(whole.resid.iloc[fitted:]) < CHANCE),
        "converged, %": 100 * fit.converged,
        "jumps, %": 100 * len(fit.jump_dates()) / fitted if "Gaussian" not in repr(model) else 0,
    }


def main(folder):
    warnings.simplefilter("ignore")
    assets = [je.read_prices(path) for path in sorted(Path(folder).glob("*.csv"))]
    for name, design in DESIGNS.items():
        places = np.linspace(0, 1, len(assets))
        samples = [
            sample(*each) for each in zip(assets, [design] * len(assets), places, strict=True)
        ]
        samples = [returns for returns in samples if returns is not None]
        tables = {
            label: pd.DataFrame([scored(model, returns, design.fitted) for returns in samples])
            for label, model in MODELS.items()
            if label != "fixed scale" or not design.stale_share
        }
        rows = {}
        for label, table in tables.items():
            gains = table["score"] - tables[REFERENCE]["score"]
            rows[label] = {"gain": gains.mean(), "its error": gains.sem(), "median": gains.median()}
            rows[label] |= table.drop(columns="score").mean().to_dict()
        print(f"{name}, {len(samples)} assets\n{pd.DataFrame(rows).T.round(1)}\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
