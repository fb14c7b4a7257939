"""Record what a release promises: its signatures, and what its users may have stored.

    python tests/support/releases.py tests/fixtures/0.3

Run it with that release installed. `tests/test_releases.py` holds all later code to the record,
so this file uses the public interface alone.
"""

import inspect
import json
import lzma
import os
import pickle
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from cases import AFFINE, CLUSTERED
from measures import FAMILIES

import jumpest as je

OPTION = je.European([90.0, 105.0], 0.5)


def stored_things():
    """One of each kind of object that a user is handed, after some use has filled its caches."""
    returns = je.datasets.sp500_returns("2008-07-01", "2008-12-31")
    longer = je.datasets.sp500_returns("2007-07-01", "2009-06-30")
    times = je.Hawkes.simulate([0.5, 1.0, 1.6], 120, rng=0)
    stamps = pd.Timestamp("2020-01-06", tz="Europe/Paris") + pd.to_timedelta(times, "h").round("s")
    things = {name: getattr(je, name)(returns).fit() for name in ("Gaussian", "Merton", "Kou")}
    things |= {
        name: getattr(je, name)(returns).fit()
        for name in ("Heston", "Bates", "HKDE", "HawkesJumpDiffusion", "GammaOUHawkes")
    }
    kou = things["Kou"]
    things |= {
        "fixed": AFFINE["hawkes-normal"][0](returns.to_numpy()).fix(AFFINE["hawkes-normal"][1]),
        "applied": kou.apply(longer[:40]),
        "SESJD": je.SESJD(returns, n=20, volatility="rising").fit(fixed={"p_up": 0.4}),
        "SESJD-paper": je.SESJD(100 * returns, 2, 8, "paper", percent=True).fit(cov_type="robust"),
        "POTHawkes": je.POTHawkes(longer, 0.95).fit(),
        "POTHawkes-carma": je.POTHawkes(longer, 0.95, (2, 1)).fit(),
        "Hawkes": je.Hawkes(stamps, unit="h", ties="jitter", resolution="1s").fit(),
        "CARMAHawkes": je.CARMAHawkes(times, (2, 1), 120).fit(),
    }
    quick = {"draws": 12, "tune": 30, "chains": 2, "cores": 1, "rng": 0, "progress": False}
    posterior = je.Merton(returns).sample(**quick)
    things |= {"posterior": posterior, "posterior-events": je.Hawkes(times, 120).sample(**quick)}
    things |= {f"measure-{n}": je.RiskNeutral(p, rate=0.02) for n, p in FAMILIES.items()}
    things["measure-tilted"] = things["Bates"].to_risk_neutral(rate=0.02, esscher=-1.0)
    market, jumps = things["measure-heston"], je.detect_jumps(longer)
    rows = pd.MultiIndex.from_product([[90.0, 100.0, 110.0], [0.25, 1.0], ["call", "put"]])
    quotes = rows.to_frame(index=False, name=["strike", "maturity", "kind"])
    quotes["price"] = [market.price(je.European(*row), spot=100) for row in rows]
    quotes.to_csv("quotes.csv", index=False)
    chain = je.read_option_chain("quotes.csv", spot=100)
    Path("quotes.csv").unlink()
    things |= {
        "model": je.SESJD(returns),
        "model-heston": things["Heston"].model,
        "forecast": things["Heston"].forecast(3, cumulative=True),
        "forecast-chain": things["SESJD"].forecast(2),
        "forecast-posterior": posterior.forecast(2, draws=2),
        "measures-posterior": posterior.to_risk_neutral(rate=0.02, esscher=-1.0, draws=2),
        "backtest": kou.backtest(),
        "jumps": jumps,
        "ks": je.ks_gaps(jumps, simulations=19),
        "chain": chain,
        "calibration": je.calibrate(chain, "merton"),
        "bootstrap": je.bootstrap(things["Gaussian"], 3, rng=0),
        "clustering": je.clustering_test(things["CARMAHawkes"], 2, rng=0),
        "order": je.CARMAHawkes(times, end=120).select_order(1),
        "counts": things["CARMAHawkes"].count_moments(1.0),
        "table": je.fit_many(je.Gaussian, {"a": returns}),
        "comparison": je.compare([kou, things["Merton"]]),
        "summary": kou.summary(),
        "paths": FAMILIES["kou"].simulate_paths(3, rng=0),
        "monte-carlo": market.monte_carlo(OPTION, spot=100, paths=100, rng=0),
        "process": je.SESJD(returns, n=5).fix(CLUSTERED).process,
        "contract": je.Barrier(100, 1.0, 4, lower=80),
    }
    if je.__version__ != "0.1.0":
        things |= _added_in_release_two(returns, longer, times, kou)
    if je.__version__ not in ("0.1.0", "0.2.0"):
        things |= _added_in_release_three(longer, things)
    for thing in things.values():
        readings(thing)
    return things


def _added_in_release_two(returns, longer, times, kou):
    rng, later = np.random.default_rng(0), longer["2009":][:45]
    rv = (longer**2).ewm(span=5).mean() * rng.lognormal(-0.3, 0.3, len(longer))
    measures = pd.DataFrame({"rv": rv, "bv": rv * rng.lognormal(-0.05, 0.1, len(rv))})
    rare = je.HestonHawkes(returns).fit()
    measured = je.HestonHawkes(returns, realized=measures).fit()
    mixture = je.combine([rare, kou], "fitted")
    backtests = [mixture.backtest(later, horizon=2), kou.backtest(later, horizon=2, refit=30)]
    markets = pd.DataFrame(
        {"a": longer, "b": longer.shift().fillna(0) + rng.normal(0, 0.01, len(rv))}
    )
    contagion = je.Contagion(markets, decay="shared").fit()
    kinds = je.MultivariateHawkes(
        times, rng.choice(["a", "b"], len(times)), end=120, decay="shared"
    )
    bars = pd.date_range("2024-01-01", "2024-01-31", freq="30min")
    prices = pd.Series(100 * np.exp(rng.normal(0, 0.002, len(bars)).cumsum()), bars)
    return {
        "HestonHawkes": rare,
        "HestonHawkes-two": je.HestonHawkes(returns, 0.05, 2).fit(),
        "HestonHawkes-realized": measured,
        "model-realized": measured.model,
        "forecast-realized": measured.forecast(2),
        "mixture": mixture,
        "forecast-mixture": mixture.forecast(2),
        "backtest-mixture": backtests[0],
        "backtest-refitted": backtests[1],
        "comparison-forecasts": je.compare_forecasts(backtests),
        "measure-curves": rare.to_risk_neutral(rate={0.25: 0.01, 1: 0.02}, vix={30: 40, 93: 38}),
        "Hawkes-sessions": je.Hawkes(times, sessions=[(0, 60), (60, 120)]).fit(),
        "PowerLawHawkes": je.PowerLawHawkes(times, end=120, marks=rng.random(len(times))).fit(),
        "MultivariateHawkes": kinds.fit(),
        "POTHawkes-tails": je.POTHawkes(longer, 0.95, tails="separate").fit(),
        "Contagion": contagion,
        "forecast-contagion": contagion.forecast(2),
        "jumps-intraday": je.detect_jumps(je.log_returns(prices), method="lee_mykland"),
    }


def _bars_of(returns, rng):
    """Daily bars of Brownian bridges, whose volatility follows that of the returns."""
    steps = 50
    deviations = np.sqrt((returns**2).ewm(span=10).mean().to_numpy() / steps)[:, None]
    moves = deviations * rng.standard_normal((len(returns), steps))
    moves += (returns.to_numpy() - moves.sum(axis=1))[:, None] / steps
    prices = 100 * np.exp(moves.cumsum()).reshape(moves.shape)
    columns = {"open": prices[:, 0], "high": prices.max(axis=1), "low": prices.min(axis=1)}
    return pd.DataFrame(columns | {"close": prices[:, -1]}, returns.index)


def _added_in_release_three(returns, earlier):
    rng = np.random.default_rng(0)
    bars = _bars_of(returns, rng)
    index = 100 * np.sqrt(252 * (returns**2).ewm(span=20).mean()).clip(lower=0.1)
    dates = [*returns.index[30::40], pd.Timestamp("2009-07-02")]
    chosen = je.auto(bars).fit()
    parts = je.HestonHawkes(
        returns,
        scale="moving",
        implied=index,
        events={"earnings": dates},
        seasonality="week",
        covariates=pd.DataFrame({"x": rng.normal(size=len(returns))}, returns.index),
    ).fit()
    other = 0.6 * returns + rng.normal(0, 0.01, len(returns))
    assets = {"a": chosen, "b": je.HestonHawkes(other[1:], scale="moving").fit()}
    book = je.Portfolio(assets, {"a": 1e6, "b": -5e5}, n_jobs=1).fit()
    grid = pd.MultiIndex.from_product([[90.0, 95.0, 100.0, 105.0, 110.0], [0.25, 0.5, 1.0]])
    quotes = grid.to_frame(index=False, name=["strike", "maturity"])
    chains = {}
    for date, v0 in ("2024-01-05", 0.02), ("2024-04-19", 0.05):
        process = je.HestonProcess(v0=v0, kappa=2.0, theta=0.04, sigma_v=0.5, rho=-0.6)
        volatilities = je.RiskNeutral(process, rate=0.03).implied_volatility(
            quotes["strike"], quotes["maturity"], spot=100
        )
        chains[date] = quotes.assign(implied_volatility=volatilities)
    reports = {"earnings": (["2024-05-02", "2024-08-01"], "after", 0.045)}
    return {
        "auto": chosen,
        "model-auto": chosen.model,
        "forecast-auto": chosen.forecast(3, cumulative=True),
        "HestonHawkes-parts": parts,
        "forecast-parts": parts.forecast(3),
        "Kou-moving": je.Kou(returns, scale="moving").fit(),
        "backtest-position": chosen.backtest(position=-1e6),
        "backtest-own": je.Backtest.from_forecasts(returns, index.shift().bfill() / 700),
        "backtest-contagion": earlier["Contagion"].backtest(),
        "Portfolio": book,
        "model-portfolio": book.model,
        "forecast-portfolio": book.forecast(2, paths=2000),
        "stress": book.stress({"a": -0.05}, paths=2000),
        "measure-scaled": chosen.to_risk_neutral(rate=0.02, vix=30.0),
        "measure-events": je.RiskNeutral(process, rate=0.05, events=reports, as_of="2024-04-25"),
        "calibration-joint": je.calibrate(chains, "heston", spot=100, rate=0.03),
        "contract-vix": je.VIXOption(20.0, 0.25),
    }


def _numbers(value):
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    return np.nan_to_num(np.ravel(np.asarray(value, float))[-40:], nan=-99.0, posinf=99.0).tolist()


_READINGS = {
    "conf_int": lambda found: found(),
    "derived": lambda found: found(),
    "cov_params": lambda found: found(),
    "value_at_risk": lambda found: found(),
    "price": lambda found: found(OPTION, spot=100),
    "to_risk_neutral": lambda found: found(**_tilt(found)).price(OPTION, spot=100),
    "forecast": lambda found: _of_forecast(found(2)),
    "loglike": lambda found: found(CLUSTERED if len(found.__self__.param_names) > 5 else _HESTON),
}
_READINGS |= dict.fromkeys(
    [
        "params",
        "bse",
        "llf",
        "aic",
        "nobs",
        "resid",
        "smoothed",
        "draws",
        "variance",
        "frame",
        "tests",
        "sizes",
        "pvalue",
        "statistic",
        "quotes",
        "rmse",
        "table",
        "autocorrelation",
        "returns",
        "value",
        "stderr",
        "strike",
        "premia",
        "weights",
        "branching_matrix",
    ],
    lambda found: found,
)
_HESTON = AFFINE["heston"][1]


def _of_forecast(forecast):
    """That of events is a frame, and that of several markets has chances for variances."""
    if isinstance(forecast, pd.DataFrame):
        return forecast
    return forecast.variance if hasattr(forecast, "variance") else forecast.probability


def _tilt(method):
    return {} if hasattr(method.__self__, "rmse") else {"rate": 0.02, "esscher": -0.5}


def readings(thing):
    """Numbers that `thing` gives through its public members."""
    if isinstance(thing, pd.DataFrame):
        inner = readings(thing["result"].iloc[0]) if "result" in thing else {}
        return inner | {"table": _numbers(thing)}
    found = {}
    for name, read in _READINGS.items():
        try:
            if hasattr(thing, name):
                found[name] = _numbers(read(getattr(thing, name)))
        except je.ParameterError:  # Such as the premia of a measure that was never tilted.
            continue
    return found


def signature(function):
    """Each argument's name, kind and default. None for what is no plain callable."""
    if not callable(function) or isinstance(function, pd.DataFrame):
        return None
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    return [
        [a.name, a.kind.name, None if a.default is a.empty else repr(a.default)] for a in arguments
    ]


def members(thing):
    """The signature of each public member, but those that pandas and Python provide."""
    foreign = {*dir(tuple), *dir(Exception), *dir(pd.DataFrame)} if _borrows(thing) else set()
    names = [name for name in dir(thing) if not name.startswith("_") and name not in foreign]
    static = {name: inspect.getattr_static(thing, name, None) for name in names}
    routines = (classmethod, staticmethod, type(members))
    return {
        name: signature(getattr(thing, name)) if isinstance(member, routines) else None
        for name, member in static.items()
    }


def _borrows(thing):
    kind = thing if isinstance(thing, type) else type(thing)
    return issubclass(kind, tuple | Exception | pd.DataFrame)


def interface(things):
    """The signatures of the exported names, and the members of those and of `things`."""
    exported = {name: getattr(je, name) for name in je.__all__}
    found = {name: {"": signature(value)} for name, value in exported.items()}
    found["datasets"] = {n: signature(getattr(je.datasets, n)) for n in je.datasets.__all__}
    for name, value in exported.items():
        found[name] |= members(value) if isinstance(value, type) else {}
    return found | {f"a {n}": members(t) for n, t in things.items() if n != "summary"}


def command_flags():
    """The flags of each command."""
    found = {}
    for command in "fit", "report", "update":
        usage = subprocess.check_output(
            [sys.executable, "-m", "jumpest", command, "--help"],
            text=True,
            env=os.environ | {"COLUMNS": "10000"},
        )
        found[command] = sorted(set(re.findall(r"--[a-z][a-z-]*[a-z]|--[a-z]\b", usage)))
    return found


def main(folder):
    warnings.simplefilter("ignore", je.JumpestWarning)
    things, saved = stored_things(), {}
    for name, thing in things.items():
        if hasattr(thing, "save"):
            thing.save("saved.json")
            saved[name] = Path("saved.json").read_text(encoding="utf-8")
    Path("saved.json").unlink()
    stored = {"pickles": {n: pickle.dumps(t) for n, t in things.items()}, "files": saved}
    (folder / "stored.pickle.xz").write_bytes(lzma.compress(pickle.dumps(stored)))
    results = {n: t for n, t in things.items() if hasattr(t, "model") and hasattr(t, "bse")}
    models = {n: pickle.dumps(t.model) for n, t in results.items() if hasattr(t.model, "loglike")}
    (folder / "models.pickle.xz").write_bytes(lzma.compress(pickle.dumps(models)))
    for name, content in (
        ("interface", interface(things)),
        ("flags", command_flags()),
        ("readings", {name: readings(thing) for name, thing in things.items()}),
    ):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
