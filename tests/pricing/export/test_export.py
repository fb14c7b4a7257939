"""Measures outside jumpest: JSON, its schema, and QuantLib."""

import json

import jsonschema
import matplotlib.pyplot as plt
import numpy as np
import pytest
import QuantLib as ql
from cases import ROOT
from measures import FAMILIES

import jumpest as je

SCHEMA = json.loads((ROOT / "docs" / "risk-neutral.schema.json").read_text("utf-8"))


def repriced(exported, strike, days):
    expiry = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + days)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), expiry)
    option.setPricingEngine(exported.engine)
    return option.NPV()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_saved_measure_meets_the_schema_and_opens_whole(family, tmp_path):
    q = je.RiskNeutral.from_physical(FAMILIES[family], rate=0.03, dividend=0.01, esscher=-1)
    q.save(tmp_path / "q.json")
    document = json.loads((tmp_path / "q.json").read_text())
    jsonschema.validate(document, SCHEMA)
    assert vars(je.load(tmp_path / "q.json")) == vars(q)
    assert set(document["units"]) >= set(q.params.index)
    assert "Esscher tilt" in str(q.summary())
    document["process"]["unknown"] = 1
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document, SCHEMA)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_quantlib_reprices_the_export(family):
    q = je.RiskNeutral(FAMILIES[family], rate=0.03, dividend=0.01)
    strikes, days = [70.0, 90.0, 100.0, 110.0, 140.0], [30, 182, 365, 1095]
    native = family in ("black_scholes", "merton", "heston", "bates")
    grid = {} if native else {"strikes": strikes, "maturities": np.divide(days, 365)}
    exported = q.to_quantlib(spot=100, **grid)
    assert (exported.surface is None) == native
    for strike in strikes:
        for day in days:
            price = q.price(je.European(strike, day / 365, "put"), spot=100)
            assert repriced(exported, strike, day) == pytest.approx(price, abs=1e-6)


def test_the_default_surface_interpolates_well():
    q = je.RiskNeutral(FAMILIES["hkde"], rate=0.03)
    assert repriced(q.to_quantlib(spot=50), 47.3, 150) == pytest.approx(
        q.price(je.European(47.3, 150 / 365, "put"), spot=50), abs=1e-3
    )


@pytest.mark.slow
def test_a_surface_reaches_strikes_that_have_no_volatility():
    process = je.GammaOUHawkesProcess(
        v0=0.004, baseline=1900, excitation=4.02e9, decay=3860, size_rate=1.045e6, leverage=115,
        variance_floor=0.0018,
    )  # fmt: skip
    q, strikes = je.RiskNeutral(process, rate=0.02), [90, 100, 120, 180]
    with pytest.warns(je.AccuracyWarning, match="too far from the money"):
        exported = q.to_quantlib(strikes=strikes, maturities=[7 / 365, 1])
    for days in 7, 365:
        assert [repriced(exported, strike, days) for strike in strikes] == pytest.approx(
            q.price(je.European(strikes, days / 365, "put"), spot=100), abs=1e-6
        )


def test_plots_show_the_implied_volatility():
    q = je.RiskNeutral(FAMILIES["hkde"], rate=0.03)
    strikes, smile = q.plot([0.5]).axes[0].lines[0].get_data()
    assert smile == pytest.approx(q.implied_volatility(strikes, 0.5, spot=100))
    assert q.plot_surface().axes[0].get_ylim() == pytest.approx((1 / 12, 2))
    plt.close("all")


def by_local_volatility(exported, strike, days):
    engine = ql.FdBlackScholesVanillaEngine(
        exported.process, 300, 300, 0, ql.FdmSchemeDesc.Douglas(), True
    )
    return repriced(exported._replace(engine=engine), strike, days)


@pytest.mark.parametrize(
    ("family", "grid"),
    [
        ("kou", {}),
        ("hkde", {}),
        ("cgmy_cir", {}),
        ("sesjd", {"maturities": [1.0]}),
        ("merton", {"strikes": [90, 110], "maturities": [1 / 12, 3]}),
        ("bates", {"maturities": [3 / 365, 1]}),
        ("kou", {"maturities": [1 / 365, 1]}),
    ],
)
@pytest.mark.slow
def test_the_surface_has_a_local_volatility(family, grid):
    q = je.RiskNeutral(FAMILIES[family], rate=0.03, dividend=0.01)
    exported = q.to_quantlib(**grid)
    local, years = exported.process.localVolatility(), np.geomspace(1e-4, 0.99, 40)
    for strike in np.geomspace(20, 500, 60):
        assert np.diff([exported.surface.blackVariance(t, strike, True) for t in years]).min() > 0
        assert min(local.localVol(t, strike, True) for t in years[::3]) > 0
    for strike, days in (90, 30), (100, 182), (80, 365):
        price = q.price(je.European(strike, days / 365, "put"), spot=100)
        assert by_local_volatility(exported, strike, days) == pytest.approx(price, abs=0.01)


def test_a_surface_that_keeps_an_arbitrage_says_so():
    q = je.RiskNeutral(FAMILIES["bates"], rate=0.03)
    with pytest.warns(je.AccuracyWarning, match="has arbitrage.*a week ahead"):
        q.to_quantlib(maturities=[1 / 365, 1])
    assert q.to_quantlib(maturities=[7 / 365, 1]).surface is not None
