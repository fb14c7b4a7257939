import datetime
import gzip

import pandas as pd
import pytest

import jumpest as je
from jumpest.data.readers._event_file import read_event_file

SEVERAL = """symbol,date,timing,reaction_date
JPM,2024-04-12,BMO,2024-04-12
AAPL,2024-05-02,AMC,2024-05-03
C,2024-04-12,before,2024-04-12
aapl,2024-02-01,After Market Close,2024-02-02
"""
KINDS = "date,kind\n2024-06-12,fomc\n2024-06-12,cpi\n2024-05-01,FOMC\n"


@pytest.fixture
def read(tmp_path):
    def read(text, *arguments, **options):
        (tmp_path / "news.csv").write_text(text, encoding="utf-8")
        return read_event_file(tmp_path / "news.csv", *arguments, **options)

    return read


def rows(events):
    return [
        " ".join(filter(None, [str(date).removesuffix(" 00:00:00"), timing, kind]))
        for date, timing, kind in events.itertuples(index=False)
    ]


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-22\n2024-02-21",
        "Earnings Date\n2024-05-22\n2024-02-21\n",
        "FOMC meetings of 2024\n\n22.05.2024\n21.02.2024\nSource: the Fed\n",
        "May 22, 2024\nFebruary 21, 2024\n",
        "date\nWednesday, May 22, 2024\nWednesday, February 21, 2024\n",
        "22 May 2024\n21 Feb 2024\n",
        "20240522\n20240221\n",
        "5/22/24\n2/21/24\n",
        ",date\n0,2024-05-22 00:00:00\n1,2024-02-21 00:00:00\n",
        "year,month,day\n2024,5,22\n2024,2,21\n",
        "As of,2024-06-01\ndate,eps\n2024-05-22,6.1\n2024-02-21,5.2\n",
        "Datum;Gewinn\n22.05.2024;6,1\nDatum;Gewinn\n21.02.2024;5,2\n",
        "id,date\n1,2024-05-22\n2,2024-02-21\n",
    ],
)
def test_dates_alone_are_named_after_the_file(read, text):
    events = read(text)
    assert rows(events) == ["2024-02-21 news", "2024-05-22 news"]
    assert "\n" not in events.attrs["reading"]


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-22 16:30\n2024-02-21 08:00\n",
        "2024-05-22T16:30:00\n2024-02-21T08:00:00\n",
        "2024-05-22 16:30:00-04:00\n2024-02-21 08:00:00-05:00\n",
        "May 22, 2024, 4:30 PM EDT\nFeb 21, 2024, 8 AM EST\n",
        "date,time\n2024-05-22,4:30 pm\n2024-02-21,8:00 am\n",
        "date;hour\n2024-05-22 00:00:00;16:30 ET\n2024-02-21 00:00:00;08:00 ET\n",
    ],
)
def test_times_stay_on_the_clock_that_they_are_written_in(read, text):
    assert rows(read(text)) == ["2024-02-21 08:00:00 news", "2024-05-22 16:30:00 news"]


def test_times_in_utc(read):
    expected = ["2024-02-21 21:30:00+00:00 news", "2024-05-22 20:30:00+00:00 news"]
    offsets = "2024-05-22 16:30:00-04:00\n2024-02-21 16:30:00-05:00\n"
    assert rows(read(offsets, wall_clock=False)) == expected
    assert rows(read("2024-05-22T20:30:00Z\n2024-02-21T21:30:00Z\n")) == expected
    assert rows(read("timestamp\n1716409800\n1708551000\n")) == expected


def test_one_column_may_mix_words_times_and_nothing(read):
    timings = "time-after-hours", "Pre-Market", "16:05", "", "time-not-supplied"
    text = "date,time\n" + "".join(f"2024-05-2{k},{word}\n" for k, word in enumerate(timings))
    events = read(text, "x")
    assert rows(events) == [
        "2024-05-20 after x",
        "2024-05-21 before x",
        "2024-05-22 16:05:00 x",
        "2024-05-23 x",
        "2024-05-24 x",
    ]
    assert "1 by the time of day, 2 with none" in events.attrs["reading"]


def test_one_symbol_must_be_chosen(read):
    with pytest.raises(je.DataError, match="of 3 assets.* symbol='JPM'"):
        read(SEVERAL)
    with pytest.raises(je.DataError, match="No row has the symbol 'MSFT'"):
        read(SEVERAL, symbol="MSFT")
    events = read(SEVERAL, symbol="AAPL")
    assert rows(events) == ["2024-02-01 after news", "2024-05-02 after news"]
    assert "without the 2 rows of other symbols" in events.attrs["reading"]
    assert rows(read(SEVERAL + "MSFT,TBD,,\n", symbol="C")) == ["2024-04-12 before news"]
    assert rows(read(SEVERAL, None, "reaction_date", symbol="AAPL"))[0] == "2024-02-02 news"


def test_symbols_under_any_header_or_none(read):
    body = "AMC,2024-05-08,AMC\nJPM,2024-04-12,BMO\n"
    with pytest.raises(je.DataError, match="Column 1 has no header"):
        read(body)
    with pytest.warns(je.DataWarning, match="'Firma' holds 'AMC', 'JPM'"):
        read(f"Firma,Datum,Wann\n{body}")
    for header in "", "Firma,Datum,Wann\n", "Ticker,Date,When\n":
        assert rows(read(header + body, symbol="AMC")) == ["2024-05-08 after news"]
    codes = "code,name,date\n000600,A Ltd,2024-05-08\n000700,B Ltd,2024-05-09\n"
    assert rows(read(codes, symbol="600")) == ["2024-05-08 news"]


def test_a_name_chooses_a_kind_or_pools_them(read):
    assert rows(read(KINDS, symbol="AAPL")) == [
        "2024-05-01 fomc",
        "2024-06-12 fomc",
        "2024-06-12 cpi",
    ]
    chosen = read(KINDS, "cpi")
    assert rows(chosen) == ["2024-06-12 cpi"]
    assert "without the 2 rows of other kinds" in chosen.attrs["reading"]
    pooled = read(KINDS, "macro")
    assert rows(pooled) == ["2024-05-01 macro", "2024-06-12 macro"]
    assert "all taken for 'macro'. Skipped as a repeated event: line 3." in pooled.attrs["reading"]


def test_ambiguous_dates_are_refused(read):
    with pytest.raises(je.DataError, match="dayfirst=True"):
        read("01/02/2024\n02/05/2024\n")
    assert rows(read("01/02/2024\n02/05/2024\n", dayfirst=True))[0] == "2024-02-01 news"
    # Another symbol's date settles the order.
    assert rows(read("ticker,date\nA,01/02/2024\nB,25/04/2024\n", symbol="A")) == [
        "2024-02-01 news"
    ]
    unsorted = "24-05-02\n23-02-01\n24-08-01\n"
    with pytest.raises(je.DataError, match="start or end with the year"):
        read(unsorted)
    assert rows(read(unsorted, date_format="%y-%m-%d"))[0] == "2023-02-01 news"
    assert rows(read("240502\n230201\n", date_format="%y%m%d"))[0] == "2023-02-01 news"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2024-05-22\nTBD\n2024-02-21\n", "Line 2 has 'TBD', which is not a date"),
        ("2024-05-22\n2024-02-21\n2024-08\n", "Line 3"),
        ("2024-05-2x\n2024-02-21\n2024-08-01\n", "Line 1 has '2024-05-2x'"),
        ("TBD,after\n2024-02-21,after\n2024-08-01,after\n", "Line 1 has 'TBD'"),
        ("date\n2024-05-22\n2024-02-30\n", "Line 3: '2024-02-30' is not a valid date"),
        ("date,kind\n2024-05-22,cpi\n,cpi\n", "Line 3 has no date"),
        ("date,kind\n2024-05-22,cpi\n2024-05-23,\n", "Line 3 has no kind"),
        ("date,symbol\n2024-05-22,A\n2024-05-23,\n", "Line 3 has no symbol"),
        ("date,timing\n2024-05-22,after\n2024-05-23,A\n", "Line 3 has the timing 'A'"),
        ("date,timing\n2024-05-22,25:00\n2024-05-23,\n", "Line 2: '25:00' is not a time"),
        ("date,time\n2024-05-22 08:00,16:30\n", "Line 2 has two times of day"),
        ("date,kind\n2024-05-22,cpi, core\n2024-05-23,a\n2024-05-24,a\n", "Line 2 has more fields"),
        ("fiscalDateEnding,reportedDate\n2024-03-31,2024-05-02\n", "Several columns hold dates"),
        ("2024-05\n2024-08\n", "is a month"),
        ("date,timing\n", "only a header"),
    ],
)
def test_a_row_that_cannot_be_read_is_refused(read, text, message):
    with pytest.raises(je.DataError, match=f"news.csv: .*{message}"):
        read(text)


def test_workbooks_archives_and_other_encodings(tmp_path):
    table = pd.DataFrame(
        {
            "Date": pd.to_datetime(["2024-05-22", "2024-02-21"]),
            "Time": [datetime.time(16, 30), "BMO"],
        }
    )
    table.to_excel(tmp_path / "news.xlsx", index=False)
    text = table.to_csv(index=False, sep="\t")
    (tmp_path / "news.txt.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    for name in "news.xlsx", "news.txt.gz":
        events = read_event_file(tmp_path / name)
        assert rows(events) == ["2024-02-21 before news", "2024-05-22 16:30:00 news"]


def test_a_model_takes_the_frame(read, sample):
    events = read("date,timing,kind\n2010-05-05,after,a\n2011-08-08,before,b\n2012-06-01,17:00,b\n")
    scale = je.Gaussian(sample, events=events)._data.scale_path
    dates = sample.index[scale.has_event[:-1]]
    assert dates.strftime("%F").tolist() == ["2010-05-06", "2011-08-08", "2012-06-04"]
