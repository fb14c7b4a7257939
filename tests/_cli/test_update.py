"""`jumpest update`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scale_cases import bars_of, calendar_returns, persistent

import jumpest as je
from jumpest._cli import main

_RETURNS, EVENTS = calendar_returns(400)
BARS = bars_of(_RETURNS).round(4).rename_axis("date")
RETURNS = je.log_returns(BARS["close"])
INDEX = (20 * np.exp(persistent(BARS.index, deviation=0.05))).round(2).rename("vix")
LAST = 380


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(model=je.Gaussian, **options):
    result = model(RETURNS[:LAST], **options).fit()
    result.save("fit.json")
    return result


def update(capsys, table, *flags):
    table.to_csv("new.csv")
    status = main(["update", "fit.json", "new.csv", "--json", *flags])
    out, err = capsys.readouterr()
    return json.loads(out) if status == 0 else err


def test_it_adds_saves_and_forecasts(capsys):
    start = saved(scale="moving", events={"earnings": EVENTS})
    report = update(capsys, BARS[LAST : LAST + 4], "--position", "-1e6", "--horizon", "5")
    expected = start.append(RETURNS[LAST : LAST + 3])
    assert je.load("fit.json").llf == expected.llf
    loss = expected.forecast(5, cumulative=True).value_at_risk(0.99, position=-1e6)
    assert [row["value_at_risk"] for row in report["risk"]] == loss.iloc[0, [0, 4]].tolist()
    assert (report["date"], report["rows_added"], report["warnings"]) == ("2016-06-23", 3, [])
    assert report["events"] == [{"name": "earnings", "date": "2016-07-14", "step": 15}]
    assert main(["update", "fit.json", "new.csv"]) == 0
    assert "0 rows added. Nothing changed." in capsys.readouterr().out


@pytest.mark.parametrize("flags", [[], ["--refit"], ["--refit", "--revise"]])
def test_a_second_run_changes_nothing(capsys, flags):
    saved(events=EVENTS[:-1], covariates=INDEX[: LAST + 1])
    INDEX.to_csv("vix.csv")
    pd.DataFrame({"date": EVENTS}).to_csv("events.csv", index=False)
    flags = [*flags, "--events", "events.csv", "--covariates", "vix.csv"]
    first = update(capsys, BARS, *flags)
    content = Path("fit.json").read_bytes()
    second = update(capsys, BARS, *flags)
    assert Path("fit.json").read_bytes() == content
    assert (first["refitted"], second["refitted"], second["saved"]) == (len(flags) > 4, False, None)
    assert second["risk"] == first["risk"]


@pytest.mark.slow
def test_daily_runs_equal_one_apply(capsys):
    options = {"scale": "moving", "events": EVENTS, "implied": INDEX[: LAST + 1]}
    model = je.HestonHawkes(RETURNS[:LAST], 0.03, bars=BARS, **options)
    start = model.fix(model._estimator.starts({})[0])
    je.combine([start, je.Gaussian(RETURNS[:LAST]).fit()]).save("fit.json")
    for row in range(LAST, LAST + 4):
        INDEX[row : row + 2].to_csv("vix.csv")
        report = update(capsys, BARS[row : row + 2], "--implied", "vix.csv", "--horizon", "1")
        assert (report["rows_added"], report["warnings"]) == (1, [])
    result, _ = je.load("fit.json").results.values()
    whole = start.apply(RETURNS[: LAST + 4], bars=BARS, implied=INDEX)
    np.testing.assert_allclose(result.llf_obs, whole.llf_obs, rtol=1e-9)


def test_changed_history_needs_revise(capsys):
    start = saved()
    content = Path("fit.json").read_bytes()
    prices = BARS["close"].copy()
    prices.iloc[LAST] *= 1.005
    assert "pass --revise" in update(capsys, prices)
    assert "another asset" in update(capsys, 1 / prices, "--revise")
    assert "includes that day" in update(capsys, prices[LAST + 1 :])
    assert "cannot use --bars" in update(capsys, BARS, "--bars")
    assert "level" in update(capsys, BARS, "--level", "2")
    assert update(capsys, prices, "--revise", "--output", "other.json")["rows_revised"] == 1
    assert Path("fit.json").read_bytes() == content
    assert je.load("other.json").llf == pytest.approx(start.apply(je.log_returns(prices)).llf)


def test_a_short_file_of_another_asset_cannot_revise_the_fit(capsys):
    saved()
    prices = BARS["close"][LAST - 5 : LAST + 3].copy()
    assert "another asset" in update(capsys, 1 / prices, "--revise")
    prices.iloc[3] *= 1.01
    assert update(capsys, prices, "--revise")["rows_revised"] == 2


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize(
    ("first", "last", "is_settled"), [(1, 2, True), (3, 6, True), (2, 2, True), (6, 6, False)]
)
def test_the_fits_dates_tell_the_day_from_the_month(capsys, form, first, last, is_settled):
    je.Gaussian(RETURNS[: f"2016-06-{last:02}"]).fit().save("fit.json")
    prices = BARS["close"][f"2016-06-{first:02}" : "2016-06-08"]
    report = update(capsys, prices.set_axis(prices.index.strftime(form)))
    if is_settled:
        pd.testing.assert_series_equal(
            je.load("fit.json").model.returns, RETURNS[:"2016-06-08"], check_freq=False
        )
    else:
        assert "Pass --dayfirst" in report


def test_a_file_that_was_adjusted_again_is_no_disagreement(capsys):
    saved()
    assert update(capsys, (BARS["close"] / 7).round(2))["rows_added"] == 19


def test_a_withdrawn_last_day_does_not_count_twice(capsys):
    saved()
    prices = BARS["close"].iloc[[LAST - 1, LAST + 1]]
    assert "the file has no return" in update(capsys, prices)
    update(capsys, prices, "--revise", "--missing", "drop")
    assert je.load("fit.json").model.returns.sum() == pytest.approx(RETURNS[: LAST + 1].sum())


@pytest.mark.parametrize("column", [RETURNS, 100 * np.expm1(RETURNS)])
def test_the_shared_days_show_that_a_file_holds_returns(capsys, column):
    saved()
    update(capsys, column[LAST - 1 : LAST + 2])
    np.testing.assert_allclose(je.load("fit.json").model.returns, RETURNS[: LAST + 2], atol=1e-14)


def test_a_skip_is_among_the_warnings(capsys):
    saved()
    (warning,) = update(capsys, BARS.iloc[[LAST, LAST + 3]])["warnings"]
    assert "span 3 sessions" in warning


def test_an_input_is_never_overwritten(capsys):
    saved()
    with pytest.raises(SystemExit):
        update(capsys, BARS, "--output", "new.csv")
