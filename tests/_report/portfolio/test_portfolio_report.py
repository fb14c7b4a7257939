"""A portfolio's page and plot, and the numbers behind them."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import KOU, MERTON, allowing
from pages import Page
from portfolio_cases import CONSTANT, VALUES, normal_margins, simulated_returns
from scipy import stats

import jumpest as je
from jumpest._report._change import risk_change
from jumpest._report._page import CommandContext, write_report
from jumpest._report._position import Exposure
from jumpest._report.portfolio._backtest import book_test
from jumpest._report.portfolio._change import book_change
from jumpest._report.portfolio._comovement import comovement
from jumpest._report.portfolio._holdings import Holdings
from jumpest._report.portfolio._stress import stress_tests
from jumpest.portfolio import _results

RETURNS = simulated_returns(600)
POSITIONS = pd.Series({"a": 1e6, "b": 2e6, "c": -1e6})
GROSS = 4e6


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(_results, "_MAX_PATHS", 2**13)


# With no spillover, normal margins stay constant.
NO_SPILLOVER = VALUES | {"spillover_size": 0.0, "spillover_leverage": 0.0}


def fixed(returns=RETURNS[:100], positions=POSITIONS, values=NO_SPILLOVER):
    return je.Portfolio(normal_margins(returns), positions).fix(values)


def moving(returns, **options):
    return {
        name: je.Gaussian(each, scale="moving", **options).fit() for name, each in returns.items()
    }


def change_of(result):
    scenarios = result.forecast(paths=2**16).returns
    return book_change(result, scenarios, Holdings.of(result), 0.01)[0]


def test_the_page_has_the_forecasts_figures(tmp_path):
    result = fixed(RETURNS[:300])
    text = Page(result, tmp_path, level=0.975).text
    assert "3,000,000 long and 1,000,000 short, which is 4,000,000 gross" in text
    forecast = result.forecast()
    assert (
        f"1 in 40 chance of losing more than {round(forecast.value_at_risk(0.975), -2):,.0f}"
        in text
    )
    assert f"{round(result.forecast(10).expected_shortfall(0.975), -3):,.0f} ±" in text
    share = forecast.contributions(0.975)["b"] / forecast.expected_shortfall(0.975)
    assert f"b adds most to the next day's expected shortfall: {share:.0%} of it, from 50%" in text
    own = float(re.search(r"of ([\d,]+) taken one by one", text)[1].replace(",", ""))
    assert own == pytest.approx(GROSS * 0.01 * stats.norm.ppf(0.975), rel=0.015)
    profits = np.expm1(RETURNS[:300]) @ POSITIONS
    assert f"The moves of {profits.idxmin().day} {profits.idxmin():%b %Y} repeat" in text
    assert "which were given" in text
    assert "These models cannot date jumps." in text


def test_a_users_text_stays_text(tmp_path):
    names = ['<i>A&B</i> "{{ 7 * 7 }}"', "$x^$ 100%", "items"]
    returns = RETURNS[:100].set_axis(names, axis=1)
    events = {"<u>Q&A</u>": RETURNS.index[2::20]}
    margins = allowing(je.IdentificationWarning, moving, returns, events=events)
    result = je.Portfolio(margins, POSITIONS.tolist()).fix(VALUES)
    page = Page(result, tmp_path, title="</title><em>x")
    assert "</title><em>x As of" in page.text
    assert f"It is <u>Q&A</u>, which moves {names[0]}, {names[1]} and items on 27 May" in page.text
    assert not page.tags & {"i", "u", "em", "script", "link", "img"}
    links = {value[1:] for key, value in page.attributes if key == "href"}
    assert links <= {value for key, value in page.attributes if key == "id"}
    result.plot().canvas.draw()
    plt.close("all")


def test_with_constant_margins_the_correlation_explains_the_change():
    returns = RETURNS[:100].copy()
    returns.iloc[-1] = -0.04
    change = change_of(fixed(returns, [1, 1, 1]))
    earlier = fixed(returns[:-1], [1, 1, 1]).append(returns[-1:])
    assert change_of(earlier).before * 3 == pytest.approx(
        fixed(returns[:-1], [1, 1, 1]).forecast(paths=2**16).value_at_risk()
    )
    assert change.total > 0.05 * change.before
    assert change.causes[1].amount == pytest.approx(change.total, rel=0.03)


def test_with_a_constant_correlation_the_margins_explain_the_change():
    events = {"news": RETURNS.index[::20]}
    returns = RETURNS[:200].mul(np.where(np.arange(200) % 20, 1, 3), axis=0)
    change = change_of(je.Portfolio(moving(returns, events=events), POSITIONS).fix(CONSTANT))
    assert change.total > 0.5 * change.before
    assert [cause.amount for cause in change.causes] == pytest.approx([change.total, 0], abs=1e-9)


def test_a_holiday_is_named_and_is_no_change_in_correlation(tmp_path):
    stock = je.datasets.sp500_returns("2015", "2017-01-13")
    returns = pd.DataFrame({"stock": stock, "abroad": RETURNS["a"][:"2017-01-13"]})
    result = fixed(returns, [1e6, 1e6], CONSTANT)
    change = change_of(result)
    assert change.causes[0].amount == pytest.approx(change.total, rel=0.01)
    assert "leaves out stock, whose market is closed" in Page(result, tmp_path).text


def test_a_book_of_one_asset_agrees_with_that_asset(tmp_path):
    own = moving(RETURNS[["a"]][:200])
    result = je.Portfolio(own, [-1e6]).fit()
    expected = risk_change(own["a"], Exposure.of(-1e6, 0.99))
    assert change_of(result)[:2] == pytest.approx(expected[:2], rel=0.002)
    text = Page(result, tmp_path).text.partition("How to reproduce")[0]
    assert not re.search("iversification|orrelation|shared", text)
    assert len(result.plot().axes) == 1
    plt.close("all")


def test_two_copies_of_an_asset_cancel(tmp_path):
    copies = RETURNS[["a"]].assign(b=RETURNS["a"])
    result = allowing(je.DataWarning, fixed, copies, [1e6 / 3, -1e6 / 3])
    text = Page(result, tmp_path).text
    assert "The positions cancel, so the book has no risk" in text
    assert "'b' has the same returns as 'a'" in text
    doubled = Page(result.with_positions([1e6, 1e6]), tmp_path).text
    assert "It includes hedges. 00 " in doubled


@pytest.mark.parametrize("count", [2, 3, 40])
def test_a_short_sample_has_a_page_with_no_backtest(count, tmp_path):
    text = Page(fixed().apply(RETURNS[200 : 200 + count]), tmp_path).text
    assert f"after every asset has begun, and the data have {count}." in text
    assert ("too few for a forecast" in text) == (count == 2)


def test_a_shock_is_its_assets_quantile_and_the_others_follow():
    result = fixed(values=CONSTANT)
    fall, rise = stress_tests(result, Holdings.of(result), pd.Series({"a": 1, "b": 3, "c": 2}))
    shock = 0.01 * stats.norm.ppf(0.001)
    assert (fall.asset, rise.asset) == ("b", "c")
    assert [fall.move, rise.move] == pytest.approx(np.expm1([shock, -shock]), rel=1e-4)
    expected = -np.expm1(shock * result.correlation["b"]) @ POSITIONS / GROSS
    assert fall.median == pytest.approx(expected, rel=0.01)


def test_the_latest_correlation_continues_its_history():
    earlier = fixed()
    together = comovement(earlier, earlier.forecast(), 0.05)
    later = earlier.append(RETURNS[100:101])
    assert together.correlation.history == pytest.approx(later.mean_correlation[1:].to_numpy())
    independent = [crash.independent for crash in together.crashes]
    assert independent == pytest.approx([3 * 0.05**2 * 0.95 + 0.05**3, 0.05**3])


def test_jumps_are_shared_or_an_assets_own(tmp_path):
    returns = RETURNS[:100].copy()
    returns.loc["2015-05-04"] = -0.08
    returns.loc["2015-05-11"] = [0.0, 0.09, 0.0]
    values = MERTON | {"jump_rate": 3.0, "sigma": 0.16}
    margins = {name: je.Merton(each).fix(values) for name, each in returns.items()}
    text = Page(je.Portfolio(margins, POSITIONS).fix(VALUES), tmp_path).text
    assert "3 shared with the other assets, and 1 mostly the asset's own" in text
    assert re.search(r"11 May 2015b \+9.4%own\+188,000 4 May 2015b .7.7%, a .*shared.154,000", text)


def test_the_backtest_is_that_of_a_users_own_fit_to_the_early_dates():
    returns = RETURNS[:400]

    def fit(part):
        return je.Portfolio(moving(part), POSITIONS).fit(fixed=dict(list(VALUES.items())[1:]))

    result = allowing(je.JumpestWarning, fit, returns)
    test = allowing(je.JumpestWarning, book_test, result, Holdings.of(result), 0.01)
    own = allowing(je.JumpestWarning, fit, returns[:280]).backtest(returns[280:], paths=4096).frame
    assert (test.split, test.origin) == (280, "refitted")
    assert GROSS * test.model.value_at_risk == pytest.approx(own["value_at_risk"].to_numpy())
    losses = -np.expm1(returns.to_numpy()) @ POSITIONS.to_numpy()
    historical = [np.quantile(losses[row - 250 : row], 0.99) for row in range(280, 400)]
    assert GROSS * test.rival.value_at_risk == pytest.approx(historical)
    assert 0 < test.contest.pvalue < 1


def test_an_asset_that_starts_late_shortens_the_backtest():
    returns = RETURNS[:400].assign(c=RETURNS["c"][100:400])
    margins = {name: je.Gaussian(each.dropna()).fit() for name, each in returns.items()}
    result = je.Portfolio(margins, POSITIONS).fix(VALUES)
    test = book_test(result, Holdings.of(result), 0.01)
    assert (test.split, test.origin, len(test.losses)) == (310, "refitted", 90)


def test_returns_with_no_dates_have_a_page(tmp_path):
    text = Page(fixed(RETURNS[:260].reset_index(drop=True)), tmp_path).text
    assert "Each period from row 182 to row 259 was forecast" in text


def test_250_later_dates_need_no_refit():
    early = je.Portfolio(moving(RETURNS[:300]), POSITIONS).fix(VALUES)
    result = early.append(RETURNS[300:550])
    test = book_test(result, Holdings.of(result), 0.01)
    assert (test.split, test.origin, len(test.losses)) == (300, "unfitted", 250)


@pytest.mark.slow
def test_small_positions_are_grouped(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.007, (150, 17))
    returns = pd.DataFrame(noise + 0.7 * RETURNS[["a"]][:150].to_numpy(), RETURNS.index[:150])
    result = fixed(returns.add_prefix("s"), [1e6] * 12 + [1e5] * 3 + [-1e5] * 2)
    text = Page(result, tmp_path).text
    assert "The best hedge is the short position in s1" in text
    assert "3 smaller risks 300,000 long net" in text
    assert "2 smaller hedges 200,000 short net" in text
    correlation, bars = result.plot(0.975).axes
    assert correlation.lines[0].get_ydata() == pytest.approx(result.mean_correlation.to_numpy())
    widths = [bar.get_width() for bar in bars.patches]
    assert len(widths) == 14
    assert sum(widths) == pytest.approx(result.forecast().expected_shortfall(0.975))
    plt.close("all")


@pytest.mark.slow
def test_an_infinite_shortfall_is_said_in_words(tmp_path):
    events = {"news": RETURNS.index[:200:10]}
    values = KOU | {"jump_rate": 1.0, "rate_up": 1.2, "effect_news": 1.0}
    margins = normal_margins(RETURNS[:100])
    margins["c"] = je.Kou(RETURNS["c"][:100], events=events).fix(values)
    result = je.Portfolio(margins, POSITIONS).fix(VALUES)
    text = Page(result, tmp_path).text
    assert "expected shortfall is unbounded, because of the short position in c." in text
    assert text.count("The expected loss of the short positions in 'c' is infinite") == 1
    with pytest.warns(je.AccuracyWarning, match="infinite"):
        assert "infinite" in [label.get_text() for label in result.plot().axes[-1].texts]
    plt.close("all")


@pytest.mark.slow
def test_a_far_level_gets_enough_paths(tmp_path):
    assert "65,536 simulated scenarios" in Page(fixed(), tmp_path, level=0.999).text


def test_the_command_lines_warnings_reach_the_page(tmp_path):
    path = tmp_path / "book.html"
    context = CommandContext(command="jumpest report", warnings=["A row was skipped."])
    write_report(fixed(), path, None, 0.99, None, context)
    assert "<li>A row was skipped.</li>" in path.read_text(encoding="utf-8")
    with pytest.raises(je.ParameterError, match="its own positions"):
        write_report(fixed(), path, 1e6, 0.99, None)
