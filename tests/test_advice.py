"""Every argument that a message advises exists, and taking the advice gives the right answer."""

import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import allowing
from measures import DOUBLE, FAMILIES

import jumpest as je
from jumpest._cli import main

SOURCES = sorted(Path(je.__file__).parent.rglob("*.py"))
# Values that a repr, a summary or a saved frequency shows, which advise nothing.
SHOWN = {"months", "llf", "nobs", "pvalue", "statistic", "scaled_statistic"}
HESTON = je.RiskNeutral(FAMILIES["heston"], rate=0.03)


def test_each_advised_argument_belongs_to_a_public_call():
    accepted, advised = set(), {}
    for path in SOURCES:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                node.value = node.value.partition("Examples\n")[0]
            if isinstance(node, ast.FunctionDef) and not re.match(r"_[a-z]", node.name):
                accepted |= {argument.arg for argument in node.args.args + node.args.kwonlyargs}
            elif isinstance(node, ast.Constant) and " " in str(node.value)[:200]:
                advised |= dict.fromkeys(re.findall(r" ([a-z_]{3,})=", str(node.value)), path.name)
    for kind in filter(inspect.isclass, vars(je).values()):
        accepted |= set(getattr(kind, "__dataclass_fields__", ()))
    assert len(advised) > 30
    assert {n: file for n, file in advised.items() if n not in accepted | SHOWN} == {}


def refused(advice, function, *arguments, **options):
    """Check that the call is refused with `advice`."""
    with pytest.raises((je.DataError, je.ParameterError), match=advice):
        function(*arguments, **options)


@pytest.fixture(scope="module")
def normal(sample):
    return je.Gaussian(sample[:1000]).fit()


@pytest.mark.parametrize("method", ["apply", "append", "backtest"])
def test_new_returns_in_percent_or_with_a_hole(normal, sample, method):
    call, new = getattr(normal, method), sample[1000:1400]
    score = "log_score" if method == "backtest" else "llf"
    refused("percent=True", call, 100 * new)
    assert getattr(call(100 * new, percent=True), score) == pytest.approx(getattr(call(new), score))
    holed = new.mask(new.index == new.index[7])
    refused("missing='drop'", call, holed)
    with pytest.warns(je.DataWarning, match="span 2 sessions"):
        results = call(holed.dropna()), call(holed, missing="drop")
    assert getattr(results[1], score) == pytest.approx(getattr(results[0], score))


def test_other_bars_go_to_apply(normal, sample):
    weekly = sample[1000:].resample("W").sum()
    refused(r"Use apply\(\)", normal.append, weekly)
    assert normal.apply(weekly).model.periods_per_year == 52


def test_irregular_dates_in_a_batch_and_in_detection(sample):
    sparse = sample.iloc[np.random.default_rng(0).choice(2500, 800, replace=False)].sort_index()
    (error,) = allowing(je.JumpestWarning, je.fit_many, je.Gaussian, {"a": sparse})["error"]
    assert "periods_per_year=" in error
    table = allowing(
        je.JumpestWarning, je.fit_many, je.Gaussian, {"a": sparse}, periods_per_year=252
    )
    assert table["sigma"].item() == pytest.approx(sparse.std(ddof=0) * 252**0.5, rel=1e-4)
    refused("window=", allowing, je.DataWarning, je.detect_jumps, sparse, "lee_mykland")
    assert len(allowing(je.DataWarning, je.detect_jumps, sparse, "lee_mykland", window=16))


def test_rolling_fits_pass_on_a_doubt_about_the_clock(sample):
    thinned = sample[np.random.default_rng(0).random(2500) < 0.8]
    with pytest.warns(je.JumpestWarning) as caught:
        je.fit_rolling(je.Gaussian, thinned, 1900, 500)
    assert any("pass periods_per_year=252" in str(warning.message) for warning in caught)
    table = je.fit_rolling(je.Gaussian, thinned, 1900, 500, periods_per_year=252)
    assert table["sigma"].iloc[0] == pytest.approx(thinned[:1900].std(ddof=0) * 252**0.5, rel=1e-4)


def test_a_batch_takes_the_start_that_its_warnings_advise(sample):
    fit = je.Kou(sample).fit()
    table = je.fit_many(je.Kou, {"a": sample}, start_params=fit.params)
    assert table["llf"].item() == pytest.approx(fit.llf, abs=1e-3)
    refused("start_params has", je.fit_rolling, je.Kou, sample, 2400, start_params={"sigmas": 1})


def test_interest_is_no_dead_end_for_detection():
    rates = 0.03 + 0.001 * np.random.default_rng(0).standard_normal(500).cumsum().clip(-20, 20)
    rates[100] = 0.2
    with pytest.warns(je.DataWarning, match="could be interest"):
        assert je.detect_jumps(rates / 252, "iterative").flags[100]
    refused("log_returns", je.detect_jumps, 100 * np.exp(rates.cumsum() / 252))


def test_events_outside_a_window():
    values = {"baseline": 1.0, "excitation": 1.0, "decay": 3.0}
    times = je.Hawkes.simulate(values, 60, rng=0)
    early, late = times[times <= 30], times[times > 30]
    result, whole = je.Hawkes(early, 30).fix(values), je.Hawkes(times, 60).fix(values)
    refused("Leave out the events up to then, or use apply", result.append, times, 60)
    assert result.append(late, 60).llf == pytest.approx(whole.llf)
    assert result.apply(times, 60).llf == pytest.approx(whole.llf)
    refused("Move end=", result.append, late, 40)
    refused("Move start=", result.apply, times, 60, start=30)
    for method, given in (result.apply, times), (result.append, late):
        refused("ties='merge'", method, given.repeat(2), 60)
        assert method(given.repeat(2), 60, ties="merge").llf == pytest.approx(whole.llf)


def quotes(measure, kinds, maturities=(0.25, 0.5, 1.0)):
    rows = pd.MultiIndex.from_product([[85.0, 95, 100, 105, 115], maturities, kinds])
    frame = rows.to_frame(index=False, name=["strike", "maturity", "kind"])
    prices = [measure.price(je.European(*row), spot=100) for row in rows]
    return frame.assign(price=prices)


def test_calls_alone_need_a_spot_and_a_rate():
    calls = quotes(HESTON, ["call"])
    refused("Pass spot= and rate=", je.calibrate, calls, "heston")
    fit = je.calibrate(calls, "heston", spot=100, rate=0.03)
    assert fit.params["kappa"] == pytest.approx(3.0, rel=1e-3)
    refused("leave out rate", je.calibrate, fit.quotes, "heston", spot=100, rate=0.03)
    assert je.calibrate(fit.quotes, start=fit).params["kappa"] == pytest.approx(3.0, rel=1e-3)


def test_a_stale_spot_in_the_bridge_and_in_calibration():
    physical = FAMILIES["kou"]
    market = quotes(je.RiskNeutral.from_physical(physical, rate=0.03, esscher=-2), ["call", "put"])
    with pytest.warns(je.DataWarning, match="Check that spot="):
        je.RiskNeutral.from_physical(physical, rate=0.03, quotes=market, spot=104)
    tilt = je.RiskNeutral.from_physical(physical, rate=0.03, quotes=market).esscher
    assert tilt == pytest.approx(-2, abs=1e-5)
    with pytest.warns(je.DataWarning, match="Check that spot="):
        je.calibrate(market, "black_scholes", spot=104, rate=0.03)
    assert allowing(je.IdentificationWarning, je.calibrate, market, "kou", spot=104).rmse < 1e-5


def test_one_expiry_with_the_advised_parameters_held():
    market, truth = quotes(HESTON, ["call", "put"], [0.5]), HESTON.params
    with pytest.warns(je.IdentificationWarning) as caught:
        je.calibrate(market, "heston")
    held = re.search(r"hold (.*) with fixed=", str(caught[0].message))[1].split(" and ")
    fit = je.calibrate(market, "heston", fixed=truth[held].to_dict())
    assert fit.params[["sigma_v", "rho"]].tolist() == pytest.approx([0.8, -0.6], rel=1e-3)


def test_an_explosive_process_crosses_the_bridge_with_a_tilt():
    wild = je.HawkesJumpProcess(mu=0.1, sigma=0.1, baseline=1, excitation=3, decay=2, jumps=DOUBLE)
    refused("Pass esscher=", je.RiskNeutral.from_physical, wild, rate=0.0)
    pricing = allowing(
        je.StationarityWarning, je.RiskNeutral.from_physical, wild, rate=0.0, esscher=-1.0
    ).process
    measure = allowing(je.StationarityWarning, je.RiskNeutral, pricing, rate=0.0)
    refused("mu= too", measure.to_physical, esscher=-1.0)
    back = measure.to_physical(esscher=-1.0, mu=0.1)
    assert back.params.tolist() == pytest.approx(wild.params.tolist())


def test_lower_levels_find_jumps():
    calm = np.random.default_rng(0).uniform(-0.02, 0.02, 500)
    refused("levels=0.95", je.POTHawkes, calm, 0.999)
    assert len(je.POTHawkes(calm, levels=0.95).jumps) > 10


def test_the_paper_scheme_is_not_advised_to_its_own_users(sample):
    with pytest.warns(je.JumpestWarning) as caught:
        je.SESJD(sample[:600], 1, 3, "paper", min_jump=3).fit(fixed={"decay": 20})
    (message, *_) = [str(w.message) for w in caught if "min_jump" in str(w.message)]
    assert message.endswith("For larger jumps in this model, raise min_jump.")


def test_the_command_does_not_advise_its_flags_for_a_chain(tmp_path, capsys):
    quotes(HESTON, ["call"]).to_csv(tmp_path / "calls.csv", index=False)
    flags = ["--export", str(tmp_path / "q.json"), "--quotes", str(tmp_path / "calls.csv")]
    assert main(["fit", "--model", "kou", *flags]) == 1
    message = capsys.readouterr().err
    assert "read_option_chain" in message and "--rate" not in message
    chain = je.read_option_chain(tmp_path / "calls.csv", spot=100, rate=0.03)
    assert len(chain.quotes) == 15
