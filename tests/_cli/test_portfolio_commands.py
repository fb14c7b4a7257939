"""`jumpest fit`, `report` and `update` on a portfolio."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import allowing
from portfolio_cases import VALUES, normal_margins, simulated_returns
from scale_cases import bars_of

import jumpest as je
from jumpest._cli import main

BARS = {name: bars_of(column).round(4) for name, column in simulated_returns(300).items()}
LAST = 290
DATES = BARS["a"].index
# b starts late, and c has a holiday among the new rows.
BARS["b"] = BARS["b"][20:]
BARS["c"] = BARS["c"].drop(DATES[LAST + 2])
TABLE = pd.concat(BARS, axis=1).swaplevel(axis=1).rename_axis("date")
PRICES = TABLE["close"]
RETURNS = np.log(PRICES).apply(lambda column: column.dropna().diff())
POSITIONS = {"a": 1e6, "b": -4e5, "c": 2e5}


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.Series(POSITIONS, name="amount").to_csv("positions.csv")


def saved(**margins):
    margins = normal_margins(RETURNS[: LAST + 1]) | margins
    book = je.Portfolio(margins, POSITIONS).fix(VALUES)
    book.save("book.json")
    return book


def update(capsys, table, *flags):
    table.to_csv("new.csv")
    status = main(["update", "book.json", "new.csv", "--json", "--horizon", "1", *flags])
    out, err = capsys.readouterr()
    return json.loads(out) if status == 0 else err


def refusal(capsys, command):
    try:
        status = main(command.split())
    except SystemExit as stop:
        status = stop.code
    assert status in (1, 2)
    return capsys.readouterr().err


@pytest.mark.slow
def test_daily_runs_equal_one_append_and_a_second_run_changes_nothing(capsys):
    model = je.HestonHawkes(RETURNS["a"][1 : LAST + 1], 0.03, bars=BARS["a"], scale="moving")
    start = saved(a=model.fix(model._estimator.starts({})[0]))
    for row in range(LAST + 1, LAST + 5):
        report = update(capsys, TABLE[row - 2 : row + 1])
        assert (report["rows_added"], report["saved"]) == (1, "book.json")
        is_holiday = row == LAST + 2
        assert any("no return then for 'c'" in text for text in report["warnings"]) == is_holiday
    whole = start.append(RETURNS[LAST + 1 : LAST + 5], bars={"a": BARS["a"]})
    np.testing.assert_allclose(je.load("book.json").llf_obs, whole.llf_obs, rtol=1e-9)
    forecast = whole.forecast()
    assert report["risk"][0]["value_at_risk"] == pytest.approx(forecast.value_at_risk(), rel=1e-9)
    contributions = {asset["name"]: asset["contribution"] for asset in report["assets"]}
    assert contributions == pytest.approx(forecast.contributions().to_dict(), rel=1e-9)
    content = Path("book.json").read_bytes()
    again = update(capsys, TABLE[: LAST + 5], "--positions", "positions.csv", "--revise")
    assert (again["saved"], again["risk"]) == (None, report["risk"])
    assert Path("book.json").read_bytes() == content


def test_a_market_that_reports_late_catches_up(capsys):
    start = saved()
    table = PRICES[: LAST + 2]
    early = update(capsys, table.assign(b=table["b"][:-1]))
    assert len({asset["date"] for asset in early["assets"]}) == 2
    assert update(capsys, table)["warnings"] == []
    assert je.load("book.json").llf == pytest.approx(start.append(RETURNS[LAST + 1 :][:1]).llf)


def test_new_positions_are_saved_and_printed(capsys):
    expected = saved().with_positions({"b": -5000}).forecast().value_at_risk()
    Path("positions.csv").write_text('ticker,value\nB,"(5,000)"\nsold,0\n')
    PRICES[: LAST + 1].to_csv("new.csv")
    assert main(["update", "book.json", "new.csv", "--positions", "positions.csv"]) == 0
    text = capsys.readouterr().out
    assert "0 rows added, new positions. Saved to book.json." in text
    assert f"{expected:,.3f}" in text
    assert je.load("book.json").positions.tolist() == [0, -5000, 0]


def test_a_correction_needs_revise(capsys):
    start = saved()
    content = Path("book.json").read_bytes()
    prices = PRICES[: LAST + 2].copy()
    prices.loc[DATES[LAST], "b"] *= 1.005
    assert "For 'b': The file disagrees" in update(capsys, prices)
    assert "no prices for 'c'" in update(capsys, prices[["a", "b"]])
    assert "For 'a': The file starts on" in update(capsys, prices[-1:])
    assert "--positions" in update(capsys, prices, "--position", "5")
    assert "cannot use --implied" in update(capsys, prices, "--implied", "new.csv")
    assert "less extreme" in update(capsys, PRICES, "--level", "0.9999", "--horizon", "30")
    assert Path("book.json").read_bytes() == content
    assert update(capsys, prices, "--revise")["rows_revised"] == 1
    assert je.load("book.json").llf == pytest.approx(start.apply(je.log_returns(prices)).llf)


def test_a_withdrawn_last_price_does_not_count_twice(capsys):
    saved()
    prices = PRICES[: LAST + 2].assign(b=PRICES["b"].drop(DATES[LAST]))
    assert "the file has no return" in update(capsys, prices)
    update(capsys, prices, "--revise")
    returns = je.load("book.json").assets["b"].model.returns
    assert returns.sum() == pytest.approx(RETURNS["b"][: LAST + 2].sum())


def test_events_go_to_the_assets_that_have_them(capsys):
    dates = [*DATES[40:290:40], pd.Timestamp("2016-04-01")]
    saved(b=je.Gaussian(RETURNS["b"][: LAST + 1].dropna(), events={"earnings": dates}).fit())
    Path("dates.csv").write_text("symbol,date\na,2016-05-02\nb,2016-06-01\n")
    update(capsys, PRICES[: LAST + 2], "--events", "dates.csv")
    text = Path("book.json").read_text()
    assert ("2016-06-01" in text, "2016-05-02" in text) == (True, False)
    Path("dates.csv").write_text("symbol,date\na,2016-05-02\n")
    assert update(capsys, PRICES[: LAST + 3], "--events", "dates.csv")["rows_added"] == 1


@pytest.mark.slow
def test_a_fit_gives_each_asset_its_own_events_and_those_of_all(capsys):
    own = {"B": DATES[40:290:40], "other": DATES[50:290:40]}
    rows = [(name, date) for name, dates in own.items() for date in dates]
    pd.DataFrame(rows, columns=["symbol", "date"]).to_csv("earnings.csv", index=False)
    pd.Series(DATES[25:290:20], name="date").to_csv("fomc.csv", index=False)
    PRICES.to_csv("wide.csv")
    Path("positions.csv").write_text("a,1000\nb,2000\n")
    command = "fit wide.csv --positions positions.csv --save book.json --events earnings.csv"
    assert main([*command.split(), "--events", "fomc.csv"]) == 0
    assert "earnings.csv has no row for 'a'" in capsys.readouterr().out
    assets = je.load("book.json").assets
    assert [name for name in assets["a"].params.index if "effect" in name] == ["effect_fomc"]
    events = {"earnings": own["B"], "fomc": DATES[25:290:20]}
    expected = allowing(je.JumpestWarning, lambda: je.auto(PRICES["b"].dropna(), events=events))
    assert assets["b"].llf == pytest.approx(expected.loglike(assets["b"].params))


@pytest.mark.slow
def test_the_fits_dates_tell_the_day_from_the_month(capsys):
    je.Portfolio(normal_margins(RETURNS[:"2016-02-03"]), POSITIONS).fix(VALUES).save("book.json")
    prices = PRICES["2016-02-01":"2016-02-05"]
    report = update(capsys, prices.set_axis(prices.index.strftime("%d/%m/%Y")))
    assert (report["date"], report["rows_added"]) == ("2016-02-05", 2)


@pytest.mark.slow
def test_a_market_that_will_be_closed_is_named(capsys):
    prices = je.datasets.sp500()["2014":"2018-07-03"].to_frame("a")
    days = pd.bdate_range("2014-01-02", "2018-07-03", name="date")
    noise = np.random.default_rng(0).normal(0, 0.01, len(days))
    prices = prices.reindex(days).assign(b=100 * np.exp(noise.cumsum()))
    margins = normal_margins(np.log(prices).apply(lambda column: column.dropna().diff()))
    book = je.Portfolio(margins, {"a": 1e6, "b": 1e3}).fix(VALUES)
    book.save("book.json")
    assert update(capsys, prices[-5:])["closed"] == ["a"]
    assert main(["update", "book.json", "new.csv", "--horizon", "1"]) == 0
    assert "leaves out 'a', whose market" in capsys.readouterr().out
    assert "leaves out 'a', whose market" in repr(book.forecast(paths=1024))
    assert "leaves out" not in repr(book.forecast(2, paths=1024))


@pytest.mark.slow
def test_a_second_refit_changes_nothing(capsys):
    saved(**{name: je.Gaussian(RETURNS[name][: LAST + 1].dropna()).fit() for name in BARS})
    first, second = (update(capsys, PRICES, "--refit") for _ in range(2))
    assert (first["refitted"], second["refitted"], second["saved"]) == (True, False, None)
    assert second["risk"] == first["risk"]


@pytest.mark.parametrize(
    ("command", "error"),
    [
        ("report wide.csv", "give their amounts with --positions FILE"),
        ("fit long.csv", "give their amounts with --positions FILE"),
        ("report wide.csv long.csv", "several files of prices need --positions"),
        ("report wide.csv --position positions.csv", "use --positions"),
        ("report wide.csv --positions 1e6", "use --position"),
        ("report wide.csv --positions positions.csv --position 5", "is for one asset"),
        ("report wide.csv --positions other.csv", "no prices for 'd'. The assets there"),
        ("report long.csv --positions other.csv", "with no position are 'c', 'b'"),
        ("report book.json --positions other.csv", "has a position in 'd'"),
        ("report wide.csv --positions positions.csv --output positions.csv", "not overwrite"),
        ("fit wide.csv --positions positions.csv --save positions.csv", "not overwrite"),
        ("fit wide.csv --positions positions.csv --model kou", "leave out --model"),
        ("fit wide.csv --positions doubt.csv", "Pass --positions-decimal . or"),
        ("update book.json wide.csv --positions other.csv --output other.csv", "is read"),
        ("fit wide.csv --positions positions.csv --events others.csv", "has the events of 'd'"),
        ("update wide.csv book.json", "the saved fit comes first"),
        ("report wide.csv --positions positions.csv --output book.pdf", "Name it book.html"),
        ("update one.json wide.csv --positions positions.csv", "the fit of one asset"),
    ],
)
def test_mistakes_are_refused_before_any_fit(capsys, command, error):
    saved().assets["a"].save("one.json")
    PRICES.to_csv("wide.csv")
    Path("others.csv").write_text("symbol,date\nd,2016-05-02\n")
    pd.concat(BARS, names=["symbol", "date"]).sort_index(level=1).to_csv("long.csv")
    Path("other.csv").write_text("a,1\nd,2\n")
    Path("doubt.csv").write_text("a;1.500\n")
    assert error in refusal(capsys, command)


@pytest.mark.slow
def test_a_table_is_fitted_as_auto_fits_each_asset(capsys):
    TABLE.to_csv("table.csv")
    Path("positions.csv").write_text("c,2e5\nb,-4e5\n")
    command = "fit table.csv --positions positions.csv --save book.json --jobs 2"
    assert main(command.split()) == 0
    assert "For 'b': Read 280 values" in capsys.readouterr().out
    margins = {name: allowing(je.JumpestWarning, je.auto(BARS[name]).fit) for name in "cb"}
    model = je.Portfolio(margins, {"c": 2e5, "b": -4e5})
    book = allowing(je.JumpestWarning, je.load, "book.json")
    assert book.llf == pytest.approx(allowing(je.JumpestWarning, model.fit).llf)
    assert book.positions.equals(model.positions)


@pytest.mark.slow
def test_files_of_prices_give_a_page_with_each_warning_once(capsys):
    for name, bars in BARS.items():
        bars[: DATES[LAST + 2]].to_csv(f"{name}.csv")
    assert main(["report", "a.csv", "b.csv", "c.csv", "--positions", "positions.csv"]) == 0
    printed = capsys.readouterr()
    assert printed.out == "portfolio.html\n"
    page = html.unescape(Path("portfolio.html").read_text(encoding="utf-8"))
    assert "Read 3 positions" in page
    assert "no return then for 'c'" in printed.err
    assert page.count("no return then for 'c'") == 1
    assert "nearly flat" in printed.err
    assert "nearly flat" not in page.partition("On the fit")[0]
    assert not re.search("--fixed|fixed=", printed.err + page)


@pytest.mark.slow
def test_a_saved_portfolio_is_reported_with_other_positions():
    saved()
    content = Path("book.json").read_bytes()
    Path("other.csv").write_text("a,7654000\n")
    assert main(["report", "book.json", "--positions", "other.csv"]) == 0
    assert "7,654,000" in Path("book.html").read_text(encoding="utf-8")
    assert Path("book.json").read_bytes() == content


@pytest.mark.slow
def test_assets_that_share_no_dates_are_refused(capsys):
    PRICES.assign(a=PRICES["a"][:150], b=PRICES["b"][150:]).to_csv("wide.csv")
    assert "share 0 dates" in refusal(capsys, "report wide.csv --positions positions.csv")
