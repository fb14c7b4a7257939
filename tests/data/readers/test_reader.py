import numpy as np
import pandas as pd
import pytest
from cases import outside_file

import jumpest as je

PLAIN = "Date,Close\n2020-01-02,10.5\n2020-01-03,11\n2020-01-13,12.25\n"


def read(tmp_path, content, **options):
    path = tmp_path / "prices.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return je.read_prices(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace("\n", "\r\n"),
        "Société Générale\n\n".encode("cp1252") + PLAIN.encode(),
        "Date,Close\n13/01/2020,12.25\n03/01/2020,11\n02/01/2020,10.5\n",
        "Date, Open, Close\n1/2/2020, 1, 10.5\n1/3/2020, 1, 11\n1/13/2020, 1, 12.25\n",
        "Date,Close,Adj Close\n2020-01-02,1,10.5\n2020-01-03,1,11\n2020-01-13,1,12.25\n",
        ",Date,Close\n0,2020-01-02,10.5\n1,2020-01-03,11\n2,2020-01-13,12.25\n",
        "Date,X\n2020-01-02 00:00:00+09:00,10.5\n2020-01-03 00:00:00+09:00,11\n2020-01-13 "
        "00:00:00+09:00,12.25\n",
    ],
)
def test_forms_of_one_file(tmp_path, content):
    prices = read(tmp_path, content)
    assert prices.tolist() == [10.5, 11, 12.25]
    assert prices.index.astype(str).tolist() == ["2020-01-02", "2020-01-03", "2020-01-13"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Date,Close\n", "no row with a date"),
        (PLAIN + "2020-01-14,1,234.5\n", "Line 5 has 3 fields"),
        (PLAIN + '2020-01-14,"1,23"\n', "Line 5: '1,23' is not a number in the format"),
        (PLAIN + "2020-02-30,1\n", "Line 5: '2020-02-30' is not a valid date"),
        (PLAIN + "Total,1\n2020-01-14,2\n", "Line 5 has a value, but 'Total' is not a date"),
        (PLAIN + "2020-01-13,1\n", "duplicate date, 2020-01-13"),
        ("Date,Close\n01/02/2020,1\n01/03/2020,2\n", "dayfirst=True"),
        ("Date,A,B\n2020-01-02,1,2\n", "Several columns.*column="),
        ("Date;Close\n2020-01-02;1.001\n2020-01-03;1.002\n", "decimals or for thousands"),
        ("Date,Close\n1/2/20,9\n2020-01-03,10\n", "day or with the month"),
        ("Date,Close\n,9.5\n2020-01-03,10\n", "Line 2 has a value, but '' is not a date"),
        (b"PK\x03\x04", "Save it as CSV"),
    ],
)
def test_refusals_name_the_line_and_the_cause(tmp_path, content, message):
    with pytest.raises(je.DataError, match=f"prices.csv: .*{message}"):
        read(tmp_path, content)


def test_arguments_settle_an_ambiguity(tmp_path):
    content = "Date,A,B\n01/02/2020,1,2\n01/03/2020,null,4\n"
    assert read(tmp_path, content, column="b", dayfirst=True).to_dict() == {
        pd.Timestamp("2020-02-01"): 2,
        pd.Timestamp("2020-03-01"): 4,
    }
    assert np.isnan(read(tmp_path, content, column="A", dayfirst=False)["2020-01-03"])
    with pytest.raises(je.DataError, match="No column is named 'C'"):
        read(tmp_path, content, column="C")


@pytest.mark.slow
def test_downloaded_files():
    table = outside_file("price-files", "expected.tsv")
    for row in pd.read_csv(table, sep="\t").itertuples():
        # The ECB's file has a column for each currency.
        column = row.price_column if row.file.startswith("ecb") else None
        prices = je.read_prices(table.parent / row.file, column)
        assert (prices.count(), prices.isna().sum()) == (row.n_valid, row.n_missing), row.file
        assert prices.dropna().iloc[[0, -1]].to_dict() == {
            pd.Timestamp(row.first_date): row.first_price,
            pd.Timestamp(row.last_date): row.last_price,
        }


DATES = pd.DatetimeIndex(["2019-12-30", "2019-12-31", "2020-01-02", "2020-01-13"])
VALUES = [998.5, 1002.25, 1010.0, 123456.75]
GERMAN = ["998,50", "1.002,25", "1.010,00", "123.456,75"]


def lines(header, dates, values, separator=","):
    rows = [f"{date}{separator}{value}" for date, value in zip(dates, values, strict=True)]
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    "dates",
    [
        *(
            DATES.strftime(form)
            for form in (
                *("%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", '"%b %d, %Y"', "%d %B %Y", "%Y%m%d"),
                *('"%A, %B %d, %Y"', "%Y/%m/%d", "%Y年%m月%d日", "%Y-%m-%dT00:00:00Z"),
            )
        ),
        ["30 déc. 2019", "31 déc. 2019", "2 janv. 2020", "13 janv. 2020"],
        DATES.as_unit("s").asi8,
        DATES.as_unit("ms").asi8,
        (DATES - pd.Timestamp("1899-12-30")).days,
    ],
    ids=lambda dates: str(dates[0]),
)
def test_kinds_of_date(tmp_path, dates):
    prices = read(tmp_path, lines("Date,Close", dates, VALUES))
    assert prices.to_dict() == dict(zip(DATES, VALUES, strict=True))


@pytest.mark.parametrize(
    "values",
    [
        GERMAN,
        [f"{value} €" for value in GERMAN],
        [value.replace(".", "\u00a0") for value in GERMAN],
        ["$998.50", "$1,002.25", "$1,010.00", "$123,456.75"],
        ["₹998.50", "₹1,002.25", "₹1,010.00", "₹1,23,456.75"],
        ["998.50", "1'002.25", "1'010.00", "123'456.75"],
    ],
    ids=lambda values: values[-1],
)
def test_kinds_of_number(tmp_path, values):
    assert read(tmp_path, lines("Date;Close", DATES.date, values, ";")).tolist() == VALUES


def test_dots_for_thousands_with_no_decimals(tmp_path):
    content = lines("Tanggal;Terakhir", DATES.date, ["995", "1.005", "1.020", "990"], ";")
    assert read(tmp_path, content).tolist() == [995, 1005, 1020, 990]


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Date;Prev Close;Close Price", "utf-8"),
        ("Date;Close*;Adj Close**", "utf-8"),
        ("Datum;Eröffnung;Schlusskurs", "cp1252"),
        ("Дата;Открытие;Закрытие", "cp1251"),
        ("日付;始値;終値", "cp932"),
        ("日期;前收盘;收盘价", "gb18030"),
        ("Prices of X\nas of 2020-01-14\n\n<DATE>;<OPEN>;<CLOSE>", "utf-16"),
        ("Price;Open;Close\nTicker;X;X\nDate;;", "utf-8"),
    ],
)
def test_kinds_of_header(tmp_path, header, encoding):
    content = lines(header, DATES.date, [f"7;{value}" for value in VALUES], ";") + "\nSource: X\n"
    assert read(tmp_path, content.encode(encoding)).tolist() == VALUES


def test_intraday_times_with_offsets_become_utc(tmp_path):
    times = ["2021-03-12 15:30:00-05:00", "2021-03-15 09:30:00-04:00"]
    found = read(tmp_path, lines("Datetime,Close", times, [1, 2])).index
    assert found.tolist() == [pd.Timestamp(time) for time in times]


def test_the_reading_is_reported(tmp_path):
    content = "X\n\n" + lines("Datum;Schluss", DATES.strftime("%d.%m.%Y"), GERMAN, ";") + "Ende\n"
    reading = read(tmp_path, content + "14.01.2020;k.A.\n").attrs["reading"]
    parts = "semicolons", "'Schluss' (decimal comma, thousands marks), with 1 missing", "line 8"
    assert all(part in reading for part in (*parts, "day, month, year", "header: lines 1, 3"))


def test_a_workbook(tmp_path):
    frame = pd.DataFrame({"Date": DATES, "Open": 1.0, "Close": VALUES})
    path = tmp_path / "p.xlsx"
    frame.to_excel(path, startrow=3, startcol=1, index=False)
    assert je.read_prices(path).to_dict() == dict(zip(DATES, VALUES, strict=True))
    with pd.ExcelWriter(path) as book:
        for name in "AB":
            frame.assign(Close=ord(name)).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(je.DataError, match="Several sheets.*sheet="):
        je.read_prices(path)
    assert je.read_prices(path, sheet="B").tolist() == [ord("B")] * 4


def test_several_assets_and_repeated_dates(tmp_path):
    content = "Date,Ticker,Close\n2020-01-02,A,1\n2020-01-02,B,2\n2020-01-03,A,3\n2020-01-03,B,4\n"
    with pytest.raises(je.DataError, match="symbol='A'"):
        read(tmp_path, content)
    assert read(tmp_path, content, symbol="B").tolist() == [2, 4]
    assert read(tmp_path, content, duplicates="first").tolist() == [1, 3]
    assert len(read(tmp_path, PLAIN + "2020-01-13,12.25\n")) == 3


def test_files_of_returns(tmp_path):
    path = tmp_path / "returns.csv"
    expected = np.array([0.01, -0.025, 0.0, 0.002])
    for cells, options in (
        (expected, {}),
        (100 * expected, {"percent": True}),
        (["1%", "-2.5%", "0", "0.2%"], {}),
        (["1%", "-2.5%", "0", "0.2%"], {"percent": True}),
        (np.expm1(expected), {"simple": True}),
    ):
        path.write_text(lines("Date,Close,Return", DATES.date, [f"9,{cell}" for cell in cells]))
        np.testing.assert_allclose(je.read_returns(path, **options), expected)


@pytest.mark.parametrize(("after_first", "end"), [("\n", "\n"), (",,\n", "\n"), ("", "\r\r\n")])
def test_blank_lines_inside_a_header(tmp_path, after_first, end):
    rest = ["Ticker,X,X", "Date,,", "2020-01-02,10,11", "2020-01-03,12,13"]
    (tmp_path / "x").write_bytes(f"Price,Close,High{end}{after_first}{end.join(rest)}".encode())
    assert je.read_prices(tmp_path / "x").tolist() == [10, 12]


def with_a_previous_close(tmp_path, header):
    rows = [f"2020-01-{day + 10},{day + 99},{day + 100}" for day in range(6)]
    (tmp_path / "x").write_text("\n".join([f"Date,{header}", *rows[::-1]]), encoding="utf-8")
    return tmp_path / "x"


@pytest.mark.parametrize(
    "header", ["Last Close,Close", "Close (t-1),Close", "Föregående stängning,Senaste"]
)
def test_a_previous_close_is_known_by_its_header(tmp_path, header):
    assert je.read_prices(with_a_previous_close(tmp_path, header)).iloc[0] == 100


@pytest.mark.parametrize("header", ["Last Close,Price", "Earlier Close,Last"])
def test_a_previous_close_is_known_by_its_values(tmp_path, header):
    with pytest.raises(je.DataError, match="one row later.*column="):
        je.read_prices(with_a_previous_close(tmp_path, header))
    assert je.read_prices(tmp_path / "x", 2).iloc[0] == 99


def test_east_asian_commas_mark_thousands(tmp_path):
    (tmp_path / "x").write_text('일자,종가\n2020/01/02,"55,200"\n2020/01/03,"55,500"', "cp949")
    assert je.read_prices(tmp_path / "x").tolist() == [55_200, 55_500]


def test_years_of_another_calendar_are_refused(tmp_path):
    (tmp_path / "x").write_text("Date,Close\n14/01/2563,10\n15/01/2563,11")
    with pytest.raises(je.DataError, match="another calendar"):
        je.read_prices(tmp_path / "x")
