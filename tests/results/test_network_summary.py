"""The summary of many types fits a screen, and still holds every parameter."""

import numpy as np
import pandas as pd
import pytest
from cases import allowing

import jumpest as je

WARNINGS = je.BoundaryWarning | je.IdentificationWarning


def lines_of(summary):
    return str(summary).splitlines()


def row(summary, start):
    [line] = [line for line in lines_of(summary) if line.startswith(start)]
    return line.removeprefix(start).split()


@pytest.fixture(scope="module")
def markets():
    """Ten markets, of which the second follows the first by a day."""
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.01, (800, 10)) + rng.normal(0, 0.01, (800, 1))
    returns[1:, 1] += 3 * returns[:-1, 0]
    names = [f"Market {number}" for number in range(10)]
    frame = pd.DataFrame(returns, pd.bdate_range("2000", periods=800), names)
    return allowing(WARNINGS, je.Contagion(frame, decay="shared").fit)


@pytest.fixture(scope="module")
def events():
    truth = {f"baseline[{name}]": 0.5 for name in "abc"}
    truth |= {"decay": 10, "excitation[b<-a]": 5, "excitation[c<-b]": 3, "excitation[a<-a]": 2}
    drawn = je.MultivariateHawkes.simulate(truth, 500, rng=0)
    return je.MultivariateHawkes(drawn["time"], drawn["type"], decay="shared").fit()


def test_ten_markets_fit_a_screen(markets):
    summary = markets.summary()
    # This fit has notes on a limit, on closing hours and on its correlations, which take 8 lines.
    assert len(lines_of(summary)) <= 54
    assert max(map(len, lines_of(summary))) <= 80
    links = [line for line in lines_of(summary) if " -> Market" in line]
    assert len(links) == 5
    assert links[0].startswith("Market 0 -> Market 1")
    for shown in summary.as_text(), summary._repr_html_(), summary._repr_latex_(), repr(summary):
        assert "links out" in shown
        assert "correlation[" not in shown


def test_programs_still_find_every_parameter(events):
    summary = events.summary(0.1)
    full = events.summary(0.1, full=True)
    assert [cells[0] for cells in summary.tables[1].data[1:]] == list(events.params.index)
    assert all(name in str(full) for name in events.params.index)
    for export in "as_csv", "as_html", "as_latex":
        assert getattr(summary, export)() == getattr(full, export)()
    summary.add_extra_txt(["A note of mine"])
    assert "A note of mine" in str(summary) and "A note of mine" in summary.as_csv()


def test_the_numbers_are_those_of_the_results(events):
    summary = events.summary(alpha=0.2)
    link = [*events.derived(0.2).loc["branching[c<-b]"]]
    link.append(events.test_excitation()["pvalue"]["c", "b"])
    assert row(summary, "b -> c") == [f"{value:.3f}" for value in link]
    matrix = events.branching_matrix
    own = matrix.loc["c", "c"]
    expected = [events.params["baseline[c]"], events.bse["baseline[c]"]]
    expected += [events.params["decay"], events.bse["decay"]]
    expected += [own, matrix.loc["c"].sum() - own, matrix["c"].sum() - own]
    assert list(map(float, row(summary, "c  "))) == pytest.approx(expected, abs=0.005)


def test_given_parameters_with_no_links(events):
    values = events.params.mask(events.params.index.str.startswith("excitation"), 0.0)
    text = str(events.model.fix(values).summary())
    assert " -> " not in text and "given, not estimated" in text
    assert row(events.model.fix(events.params).summary(), "a -> b")[1:] == ["-"] * 4


def test_many_held_links_are_counted(markets):
    held = {name: 0.0 for name in markets.params.index if name.endswith("<-Market 9]")}
    fit = allowing(WARNINGS, markets.model.fit, markets.params, held)
    assert "and 4 more." in " ".join(str(fit.summary()).split())


def test_two_types_are_not_abridged(markets):
    pair = je.Contagion(markets.model.returns.iloc[:, :2], decay="shared")
    fit = allowing(WARNINGS, pair.fit)
    assert str(fit.summary()) == str(fit.summary(full=True))
