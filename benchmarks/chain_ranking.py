"""Calibrate every family to one option chain, and rank them.

python benchmarks/chain_ranking.py CHAIN [family ...]
"""

import sys
import time
import warnings

import jumpest as je
from jumpest.pricing.calibration._families import FAMILIES

if __name__ == "__main__":
    chain = je.read_option_chain(sys.argv[1])
    print("| Family | Parameters | Price RMSE | Volatility RMSE | MAPE | Seconds | Warnings |")
    for family in sys.argv[2:] or FAMILIES:
        with warnings.catch_warnings(record=True) as caught:
            start, fit = time.process_time(), je.calibrate(chain, family, shrinkage=0)
        seconds = time.process_time() - start
        price = ((fit.quotes["model_price"] - fit.quotes["price"]) ** 2).mean() ** 0.5
        print(
            f"| `{family}` | {len(fit.params)} | {price:.2f} | {100 * fit.rmse:.2f} | "
            f"{fit.mape:.1%} | {seconds:.0f} | {' '.join(str(w.message) for w in caught)} |",
            flush=True,
        )
