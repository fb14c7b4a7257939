import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import allowing, outside_file
from hawkes_twins import named
from scipy import optimize
from statsmodels.tools.numdiff import approx_hess

import jumpest as je

EXPONENTIAL = {"baseline": 0.4, "excitation": 0.9, "decay": 1.5}
TWO_SCALES = named(0.2, [10.2, 2], [1.4, 4])
END = 4000


@pytest.fixture(scope="module")
def times():
    return je.Hawkes.simulate(EXPONENTIAL, END, rng=0)


@pytest.fixture(scope="module")
def two_scales():
    return je.CARMAHawkes(je.CARMAHawkes.simulate(TWO_SCALES, END, rng=0), end=END).fit()


def test_niwa_as_published_by_stelfi():
    result = je.Hawkes(pd.read_csv(outside_file("niwa_retweets.csv"))["t"]).fit()
    published = [0.06328, 0.07597, 0.07911]
    # The published search stopped a little short of the maximum.
    assert ((result.params - published).abs() < 0.01 * result.bse).all()
    assert result.llf > result.model.loglike(published)
    assert result.bse.to_numpy() == pytest.approx([0.01778, 0.00778, 0.00811], abs=1e-5)
    information = -approx_hess(result.params.to_numpy(), result.model.loglike, 1e-5)
    assert result.bse.to_numpy() == pytest.approx(np.diag(np.linalg.inv(information)) ** 0.5, 1e-3)
    assert result.llf == pytest.approx(-1114.3641, abs=1e-4)


def test_ogata():
    times = pd.read_csv(outside_file("ogata1988_tohoku.csv"))["t"]
    result = je.Hawkes(times, end=35063).fit()
    assert result.params.to_numpy() == pytest.approx([0.009669, 0.18288, 0.61356], rel=5e-5)
    assert result.llf == pytest.approx(-2283.7583, abs=1e-4)


def test_recovers_two_time_scales(two_scales):
    assert two_scales.converged
    assert ((two_scales.params - pd.Series(TWO_SCALES)).abs() < 3 * two_scales.bse).all()
    information = -approx_hess(two_scales.params.to_numpy(), two_scales.model.loglike)
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert two_scales.bse.to_numpy() == pytest.approx(errors, rel=0.01)
    for cov_type in "opg", "robust":
        assert two_scales.model.fit(cov_type=cov_type).bse.to_numpy() == pytest.approx(errors, 0.2)


@pytest.mark.slow
def test_recovers_complex_roots():
    truth = named(0.3, [2.5, 27, 13], [9, 2])
    model = je.CARMAHawkes(je.CARMAHawkes.simulate(truth, 20_000, rng=0), (3, 1), 20_000)
    result = model.fit()
    assert 0 <= result.llf - model.loglike(truth) < 9
    assert np.abs(np.roots([1, *result.params.iloc[1:4]]).imag).max() == pytest.approx(5, rel=0.1)
    assert model.fit(start_params=truth).llf == pytest.approx(result.llf, abs=1e-3)


def test_long_data_reach_the_maximum():
    model = je.Hawkes(je.Hawkes.simulate(EXPONENTIAL, 1e5, rng=2), end=1e5)
    result = model.fit()
    assert np.abs(model.score(result.params) * result.bse).max() < 1e-4
    assert ((result.params - pd.Series(EXPONENTIAL)).abs() < 3 * result.bse).all()


def test_a_slow_cluster_is_found_when_the_first_events_hide_it():
    calm = np.sort(np.random.default_rng(0).uniform(0, 2.1e4, 21_000))
    later = 2.1e4 + je.Hawkes.simulate([0.4, 0.9, 1.5], 4e4, rng=0)
    model = je.Hawkes(np.append(calm, later))
    assert model.fit().llf >= model.fit(start_params=EXPONENTIAL).llf - 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_higher_order_never_fits_worse(seed):
    truth = [named(0.3, [1.5], [0.9]), TWO_SCALES, named(0.3, [3.5, 7.75, 3.125], [2, 1])][seed]
    times = je.CARMAHawkes.simulate(truth, 300, rng=seed)
    # On so few events BIC may choose a higher order, which the data do not identify.
    model = je.CARMAHawkes(times, end=300)
    llf = allowing(je.IdentificationWarning, model.select_order, 4).table["llf"]
    for (p, q), value in llf.items():
        assert value >= max(v for (i, j), v in llf.items() if i <= p and j <= q) - 1e-6
    alone = allowing(je.IdentificationWarning, je.CARMAHawkes(times, (3, 1), 300).fit)
    assert alone.llf == pytest.approx(llf[3, 1], abs=1e-9)


@pytest.mark.slow
def test_bic_chooses_the_true_order(times, two_scales):
    assert je.CARMAHawkes(times, end=END).select_order().order == (1, 0)
    order, result, table = two_scales.model.select_order()
    assert (order, result.llf, len(table)) == ((2, 1), two_scales.llf, 6)
    with pytest.warns(je.BoundaryWarning, match="larger max_p"):
        two_scales.model.select_order(2)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(two_scales, factor):
    times = two_scales.model.times * factor
    other = je.CARMAHawkes(times, end=END * factor).fit()
    powers = factor ** np.array([1, 1, 2, 2, 1])
    assert (other.params * powers).to_numpy() == pytest.approx(two_scales.params, rel=1e-6)
    assert (other.bse * powers).to_numpy() == pytest.approx(two_scales.bse, rel=1e-4)
    assert other.llf + other.nobs * np.log(factor) == pytest.approx(two_scales.llf, abs=1e-6)
    assert other.derived()["bse"].iloc[1] / factor == pytest.approx(
        two_scales.derived()["bse"].iloc[1], 1e-3
    )


def test_epochs_and_timestamps_give_the_same_fit(times):
    plain, epoch = je.Hawkes(times - times[0]).fit().params, 1_700_000_000
    with pytest.warns(je.DataWarning, match="window starts there"):
        guessed = je.Hawkes(times + epoch)
    stamps = pd.to_datetime(epoch, unit="s", utc=True) + pd.to_timedelta(times, unit="s")
    told = je.Hawkes(times + epoch, start=times[0] + epoch)
    for model in guessed, told, je.Hawkes(stamps.tz_convert("Asia/Tokyo"), unit="s"):
        assert model.fit().params.to_numpy() == pytest.approx(plain, rel=1e-5)
    assert je.Hawkes(stamps).fit().params.to_numpy() == pytest.approx(86_400 * plain, rel=1e-5)
    nanoseconds = stamps.as_unit("ns").asi8
    found = je.Hawkes(nanoseconds, start=nanoseconds[0]).fit().params
    assert 1e9 * found.to_numpy() == pytest.approx(plain, rel=1e-5)


@pytest.mark.parametrize("fixed", [{"decay": 2.0}, {"excitation": 0.5}, {"baseline": 0.3}])
def test_fixed_parameters_of_hawkes(times, fixed):
    model = je.Hawkes(times, end=END)
    result = model.fit(fixed=fixed)
    assert result.params[list(fixed)].to_dict() == fixed
    assert result.bse.isna().sum() == 1
    assert np.abs(model.score(result.params) * result.bse).max() < 1e-3


def test_no_excitation_is_the_poisson_fit(times):
    result = je.Hawkes(times, end=END).fit(fixed={"excitation": 0, "decay": 1})
    assert result.params["baseline"] == pytest.approx(len(times) / END)
    assert result.bse["baseline"] == pytest.approx(len(times) ** 0.5 / END, rel=1e-3)


@pytest.mark.parametrize("fixed", [{"a1": 15.0}, {"b1": 3.0}, {"a1": 10.2, "a2": 2.0}])
def test_fixed_coefficients(two_scales, fixed):
    model = two_scales.model
    result = model.fit(fixed=fixed)
    free = result.params.drop(list(fixed))

    def loss(logs):
        try:
            return -model.loglike(dict(zip(free.index, np.exp(logs), strict=True)) | fixed)
        except je.ParameterError:
            return np.inf

    assert -optimize.minimize(loss, np.log(free), method="Nelder-Mead").fun < result.llf + 1e-3
    assert result.llf < two_scales.llf


def test_a_last_coefficient_of_zero_is_the_lower_order(times):
    held = allowing(
        je.IdentificationWarning, je.CARMAHawkes(times, (2, 1), END).fit, fixed={"b1": 0}
    )
    assert held.llf == pytest.approx(
        allowing(je.IdentificationWarning, je.CARMAHawkes(times, (2, 0), END).fit).llf
    )


def test_impossible_fixed_coefficients(two_scales):
    with pytest.raises(je.ParameterError, match="No admissible kernel"):
        two_scales.model.fit(fixed={"a1": 1, "a2": 1})


def test_start_values(two_scales):
    for start in TWO_SCALES, {"a1": 12.0}, two_scales.params:
        assert two_scales.model.fit(start_params=start).llf == pytest.approx(two_scales.llf)


def test_poisson_events_leave_the_kernel_unidentified():
    samples = np.sort(np.random.default_rng(0).uniform(0, 100, (20, 500)))
    fits = [
        allowing(
            je.BoundaryWarning | je.IdentificationWarning | je.StationarityWarning,
            je.Hawkes(times, end=100).fit,
        )
        for times in samples
    ]
    assert sum("constant intensity" in " ".join(fit._inference.notes) for fit in fits) >= 19
    assert sum(fit.bse.isna().all() for fit in fits) >= 15


def test_a_needless_order_warns(times):
    with pytest.warns(je.JumpestWarning) as caught:
        je.CARMAHawkes(times, (2, 1), END).fit()
    assert any("The order (" in str(warning.message) for warning in caught)


def test_an_accelerating_series_is_not_stationary():
    times = je.Hawkes.simulate([1, 1.2, 1], 25, rng=0)
    with pytest.warns(je.StationarityWarning):
        result = je.Hawkes(times, end=25).fit()
    assert np.isnan(result.derived()["value"]["mean_intensity"])


def test_ties_parted_by_hand_do_not_pass_silently(times):
    rounded = np.floor(times)
    rank = pd.Series(rounded).groupby(rounded).cumcount().to_numpy()
    with pytest.warns(je.DataWarning, match="ties that rounding has parted"):
        je.Hawkes(rounded + 1e-9 * rank).fit()


def test_jitter_recovers_the_fit_of_rounded_times(times):
    exact = je.Hawkes(times, end=END).fit()
    result = je.Hawkes(np.floor(times * 10) / 10, end=END, ties="jitter").fit()
    assert ((result.params - exact.params).abs() < exact.bse / 2).all()
    assert "Spread Over" in str(result.summary())
    bursts = np.floor(je.Hawkes.simulate([0.1, 50, 100], END, rng=0))
    with pytest.warns(je.DataWarning, match="describes the jitter"):
        je.Hawkes(bursts, ties="jitter").fit()


def test_new_events(times):
    early, late = times[times < 3000], times[times >= 3000]
    fit = je.Hawkes(early, end=3000).fit()
    whole = je.Hawkes(times, end=END).fix(fit.params)
    assert fit.append(late, END).llf == pytest.approx(whole.llf)
    assert fit.apply(times, END).llf == whole.llf
    assert fit.apply([1.0]).nobs == 1
    quiet = fit.append([], 3002)
    assert fit.llf - quiet.llf == pytest.approx(-np.log1p(-fit.forecast(2)["probability"][2]))
    with pytest.raises(je.DataError, match="before start"):
        fit.append(early)


def test_timestamps_go_in_and_come_out(times, tmp_path):
    stamps = pd.Timestamp("2024-03-01", tz="Europe/Paris") + pd.to_timedelta(times, unit="min")
    result = je.Hawkes(stamps.floor("s"), "2024-03-03 18:40", unit="min", ties="jitter").fit()
    assert result.resid.index.equals(stamps.floor("s"))
    assert result.forecast("1h").iloc[0].equals(result.forecast(60).iloc[0].rename("1h"))
    assert result.simulate("1h", rng=0)[0][0] > stamps[-1]
    assert result.append([pd.Timestamp("2024-03-03 19:00")]).nobs == result.nobs + 1
    result.save(tmp_path / "fit.json")
    for copy in je.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result)):
        assert str(copy.summary()) == str(result.summary())
        pd.testing.assert_series_equal(copy.resid, result.resid)
    assert (len(result.plot().axes), len(result.plot_diagnostics().axes)) == (3, 4)
    plt.close("all")


def test_compare(times, two_scales, sample):
    exponential = je.Hawkes(two_scales.model.times, end=END).fit()
    assert list(je.compare([exponential, two_scales]).index) == ["CARMAHawkes(2, 1)", "Hawkes"]
    with pytest.raises(je.DataError, match="same events, window and unit"):
        je.compare([exponential, exponential.append([], END + 1)])
    with pytest.raises(je.DataError, match="cannot be compared"):
        je.compare([exponential, je.Gaussian(sample).fit()])
