"""When a chain was quoted, whatever the language and the zone."""

import datetime

import pandas as pd
import pytest
from cases import fault

import jumpest as je

STAMP = "March 15, 2024 at 6:10 PM EDT"


@pytest.fixture
def read(tmp_path):
    """The ACME chain as one of SPX, which settles at the open, under another time stamp."""

    def with_stamp(stamp=STAMP, **options):
        text = fault("chain_cboe_adjusted_root.csv").read_text(encoding="utf-8")
        text = text.replace("ACME", "SPX").replace(STAMP, stamp)
        (tmp_path / "chain.csv").write_text(text, encoding="utf-8")
        return je.read_option_chain(tmp_path / "chain.csv", **options)

    return with_stamp


def days_left(chain):
    return chain.expiries.index[0] * 365


@pytest.mark.slow
@pytest.mark.parametrize(
    "stamp",
    [
        "March 15, 2024 at 3:15\u202fPM EDT",
        "15 March 2024 at 3:15 pm GMT-4",
        "March 15, 2024 at 3:15 p.m. EDT",
        "March 15, 2024 at 12:15 PM PDT",
        "Mar 15 2024 @ 15:15 ET",
        "3/15/2024, 3:15:20 PM",
        "2024-03-15T20:15:00+01:00",
        "15. März 2024 um 15:15 GMT-4",
        "15. März 2024 um 20:15 MEZ",
        "15 mars 2024 à 15:15 UTC−4",
        "15 mars 2024 à 15 h 15 HAE",
        "15 марта 2024 г. в 22:15 GMT+3",
        "15 березня 2024 р. о 15:15 GMT-4",
        "15 de marzo de 2024 a las 3:15 p. m. GMT-4",
        "15 marzo 2024 alle ore 15:15 GMT-4",
        "15. března 2024 v 15:15 EDT",
        "2024. március 15. 15:15 GMT-4",
        "15. maaliskuuta 2024 klo 15.15 UTC-4",
        "15 Μαρτίου 2024 στις 3:15 μ.μ. GMT-4",
        "lúc 15:15 EDT 15 tháng 3, 2024",
        "16 March 2024 at 12:45 am GMT+5:30",
        "2024年3月16日 4:15 JST",
        "2024年3月15日 GMT-4 15:15",
        "2024年3月15日 下午3:15 [EDT]",
        "2024년 3월 15일 오후 3:15 GMT-4",
    ],
)
def test_one_moment_in_many_languages(read, stamp):
    chain = read(stamp)
    assert chain.date == pd.Timestamp("2024-03-15 15:15")
    # From 15 March to 21 June are 98 days, and the open at 9:30 is 5.75 hours before 15:15.
    assert days_left(chain) == pytest.approx(98 - 5.75 / 24)


@pytest.mark.parametrize(
    ("stamp", "day"),
    [
        ("15 March 2024 at 4:15 pm GMT-4", "2024-03-15"),
        ("15 March 2024 at 4:15 am GMT-4", "2024-03-14"),
        ("17. März 2024 um 12:00 MEZ", "2024-03-15"),
        ("15. marraskuuta 2023 klo 18.15 UTC-5", "2023-11-15"),
        ("16 listopada 2023 18:15 GMT-5", "2023-11-16"),
        ("16. listopada 2023. u 18:15 GMT -4", "2023-10-16"),
    ],
)
def test_outside_trading_hours_the_quotes_are_of_the_last_close(read, stamp, day):
    assert read(stamp).date == pd.Timestamp(f"{day} 16:00")


@pytest.mark.parametrize(
    "stamp", ["15 มีนาคม 2567 เวลา 18:15 GMT-4", "15 March 2024 at 11:15 pm IST"]
)
def test_a_stamp_that_cannot_be_read_asks_for_the_date(read, stamp):
    with pytest.raises(je.DataError, match="Line 3: the time stamp.*Pass date="):
        read(stamp)
    assert days_left(read(stamp, date="2024-03-15")) == days_left(read())


def test_the_users_format_serves_the_dates_that_it_fits(read):
    assert read("240315 15:15 EDT", date_format="%y%m%d").date == pd.Timestamp("2024-03-15 15:15")
    assert read("240315 15:15", date_format="%y%m%d %H:%M").date.hour == 15
    assert days_left(read(date_format="%a %b %d %Y")) == days_left(read())
    with pytest.raises(je.DataError, match="dayfirst="):
        read("04/03/2024 15:15")
    assert read("04/03/2024 15:15", dayfirst=True).date == pd.Timestamp("2024-03-04 15:15")


@pytest.mark.parametrize(
    "date",
    [
        "2024-03-15",
        datetime.date(2024, 3, 15),
        "2024-03-15 16:00",
        "2024-03-15 20:00Z",
        pd.Timestamp("2024-03-15 15:00", tz="America/Chicago"),
        pd.Timestamp("2024-03-16 07:00", tz="Australia/Sydney"),
    ],
    ids=str,
)
def test_a_given_date_keeps_the_morning_settlement(read, date):
    # Each date means the close, and the options settle at the open, 6.5 hours earlier in the day.
    assert days_left(read(date=date)) == pytest.approx(98 - 6.5 / 24)


def test_zones_in_columns_are_converted(tmp_path):
    frame = pd.read_csv(fault("chain_yfinance.csv")).assign(quote_date="2024-03-15 17:00+00:00")
    frame.to_csv(tmp_path / "chain.csv", index=False)
    # 17:00 UTC is 13:00 in New York, three hours before the close.
    assert days_left(je.read_option_chain(tmp_path / "chain.csv")) == pytest.approx(98 + 3 / 24)
    with pytest.warns(je.DataWarning, match="coins"):
        coins = je.read_option_chain(fault("chain_coin_quoted.csv"), date="2024-03-15 09:00+09:00")
    # The quotes are of midnight in UTC, and the options expire at 8:00 UTC.
    assert days_left(coins) == pytest.approx(98 + 8 / 24)


def test_an_eastern_exchange_keeps_its_own_clock():
    path = fault("option-chain-ED-INDEX-25-Apr-2024.csv")
    chain = je.read_option_chain(path, date=pd.Timestamp("2024-03-15 10:00", tz="Asia/Kolkata"))
    # From 15 March to 25 April are 41 days, and from 10:00 to 16:00 are six hours.
    assert days_left(chain) == pytest.approx(41 + 6 / 24)
