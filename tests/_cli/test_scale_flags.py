import re
import shlex

import numpy as np
import pandas as pd
import pytest
from cases import allowing

import jumpest as je
from jumpest._cli import main

DATES = pd.bdate_range("2020-01-01", periods=600, name="date")
# The news comes after the close of these days.
NEWS = DATES[10::30]
SPLIT = 420


@pytest.fixture
def market(tmp_path, monkeypatch):
    """Returns that follow an index, a covariate and events, with all four in files."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    index = pd.Series(20 * np.exp(0.4 * np.sin(np.arange(600) / 25)), DATES, name="close")
    flow = pd.Series(rng.integers(-2, 3, 600), DATES, name="flow", dtype=float)
    scale = (index / 20 * np.exp(0.2 * flow) * np.where(DATES.isin(NEWS), 4, 1)).shift().bfill()
    returns = (0.01 * scale * rng.standard_normal(600)).rename("return")
    returns.to_csv("returns.csv")
    index.to_csv("index.csv")
    flow.to_csv("flow.csv")
    events = pd.DataFrame({"symbol": "AAA", "date": NEWS, "timing": "AMC"})
    others = events.assign(symbol="BBB", date=NEWS + pd.Timedelta(days=7))
    pd.concat([others, events[::-1]]).to_csv("earnings.csv", index=False)
    return returns, {"implied": index, "covariates": flow, "events": {"earnings": (NEWS, "after")}}


@pytest.fixture
def run(market, capsys):
    def run(flags, status=0, command="fit returns.csv --returns --model gaussian"):
        assert main(shlex.split(f"{command} {flags}")) == status
        printed = capsys.readouterr()
        return " ".join(printed.out.split()), printed.err

    return run


ALL = "--events earnings.csv --events-symbol AAA --implied index.csv --covariates flow.csv"
COMPARE = "compare returns.csv --returns --models gaussian"


def test_a_fit_is_that_of_the_library_and_has_every_output(run, market):
    returns, inputs = market
    outputs = "--jump-dates --save fit.json --plot fit.png --export q.json"
    out, err = run(f"{ALL} --seasonality Week {outputs}")
    expected = je.Gaussian(returns, seasonality="week", **inputs).fit()
    pd.testing.assert_series_equal(je.load("fit.json").params, expected.params, atol=1e-6)
    assert "For --events: Read 20 events 'earnings'" in out
    assert "For --implied: Read 600 values" in out
    assert "For --covariates: Read 600 rows" in out
    assert isinstance(je.load("q.json"), je.RiskNeutral)
    for text in out, err:
        assert "the pricing measure holds the scale still" in text
    assert "result.scale" not in out


def test_the_symbol_of_the_prices_chooses_the_events(run, market):
    assert "--events-symbol BBB" in run("--events earnings.csv", 1)[1]
    market[0].to_frame().assign(symbol="AAA").to_csv("returns.csv")
    assert "Symbol: 'AAA'" in run("--events earnings.csv --symbol AAA")[0]
    assert "Symbol: 'BBB'" in run("--events earnings.csv --symbol AAA --events-symbol BBB")[0]
    NEWS.to_series().to_csv("dates.csv", index=False)
    assert "leave out --events-symbol" in run("--events dates.csv --events-symbol AAA", 1)[1]


def test_files_with_one_name_are_pooled(run):
    DATES[11::60].to_series().to_csv("a=1.csv", index=False)
    DATES[41::60].to_series().to_csv("b.csv", index=False)
    assert "Periods with news: 20" in run("--events news=a=1.csv --events news=b.csv")[0]
    assert "Periods with a=1: 10" in run("--events a=1.csv")[0]


@pytest.mark.parametrize("name", ["vote", "a vote on the interest rate"])
def test_the_remedy_for_few_events(run, name):
    DATES[[101, 251]].to_series().to_csv("vote.csv", index=False)
    events = f"--events '{name}=vote.csv'"
    (remedy,) = re.findall(r"pass (--fixed .*?0\.69\"?)\.", run(events)[0])
    assert "very uncertain" not in run(f"{events} {remedy} --save fit.json")[0]
    assert je.load("fit.json").params[f"effect_{name}"] == 0.69
    out, _ = run(events, command=COMPARE)
    assert "very uncertain" in out
    assert "fixed" not in out


def test_each_file_has_its_own_flags(run, market):
    pd.Series(["03/02/2020", "04/05/2020"]).to_csv("votes.csv", index=False, header=False)
    _, err = run("--events votes.csv --dayfirst", 1)
    assert "--events-dayfirst or --no-events-dayfirst" in err
    assert "from 2020-02-03 to 2020-05-04" in run("--events votes.csv --events-dayfirst")[0]
    index = market[1]["implied"]
    pd.DataFrame({"vix": index, "vxn": index**2}).to_csv("two.csv")
    assert "Name one with --implied-column," in run("--implied two.csv", 1)[1]
    assert "effect_implied" in run("--implied two.csv --implied-column vix")[0]
    assert "Leave one of them out" not in run("--covariates two.csv --covariate-column 3")[1]
    assert "--covariates-sheet is for" in run("--covariates two.csv --covariates-sheet A", 1)[1]


def test_the_remedy_for_a_late_start(run, market):
    index = market[1]["implied"]
    index[100:].to_csv("late.csv")
    pd.DataFrame({"flow": market[1]["covariates"], "vix": index[100:]}).to_csv("both.csv")
    for flags, subject in ("--implied late.csv", "index"), ("--covariates both.csv", "'vix'"):
        _, err = run(flags, 1)
        assert f"{subject} starts on 2020-05-20" in err
        (remedy,) = re.findall(r"--start [\d-]+", err)
        out, err = run(f"{flags} {remedy}")
        assert "No. Observations: 500" in out
        assert not err


def test_the_remedy_for_a_missing_covariate(run, market):
    returns, inputs = market
    flow = inputs["covariates"].mask(DATES[50] == DATES)
    flow.to_csv("flow.csv")
    assert "--missing drop" in run("--covariates flow.csv", 1)[1]
    run("--covariates flow.csv --start 2020-06-01")
    run("--covariates flow.csv --missing drop --save fit.json")
    expected = je.Gaussian(returns, covariates=flow.ffill()).fit()
    assert je.load("fit.json").llf == pytest.approx(expected.llf)


def test_a_covariate_that_ends_early_does_not_cut_the_others(run, market):
    returns, inputs = market
    frame = pd.DataFrame({"flow": inputs["covariates"], "vix": inputs["implied"][:300]})
    frame.to_csv("both.csv")
    (warning,) = run("--covariates both.csv --save fit.json")[1].splitlines()
    assert "'vix' ends on" in warning
    expected = je.Gaussian(returns, covariates=frame.ffill()).fit()
    assert je.load("fit.json").llf == pytest.approx(expected.llf)


def test_a_cycle_that_the_bars_cannot_show(run):
    _, err = run("--seasonality day", 1)
    assert "The cycle of --seasonality day holds only one bar. Use --seasonality week." in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--events-symbol AAA", "--events-symbol needs --events"),
        ("--covariate-column x", "--covariate-column needs --covariates"),
        ("--no-implied-dayfirst", "--implied-dayfirst needs --implied"),
        ("--seasonality 5", "a length such as 8h"),
        ("--events =a.csv", "is not FILE or NAME=FILE"),
        ("--events x=a.csv --save a.csv", "must not overwrite"),
    ],
)
def test_flags_that_cannot_work_are_refused(capsys, flags, message):
    with pytest.raises(SystemExit):
        main(["fit", *flags.split()])
    assert message in capsys.readouterr().err


def test_later_returns_are_forecast_with_what_was_known(run, market):
    returns, inputs = market
    out, err = run(f"{ALL} --seasonality week --scale moving", command=COMPARE)
    # This fit has seen nothing that is dated after its last return.
    early = {name: inputs[name][:SPLIT] for name in ("implied", "covariates")}
    early["events"] = {"earnings": (NEWS[DATES[SPLIT] > NEWS], "after")}
    fit = je.Gaussian(returns[:SPLIT], scale="moving", seasonality="week", **early).fit()
    assert f"gaussian {fit.llf:.1f}" in out
    assert f"gaussian {fit.backtest(returns[SPLIT:], **inputs).log_score:.4f}" in out
    assert "EGARCH was not given --implied, --events, --seasonality or --covariates" in out
    assert not err


@pytest.mark.parametrize("command", [COMPARE, "fit returns.csv --returns --model gaussian"])
def test_inputs_that_end_among_the_later_returns(run, market, command):
    market[1]["implied"][:500].to_csv("index.csv")
    market[1]["covariates"].drop(DATES[450:480]).to_csv("flow.csv")
    DATES[11:480:30].to_series().to_csv("news.csv", index=False)
    _, err = run("--events news.csv --implied index.csv --covariates flow.csv", command=command)
    assert "Pass --implied with the later values." in err
    assert "'flow' has no value between" in err
    assert "Pass --events with the later dates." in err


def test_intraday_returns_and_events_on_two_clocks(run):
    days = pd.bdate_range("2024-01-08", periods=30)
    times = pd.DatetimeIndex([day + pd.Timedelta(hours=h) for day in days for h in range(10, 17)])
    times = times.tz_localize("America/New_York").rename("date")
    noise = np.random.default_rng(1).standard_normal(len(times))
    returns = pd.Series(0.003 * noise, times, name="return")
    returns.to_csv("returns.csv")
    news = times[4::21] - pd.Timedelta(minutes=30)
    news.tz_localize(None).to_series().to_csv("local.csv", index=False)
    news.to_series().to_csv("news.csv", index=False)
    assert "those of local.csv have no zone" in run("--events local.csv")[1]
    run("--events news.csv --save fit.json")
    fit = allowing(je.JumpestWarning, je.load, "fit.json")
    assert (fit.scale.index[fit.scale["news"] != 1] == times[4::21]).all()
