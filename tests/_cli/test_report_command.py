"""`jumpest report`."""

import html

import numpy as np
import pytest
from cases import MERTON, process

import jumpest as je
from jumpest._cli import main
from jumpest._cli._arguments import make_parser

RETURNS = je.datasets.sp500_returns("2017", "2018")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with a saved fit in another."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fits").mkdir()
    je.Gaussian(RETURNS).fit().save("fits/index.json")
    return tmp_path


def test_a_saved_fit_gets_a_page_named_after_it(folder, capsys):
    assert main(["report", "fits/index.json", "--position", "-5000", "--level", "0.95"]) == 0
    assert capsys.readouterr().out == "index.html\n"
    page = (folder / "index.html").read_text(encoding="utf-8")
    assert "<h1>Risk report: index</h1>" in page
    assert "short position of 5,000" in page
    assert "1 in 20 chance" in page
    assert "jumpest report fits/index.json --position -5000 --level 0.95" in page


@pytest.mark.parametrize(
    ("text", "amount"), [("-1e6", -1e6), ("1,000,000", 1e6), ("-2,500.50", -2500.5)]
)
def test_an_amount_is_read_as_people_type_it(text, amount):
    assert make_parser().parse_args(["report", "--position", text]).position == amount


def test_a_bad_flag_gets_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["report", "--position", "1,5"])
    (line,) = capsys.readouterr().err.splitlines()
    assert "'1,5' is not an amount" in line


@pytest.mark.slow
def test_prices_are_fitted_and_their_reading_and_warnings_are_in_the_page(folder, capsys):
    prices = (100 * np.exp(RETURNS.cumsum())).rename("Close")
    prices.iloc[100] = np.nan
    prices.to_csv("A&B.csv")
    assert main(["report", "A&B.csv", "--output", "page.html", "--title", "Desk <1>"]) == 0
    printed = capsys.readouterr()
    source = (folder / "page.html").read_text(encoding="utf-8")
    assert printed.out == "page.html\n"
    assert "<h1>Desk &lt;1&gt;</h1>" in source
    assert "A&B" not in source
    page = html.unescape(source)
    assert je.read_prices("A&B.csv").attrs["reading"].splitlines()[0] in page
    assert "auto() chose this model" in page
    warnings = [line.removeprefix("jumpest: warning: ") for line in printed.err.splitlines()]
    assert "--missing drop" in printed.err
    assert [page.count(warning) for warning in warnings] == [1] * len(warnings)


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ("fits/index.json --scale moving", "--scale needs a file of prices"),
        ("fits/index.json --no-dayfirst", "--dayfirst needs a file of prices"),
        ("fits/index.json --output fits/index.json", "must not overwrite it"),
        ("fits/index.json --output absent/page.html", "does not exist"),
        ("fits/index.json --position 0", "position is 0"),
        ("fits/index.json --level 99", "For 99%, pass 0.99."),
        ("fits/index.json --output page.PDF", "Name it page.html"),
        ("fits/measure.json", "holds a RiskNeutral"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(folder, capsys, arguments, error):
    je.RiskNeutral(process(MERTON), rate=0.0).save("fits/measure.json")
    assert main(["report", *arguments.split()]) == 1
    assert error in capsys.readouterr().err
    assert not list(folder.rglob("*.html"))
