"""`HestonHawkes` out of sample on many series, against `arch`'s EGARCH(1,1,1) with skew-t errors.

Each file in the folder holds the daily closes of one asset. Of its last 4,000 returns, the first
2,500 are fitted, and the rest are scored with no refit. The lead is the difference in log score per
1,000 days. A number of returns to `skip` moves that window back in time.

    python benchmarks/panel.py folder [skip]
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
from forecasts import PEERS, peer
from joblib import Parallel, delayed

import jumpest as je

FITTED, WINDOW, MIN_SCORED = 2500, 4000, 500


def window(path, skip=0):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", je.DataWarning)
        returns = je.log_returns(je.read_prices(path))
    return returns.iloc[: len(returns) - skip].iloc[-WINDOW:]


def study(returns):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        row, rival = {}, peer(PEERS["EGARCH skew-t"], returns, FITTED)[0]
    for factors in 1, 2:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = je.HestonHawkes(returns.iloc[:FITTED], factors=factors).fit()
            doubts = [type(warning.message).__name__ for warning in caught]
            scores = fit.append(returns.iloc[FITTED:]).llf_obs.iloc[FITTED:]
        row[factors, "lead"] = 1000 * (scores - rival).mean()
        row[factors, "jumps a year"] = fit.derived()["value"]["jumps_per_year"]
        row[factors, "doubts"] = " ".join(doubts + list(fit.bse.index[fit.bse.isna()]))
    return row


def main(folder, skip=0):
    series = {path.stem: window(path, int(skip)) for path in sorted(Path(folder).glob("*.csv"))}
    series = {name: r for name, r in series.items() if len(r) >= FITTED + MIN_SCORED}
    rows = Parallel(n_jobs=-1)(delayed(study)(returns) for returns in series.values())
    table = pd.DataFrame(rows, list(series))
    print(table.round(1).to_string())
    for factors in 1, 2:
        lead, clean = table[factors, "lead"], table[factors, "doubts"] == ""
        print(
            f"{factors} factors: mean lead {lead.mean():+.1f}, won {(lead > 0).sum()} of "
            f"{len(lead)}, no doubt on {clean.sum()}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
