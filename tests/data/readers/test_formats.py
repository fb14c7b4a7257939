"""Workbooks, Parquet and compressed files."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow
import pytest
from cases import run_python
from numpy.testing import assert_allclose

import jumpest as je

PRICES = je.datasets.sp500()[:40].rename("Close")
RETURNS = PRICES.pct_change()[1:].rename("Return")


def same(found, expected=PRICES):
    assert found.index.tolist() == expected.index.tolist()
    assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip", "tar", "tar.gz"])
def test_compressed_text(tmp_path, suffix):
    PRICES.to_csv(tmp_path / f"p.csv.{suffix}")
    same(je.read_prices((tmp_path / f"p.csv.{suffix}").rename(tmp_path / "download")))


def test_zstd(tmp_path):
    (tmp_path / "p").write_bytes(pyarrow.compress(PRICES.to_csv().encode(), "zstd", asbytes=True))
    same(je.read_prices(tmp_path / "p"))


def test_archives_of_several_files(tmp_path):
    PRICES.to_excel(tmp_path / "p.xlsx")
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.write(tmp_path / "p.xlsx", "data/p.xlsx")
        archive.writestr("__MACOSX/data/._p.xlsx", "x")
    same(je.read_prices(tmp_path / "p.zip"))
    with zipfile.ZipFile(tmp_path / "p.zip", "a") as archive:
        archive.writestr("q.csv", "x")
    with pytest.raises(je.DataError, match="holds 2 files"):
        je.read_prices(tmp_path / "p.zip")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: PRICES.to_frame().to_parquet(path),
        lambda path: PRICES.to_frame().rename_axis(None).assign(Volume=7).to_parquet(path),
        lambda path: PRICES.to_frame().tz_localize("Asia/Tokyo").to_parquet(path),
        lambda path: PRICES.to_frame().to_period("D").to_parquet(path),
        lambda path: pd.concat({("Close", "X"): PRICES, ("Open", "X"): -PRICES}, axis=1).to_parquet(
            path
        ),
        lambda path: pl.DataFrame(
            {"date": list(PRICES.index.date), "close": PRICES.tolist()}
        ).write_parquet(path),
    ],
)
def test_parquet(tmp_path, write):
    write(tmp_path / "p")
    same(je.read_prices(tmp_path / "p"))


def test_periods_in_a_process_that_has_written_no_parquet(tmp_path):
    """Arrow learns of pandas's periods only once pandas has used it."""
    starts = {"D": "2020-01-07", "W": "2020-01-06", "M": "2020-01-01", "h": "2020-01-07"}
    for unit in starts:
        periods = pd.period_range("2020-01-07", periods=len(PRICES), freq=unit, name="Date")
        frame = PRICES.set_axis(periods).to_frame()
        (frame.reset_index() if unit == "W" else frame).to_parquet(tmp_path / unit)
    code = "import sys, jumpest\nfor p in sys.argv[1:]: print(jumpest.read_prices(p).index[0])"
    printed = run_python("-c", code, *(tmp_path / unit for unit in starts))
    assert printed.splitlines() == [f"{start} 00:00:00" for start in starts.values()]


def test_files_that_are_cut_short(tmp_path):
    for raw in gzip.compress(PRICES.to_csv().encode()), PRICES.to_frame().to_parquet():
        (tmp_path / "p").write_bytes(raw[:-30])
        with pytest.raises(je.DataError, match="cannot be unpacked|no whole Parquet"):
            je.read_prices(tmp_path / "p")


def workbook(path, frame, number_format=None):
    book = openpyxl.Workbook()
    book.active.append(["Date", *frame])
    for row in frame.itertuples():
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = number_format or "General"
    book.save(path)
    return book


@pytest.mark.parametrize(
    ("number_format", "scale"),
    [("0.00%", 1), ("0.0%;[Red]-0.0%", 1), ('0.00"%"', 100), (r"0.00\%", 100)],
)
@pytest.mark.parametrize("percent", [False, True])
def test_cells_that_show_percent_are_divided_once(tmp_path, number_format, scale, percent):
    workbook(tmp_path / "r.xlsx", scale * RETURNS.to_frame(), number_format)
    same(je.read_returns(tmp_path / "r.xlsx", simple=True, percent=percent), np.log1p(RETURNS))


def test_plain_cells_under_percent(tmp_path):
    workbook(tmp_path / "r.xlsx", 100 * RETURNS.to_frame())
    same(je.read_returns(tmp_path / "r.xlsx", percent=True), RETURNS)
    workbook(tmp_path / "r.xlsx", RETURNS.to_frame())
    with pytest.warns(je.DataWarning, match="decimals already"):
        je.read_returns(tmp_path / "r.xlsx", percent=True)
    book = workbook(tmp_path / "r.xlsx", RETURNS.to_frame(), "0.0%")
    book.active["B5"].number_format = "General"
    book.save(tmp_path / "r.xlsx")
    with pytest.raises(je.DataError, match="Line 5 has a plain.*percent=False"):
        je.read_returns(tmp_path / "r.xlsx", percent=True)
    same(je.read_returns(tmp_path / "r.xlsx", percent=False), RETURNS)


@pytest.mark.parametrize(
    ("adjusted", "cause"), [("=B2*0.9", "formulas with no stored value"), (None, ""), (0, "")]
)
def test_an_adjusted_close_without_values(tmp_path, adjusted, cause):
    workbook(tmp_path / "p.xlsx", PRICES.to_frame().assign(**{"Adj Close": adjusted}))
    with pytest.warns(je.DataWarning, match=f"'Adj Close' holds no.*{cause}.*column='Close'"):
        same(je.read_prices(tmp_path / "p.xlsx"))
    same(je.read_prices(tmp_path / "p.xlsx", column="Close"))


def test_formulas_in_the_column_that_is_read(tmp_path):
    workbook(tmp_path / "p.xlsx", PRICES.to_frame().assign(Close="=1+1"))
    with pytest.raises(je.DataError, match="40 cells, from line 2 on, hold formulas"):
        je.read_prices(tmp_path / "p.xlsx")
    workbook(tmp_path / "p.xlsx", PRICES.to_frame().assign(Close=[*PRICES[:-2], "=1", "=2"]))
    with pytest.warns(je.DataWarning, match="2 cells, from line 40 on"):
        assert je.read_prices(tmp_path / "p.xlsx").count() == 38
