"""Calibrate to options on the S&P 500 and on the VIX together, and to the former alone.

    python benchmarks/spx_and_vix.py SPX_FILE VIX_FILE [--models heston heston_hawkes]

Each file has the columns years, strike, forward, iv_bid and iv_ask. The quotes are the mids from
two weeks to a year, with deltas from 5% to 95%. Errors are root mean squares, in points.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import special

import jumpest as je
from jumpest.pricing.calibration._vix_quotes import with_model_columns
from jumpest.pricing.engines._events import NO_EVENTS


def read_smiles(path):
    frame = pd.read_csv(path).rename(columns={"years": "maturity"})
    frame["implied_volatility"] = (frame["iv_bid"] + frame["iv_ask"]) / 2
    deviation = frame["implied_volatility"] * np.sqrt(frame["maturity"])
    delta = special.ndtr(np.log(frame["forward"] / frame["strike"]) / deviation + deviation / 2)
    kept = frame["maturity"].between(14 / 365, 1) & delta.between(0.05, 0.95)
    return frame.loc[kept, ["strike", "maturity", "forward", "implied_volatility"]]


def root_mean_square(errors):
    return np.sqrt((errors**2).mean())


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("spx")
    parser.add_argument("vix")
    parser.add_argument("--models", nargs="+", default=["heston", "heston_hawkes"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    spx = read_smiles(args.spx).assign(discount=1.0)
    vix = read_smiles(args.vix)
    rows = {}
    for model in args.models:
        for label, quotes in ("SPX alone", None), ("both", vix):
            began = time.process_time()
            fit = je.calibrate(spx, model, vix_quotes=quotes)
            seconds = time.process_time() - began
            priced = with_model_columns(vix, fit.process, NO_EVENTS)
            options = priced["model_volatility"].fillna(0) - priced["implied_volatility"]
            futures = (priced["model_forward"] - priced["forward"]).groupby(vix["maturity"]).first()
            rows[model, label] = {
                "SPX": 100 * fit.rmse,
                "VIX options": 100 * root_mean_square(options),
                "VIX futures": root_mean_square(futures),
                "seconds": seconds,
                "converged": float(fit.converged),
            }
    print(
        f"{len(spx)} and {len(vix)} quotes. Mean VIX volatility:", vix["implied_volatility"].mean()
    )
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
