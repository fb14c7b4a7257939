"""`HestonHawkes` against simpler models on short samples, and on prices that are often stale.

    python benchmarks/auto_short.py folder [--bars]

Each asset gives one sample of each design, at a place that moves through the files from the first
asset to the last. The periods after the sample are scored with no refit. A gain is a model's log
score less that of `HestonHawkes(scale="moving")`, per 1,000 periods. A stale price is that of the
day before, on a random share of the days. With --bars, the one rival is the same model with the
highs and lows.
"""

import argparse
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
WITH_BARS = "with bars"
RESAMPLING = {"open": "first", "high": "max", "low": "min", "close": "last"}
MODELS = {
    WITH_BARS: partial(je.HestonHawkes, scale="moving"),
    REFERENCE: partial(je.HestonHawkes, scale="moving"),
    "fixed scale": je.HestonHawkes,
    "Merton": partial(je.Merton, scale="moving"),
    "Gaussian": partial(je.Gaussian, scale="moving"),
}


def sample(bars, design, place):
    """The returns and bars of a design, at a `place` from 0 to 1 in the file, if it has room."""
    if design.rule:
        bars = bars.resample(design.rule).agg({name: RESAMPLING[name] for name in bars}).dropna()
    is_stale = np.random.default_rng(0).random(len(bars)) < design.stale_share
    returns = je.log_returns(bars["close"].mask(is_stale).ffill())
    length = design.fitted + design.scored
    if len(returns) < length:
        return None
    return returns.iloc[round(place * (len(returns) - length)) :][:length], bars


def scored(label, returns, bars, fitted):
    inputs = {"bars": bars} if label == WITH_BARS else {}
    fit = MODELS[label](returns.iloc[:fitted], **inputs).fit()
    whole = fit.append(returns.iloc[fitted:], **inputs)
    return {
        "score": 1000 * whole.llf_obs.iloc[fitted:].mean(),
        "violations, %": 100 * np.mean(special.ndtr(whole.resid.iloc[fitted:]) < CHANCE),
        "converged, %": 100 * fit.converged,
        "jumps, %": 0.0 if label == "Gaussian" else 100 * len(fit.jump_dates()) / fitted,
    }


def report(name, samples, labels):
    fitted = DESIGNS[name].fitted
    tables = {
        label: pd.DataFrame([scored(label, *each, fitted) for each in samples]) for label in labels
    }
    rows = {}
    for label, table in tables.items():
        gains = table["score"] - tables[REFERENCE]["score"]
        rows[label] = {"gain": gains.mean(), "its error": gains.sem(), "median": gains.median()}
        rows[label] |= table.drop(columns="score").mean().to_dict()
    print(f"{name}, {len(samples)} assets\n{pd.DataFrame(rows).T.round(1)}\n", flush=True)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--bars", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    assets = [
        je.read_bars(path) if args.bars else je.read_prices(path).to_frame("close")
        for path in sorted(args.folder.glob("*.csv"))
    ]
    places = np.linspace(0, 1, len(assets))
    for name, design in DESIGNS.items():
        if args.bars and design.stale_share:
            continue
        labels = [REFERENCE, WITH_BARS] if args.bars else [REFERENCE, "Merton", "Gaussian"]
        if not (args.bars or design.stale_share):
            labels.append("fixed scale")
        samples = [sample(bars, design, place) for bars, place in zip(assets, places, strict=True)]
        report(name, list(filter(None, samples)), labels)


if __name__ == "__main__":
    main()
