"""The report's page, and the numbers behind it."""

import hashlib
import math
import re

import numpy as np
import pandas as pd
import pytest
from cases import KOU, MERTON, allowing
from pages import Page

import jumpest as je
from jumpest._report import _backtest
from jumpest._report._change import Cause, RiskChange, risk_change
from jumpest._report._charts import TimeChart
from jumpest._report._dates import PeriodWords
from jumpest._report._jumps import cluster_verdict
from jumpest._report._outlook import outlook
from jumpest._report._position import Exposure
from jumpest._report._refit import _defaulted_options, refitted_before

RETURNS = je.datasets.sp500_returns("2014-02", "2018-10-19")
DATES = pd.date_range("2014-01-01", "2019-12-31", freq="WOM-4WED")[::3]
STOCK = RETURNS.mask(RETURNS.index.isin(DATES), 4 * RETURNS)
RARE_JUMPS = MERTON | {"jump_rate": 3.0}
LONG = Exposure.of(None, 0.99)
SHORT = Exposure.of(-1.0, 0.99)


def stock(last=None, **options):
    return je.Gaussian(STOCK[:last], scale="moving", events={"earnings": DATES}, **options).fit()


def test_losses_are_shares_of_the_position_or_money(tmp_path):
    result = je.Merton(RETURNS).fix(RARE_JUMPS)
    forecast = result.forecast(10, cumulative=True)
    day, ten_days = -np.expm1(-forecast.value_at_risk(0.99).iloc[0, [0, -1]])
    text = Page(result, tmp_path).text
    assert f"1 in 100 chance of losing more than {day:.2%} in the next day" in text
    assert f"more than {100 * ten_days:#.3g}% over 10 days" in text
    short = forecast.value_at_risk(0.975, position=-2e6).iloc[0, 0]
    text = Page(result, tmp_path, position=-2e6, level=0.975).text
    assert "short position of 2,000,000" in text
    assert f"1 in 40 chance of losing more than {round(short, -2):,.0f} in" in text
    assert hashlib.sha256(RETURNS.to_numpy().tobytes()).hexdigest() in text
    assert f"jumpest {je.__version__}" in text


def test_a_users_text_stays_text_and_nothing_is_loaded(tmp_path):
    name = '<i>A&B</i> "{{ 7 * 7 }}"'
    event = "<u>Q&A</u>"
    model = je.Gaussian(STOCK.rename(name), events={event: DATES})
    page = Page(model.fit(), tmp_path, title="</title><em>$x$ \u65e5\u672c\x1b[31m")
    assert name in page.text
    assert "</title><em>$x$ \u65e5\u672c As of" in page.text
    assert re.search(r'class="label[^>]*>[^<]*&lt;u&gt;Q&amp;A', page.source)
    assert not page.tags & {"i", "u", "em", "script", "link", "img", "iframe", "object"}
    assert all(value[0] == "#" for key, value in page.attributes if key in ("href", "src"))
    assert not re.search(r"https?:|url\(|@import", page.source)


def test_the_same_result_gives_the_same_page_once_saved(tmp_path):
    result = stock()
    result.save(tmp_path / "fit.json")
    assert Page(je.load(tmp_path / "fit.json"), tmp_path).source == Page(result, tmp_path).source


@pytest.mark.parametrize("exposure", [LONG, SHORT])
@pytest.mark.parametrize(("last", "kind"), [("2018-07-24", "enters"), ("2018-07-25", "leaves")])
def test_the_parts_of_the_change_sum_to_it(exposure, last, kind):
    result = stock(last, seasonality="week", implied=je.datasets.vix())
    change = risk_change(result, exposure)
    risks = result.forecast(start=len(result.resid) - 2).value_at_risk(position=exposure.sign)[1]
    assert [change.before, change.after] == pytest.approx(risks.tolist())
    amounts = {cause.kind: cause.amount for cause in change.causes}
    assert list(amounts) == ["state", "level", "implied", "season", kind]
    assert sum(amounts.values()) == pytest.approx(change.total, rel=1e-9)
    assert amounts["state"] == pytest.approx(0, abs=1e-9)
    assert change.main_cause.kind == kind
    assert (amounts[kind] > 0) == (kind == "enters")


@pytest.mark.slow
def test_without_a_scale_the_state_explains_the_whole_change():
    values = KOU | {"baseline": 3.0, "excitation": 17.0, "decay": 21.0}
    del values["jump_rate"]
    change = risk_change(je.SESJD(RETURNS[:"2018-10-10"], n=10).fix(values), LONG)
    assert change.total > 0.001
    assert [cause.amount for cause in change.causes] == pytest.approx([change.total])


def test_missing_sessions_are_a_part_of_the_change_and_a_warning(tmp_path):
    fit = je.Gaussian(RETURNS[:-3], scale="moving").fit()
    with pytest.warns(je.DataWarning, match="span 3 sessions") as caught:
        result = fit.append(RETURNS[-1:])
    change = risk_change(result, LONG)
    assert change.main_cause.kind == "sessions"
    assert sum(cause.amount for cause in change.causes) == pytest.approx(change.total)
    assert Page(result, tmp_path).text.count(str(caught[0].message)) == 1


def test_rounded_parts_still_sum():
    causes = [Cause("state", "", 0.0), Cause("level", "", 0.4), Cause("season", "", 0.3)]
    shown = RiskChange(10.4, 11.1, causes, 0.0, 0.0).in_steps_of(1.0)
    assert [cause.amount for cause in shown.causes] == [0, 1, 0]
    assert shown.total == 1


def test_an_event_ahead_is_named_with_what_it_adds(tmp_path):
    result = stock()
    ahead = outlook(result, LONG)
    day, ten_days = ahead.risks
    assert day.without_events is None
    # Nine ordinary days and the event, against ten ordinary days.
    ratio = math.sqrt((9 + ahead.events[0].multiplier ** 2) / 10)
    assert ten_days.value_at_risk / ten_days.without_events == pytest.approx(ratio, rel=0.1)
    text = Page(result, tmp_path).text
    assert "earnings, which moves the price on 24 Oct 2018, 3 trading days ahead" in text
    assert "Warnings There are none." in text


@pytest.mark.parametrize("exposure", [LONG, SHORT])
def test_the_backtest_is_that_of_a_users_own_fit_to_the_early_returns(exposure):
    from arch import arch_model

    options = {"scale": "moving", "events": {"earnings": DATES}, "implied": je.datasets.vix()}
    test = _backtest.held_out_test(je.Gaussian(STOCK, **options).fit(), exposure)
    early, later = STOCK[: test.split], STOCK[test.split :]
    own = je.Gaussian(early, **options).fit().backtest(later, position=exposure.sign)
    assert test.origin == "refitted"
    assert test.model.scores == pytest.approx(own.frame["log_score"].to_numpy())
    assert test.model.value_at_risk == pytest.approx(own.frame["value_at_risk"].to_numpy())
    assert test.model.light == own.traffic_light
    rival = arch_model(early / early.std(), vol="EGARCH", o=1, dist="skewt").fit(disp="off")
    table = je.compare_forecasts({"ours": own, "egarch": rival}, benchmark="egarch")
    assert [test.model.total, test.rival.total] == table["violations"][["ours", "egarch"]].tolist()
    assert test.contest.pvalue == pytest.approx(table["log_score_dm_pvalue"]["ours"])


def test_later_returns_do_not_move_the_backtests_fit():
    wilder = pd.concat([STOCK[:800], 3 * STOCK[800:]])
    options = {"scale": "moving", "events": {"earnings": DATES}, "seasonality": "week"}
    first, second = (refitted_before(je.Gaussian(r, **options).fit(), 800) for r in (STOCK, wilder))
    assert first.params.equals(second.params)
    assert first.scale[:801].equals(second.scale[:801])


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [None, 0.02])
def test_only_a_default_threshold_is_taken_anew(threshold):
    def fit(returns):
        return je.HestonHawkes(returns, threshold, scale="moving").fit()

    whole = allowing(je.JumpestWarning, fit, RETURNS)
    early = allowing(je.JumpestWarning, fit, RETURNS[:800])
    refit = allowing(je.JumpestWarning, refitted_before, whole, 800)
    assert refit.model.threshold == early.model.threshold
    assert refit.params.to_numpy() == pytest.approx(early.params.to_numpy())
    assert _defaulted_options(early.append(RETURNS[800:])) == _defaulted_options(whole)


@pytest.mark.slow
def test_appending_keeps_the_fits_verdict_and_another_asset_has_none(tmp_path):
    fit = allowing(je.JumpestWarning, je.HestonHawkes(RETURNS[:-5], scale="moving").fit)
    verdict = cluster_verdict(fit)
    assert re.search(rf"Evidence of Clustering: +{verdict.evidence}\b", str(fit.summary()))
    appended = fit.append(RETURNS[-5:])
    assert cluster_verdict(appended) == verdict
    assert "fitted to, up to 12 Oct 2018" in Page(appended, tmp_path).text
    assert not cluster_verdict(fit.apply(-RETURNS)).evidence


def test_the_results_own_parameters_serve_where_they_have_not_seen_the_days():
    def tested(result):
        test = _backtest.held_out_test(result, LONG)
        return test.origin, test.split

    usual = len(RETURNS) - round(0.3 * len(RETURNS))
    assert tested(je.Gaussian(RETURNS[:600]).fit().append(RETURNS[600:])) == ("unfitted", 600)
    assert tested(je.Gaussian(RETURNS[:-9]).fit().append(RETURNS[-9:])) == ("refitted", usual)
    assert tested(je.Merton(RETURNS).fix(RARE_JUMPS)) == ("given", usual)
    future = je.Gaussian(je.datasets.sp500_returns("2018-11")).fit()
    assert tested(future.apply(RETURNS)) == ("refitted", usual)


def test_a_model_that_understates_the_risk_is_called_wrong(tmp_path):
    text = Page(je.Gaussian(RETURNS).fix([0.0, 0.04]), tmp_path).text
    assert "That is too many" in text
    assert "last 250 days, is red" in text
    assert "significantly worse than EGARCH" in text


def test_the_report_comes_out_if_egarch_fails(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("arch.arch_model", fail)
    text = Page(je.Gaussian(RETURNS).fit(), tmp_path).text
    assert "so there is no comparison" in text
    assert "Basel traffic light" in text


@pytest.mark.parametrize("count", [1, 2, 30])
def test_a_short_sample_has_a_report_with_no_backtest(count, tmp_path):
    result = je.Merton(RETURNS).fix(RARE_JUMPS).apply(RETURNS[-count:])
    assert "These forecasts are untested" in Page(result, tmp_path).text


def test_jumps_are_dated_unless_they_are_too_many(tmp_path):
    text = Page(je.Merton(RETURNS).fix(RARE_JUMPS), tmp_path).text
    assert "5 Feb 2018\N{MINUS SIGN}4.10%" in text
    text = Page(je.Merton(RETURNS).fix(MERTON | {"jump_rate": 500, "std": 0.005}), tmp_path).text
    assert "too many to be events" in text
    assert "Chance of a jump" not in text


def test_an_infinite_shortfall_is_said_in_words(tmp_path):
    calm = RETURNS.mask(RETURNS.index < "2018", RETURNS / 3)
    result = je.Kou(calm, scale="moving").fix(KOU | {"jump_rate": 1.0, "rate_up": 1.2})
    text = Page(result, tmp_path, position=-1000).text
    assert "expected shortfall unbounded" in text
    assert text.count("The expected loss of a short position is infinite") == 1


def test_each_warning_is_in_the_page_once(tmp_path):
    split = RETURNS.mask(RETURNS.index == "2015-03-02", -math.log(2))
    with pytest.warns(je.JumpestWarning) as caught:
        result = je.Gaussian(split, events={"vote": ["2015-06-01", "2016-06-24"]}).fit()
    text = Page(result, tmp_path).text
    assert len(caught) >= 2
    assert [text.count(str(warning.message)) for warning in caught] == [1] * len(caught)


@pytest.mark.parametrize(
    ("index", "name", "date"),
    [
        (pd.date_range("2020-01-01", periods=60, freq="5min", tz="UTC"), "5-minute bar", "04:55"),
        (pd.date_range("2020-01-01", periods=60, freq="h"), "hour", "3 Jan 2020 11:00"),
        (pd.date_range("2020-01-03", periods=60, freq="W-FRI"), "week", "19 Feb 2021"),
        (pd.period_range("2020-01", periods=60, freq="M"), "month", "Dec 2024"),
        (pd.RangeIndex(60), "period", "row 59"),
    ],
)
def test_periods_are_called_what_they_are(index, name, date, tmp_path):
    returns = pd.Series(RETURNS.to_numpy()[:60] / 10, index)
    assert PeriodWords.of(index).one == name
    text = Page(je.Gaussian(returns, periods_per_year=252).fit(), tmp_path).text
    assert f"in the next {name}," in text
    assert f"{date}, where the data end" in text
    assert not re.search(r"\b(yester|to)?days?\b", text)


@pytest.mark.parametrize(("last", "spans_night"), [("11:00", False), ("15:00", True)])
def test_a_night_within_the_horizon_is_named(last, spans_night, tmp_path):
    stamps = pd.date_range("2020-03-02", f"2020-03-18 {last}", freq="30min")
    index = stamps[stamps.indexer_between_time("10:00", "16:00")]
    index = index[index.day_of_week < 5]
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.002, len(index)), index)
    text = Page(je.Gaussian(returns, seasonality="day").fit(), tmp_path).text
    assert ("include a break in trading" in text) == spans_night


def test_a_long_line_is_thinned_and_keeps_its_peaks():
    values = np.random.default_rng(0).normal(size=50_000)
    values[12_345] = 40.0
    chart = TimeChart.of(pd.RangeIndex(len(values)), values)
    line = chart.line(values)
    x, y = chart.point(12_345, 40.0)
    assert len(line) < 10_000
    assert f"{10 * x:.0f},{10 * y:.0f}" in line.split()


def test_bad_options_are_refused_and_write_nothing(tmp_path):
    result = je.Gaussian(RETURNS).fit()
    for options in {"position": 0}, {"position": math.nan}, {"level": 99}:
        with pytest.raises(je.ParameterError, match=next(iter(options))):
            result.report(tmp_path / "report.html", **options)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        result.report(tmp_path / "absent" / "report.html")
    assert not list(tmp_path.iterdir())
