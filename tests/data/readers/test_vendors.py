"""Price files with the quirks of particular vendors."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from cases import fault

import jumpest as je

DATES = pd.bdate_range("2024-01-02", periods=12)
CLOSES = [round(1000.25 + 3.5 * day * (-1) ** day, 2) for day in range(12)]
EXPECTED = dict(zip(DATES, CLOSES, strict=True))


@pytest.fixture
def read(tmp_path):
    def from_lines(*lines, end="\n", reader=je.read_prices, **options):
        (tmp_path / "p.csv").write_bytes(("\n".join(lines) + end).encode())
        return reader(tmp_path / "p.csv", **options)

    return from_lines


def rows(form):
    return [form.format(d=date, c=close) for date, close in EXPECTED.items()]


@pytest.mark.parametrize(
    ("name", "options", "count", "first", "last"),
    [
        # Each case has the number of prices in the file, and its first and last date and price.
        ("stooq_last_row_no_volume.csv", {}, 60, ("01-02", 906.8), ("03-25", 964.36)),
        ("strict_open_xml.xlsx", {}, 60, ("01-02", 312.16), ("03-25", 320.88)),
        ("zero_close_when_suspended.csv", {}, 57, ("01-02", 25.22), ("03-25", 25.82)),
        ("crsp_codes.csv", {}, 60, ("01-02", 14.03), ("03-25", 14.36)),
        ("taiwan_roc_years.csv", {}, 60, ("01-02", 47.55), ("03-25", 45.77)),
        ("two_assets_duplicates.csv", {"symbol": "AAA"}, 25, ("01-02", 14.41), ("02-05", 14.18)),
        ("two_assets_duplicates.csv", {"symbol": 90001}, 25, ("01-02", 14.41), ("02-05", 14.18)),
    ],
)
def test_files(name, options, count, first, last):
    prices = je.read_prices(fault(name), **options)
    assert prices.count() == count
    assert prices.iloc[[0, -1]].to_dict() == {
        pd.Timestamp(f"2024-{day}"): value for day, value in (first, last)
    }
    is_suspended = count < len(prices)
    with pytest.warns(je.DataWarning, match="spans? 3 sessions") if is_suspended else nullcontext():
        returns = je.log_returns(prices)
    assert returns.sum() == pytest.approx(np.log(last[1] / first[1]))


def test_crsp_returns_agree_with_its_prices():
    returns = je.read_returns(fault("crsp_codes.csv"), simple=True)
    prices = je.read_prices(fault("crsp_codes.csv"))
    assert np.isnan(returns.iloc[0])
    np.testing.assert_allclose(returns[1:], je.log_returns(prices), atol=1e-6)
    assert "midpoint by a minus sign: lines 11-12, 35" in prices.attrs["reading"]


@pytest.mark.parametrize(
    ("code", "percent"),
    [("B", False), (".A", False), ("-66.0", False), ("-99", False), ("-99.99", True)],
)
def test_codes_for_a_missing_return(read, code, percent):
    lines = "date,RET", "20240102,0.5", f"20240103,{code}", "20240104,-0.2"
    found = read(*lines, reader=je.read_returns, simple=True, percent=percent)
    assert found.isna().tolist() == [False, True, False]


def test_a_negative_price_and_a_rate_of_zero_are_real(read):
    for values in [20.1, 18.3, -37.6, 0.0, 8.9], [0.03, 0.02, 0.01, 0.0, 0.0, 0.01]:
        lines = [f"{date:%F},{value}" for date, value in zip(DATES, values, strict=False)]
        assert read("Date,Price", *lines).tolist() == values


def test_an_error_in_place_of_the_first_date():
    with pytest.warns(je.DataWarning, match="line 7 has no date"):
        prices = je.read_prices(fault("bloomberg_name_error.xlsx"))
    # These are the workbook's header, its number of dated rows and its first dated price.
    assert (prices.name, len(prices), prices.iloc[0]) == ("ACME Index PX_LAST", 59, 2070.99)


@pytest.mark.parametrize("mark", ["#N/A Requesting Data...", "########", "NaT", "Today"])
def test_other_values_without_a_date(read, mark):
    with pytest.warns(je.DataWarning, match="line 2 has no date"):
        prices = read("Date,Close", f"{mark},999.5", *rows("{d:%F},{c}"))
    assert (prices.name, prices.to_dict()) == ("Close", EXPECTED)


@pytest.mark.parametrize(
    ("last", "end", "value"),
    [
        ("1003.5", "\r\n", 1003.5),
        ("1003.25", "", 1003.25),
        ("1003.2", "", None),
        ("10", "\n", None),
    ],
)
def test_a_last_row_without_its_volume(read, last, end, value):
    lines = "Date,Close,Volume", *rows("{d:%F},{c},500"), f"2024-01-18,{last}"
    if value is None:
        with pytest.warns(je.DataWarning, match="Line 14 is cut short"):
            assert read(*lines, end=end).to_dict() == EXPECTED
    else:
        assert read(*lines, end=end).iloc[-1] == value


def test_a_download_that_stops_inside_the_last_column(read):
    with pytest.warns(je.DataWarning, match="cut short"):
        assert (
            read("Date,Close", *rows("{d:%F},{c}"), "2024-01-18,10", end="").to_dict() == EXPECTED
        )


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Year,Month,Day,Close", "{d.year},{d.month},{d.day},{c}"),
        ("Close;Tag;Monat;Jahr", "{c};{d:%d};{d:%m};{d:%Y}"),
        ("year,month,day,x", "{d.year}.0,{d:%b},{d.day}.0,{c}"),
        ("Date,Year,Month,Close", "{d:%F},{d.year},{d.month},{c}"),
        ("", "{d.year} {d.month:2} {d.day:2}  {c}"),
        ("日期,收盤價", "113/{d:%m/%d},{c}"),
        ("日期,收盤價", "民國113年{d.month}月{d.day}日,{c}"),
        ("日期,收盤價", "113{d:%m%d},{c}"),
        ("日付,終値", "R6.{d.month}.{d.day},{c}"),
    ],
)
def test_dates_in_parts_and_in_eras(read, header, form):
    assert read(header, *rows(form)).to_dict() == EXPECTED


def test_hours_in_a_column_of_their_own(read):
    prices = read("Year,Month,Day,Hour,Min,Close", "2024,1,2,9,30,5.5", "2024,1,2,10,0,6.5")
    assert prices.index.strftime("%d %H:%M").tolist() == ["02 09:30", "02 10:00"]


@pytest.mark.parametrize("header", ["日期,收盤價", "Date,Close"])
def test_taiwans_years_below_100(read, header):
    found = read(header, "99/12/30,1.5", "99/12/31,2.5", "100/01/03,3.5").index
    assert found.strftime("%F").tolist() == ["2010-12-30", "2010-12-31", "2011-01-03"]
    assert read("日期,收盤價", "97/01/02,1.5", "97/01/03,2.5").index[0].year == 2008


def test_the_persian_calendar_is_named(read):
    with pytest.raises(je.DataError, match="another calendar"):
        read("Date,Close", "1402/10/12,5.5", "1402/10/13,6.5")


@pytest.mark.parametrize("options", [{}, {"duplicates": "first"}])
def test_two_assets_are_never_spliced(options):
    with pytest.raises(je.DataError, match="'TICKER' tells.*symbol='AAA'") as caught:
        je.read_prices(fault("two_assets_duplicates.csv"), **options)
    assert "duplicates='last'" not in str(caught.value)


def two_assets(first, second, skipped=0):
    later = [f"{second}{date:%F},{2 * close},500" for date, close in EXPECTED.items()]
    return [*rows(first + "{d:%F},{c},600")[:6], *later[skipped:]]


def test_assets_known_by_a_number(read):
    lines = "permno,date,close,volume", *two_assets("000500,", "000600,")
    with pytest.raises(je.DataError, match="symbol='000500'"):
        read(*lines, duplicates="first")
    for symbol in "000500", 500, np.int64(500), "500":
        assert read(*lines, symbol=symbol).tolist() == CLOSES[:6]
    with pytest.raises(je.DataError, match=r"'permno' has \['000500', '000600'\]"):
        read(*lines, symbol=7)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["x,date,close,volume", *two_assets("a,", "b,")], "splices.*symbol='a'"),
        (["date,close,volume", *two_assets("", "")], "splices.*factor of about 2"),
        (["ticker,date,close,volume", *two_assets("a,", "b,", 6)], "into another.*symbol='a'"),
    ],
)
def test_a_likely_splice_warns(read, lines, message):
    with pytest.warns(je.DataWarning, match=message):
        read(*lines, duplicates="first")


def test_a_new_ticker_and_a_corrected_price_are_one_asset(read):
    assert len(read("permno,ticker,date,close,volume", *two_assets("1,a,", "1,b,", 6))) == 12
    lines = "ticker,date,close,volume", *rows("a,{d:%F},{c},5"), "a,2024-01-02,1001,6"
    with pytest.raises(je.DataError, match="Pass duplicates="):
        read(*lines)
    assert read(*lines, duplicates="last").iloc[0] == 1001


def test_a_symbol_that_heads_a_column(read):
    lines = "Price,Close,Close", "Ticker,A,B", "Date,,", *rows("{d:%F},1.5,{c}")
    assert read(*lines, symbol="B").to_dict() == EXPECTED


@pytest.mark.parametrize(
    "lines",
    [
        ["Date,Open,High,Low,Close,Adj Close,Volume"],
        ["Prices of X", "Exported,2024-01-05", "Datum,Schluss"],
        ["Price,Close,High", "Ticker,7203,7203", "Date,,"],
        ["observation_date,DGS10"],
    ],
)
@pytest.mark.parametrize("options", [{}, {"date_format": "%Y"}])
def test_a_header_alone(read, lines, options):
    with pytest.raises(je.DataError, match="only a header") as caught:
        read(*lines, **options)
    assert "date_format" not in str(caught.value)


def test_control_characters_in_a_header(read):
    prices = read("Date,Open,\x1b[31mClose\x1b[0m\x1b]0;title\x07\u202e\x08", *rows("{d:%F},1,{c}"))
    assert (prices.name, prices.to_dict()) == ("Close", EXPECTED)
    named = je.datasets.sp500_returns().rename("\x1b[2Jx\x9b1m\r")
    assert str(je.Gaussian(named).fit().summary()).replace("\n", "").isprintable()


def test_histdata_ticks():
    prices = je.read_prices(fault("tick_stamp.csv"), column=2)
    # The file has 40 ticks, with this first time and this last value in its second column.
    assert len(prices) == 40
    assert prices.index[0] == pd.Timestamp("2021-05-17 17:00:01.283")
    assert prices.iloc[-1] == 1.19981


TICKS = pd.date_range("2021-05-17 00:00:01.083", periods=12, freq="7000123ms")


@pytest.mark.parametrize(
    "form",
    [
        "{t:%Y%m%d %H%M%S}{ms:03}",
        "{t:%Y%m%d%H%M%S}{ms:03}",
        "{t:%Y%m%d %H%M%S} {ms:03}0000",
        "{t:%Y%m%d-%H:%M:%S}.{ms:03}",
        "{t:%Y%m%d %H:%M:%S}:{ms:03}",
        "{t:%m/%d/%Y %H:%M:%S}:{ms:03}",
    ],
)
def test_stamps_of_ticks(read, form):
    stamps = [form.format(t=tick, ms=tick.microsecond // 1000) for tick in TICKS]
    prices = read(*(f"{stamp},{close}" for stamp, close in zip(stamps, CLOSES, strict=True)))
    assert prices.to_dict() == dict(zip(TICKS, CLOSES, strict=True))


@pytest.mark.parametrize(("digits", "unit"), [(4, "min"), (6, "s"), (9, "ms")])
def test_times_as_numbers_that_have_lost_their_leading_zeros(read, digits, unit):
    times = [int(f"{tick:%H%M%S%f}"[:digits]) for tick in TICKS]
    lines = [f"20210517,{time},{close}" for time, close in zip(times, CLOSES, strict=True)]
    assert read("Date,Time,Close", *lines).index.tolist() == TICKS.floor(unit).tolist()


@pytest.mark.parametrize("header", ["tradecount", "Anzahl", "n", "trade_id"])
def test_a_count_of_trades_is_no_symbol(read, header):
    text = fault("count_taken_for_symbol.csv").read_text().replace("tradecount", header)
    prices = read(text, duplicates="first")
    # The file has 60 distinct times, and this is its price at the last.
    assert (len(prices), prices.iloc[-1]) == (60, 94.04)
    with pytest.raises(je.DataError, match=r"12:00:00\. Pass duplicates='first' or"):
        read(text)


@pytest.mark.parametrize("origin", ["1970-01-01", "1960-01-01"])
def test_days_from_another_origin_are_not_read_as_a_spreadsheets(read, origin):
    days = (DATES - pd.Timestamp(origin)).days
    with pytest.raises(je.DataError, match=f"count days from {origin}"):
        read("Date,Close", *(f"{day},{close}" for day, close in zip(days, CLOSES, strict=True)))
