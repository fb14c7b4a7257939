"""Files that hold the prices of several assets."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scale_cases import bars_of

import jumpest as je
from jumpest.data.readers._asset_tables import read_asset_tables
from jumpest.data.readers._prices import FileOptions

_RETURNS = je.datasets.sp500_returns("2018-10", "2018").rename_axis("Date")
# The tickers are also a field, a word for dates and a code for a missing value.
BARS = {
    "LOW": bars_of(_RETURNS).round(3),
    "DAY": bars_of(-_RETURNS[5:]).round(3),
    "T": bars_of(2 * _RETURNS).drop(_RETURNS.index[[9, -1]]).round(3),
}
BY_TICKER = pd.concat(BARS, axis=1, names=["Ticker", "Price"]).rename(columns=str.title, level=1)
CLOSES = BY_TICKER.xs("Close", axis=1, level=1)
LAYOUTS = {
    "yfinance": BY_TICKER.swaplevel(axis=1).sort_index(axis=1),
    "by ticker": BY_TICKER,
    "joined": BY_TICKER.set_axis(BY_TICKER.columns.map(".".join), axis=1),
    "long": pd.concat(BARS, names=["symbol"]).swaplevel().sort_index(),
    "long with blanks": BY_TICKER.stack(0, future_stack=True),
}


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def parts_of(*paths, names=tuple(BARS)):
    return read_asset_tables(paths, list(names), FileOptions()).parts


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_asset_gets_its_own_bars_and_dates(layout):
    LAYOUTS[layout].to_csv("table.csv")
    parts = parts_of("table.csv")
    for name, bars in BARS.items():
        read = je.read_bars(parts[name])
        assert read.index.equals(bars.index)
        np.testing.assert_array_equal(read, bars)


def test_a_symbol_in_two_spellings_and_a_last_separator_lose_no_price():
    texts = (
        LAYOUTS["long"].to_csv().replace(",T,", ",t.,", 1),
        LAYOUTS["yfinance"].to_csv(lineterminator=",\n"),
    )
    for text in texts:
        Path("table.csv").write_text(text)
        np.testing.assert_array_equal(je.read_bars(parts_of("table.csv")["T"]), BARS["T"])


def test_a_wide_table_of_closes_shares_its_decimal_mark():
    table = CLOSES.assign(big=1000 + CLOSES["LOW"].round())
    text = table.assign(big=table["big"].map("{:,.0f}".format).str.replace(",", "."))
    text.to_csv("table.csv", sep=";", decimal=",")
    for name, part in parts_of("table.csv", names=["low", "DAY", "T", "BIG"]).items():
        expected = table.rename(columns=str.upper)[name.upper()].dropna()
        assert je.read_prices(part).to_dict() == expected.to_dict()


def test_files_are_named_after_their_assets_and_others_are_not_read():
    BARS["LOW"].to_csv("LOW.csv.gz")
    CLOSES[["DAY", "T"]].to_csv("rest.csv")
    assert list(parts_of("absent.csv", "LOW.csv.gz", names=["LOW"])) == ["LOW"]
    parts = parts_of("rest.csv", "LOW.csv.gz")
    for name, bars in BARS.items():
        assert je.read_prices(parts[name]).tolist() == bars["close"].tolist()


def test_a_column_of_opens_is_not_the_ticker_open():
    BARS["T"][["open", "close"]].to_csv("OPEN.csv")
    prices = je.read_prices(parts_of("OPEN.csv", names=["OPEN"])["OPEN"])
    assert prices.tolist() == BARS["T"]["close"].tolist()


def test_an_asset_that_is_there_twice_or_has_no_price_is_refused():
    CLOSES.to_csv("a.csv")
    CLOSES.to_csv("b.csv")
    with pytest.raises(je.DataError, match="Both a.csv and b.csv hold 'LOW'"):
        parts_of("a.csv", "b.csv")
    CLOSES[["T", "LOW", "T"]].to_csv("a.csv")
    with pytest.raises(je.DataError, match="same header, 'T'"):
        parts_of("a.csv")
    CLOSES.assign(T=np.nan).to_csv("a.csv")
    with pytest.raises(je.DataError, match="Every price of 'T' is missing"):
        parts_of("a.csv")
