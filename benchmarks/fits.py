"""Log-likelihoods of SESJD on real series, and what the defaults cost.

python benchmarks/fits.py
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import nasdaq, wti

import jumpest as je

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from twins import continuous_loglike


def doubling(result):
    model = result.model
    longer = je.SESJD(
        model.returns, model.m, 2 * model.n, volatility=model.volatility, timing=model.timing
    )
    return longer.loglike(result.params) - result.llf


def describe(result):
    volatility = result.derived()["value"].get("volatility", result.params["sigma"])
    row = {"llf": result.llf, "volatility": volatility}
    if getattr(result.model, "scheme", None) == "exact":
        row |= {"n": result.model.n, "doubling": doubling(result)}
        row["jumps a day"] = result.derived().loc["jumps_per_year", "value"] / 252
        row["no error"] = " ".join(result.bse.index[result.bse.isna()])
    return row


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.infer_objects().round(3).to_string()}", flush=True)


def main():
    warnings.simplefilter("ignore", je.JumpestWarning)
    sample = je.datasets.sp500_returns("2007-06-19", "2017-05-22")
    models = {kind.__name__: kind(sample) for kind in (je.Gaussian, je.Merton, je.Kou)}
    for options in (
        {"scheme": "paper"},
        {"m": 5, "n": 35},
        {"m": 5, "n": 35, "timing": "average"},
        {},
        {"timing": "start"},
        {"volatility": "rising"},
        {"min_jump": 1.0},
        {"min_jump": 0, "n": 80},
        {"min_jump": 0, "n": 160},
    ):
        models[str(options)] = je.SESJD(sample, **options)
    fits = {name: model.fit() for name, model in models.items()}
    rows = {name: describe(result) for name, result in fits.items()}
    for name, result in fits.items():
        if "n" in rows[name] and result.model.volatility == "constant" and result.model.min_jump:
            chain = result.model.m, result.model.n
            rows[name]["continuous"] = continuous_loglike(result.params.to_dict(), sample, *chain)
    show(f"S&P 500, 2007 to 2017 (volatility {sample.std() * np.sqrt(252):.3f})", rows)

    others = {
        "S&P 500, 1999 to 2006": je.datasets.sp500_returns(end="2006"),
        "S&P 500, 2012 to 2018": je.datasets.sp500_returns("2012"),
        "S&P 500, 1999 to 2018": je.datasets.sp500_returns(),
        "NASDAQ, 1999 to 2008": je.log_returns(nasdaq.load()["Adj Close"])[:"2008"],
        "WTI, 1986 to 1995": je.log_returns(wti.load().iloc[:, 0].dropna())[:"1995"],
        "VIX, 2014 to 2018": je.log_returns(je.datasets.vix()),
    }
    show(
        "The defaults on other series",
        {
            name: describe(je.SESJD(r).fit()) | {"sample": r.std() * np.sqrt(252)}
            for name, r in others.items()
        },
    )


if __name__ == "__main__":
    main()
