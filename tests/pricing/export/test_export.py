"""Measures outside jumpest: JSON, its schema, and QuantLib."""

import json

import jsonschema
import matplotlib.pyplot as plt
import numpy as np
import pytest
import QuantLib as ql
from cases import ROOT
from measures import FAMILIES
from repricing import largest_error, repriced

import jumpest as je
from jumpest.pricing.export import _surface

SCHEMA = json.loads((ROOT / "docs" / "risk-neutral.schema.json").read_text("utf-8"))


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
    strikes = [70.0, 90.0, 100.0, 110.0, 140.0]
    days = [30, 182, 365, 1095]
    native = family in ("black_scholes", "merton", "heston", "bates")
    grid = {} if native else {"strikes": strikes, "maturities": np.divide(days, 365)}
    exported = q.to_quantlib(spot=100, **grid)
    assert (exported.surface is None) == native
    for strike in strikes:
        for day in days:
            price = q.price(je.European(strike, day / 365, "put"), spot=100)
            assert repriced(exported, strike, day) == pytest.approx(price, abs=1e-6)


@pytest.mark.slow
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
    q = je.RiskNeutral(process, rate=0.02)
    strikes = [90, 100, 120, 180]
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
    local = exported.process.localVolatility()
    years = np.geomspace(1e-4, 0.99, 40)
    for strike in np.geomspace(20, 500, 60):
        assert np.diff([exported.surface.blackVariance(t, strike, True) for t in years]).min() > 0
        assert min(local.localVol(t, strike, True) for t in years[::3]) > 0
    for strike, days in (90, 30), (100, 182), (80, 365):
        price = q.price(je.European(strike, days / 365, "put"), spot=100)
        assert by_local_volatility(exported, strike, days) == pytest.approx(price, abs=0.01)


@pytest.mark.slow
def test_a_surface_that_keeps_an_arbitrage_says_so_and_its_remedy_works():
    crash = je.JumpDiffusionProcess(sigma=0.08, jump_rate=0.3, jumps=je.NormalJumps(-0.25, 0.03))
    q = je.RiskNeutral(crash, rate=0.03)
    with pytest.warns(je.AccuracyWarning, match="has arbitrage.*illegalLocalVolOverwrite"):
        exported = q.to_quantlib(maturities=[1])
    assert largest_error(q, exported, [1, 2, 10, 100]) < 1e-5
    scheme = ql.FdmSchemeDesc.Douglas()
    engine = ql.FdBlackScholesVanillaEngine(exported.process, 400, 400, 0, scheme, True, 1.0)
    assert repriced(exported._replace(engine=engine), 100, 365) == pytest.approx(
        q.price(je.European(100, 1, "put"), spot=100), rel=0.01
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_surface_holds_from_one_day_to_thirty_years(family):
    q = je.RiskNeutral(FAMILIES[family], rate={0.25: 0.05, 10: 0.03}, dividend=0.01)
    # Strikes alone make a surface of any process, with the default maturities.
    exported = q.to_quantlib(spot=4700, strikes=[4000, 5000])
    assert largest_error(q, exported, [1, 2, 3, 6, 11, 45]) < 1e-6
    assert largest_error(q, exported, [200, 1000, 5000, 10950]) < 1e-5


def test_a_one_day_put_and_the_end_of_the_surface():
    q = je.RiskNeutral(FAMILIES["kou"], rate=0.03)
    exported = q.to_quantlib(spot=4700, maturities=[0.05])
    assert largest_error(q, exported, [1, 2, 9]) < 1e-6
    with pytest.raises(RuntimeError, match="past max curve"):
        repriced(exported, 4700, 30)


@pytest.mark.slow
def test_an_older_quantlib_gets_the_same_prices(monkeypatch):
    monkeypatch.delattr(ql, "PiecewiseBlackVarianceSurface", raising=False)
    q = je.RiskNeutral(FAMILIES["kou"], rate=0.03)
    with pytest.warns(je.AccuracyWarning, match="has arbitrage.*A QuantLib that has"):
        exported = q.to_quantlib()
    assert largest_error(q, exported, [1, 2, 11, 200, 5000]) < 1e-5


def test_a_surface_that_misprices_says_so(monkeypatch):
    monkeypatch.setattr(_surface, "_PRICED_RATIO", 100.0)
    monkeypatch.setattr(_surface, "_NODE_RATIO", 100.0)
    with pytest.warns(je.AccuracyWarning) as caught:
        je.RiskNeutral(FAMILIES["kou"], rate=0.03).to_quantlib(maturities=[1])
    assert any("misprices options" in str(warning.message) for warning in caught)
