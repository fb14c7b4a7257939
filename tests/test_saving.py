import json
import os

import numpy as np
import pandas as pd
import pytest
from cases import KOU, MERTON, ROOT, TABLE_2, process, run_python
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import jumpest as je

FIXTURES = ROOT / "tests" / "fixtures"


def reloaded(thing, tmp_path):
    thing.save(tmp_path / "saved.json")
    return je.load(tmp_path / "saved.json")


def test_a_fit_comes_back_whole(default_fit, tmp_path):
    result, _ = default_fit
    loaded = reloaded(result, tmp_path)
    assert type(loaded) is type(result)
    assert str(loaded.summary()) == str(result.summary())
    assert_frame_equal(loaded.cov_params(), result.cov_params(), check_exact=True)
    assert_series_equal(loaded.llf_obs, result.llf_obs, check_exact=True)
    assert loaded.process == result.process


@pytest.mark.filterwarnings("ignore:The return at 2010-01-06 seems to span 2 sessions")
def test_options_come_back(sample, tmp_path):
    returns = (100 * sample).mask(sample.index == "2010-01-05")
    model = je.SESJD(
        returns,
        2,
        9,
        "paper",
        volatility="rising",
        timing="average",
        min_jump=0.5,
        time_step=0.001,
        percent=True,
        missing="drop",
        periods_per_year=250,
    )
    result = model.fix(TABLE_2 | {"variance_jump": 0.01})
    loaded = reloaded(result, tmp_path)
    assert loaded.model._builder.options() == model._builder.options()
    assert str(loaded.summary()) == str(result.summary())
    assert loaded.apply(returns[-300:]).llf == result.apply(returns[-300:]).llf


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 105, 2, name="t"),
        pd.Index(np.arange(50) ** 2),
        pd.Index(np.arange(50) / 7),
        pd.bdate_range("2020-03-01", periods=50),
        pd.date_range("2020-10-23", periods=50, freq="2h", tz="Europe/Paris", unit="ns")
        + pd.Timedelta(7),
        pd.date_range("2020-03-01", periods=50, tz="UTC", unit="s"),
        pd.date_range("2020-03-01", periods=50, tz="+05:30"),
        pd.period_range("2001-01", periods=50, freq="M", name="month"),
        pd.period_range("2001-01", periods=50, freq="W-FRI"),
    ],
)
def test_every_index_comes_back(sample, tmp_path, index):
    returns = pd.Series(sample.to_numpy()[:50], index, name=("Close", "€"))
    assert_series_equal(
        reloaded(je.Merton(returns).fix(MERTON), tmp_path).model.returns, returns, check_exact=True
    )


@pytest.mark.parametrize(
    "dynamics",
    [
        je.JumpDiffusionProcess(sigma=0.2),
        process(MERTON),
        process(KOU),
        process(TABLE_2, m=5, n=35, state=5),
    ],
)
def test_a_measure_comes_back(tmp_path, dynamics):
    q = je.RiskNeutral(dynamics, rate=0.02, dividend=0.01)
    loaded = reloaded(q, tmp_path)
    assert (loaded.process, loaded.rate, loaded.dividend) == (q.process, 0.02, 0.01)
    assert json.loads((tmp_path / "saved.json").read_text()) == q.to_dict()


def test_a_tilted_paper_chain_comes_back(sample, tmp_path):
    q = je.SESJD(sample, scheme="paper").fix(TABLE_2).to_risk_neutral(rate=0.02)
    loaded = reloaded(q, tmp_path)
    assert vars(loaded) == vars(q)


def test_version_1_results_open():
    content, result = (
        json.loads((FIXTURES / "v1-results.json").read_text()),
        je.load(FIXTURES / "v1-results.json"),
    )
    assert result.params.to_dict() == content["params"]
    assert result.llf == pytest.approx(content["llf"], abs=1e-3)
    assert result.model.returns.index[[0, -1]].astype(str).tolist() == ["2008-01-02", "2008-12-31"]
    assert result.bse["sigma"] ** 2 == pytest.approx(content["inference"]["covariance"][1][1])
    assert "The fit held these fixed: mu" in str(result.summary())


def test_version_1_measure_opens():
    q = je.load(FIXTURES / "v1-risk-neutral.json")
    assert (q.rate, q.dividend, q.esscher, q.as_of) == (0.02, 0.01, -2.0, "2008-12-31")
    assert q.physical.params.to_dict() == TABLE_2
    assert_allclose(q.price(je.European(100, 0.5), spot=100), 5.44183428, atol=1e-7)


def test_version_2_measure_opens():
    q = je.load(FIXTURES / "v2-risk-neutral.json")
    assert q.to_dict() == json.loads((FIXTURES / "v2-risk-neutral.json").read_text())
    assert_allclose(q.discount([0.25, 2]), np.exp([-0.05 * 0.25, -0.03 * 2]))
    assert (q.variance_premium, q.vix()) == pytest.approx((0.5, 25))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-99], "cut short"),
        (lambda text: "[1, 2]", "not a jumpest file"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.*Upgrade"),
        (lambda text: text.replace('"rate"', '"r"'), "'rate' is missing"),
        (lambda text: text.replace("SESJDProcess", "os.system"), "not a known process"),
        (lambda text: text.replace('"sigma": 0', '"sigma": -0'), "sigma must be above 0"),
    ],
)
def test_damaged_files(tmp_path, damage, message):
    (tmp_path / "q.json").write_text(damage((FIXTURES / "v1-risk-neutral.json").read_text()))
    with pytest.raises(je.DataError, match=message):
        je.load(tmp_path / "q.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    (tmp_path / "q.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        je.RiskNeutral(process(KOU), rate=0.0).save(tmp_path / "q.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("q.json", "old")]


@pytest.mark.parametrize("name", ["v1-events.json", "v1-pot.json"])
def test_version_1_results_of_hawkes_models(name):
    saved, result = json.loads((FIXTURES / name).read_text()), je.load(FIXTURES / name)
    assert result.params.to_dict() == saved["params"]
    assert result.llf == pytest.approx(saved["llf"], abs=1e-8)
    assert_allclose(result.cov_params(), saved["inference"]["covariance"])


OPENING_HOURS = pd.offsets.BusinessHour(start="08:00", end="20:00")
ODD_FREQUENCIES = [
    pd.DateOffset(months=1),
    pd.DateOffset(2, days=3, hours=12),
    pd.DateOffset(months=1, day=31),
    pd.DateOffset(weeks=1, weekday=2),
    OPENING_HOURS,
    pd.offsets.CustomBusinessHour(holidays=["2020-01-08"]),
    pd.offsets.CustomBusinessDay(holidays=["2020-01-08"]),
    pd.offsets.BusinessDay(offset=pd.Timedelta(hours=1)),
    pd.offsets.Easter(),
]


@pytest.mark.parametrize("freq", ODD_FREQUENCIES, ids=repr)
@pytest.mark.parametrize("as_in_release_0_1", [False, True])
def test_a_frequency_without_a_name_comes_back(sample, tmp_path, freq, as_in_release_0_1):
    index = pd.date_range("2020-01-06 09:00", periods=30, freq=freq)
    result = je.Merton(sample[: len(index)].set_axis(index), periods_per_year=252)
    result.fix(MERTON).save(tmp_path / "fit.json")
    if as_in_release_0_1:
        content = json.loads((tmp_path / "fit.json").read_text())
        content["model"]["returns"]["index"]["freq"] = index.freqstr
        (tmp_path / "fit.json").write_text(json.dumps(content))
    loaded = je.load(tmp_path / "fit.json").model.returns
    assert_series_equal(loaded, result.returns, check_freq=type(freq) is pd.DateOffset)


posix = pytest.mark.skipif(os.name != "posix", reason="Windows has no modes and no /dev")
BLACK = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.2), rate=0.0)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_saving_over_a_file_keeps_its_permissions(tmp_path, mode):
    (tmp_path / "q.json").write_text("old")
    (tmp_path / "q.json").chmod(mode)
    (tmp_path / "link").symlink_to("q.json")
    BLACK.save(tmp_path / "link")
    assert (tmp_path / "q.json").stat().st_mode & 0o777 == mode
    assert je.load(tmp_path / "q.json").process == BLACK.process


@posix
@pytest.mark.slow
def test_saving_to_a_pipe_and_loading_from_one():
    source, sink = os.pipe()
    BLACK.save(f"/dev/fd/{sink}")
    os.close(sink)
    assert je.load(f"/dev/fd/{source}").process == BLACK.process
    os.close(source)
    printed = run_python("-m", "jumpest", "fit", "--model", "gaussian", "--export", "/dev/stdout")
    assert json.loads(printed)["kind"] == "risk_neutral"
