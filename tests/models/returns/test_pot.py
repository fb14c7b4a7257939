import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import allowing, differences
from hawkes_twins import flag_filter, named, order_of
from scipy import stats

import jumpest as je

REST = {"mu": 0.08, "sigma": 0.12, "p_up": 0.4, "rate_up": 30.0, "rate_down": 33.0}
EXPONENTIAL = REST | {"baseline": 5.0, "excitation": 15.0, "decay": 19.0}
LEVELS = (0.94, 0.91)


@pytest.fixture(scope="module")
def fit(sample):
    return je.POTHawkes(sample, LEVELS).fit()


def flagged(flags, rng):
    """A model whose jumps are exactly `flags`."""
    sizes = rng.choice([-1, 1], len(flags)) * (0.05 + rng.exponential(0.02, len(flags)))
    returns = np.where(flags, sizes, rng.normal(0, 0.008, len(flags)))
    return allowing(je.DataWarning, je.POTHawkes, returns, thresholds=(0.05, -0.05))


def test_the_papers_method(sample):
    result = je.POTHawkes(sample, levels=LEVELS, scheme="paper").fit()
    flags = result.model.jumps.flags
    assert flags.sum() == 259
    assert stats.kurtosis(sample[~flags], fisher=False) == pytest.approx(2.951, abs=5e-4)
    assert result.llf == pytest.approx(-675.709, abs=5e-4)
    assert result.params[["sigma", "p_up"]].to_numpy() == pytest.approx([0.1186, 0.3745], abs=5e-5)
    rates = result.params[["rate_up", "rate_down", "decay", "baseline", "excitation"]]
    assert rates.to_numpy() == pytest.approx([30.28, 33.33, 18.67, 5.13, 15.25], abs=5e-3)


@pytest.mark.parametrize(
    ("a", "b"),
    [([19.0], [15.0]), ([130.0, 3000.0], [2400.0, 30.0]), ([70, 3100, 25000], [16000, 400, 16])],
)
def test_likelihood_and_score(sample, a, b):
    model = je.POTHawkes(sample, LEVELS, order_of(a, b))
    values = EXPONENTIAL if len(a) == 1 else REST | named(5.0, a, b)
    values = {name: values[name] for name in model.param_names}
    expected = flag_filter(5.0, a, b, model.jumps.flags, 1 / 252)
    assert model.loglike(values) == pytest.approx(expected, abs=1e-8)
    slopes = model.score(values) * pd.Series(values)
    assert slopes.to_numpy() == pytest.approx(differences(model.loglike, values), abs=1e-5)


def test_score_of_the_papers_scheme(sample):
    model = je.POTHawkes(sample, LEVELS, scheme="paper")
    values = {name: EXPONENTIAL[name] for name in model.param_names}
    slopes = model.score(values) * pd.Series(values)
    assert slopes.to_numpy() == pytest.approx(differences(model.loglike, values), abs=1e-5)


def test_only_the_papers_probabilities_can_pass_one(sample):
    wild = EXPONENTIAL | {"excitation": 60.0}
    with pytest.raises(je.ParameterError, match="jump probability of 1"):
        je.POTHawkes(sample, LEVELS, scheme="paper").loglike(wild)
    chances = je.POTHawkes(sample, LEVELS).fix(wild).predicted["jump_probability"]
    assert chances.between(0, 1).all()
    assert chances.max() > 0.9


def test_the_papers_fit_warns_where_it_reaches_one():
    rng = np.random.default_rng(0)
    flags = rng.random(1500) < 0.02
    flags[700:1000] = True
    model = flagged(flags, rng)
    with pytest.warns(je.JumpestWarning) as caught:
        je.POTHawkes(model.returns, thresholds=model.thresholds, scheme="paper").fit()
    assert any("Use the default scheme" in str(warning.message) for warning in caught)
    assert allowing(je.IdentificationWarning, model.fit).converged


def test_recovers_a_decay_as_fast_as_the_data():
    # Read as event times, these flags would give a ratio of 0.44 and less than half the decay.
    days = je.Hawkes.simulate([0.02, 0.6, 1.0], 200_000, rng=0).astype(int)
    result = flagged(np.isin(np.arange(200_000), days), np.random.default_rng(0)).fit()
    assert result.derived()["value"]["branching_ratio"] == pytest.approx(0.6, abs=0.03)
    assert result.params["decay"] / 252 == pytest.approx(1.0, abs=0.08)


@pytest.mark.slow
def test_errors_of_the_closed_forms_match_their_spread():
    rng, names = np.random.default_rng(0), list(REST)
    fixed = {name: value for name, value in EXPONENTIAL.items() if name not in REST}
    fits = [flagged(rng.random(1000) < 0.1, rng).fit(fixed=fixed) for _ in range(150)]
    spread = pd.DataFrame([fit.params[names] for fit in fits]).std()
    errors = pd.DataFrame([fit.bse[names] for fit in fits]).mean()
    assert errors.to_numpy() == pytest.approx(spread.to_numpy(), rel=0.2)


def test_the_process_has_the_samples_mean_return(sample):
    model = je.POTHawkes(sample, LEVELS)
    constant = {"excitation": 0, "decay": 1, "baseline": 252 * model.jumps.flags.mean()}
    transform = model.fit(fixed=constant).process.characteristic_function(1e-4, 1 / 252)
    assert transform.imag / 1e-4 == pytest.approx(sample.mean(), rel=1e-5)


@pytest.mark.slow
def test_a_higher_order_never_fits_worse(fit):
    order, result, table = fit.model.select_order()
    llf = table["llf"]
    assert (order, result.llf) == ((1, 0), fit.llf)
    assert table["df_model"][2, 1] == 5
    for (p, q), value in llf.items():
        assert value >= max(v for (i, j), v in llf.items() if i <= p and j <= q) - 1e-6


def test_compare_refuses_returns_and_other_thresholds(sample, fit):
    with pytest.raises(je.DataError, match="is of returns.*is of jump dates"):
        je.compare([fit, je.Kou(sample).fit()])
    with pytest.raises(je.DataError, match="same thresholds"):
        je.compare([fit, je.POTHawkes(sample, 0.99).fit()])
    assert len(je.compare([fit, je.POTHawkes(sample, LEVELS, scheme="paper").fit()])) == 2


def test_sensitivity(sample, fit):
    table = fit.sensitivity()
    assert table["jumps"].is_monotonic_decreasing
    assert table["sigma"].is_monotonic_increasing
    assert table.iloc[2][fit.params.index].tolist() == pytest.approx(fit.params.tolist())
    given = fit.sensitivity([0.99, (0.9, 0.95)])
    assert given.loc[(0.99, 0.99), "decay"] == je.POTHawkes(sample, 0.99).fit().params["decay"]
    with pytest.raises(je.ParameterError, match="must be a list"):
        fit.sensitivity(0.9)
    figures = fit.plot_sensitivity(), fit.plot(), fit.plot_diagnostics()
    assert [len(figure.axes) for figure in figures] == [8, 3, 4]
    plt.close("all")


def test_new_returns_keep_the_thresholds_and_the_past(fit):
    later = je.datasets.sp500_returns("2017-05-23")
    longer = fit.append(later)
    assert longer.model.thresholds == fit.model.thresholds
    pd.testing.assert_frame_equal(longer.filtered.iloc[:2500], fit.filtered)
    crashed = fit.append(later.iloc[:1] - 0.1)
    assert crashed.predicted.iloc[-1].equals(longer.predicted.iloc[2500])
    assert "Jumps Detected: 0 up and 0 down" in " ".join(
        str(fit.apply(later.iloc[:3]).summary()).split()
    )


@pytest.mark.slow
@pytest.mark.parametrize("order", [(1, 0), (2, 0)])
def test_the_process_continues_the_filter(sample, order, tmp_path):
    result = je.POTHawkes(sample.loc[:"2011-08-10"], LEVELS, order).fit()
    paths = result.process.simulate_paths(1, 40_000, rng=0)
    following = result.append(sample.loc["2011-08-11":].iloc[:1]).predicted.iloc[-1]
    assert (paths.jumps > 0).mean(axis=None) == pytest.approx(
        following["jump_probability"], abs=0.01
    )
    assert paths.intensity.mean(axis=None) == pytest.approx(following["intensity"], rel=0.005)
    with pytest.warns(je.AccuracyWarning, match="Prices inherit"):
        measure = result.to_risk_neutral(rate=0.02)
    assert measure.characteristic_function(-1j, 1.0) == pytest.approx(np.exp(0.02))
    result.save(tmp_path / "fit.json")
    for copy in je.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result)):
        assert str(copy.summary()) == str(result.summary())
        assert copy.process == result.process


def test_residuals_follow_the_methods_own_law(fit):
    chance, values = fit.predicted["jump_probability"].to_numpy(), fit.params
    returns, law = fit.model.returns.to_numpy(), fit.process.jumps
    drift = (values["mu"] - values["sigma"] ** 2 / 2) / 252 - law._jump_sizes.compensator * chance
    calm = stats.norm.cdf(returns, drift, values["sigma"] / 252**0.5)
    jump = law.p_up * stats.expon.cdf(returns * law.rate_up)
    jump += (1 - law.p_up) * stats.expon.sf(-returns * law.rate_down)
    assert stats.norm.cdf(fit.resid) == pytest.approx((1 - chance) * calm + chance * jump)


def test_jumps_on_one_side_only(sample):
    with pytest.warns(je.IdentificationWarning, match="rate_up is one over the threshold"):
        result = je.POTHawkes(sample, thresholds=(0.5, -0.02)).fit()
    assert result.params["p_up"] == 0
    assert result.bse[["p_up", "rate_up"]].isna().all()
    assert np.isfinite(result.resid).all()


def test_no_jumps():
    returns = np.random.default_rng(0).uniform(-0.01, 0.01, 500)
    with pytest.raises(je.DataError, match="No jumps were detected.*lower levels"):
        je.POTHawkes(returns, 0.99)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": (0.94, 0.09)}, "between 0.5 and 1"),
        ({"levels": 94}, "between 0.5 and 1"),
        ({"levels": 0.9, "thresholds": (0.02, -0.02)}, "not both"),
        ({"thresholds": (-0.02, 0.02)}, r"\(upper, lower\)"),
        ({"order": (2, 1), "scheme": "paper"}, "exponential kernel only"),
    ],
)
def test_bad_options(sample, options, message):
    with pytest.raises(je.ParameterError, match=message):
        je.POTHawkes(sample, **options)
