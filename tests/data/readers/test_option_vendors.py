"""Option chains under vendors' headers, on several assets or days, and in several files."""

import numpy as np
import pandas as pd
import pytest
from cases import allowing, fault
from numpy.testing import assert_allclose

import jumpest as je

QUOTES = pd.read_csv(fault("weekly_root.csv"))
PLAIN = QUOTES.drop(columns=["symbol", "option_symbol"])
# The file has 28 options with these days to expiry. Its forwards are 4000 exp(0.025 T).
DAYS = [3, 38]


@pytest.fixture
def read(tmp_path):
    def written(*frames, **options):
        paths = [tmp_path / f"{at}.csv" for at in range(len(frames))]
        for frame, path in zip(frames, paths, strict=True):
            frame.to_csv(path, index=False)
        return je.read_option_chain(paths if len(paths) > 1 else paths[0], **options)

    return written


def assert_is_the_chain(chain, scale=1.0):
    assert len(chain.quotes) == 28
    assert_allclose(365 * chain.expiries.index, DAYS, atol=0.3)
    forwards = scale * 4000 * np.exp(0.025 * np.divide(DAYS, 365))
    assert_allclose(chain.expiries["forward"], forwards, atol=0.02)


def scaled(frame, factor):
    return frame.assign(**{name: frame[name] * factor for name in ("strike", "bid", "ask")})


@pytest.mark.parametrize(
    ("name", "options", "count", "maturity", "forward"),
    [
        # The maturities are 3 / 365 and 37 / 365. The forwards are 4000 exp(0.025 T), and in the
        # last file 1000 exp(0.025 T).
        ("weekly_root.csv", {}, 28, 0.008219, 4000.82),
        ("quotes_passed_over.csv", {}, 28, 0.101370, 4010.15),
        ("vendor_headers.csv", {}, 28, 0.008219, 4000.82),
        ("two_underlyings.csv", {"symbol": "SPX"}, 14, 0.101370, 4010.15),
        ("date_does_not_choose.csv", {"date": "2023-03-15"}, 14, 0.101370, 1002.54),
    ],
)
def test_the_first_expiry_of_vendors_files(name, options, count, maturity, forward):
    chain = je.read_option_chain(fault(name), **options)
    assert len(chain.quotes) == count
    assert chain.expiries.index[0] == pytest.approx(maturity, abs=1e-6)
    assert chain.expiries["forward"].iloc[0] == pytest.approx(forward, abs=0.01)


@pytest.mark.parametrize(
    "header",
    [
        "TradeDate ExpirDate StrikePx P/C BidPx AskPx StkPx",
        "DataDate Expiration Strike PutCall BidPrice OfferPrice UnderlyingPrice",
        "as_of_date OPT_EXPIRE_DT OPT_STRIKE_PX OPT_PUT_CALL PX_BID PX_ASK OPT_UNDL_PX",
        "TradDt XpryDt StrkPric OptnTp best_bid best_ask UndrlygPric",
        "timestamp EXPIRY_DT STRIKE_PR OPTION_TYP bid_px_00 ask_px_00 underlying",
        "quote_date expiration_date strike_price contract_type close_bid close_ask undPrice",
        "date option_expiration strike call_put bid_eod ask_eod stock_price_close",
        "t_date expiration_date price_strike call_put price_bid price_ask spot",
        "date OptionExpirationDate OptionStrike OptionPutCall OptionBid OptionAsk spot",
        "date expiry strike side BID_15:45 ASK_15:45 spot",
        "date expiry strike flag bid_price_1 ask_price_1 stock",
        "date expiry strike instrument_type NBB NBO spot",
    ],
)
def test_vendors_headers(read, header):
    frame = PLAIN.assign(spot=4000.5).set_axis(header.split(), axis=1)
    chain = read(frame.assign(last=1.0, bid_size=10, ask_size=20))
    assert_is_the_chain(chain)
    assert chain.spot == 4000.5


def test_calls_and_puts_side_by_side(read):
    wide = PLAIN.pivot(index=["date", "expiration", "strike"], columns="type")
    for names in "cBidPx pBidPx cAskPx pAskPx", "Bid Bid.1 Ask Ask.1":
        assert_is_the_chain(read(wide.set_axis(names.split(), axis=1).reset_index()))


def test_quotes_of_one_time_are_read_together(read):
    early = {"bid_1545": 1.0, "ask_1545": 2.0, "underlying_bid_1545": 9, "underlying_ask_1545": 9}
    frame = PLAIN.rename(columns={"bid": "bid_eod", "ask": "ask_eod"}).assign(**early)
    chain = read(frame.assign(underlying_bid_eod=3999, underlying_ask_eod=4001))
    assert_is_the_chain(chain)
    assert chain.spot == 4000


def test_last_trades_in_place_of_unknown_quotes_warn(read):
    frame = PLAIN.rename(columns={"bid": "my bid", "ask": "my ask"}).assign(last=PLAIN["ask"])
    with pytest.warns(je.DataWarning, match="column 'last'.*'my bid', 'my ask'"):
        read(frame)


@pytest.mark.parametrize(
    ("names", "hours_early"),
    [
        ({"symbol": "SPX", "option_symbol": QUOTES["option_symbol"]}, [0, 0]),
        ({"root": "SPX", "ticker": "O:" + QUOTES["option_symbol"].str.replace(" ", "")}, [0, 0]),
        ({"symbol": "SPX", "tradingClass": "SPXW"}, [0, 0]),
        ({"symbol": "SPX", "am_settlement": 0}, [0, 0]),
        # Only the third Friday's options settle at the open.
        ({"symbol": "^SPX"}, [0, 6.5]),
        ({"root": "SPX"}, [6.5, 6.5]),
    ],
)
def test_the_root_decides_the_hour_of_expiry(read, names, hours_early):
    frame = PLAIN.assign(**names)
    frame["expiration"] = np.where(frame["expiration"] == "2023-03-24", "2023-03-24", "2023-04-21")
    assert_allclose(365 * read(frame).expiries.index, [3, 31] - np.divide(hours_early, 24))


@pytest.mark.parametrize("column", ["underlying", "UnderlyingSymbol", "ticker", "symbol", "Stock"])
def test_one_of_two_assets_must_be_chosen(read, column):
    frame = pd.concat(
        [PLAIN.assign(**{column: "XSP"}), scaled(PLAIN, 1.01).assign(**{column: "XND"})]
    )
    with pytest.raises(je.DataError, match="several assets: XND, XSP.*symbol="):
        read(frame)
    assert_is_the_chain(read(frame, symbol="xnd"), 1.01)
    with pytest.raises(je.DataError, match="No quote is on symbol='RUT'.*XND, XSP"):
        read(frame, symbol="RUT")


def test_assets_that_show_only_in_their_contracts_or_their_spots(read):
    other = scaled(QUOTES, 0.5).assign(
        option_symbol=QUOTES["option_symbol"].str.replace("SPX", "RUT")
    )
    frame = pd.concat([QUOTES, other]).drop(columns="symbol")
    with pytest.raises(je.DataError, match="several assets: RUT, SPX"):
        read(frame)
    assert_is_the_chain(read(frame, symbol="RUT"), 0.5)
    with pytest.raises(je.DataError, match="spot runs from 2000 to 4000"):
        read(pd.concat([PLAIN.assign(spot=4000), scaled(PLAIN, 0.5).assign(spot=2000)]))


def test_a_ticker_for_each_contract_names_no_asset(read):
    tickers = "SPX US " + PLAIN["expiration"] + " " + PLAIN["type"] + PLAIN["strike"].astype(str)
    assert_is_the_chain(read(PLAIN.assign(ticker=tickers + " Index")))


def test_two_assets_with_no_names_are_not_merged_in_silence(read):
    frame = pd.concat([PLAIN, scaled(PLAIN, 0.5)])
    with pytest.raises(je.DataError, match="on one asset"):
        read(frame)
    with pytest.warns(je.DataWarning) as caught:
        read(frame, spot=4000, rate=0.04)
    assert "contradict put-call parity" in str(caught[0].message)


def test_a_future_for_each_expiry_is_one_asset(read):
    futures = np.where(PLAIN["expiration"] == "2023-03-24", "ESH3", "ESM3")
    assert_is_the_chain(read(PLAIN.assign(underlying=futures)))


def test_date_chooses_a_day_with_its_own_spot(read):
    days = PLAIN.assign(spot=4000), scaled(PLAIN, 1.1).assign(date="2023-03-22", spot=4400)
    for frames in [pd.concat(days)], days:
        with pytest.raises(je.DataError, match="several days: 2023-03-21, 2023-03-22.*date="):
            read(*frames)
        chain = read(*frames, date="2023-03-21")
        assert_is_the_chain(chain)
        assert chain.spot == 4000
        with pytest.raises(je.DataError, match="No quote is of date='2023-03-23'"):
            read(*frames, date="2023-03-23")
    with pytest.warns(je.DataWarning, match="dates its quotes 2023-03-21, and date= says"):
        read(PLAIN, date="2023-03-20")


@pytest.mark.parametrize(
    "stamp",
    [
        lambda frame, time: frame.assign(date=f"2023-03-21 {time}"),
        lambda frame, time: frame.assign(time=time),
        lambda frame, time: frame.assign(
            date=pd.Timestamp(f"2023-03-21 {time}", tz="America/New_York").tz_convert("UTC")
        ),
    ],
)
def test_date_chooses_a_time_of_day(read, stamp):
    later = PLAIN.assign(bid=PLAIN["bid"] + 1, ask=PLAIN["ask"] + 1)
    frame = pd.concat([stamp(PLAIN, "15:00"), stamp(later, "16:00")])
    with pytest.raises(je.DataError, match="several times.*date="):
        read(frame)
    chain = read(frame, date="2023-03-21 15:30")
    assert_is_the_chain(chain)
    assert chain.date == pd.Timestamp("2023-03-21 15:00")
    assert_allclose(chain.quotes["bid"], PLAIN["bid"])
    assert_allclose(read(frame, date="2023-03-21").quotes["bid"], later["bid"])
    with pytest.raises(je.DataError, match="No quote is as early"):
        read(frame, date="2023-03-21 10:00")


def test_times_of_last_trades_choose_nothing(read):
    traded = pd.date_range("2023-03-15", periods=28, freq="5h")
    assert_is_the_chain(
        read(PLAIN.drop(columns="date").assign(timestamp=traded), date="2023-03-21")
    )


@pytest.mark.parametrize("by", ["type", "expiration"])
def test_several_files_make_one_chain(read, by):
    chain = read(*(part for _, part in QUOTES.groupby(by)))
    assert_is_the_chain(chain)
    assert chain.quotes["file"].nunique() == 2


def test_files_that_overlap_or_differ(read):
    assert set(read(PLAIN, PLAIN[:5]).excluded["reason"]) == {"repeated"}
    with pytest.raises(je.DataError, match="must have the same columns"):
        read(PLAIN, PLAIN.drop(columns="bid").rename(columns={"ask": "price"}))
    with pytest.raises(je.DataError, match="1.csv: No row has a header named strike"):
        read(PLAIN, PLAIN.drop(columns="strike"))
    for path in [], PLAIN, [1]:
        with pytest.raises(je.ParameterError, match="path"):
            je.read_option_chain(path)


def test_a_stated_style_and_futures_among_the_options(read):
    future = PLAIN[:1].assign(type="XX", strike=0)
    chain = read(pd.concat([PLAIN, future]).assign(symbol="ACME", style="E"))
    assert chain.excluded["reason"].tolist() == ["no strike"]
    with pytest.warns(je.DataWarning, match="may be American"):
        read(PLAIN.assign(style="American"))


@pytest.mark.parametrize("name", ["=cmd()", "\x1b[31m=cmd()"])
def test_names_steer_no_terminal_and_run_no_formula(read, name):
    chain = allowing(je.DataWarning, read, PLAIN.assign(root=name))
    given = chain.quotes.assign(**{"root": name, name: pd.Categorical([name] * 28)})
    fit = je.calibrate(pd.DataFrame(given), "black_scholes")
    for table in chain.quotes, chain.expiries, fit.quotes, fit.excluded:
        assert "\x1b" not in table.to_string() + table.to_csv()
        assert ",'=cmd()" in table.to_csv()
        assert ",=" not in table.to_csv()
