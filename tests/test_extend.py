"""The model of docs/extending.md, and other things that a user may define."""

import math
import pickle
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from cases import AFFINE, KOU, ROOT, differences, run_python
from measures import DOUBLE, FAMILIES, NORMAL
from particles import particle_filter
from scipy import special, stats

import jumpest as je
from jumpest.extend import (
    AffineModel,
    AffineProcess,
    Diffusion,
    Dynamics,
    JumpLaw,
    Jumps,
    parameter,
)

pytestmark = pytest.mark.slow

DEFINITION = re.search(
    r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text("utf-8"), re.S
)[1]
CALLS = je.European([85.0, 100.0, 115.0], 0.5)
VALUES = {"mu": 0.06, "kappa": 8.0, "theta": 0.02, "sigma_v": 0.4, "rho": -0.6, "jump_rate": 8.0}
VALUES |= {"mean": -0.01, "std": 0.02, "mean_rise": 0.03, "jump_beta": -0.5}


@pytest.fixture(scope="module")
def svcj():
    names = {"__name__": __name__}
    exec(DEFINITION, names)
    return names["SVCJ"]


@pytest.fixture(scope="module")
def truth(svcj, sample):
    return svcj(sample).fix(VALUES).process._parameter_set.replace({"v0": 0.04})


@pytest.fixture(scope="module")
def fit(svcj, truth):
    return svcj(truth.simulate(6000, rng=0)[0]).fit()


def test_the_page_is_short_and_uses_nothing_private():
    assert len(DEFINITION.splitlines()) <= 60
    assert not re.search(r"[. ]_\w", DEFINITION)


def test_parameters_are_recovered(fit):
    interval = fit.conf_int(0.001)
    assert fit.converged
    assert pd.Series(VALUES).between(interval["lower"], interval["upper"]).all()
    assert stats.kstest(fit.resid, "norm").pvalue > 0.01


def test_the_score_is_the_gradient(svcj, sample):
    model = svcj(sample[:500])
    expected = differences(model.loglike, VALUES)
    assert (model.score(VALUES) * pd.Series(VALUES)).to_numpy() == pytest.approx(expected, abs=2e-5)


def test_a_particle_filter_agrees(svcj, truth):
    returns = truth.simulate(300, rng=1)[0].to_numpy()
    runs = [particle_filter(VALUES, returns, 3000, seed)[0] for seed in range(4)]
    assert special.logsumexp(runs, b=1 / 4) == pytest.approx(svcj(returns).loglike(VALUES), abs=1.5)


def test_without_the_rise_it_is_bates(svcj, sample):
    bates = AFFINE["bates"][1]
    ours = svcj(sample).fix(bates | {"mean_rise": 0.0, "jump_beta": 0.0})
    theirs = je.Bates(sample).fix(bates)
    # The moment filter is an approximation, and the mesh filter is not.
    assert ours.llf == pytest.approx(theirs.llf, abs=1.5)
    started = (result.process._parameter_set.replace({"v0": 0.02}) for result in (ours, theirs))
    prices = [je.RiskNeutral(process, rate=0.02).price(CALLS, spot=100) for process in started]
    assert prices[0] == pytest.approx(prices[1], abs=1e-8)


def test_the_transform_is_that_of_duffie_pan_and_singleton(truth):
    """Their closed form for B is Heston's, and A gains an integral of the jumps' transform."""
    s, years = 0.5 + 3j, 0.7
    pull = truth.kappa - truth.rho * truth.sigma_v * s
    root = np.sqrt(pull**2 - truth.sigma_v**2 * s * (s - 1))
    times, weights = np.polynomial.legendre.leggauss(60)
    faded = 1 - np.exp(-root * np.append(years * (times + 1) / 2, years))
    b = s * (s - 1) * faded / (2 * root - (root - pull) * faded)

    def jump(s, b):
        normal = np.exp(s * truth.jumps.mean + (s * truth.jumps.std) ** 2 / 2)
        return normal / (1 - truth.mean_rise * (b + truth.jump_beta * s))

    jumping = jump(s, b[:-1]) - 1 - s * (jump(1, 0) - 1)
    a = years / 2 * weights @ (s * truth.mu + truth.kappa * truth.theta * b[:-1] + 8 * jumping)
    expected = np.exp(a + b[-1] * truth.v0)
    assert truth.characteristic_function(s / 1j, years) == pytest.approx(expected, rel=1e-10)


def test_the_tilt_has_its_textbook_values(truth):
    q = je.RiskNeutral.from_physical(truth, rate=0.02, esscher=-2.0)
    stretch, kappa = 1 / (1 - 2 * 0.5 * 0.03), 8 - 2 * 0.6 * 0.4
    changed = {"mu": 0.02, "kappa": kappa, "theta": 0.16 / kappa, "mean": -0.01 - 2 * 0.02**2}
    changed |= {"mean_rise": 0.03 * stretch, "jump_rate": 8 * math.exp(0.02 + 0.0008) * stretch}
    assert q.params.to_dict() == pytest.approx(VALUES | changed, rel=1e-9)
    assert q.to_physical(esscher=-2.0, mu=0.06).params.to_dict() == pytest.approx(VALUES, rel=1e-9)


def test_every_engine_agrees_with_simulation(truth):
    q = je.RiskNeutral(truth, rate=0.02)
    for contract in (
        CALLS,
        je.Asian(100, 0.5, 6),
        je.VarianceSwap(0.04, 0.5),
        je.VarianceOption(0.05, 0.5, steps=6),
    ):
        value, error = q.monte_carlo(contract, spot=100, rng=0)
        assert np.all(np.abs(q.price(contract, spot=100) - value) < 4 * error), contract
    with pytest.warns(je.AccuracyWarning, match="by Monte Carlo"):
        q.price(je.VarianceOption(0.05, 0.5), spot=100)


def test_it_calibrates_and_has_greeks(truth):
    q = je.RiskNeutral(truth, rate=0.02)
    quotes = pd.DataFrame({"strike": [80.0, 90, 100, 110], "maturity": 0.5})
    quotes["implied_volatility"] = q.implied_volatility(quotes["strike"], 0.5, spot=100)
    held = [name for name in [*VALUES, "v0"] if name not in ("mu", "mean_rise")]
    start = replace(truth, mean_rise=0.01)
    found = je.calibrate(quotes, start=start, fixed=held, spot=100, rate=0.02)
    assert found.params["mean_rise"] == pytest.approx(0.03, rel=1e-4)
    assert q.greeks(je.European(100, 0.5), spot=100)["vega"] > 0


def test_it_is_saved_and_pickled_without_its_code(fit, tmp_path):
    q = fit.to_risk_neutral(rate=0.02)
    assert q.bse["mean_rise"] == pytest.approx(fit.bse["mean_rise"], rel=0.2)
    for thing in fit, q:
        thing.save(tmp_path / "saved.json")
        assert je.load(tmp_path / "saved.json").params.equals(thing.params)
        assert "def " not in (tmp_path / "saved.json").read_text("utf-8")
        code = (
            "import sys, jumpest as je\n"
            "try: je.load(sys.argv[1])\n"
            "except je.DataError as e: print(e)"
        )
        assert "define or import its class" in run_python("-c", code, tmp_path / "saved.json")


def test_workers_get_a_class_from_a_notebook(svcj, truth):
    frame, held = truth.simulate(300, 2, rng=0), {n: v for n, v in VALUES.items() if n != "theta"}
    tables = [je.fit_many(svcj, frame, n_jobs, fixed=held) for n_jobs in (1, 2)]
    assert tables[1]["theta"].equals(tables[0]["theta"])
    assert type(tables[1]["result"][0].model) is svcj


@dataclass(frozen=True)
class OwnKou(JumpLaw):
    p_up: float
    rate_up: float
    rate_down: float

    @property
    def strip(self):
        return -self.rate_down, self.rate_up

    def transform(self, s):
        up, down = self.rate_up / (self.rate_up - s), self.rate_down / (self.rate_down + s)
        return self.p_up * up + (1 - self.p_up) * down

    def draw(self, count, rng):
        scale = np.where(rng.random(count) < self.p_up, 1 / self.rate_up, -1 / self.rate_down)
        return scale * rng.standard_exponential(count)


@pytest.mark.parametrize("family", ["kou", "hkde", "sesjd", "hawkes"])
def test_a_law_of_ones_own_serves_as_ours_does(family):
    processes = (
        replace(FAMILIES[family], mu=0.08, jumps=law) for law in (DOUBLE, OwnKou(0.35, 25, 15))
    )
    ours, own = (je.RiskNeutral.from_physical(process, rate=0.02) for process in processes)
    assert own.params.to_dict() == pytest.approx(ours.params.to_dict(), rel=1e-8)
    assert own.variance_swap_rate(1.0) == pytest.approx(ours.variance_swap_rate(1.0), rel=1e-7)
    value, error = own.monte_carlo(CALLS, spot=100, rng=0)
    assert (np.abs(value - ours.price(CALLS, spot=100)) < 4 * error).all()
    assert pickle.loads(pickle.dumps(own)).process == own.process


def test_a_model_with_that_law_has_our_likelihood(sample):
    ours, own = (
        type("Own", (AffineModel,), {"family": replace(FAMILIES["hkde"], jumps=law)})(sample)
        for law in (DOUBLE, OwnKou(0.35, 25, 15))
    )
    values = AFFINE["hkde"][1]
    assert own.loglike(values) == pytest.approx(ours.loglike(values), abs=1e-5)
    assert own.score(values).to_numpy() == pytest.approx(ours.score(values).to_numpy(), rel=1e-5)


@dataclass(frozen=True, kw_only=True)
class Renamed(je.HestonProcess):
    desk: str = "rates"


@dataclass(frozen=True, kw_only=True)
class Bates2000(je.HestonProcess):
    """Jumps that come faster when the variance is high."""

    jump_slope: float = parameter(0, unit="per variance")

    def dynamics(self, v):
        heston = super().dynamics(v)
        return replace(heston, jumps=Jumps(self.jump_rate + self.jump_slope * v, self.jumps))


def test_a_subclass_is_exported_and_loaded(tmp_path):
    q = je.RiskNeutral(Renamed(v0=0.04, kappa=2, theta=0.04, sigma_v=0.5, rho=-0.7), rate=0.02)
    assert "kappa (theta - v)" in q.to_dict()["dynamics"]["Renamed"][1]
    q.save(tmp_path / "q.json")
    assert je.load(tmp_path / "q.json").process == q.process
    assert q.to_quantlib().surface is None


def test_a_subclass_with_other_dynamics_inherits_no_closed_form(sample):
    process = Bates2000(**vars(replace(FAMILIES["bates"])), jump_slope=40.0)
    q = je.RiskNeutral.from_physical(process, rate=0.02, esscher=-2.0)
    assert q.params["jump_slope"] == pytest.approx(40 * NORMAL.transform(-2.0), rel=1e-9)
    assert q.to_quantlib(spot=100).surface is not None
    assert "factor1" in q.to_dict()["dynamics"]["Bates2000"][1]

    class Model(AffineModel):
        family = process

    result = Model(sample[:300]).fix(process.params)
    u = np.linspace(0.25, 2500, 5001) - 0.25
    terms = (
        result.forecast()._predictive.characteristic_function(1, u)[0] * np.exp(-1j * u * 0.01)
    ).real
    density = (terms.sum() - terms[0] / 2) * (u[1] - u[0]) / np.pi
    later = result.append(pd.Series([0.01], sample.index[300:301]))
    assert later.llf_obs.iloc[-1] == pytest.approx(np.log(density), abs=2e-3)


def build(dynamics, **more):
    members = {"__annotations__": dict.fromkeys(["v0", *more], float), "dynamics": dynamics}
    kind = dataclass(frozen=True, kw_only=True)(type("Faulty", (AffineProcess,), members))
    return kind(v0=0.04, **more)


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (lambda self, v: Dynamics([-v * v], [Diffusion(v)]), "not affine"),
        (lambda self, v: Dynamics([v], [Diffusion(v)]), "does not pull"),
        (lambda self, v: Dynamics([0.04], [Diffusion(v)]), "does not pull"),
        (lambda self, v: Dynamics([-v, -v], [Diffusion(v)]), "a drift for each factor"),
        (lambda self, v: Dynamics([-v], [Diffusion(v, [1, 2])]), "volatility has 2 entries"),
        (lambda self, v: Dynamics([1 - v], [Diffusion(v, [1], 1.5)]), "correlation"),
        (
            lambda self, v: Dynamics([-v], [Diffusion(v)], Jumps(1, rise=[1], price_rise=2)),
            "no mean",
        ),
    ],
)
def test_faulty_dynamics_are_refused(dynamics, message):
    with pytest.raises(je.ParameterError, match=message):
        je.RiskNeutral(build(dynamics), rate=0.0).price(CALLS, spot=100)


def test_other_mistakes_are_named(sample):
    def rigid(self, v):
        return Dynamics([2 * (0.04 - v)], [Diffusion(v, [0.5], -0.5)])

    def with_math(self, v):
        return Dynamics([self.kappa * (0.04 - v)], [Diffusion(v, [math.sqrt(self.kappa) / 4])])

    def model(process):
        return type("Own", (AffineModel,), {"family": process})(sample)

    with pytest.raises(je.ParameterError, match="not closed under the Esscher"):
        je.RiskNeutral.from_physical(build(rigid), rate=0.0, esscher=-1.0)
    with pytest.raises(je.ParameterError, match="alpha of Faulty is no known parameter"):
        model(build(rigid, alpha=1.0)).fit()
    with pytest.raises(TypeError, match="NumPy's exp"):
        model(build(with_math, kappa=2.0)).fit()
    with pytest.raises(je.ParameterError, match="must be an AffineProcess"):
        model(KOU).fit()
    with pytest.raises(je.ParameterError, match="not fitted"):
        model(FAMILIES["carma_hawkes"]).fit()
