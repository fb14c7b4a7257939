"""A long file is read by columns, with the readings and the refusals of reading it row by row."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jumpest as je
from jumpest.data.readers import _bulk, _many_dates, _prices, _text

ROWS = 400
# These values of MIN_BULK_LINES choose how the files here are read.
BY_COLUMNS = 100
BY_ROWS = 10**6
CLOSE = (1000 * np.exp(np.random.default_rng(0).normal(0, 0.01, ROWS).cumsum())).round(2)
TIMES = pd.date_range("2021-03-10 09:30", periods=ROWS, freq="37min")
TICKS = TIMES + pd.to_timedelta(CLOSE, "ms")
DOLLARS = [f'"${close:,}"' for close in CLOSE]
ZONED = TIMES.tz_localize("UTC").tz_convert("America/New_York")


def table(header, *columns, mark=",", end="\n"):
    return [
        line + end
        for line in (header, *(mark.join(map(str, c)) for c in zip(*columns, strict=True)))
    ]


PLAIN = table("Date,Close,Volume", TIMES, CLOSE, range(ROWS))
CLEAN = {
    "plain": PLAIN,
    "newest first": [PLAIN[0], *PLAIN[:0:-1]],
    "title and footer": ["Prices of ACME\n", "\n", *PLAIN, "\n", "Source: a vendor\n"],
    "daily": table("Date,Close", pd.bdate_range("2001", periods=ROWS).date, CLOSE, end="\r\n"),
    "zones": table("Datetime,Close", ZONED, CLOSE),
    "fractions": table("time,price", TICKS.strftime("%Y-%m-%dT%H:%M:%S.%fZ"), CLOSE),
    "american": table("Date,Close", TIMES.strftime("%m/%d/%Y %I:%M %p"), DOLLARS),
    "german": table(
        "Datum;Zeit;Schluss", TIMES.strftime("%d.%m.%Y"), TIMES.strftime("%H:%M"),
        [str(c).replace(".", ",") for c in CLOSE], mark=";",
    ),
    "digits": table("Date,Time,Close", TIMES.strftime("%Y%m%d"), TIMES.strftime("%H%M%S"), CLOSE),
    "compact": table("Date;Close", TIMES.strftime("%Y%m%d %H%M%S"), CLOSE, mark=";"),
    "ticks": table("Date;Close", TICKS.strftime("%Y%m%d %H%M%S%f").str[:-3], CLOSE, mark=";"),
    "numbers": table(
        "Date,Time,Close", TICKS.strftime("%Y%m%d"), TICKS.strftime("%H%M%S%f").astype(int) // 1000,
        CLOSE,
    ),
    "epoch": table("timestamp,close", TIMES.as_unit("ms").asi8, CLOSE),
    "missing": table("Date,Close,", TIMES, np.where(CLOSE % 1 < 0.1, "null", CLOSE), [""] * ROWS),
    "symbols": table("Symbol,Date,Close", "AB" * (ROWS // 2), TIMES[::2].repeat(2), CLOSE),
}  # fmt: skip
FAULTS = [
    "\n",
    "Date,Close,Volume\n",
    "2021-03-14 25:00:00,5,1\n",
    "2021-02-30 10:00:00,5,1\n",
    "2021-03-10 09:30:00,5,1\n",
    "2021-03-14 10:01:00,1,234.5,1\n",
    "2021-03-14 10:01:00,0.5 Dividend,\n",
    '2021-03-14 10:01:00,"5,1\n',
    '2021-03-14 10:01:00,="1000.5",1\n',
    "2021-03-14 10:01:00,1.2.3,1\n",
    "2021-03-14 10:01:00,,\n",
    "2021-03-14 10:01:00,0,1\n",
    "2021-03-14 10:01:00,10\n",
    "14/03/2021 10:01:00,1000,1\n",
    ",1000,1\n",
    "2021-03-14 10:01:00,1000,1\r",
]


def outcome(path, lines, min_bulk_lines, **options):
    """The result of reading, with its warnings, and whether the file was read by columns."""
    path.write_text("".join(lines), newline="")
    used_bulk = []
    extract_series = _prices.extract_series

    def watched(content, *rest):
        used_bulk.append(content.bulk is not None)
        return extract_series(content, *rest)

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(_prices, "extract_series", watched)
        patch.setattr(_text, "MIN_BULK_LINES", min_bulk_lines)
        for name, value in {"_HEAD_LINES": 60, "_TAIL_LINES": 30, "_CHUNK_BYTES": 2000}.items():
            patch.setattr(_bulk, name, value)
        patch.setattr(_many_dates, "_BATCH_CELLS", 150)
        try:
            found = je.read_prices(path, **options)
            found = found.to_csv(), str(found.index.dtype), found.attrs
        except je.DataError as error:
            found = str(error)
    return (found, [str(warning.message) for warning in caught]), used_bulk == [True]


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_file_is_read_by_columns(tmp_path, name):
    options = {"symbol": "B"} if name == "symbols" else {}
    path = tmp_path / "a.csv"
    result, used_bulk = outcome(path, CLEAN[name], BY_COLUMNS, **options)
    expected, reference_used_bulk = outcome(path, CLEAN[name], BY_ROWS, **options)
    assert result == expected
    assert used_bulk
    assert not reference_used_bulk
    (_, _, attrs), _ = result
    assert "Read " in attrs["reading"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("at", [200, ROWS + 1])
def test_an_odd_line_has_the_same_outcome(tmp_path, fault, at):
    lines = [*PLAIN[:at], fault, *PLAIN[at:]]
    assert (
        outcome(tmp_path / "a.csv", lines, BY_COLUMNS)[0]
        == outcome(tmp_path / "a.csv", lines, BY_ROWS)[0]
    )


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sampled_from(list(CLEAN)),
    st.integers(1, ROWS),
    st.integers(0, 35),
    st.sampled_from([*'019,;.:- "x', ""]),
)
def test_any_changed_character_has_the_same_outcome(tmp_path_factory, name, row, at, character):
    lines = list(CLEAN[name])
    path = tmp_path_factory.getbasetemp() / "changed.csv"
    at %= len(lines[row])
    lines[row] = lines[row][:at] + character + lines[row][at + 1 :]
    assert outcome(path, lines, BY_COLUMNS)[0] == outcome(path, lines, BY_ROWS)[0]
