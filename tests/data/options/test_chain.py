import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import fault, outside_file
from measures import FAMILIES
from numpy.testing import assert_allclose

import jumpest as je


@pytest.fixture(scope="module")
def tidy():
    q = je.RiskNeutral(FAMILIES["kou"], rate=0.04, dividend=0.01)
    rows = []
    for expiry, days in (("2024-04-15", 91), ("2025-01-14", 365)):
        for kind in ("call", "put"):
            for strike in range(900, 1150, 50):
                price = q.price(je.European(strike, days / 365, kind), spot=1000)
                rows.append(("2024-01-15", expiry, strike, kind, price - 0.25, price + 0.25))
    return pd.DataFrame(rows, columns=["Date", "Expiry", "Strike", "Type", "Bid", "Ask"])


def read(tmp_path, frame, options=None, **style):
    frame.to_csv(tmp_path / "chain.csv", index=False, **style)
    return je.read_option_chain(tmp_path / "chain.csv", **(options or {}))


@pytest.mark.parametrize(
    "style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}]
)
def test_parity_gives_the_forwards_and_discounts(tmp_path, tidy, style):
    found = read(tmp_path, tidy, **style).expiries
    assert_allclose(found.index, [91 / 365, 1])
    assert_allclose(found["rate"], 0.04)
    assert_allclose(found["forward"], 1000 * np.exp(0.03 * found.index))


def test_each_quote_left_out_has_its_reason(tmp_path, tidy):
    faulty = tidy.copy()
    faulty.loc[0, "Bid"] = 0
    faulty.loc[1, "Ask"] = np.nan
    faulty.loc[12, "Bid"] = 900
    chain = read(tmp_path, faulty)
    assert chain.excluded.set_index("line")["reason"].to_dict() == {
        2: "no bid",
        3: "no ask",
        14: "bid above ask",
    }
    assert len(chain.quotes) == len(tidy) - 3
    assert "no bid: 1" in repr(chain)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="Date"), "Pass date="),
        (lambda f: f.drop(columns="Strike"), "named strike"),
        (lambda f: f[f["Type"] == "put"], "Pass spot= and rate="),
        (lambda f: pd.concat([f, f[:1].assign(Bid=1)]), "Two quotes disagree"),
        (lambda f: f.assign(Type="future"), "kind must be"),
    ],
)
def test_refusals(tmp_path, tidy, change, message):
    with pytest.raises(je.DataError, match=message):
        read(tmp_path, change(tidy))


def test_a_row_of_totals_is_no_quote(tmp_path, tidy):
    totals = tidy.sum(numeric_only=True).to_frame().T
    footed = pd.concat([tidy.assign(note=""), totals.assign(note="Total")])[["note", *tidy]]
    chain = read(tmp_path, footed)
    plain = read(tmp_path, tidy)
    pd.testing.assert_frame_equal(chain.quotes, plain.quotes, check_dtype=False)
    assert len(chain.excluded) == len(plain.excluded)


@pytest.mark.slow
def test_a_cboe_export():
    path = outside_file("spx_2024-01-05_quotedata.csv")
    chain = je.read_option_chain(path)
    assert len(chain.quotes) + len(chain.excluded) == 2 * len(pd.read_csv(path, skiprows=3))
    assert chain.date == pd.Timestamp("2024-01-05 16:00")
    # The file states this last price above its header.
    assert chain.spot == pytest.approx(4697.24, abs=0.01)
    assert set(chain.quotes["root"]) == {"SPX", "SPXW"}
    # Treasury bills then paid about 5.3% for three months, and notes 4% for five years.
    assert chain.expiries["rate"][0.2:].between(0.035, 0.062).all()


@pytest.mark.parametrize(
    ("name", "count", "forwards"),
    [
        # The counts are the files' options. The forwards are 4000 exp(0.03 T) at 98 and 189 days,
        # and 21000 exp(0.07 T) at 41 days.
        ("chain_yfinance.csv", 52, {"2024-06-21": 4032.35, "2024-09-20": 4062.62}),
        ("option-chain-ED-INDEX-25-Apr-2024.csv", 90, {"2024-04-25": 21165.77}),
    ],
)
def test_yfinance_and_the_nse(name, count, forwards):
    chain = je.read_option_chain(fault(name), date="2024-03-15")
    found = chain.expiries.set_index(chain.expiries["expiry"].astype(str))["forward"]
    assert (len(chain.quotes), found.to_dict()) == (count, pytest.approx(forwards, abs=0.01))


def test_a_file_with_no_expiry_takes_the_argument(tmp_path):
    source = fault("option-chain-ED-INDEX-25-Apr-2024.csv")
    (tmp_path / "chain.csv").write_bytes(source.read_bytes())
    with pytest.raises(je.DataError, match="Pass expiry= and date="):
        je.read_option_chain(tmp_path / "chain.csv")
    chain = je.read_option_chain(tmp_path / "chain.csv", date="2024-03-15", expiry="2024-04-25")
    assert_allclose(chain.expiries.index, 41 / 365)
    with pytest.raises(je.ParameterError, match="its own expiries"):
        je.read_option_chain(fault("chain_yfinance.csv"), date="2024-03-15", expiry="2024-04-25")


@pytest.mark.parametrize("strikes_apart", [False, True])
def test_an_adjusted_root_is_left_out(tmp_path, strikes_apart):
    lines = fault("chain_cboe_adjusted_root.csv").read_text(encoding="utf-8").splitlines()
    moved = [s.replace(".00,ACME1", ".50,ACME1") if strikes_apart else s for s in lines]
    (tmp_path / "chain.csv").write_text("\n".join(moved), encoding="utf-8")
    with pytest.warns(je.DataWarning, match="on ACME may be American"):
        chain = je.read_option_chain(tmp_path / "chain.csv")
    # The file has 96 options, of which 12 have the adjusted root.
    assert len(chain.quotes) == 84
    assert (
        chain.excluded[["root", "reason"]].values.tolist() == [["ACME1", "an adjusted root"]] * 12
    )
    # The forwards are 80 exp(0.03 T) at 98 and 189 days.
    assert_allclose(chain.expiries["forward"], [80.65, 81.25], atol=0.01)


def test_roots_of_two_assets_warn(tmp_path, tidy):
    small = tidy.assign(**{name: tidy[name] / 10 for name in ("Strike", "Bid", "Ask")})
    with pytest.warns(je.DataWarning, match="different assets"):
        read(tmp_path, pd.concat([tidy.assign(Root="SPXW"), small.assign(Root="XSP")]))


@pytest.mark.parametrize("spot", [None, 1000])
@pytest.mark.parametrize("rate", [0.04, 0.035, {0.25: 0.045, 1: 0.04}])
def test_a_rate_gives_the_discounts_and_leaves_the_forwards(tmp_path, tidy, spot, rate):
    found = read(tmp_path, tidy, {"spot": spot, "rate": rate}).expiries
    assert_allclose(found["rate"], list(rate.values()) if isinstance(rate, dict) else rate)
    assert_allclose(found["forward"], 1000 * np.exp(0.03 * found.index), rtol=2e-4)


def test_a_rate_gives_the_slope_to_pairs_that_lie_far_from_the_money(tmp_path, tidy):
    far = tidy[tidy["Strike"].isin(sorted(set(tidy["Strike"]))[:2])]
    stale = far.assign(Ask=far["Ask"] + 0.4 * (far.index == far.index[0]))
    found = read(tmp_path, stale, {"rate": 0.04}).expiries
    assert_allclose(found["forward"], 1000 * np.exp(0.03 * found.index), atol=0.15)


def test_with_a_rate_one_pair_is_enough_and_missing_yields_come_from_neighbours(tmp_path, tidy):
    market = {"spot": 1000, "rate": 0.04}
    calls = tidy["Type"] == "call"
    late = tidy["Expiry"] == "2025-01-14"
    for kept in calls | (tidy["Strike"] == 1000), calls | late:
        found = read(tmp_path, tidy[kept], market).expiries
        assert_allclose(found["forward"], 1000 * np.exp(0.03 * np.array([91 / 365, 1])))
    far = read(tmp_path, tidy[calls | ~late], market).excluded
    assert far["reason"].tolist() == ["no forward from put-call parity"] * 5


def test_a_rate_and_a_dividend_give_forwards_that_parity_checks(tmp_path, tidy):
    market = {"spot": 1000, "rate": 0.04}
    assert_allclose(read(tmp_path, tidy, market | {"dividend": 0.012}).curves["dividend"], 0.012)
    with pytest.warns(je.DataWarning, match="up to 1.0% below.*leave out dividend"):
        read(tmp_path, tidy, market | {"dividend": 0})
    with pytest.warns(je.DataWarning, match="interest rate of about 4.0%"):
        read(tmp_path, tidy, {"rate": 0.0})
    for given in {"dividend": 0.01, "spot": 1000}, {"dividend": {1: 0.01}, "rate": 0.04}:
        with pytest.raises(je.ParameterError, match="leave out dividend"):
            read(tmp_path, tidy, given)


def test_a_rate_keeps_a_column_of_forwards(tmp_path):
    smile = pd.DataFrame({"strike": [90, 110], "years": 1, "forward": 97, "iv": 0.2})
    chain = read(tmp_path, smile, {"spot": 100, "rate": 0.04})
    assert_allclose(chain.expiries[["forward", "rate"]], [[97, 0.04]])
    with pytest.raises(je.DataError, match="pass rate="):
        read(tmp_path, smile)


def test_frames_in_polars_and_with_repeated_labels(tmp_path, tidy):
    quotes = read(tmp_path, tidy).quotes[["expiry", "strike", "maturity", "kind", "price"]]
    expected = je.calibrate(quotes, "black_scholes").params
    for frame in pl.from_pandas(pd.DataFrame(quotes)), quotes[::-1].set_axis([0, 1] * 10):
        assert_allclose(je.calibrate(frame, "black_scholes").params, expected)


@pytest.mark.slow
def test_a_rate_leaves_the_forwards_of_a_real_chain():
    path = outside_file("chains", "SPX_2024-01-05.csv")
    free, given = (je.read_option_chain(path, rate=rate).expiries for rate in (None, 0.039))
    assert_allclose(given["forward"][free.index], free["forward"])
