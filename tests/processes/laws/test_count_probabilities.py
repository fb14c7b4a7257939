"""The law of the number of jumps, and the chain's generator."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from measures import DOUBLE, FAMILIES
from numpy.polynomial.polynomial import polyval
from scipy import linalg, stats

import jumpest as je
from jumpest.extend import AffineProcess, Diffusion, Dynamics, Jumps

# The process of Appendix A of Hainaut and Deelstra.
APPENDIX = {"sigma": 0.1, "baseline": 10.0, "excitation": 5.0, "decay": 8.0, "jumps": DOUBLE}
POINTS = np.arange(0.01, 1.02, 0.025)


@dataclass(frozen=True, kw_only=True)
class FallsExcite(AffineProcess):
    """A user's process, whose intensity diffuses and rises with the size of a fall."""

    v0: float = 0.05

    def dynamics(self, v):
        jumps = Jumps(1 + 100 * v, DOUBLE, per_fall=[0.5])
        return Dynamics([5 * (0.03 - v)], [Diffusion(v, [0.4], -0.5)], jumps)


@pytest.mark.parametrize(("name", "rate"), [("merton", 2), ("hkde", 4), ("heston", 0)])
@pytest.mark.parametrize("maturity", [0.0, 0.5, 300.0])
def test_a_constant_intensity_gives_poissons_law(name, rate, maturity):
    law = FAMILIES[name].count_probabilities(maturity)
    assert law.to_numpy() == pytest.approx(stats.poisson.pmf(law.index, rate * maturity), abs=1e-11)
    assert stats.poisson.sf(law.index[-1], rate * maturity) < 2e-10


@pytest.mark.parametrize(
    "name",
    ["sesjd", "hawkes", "carma_hawkes", "gamma_ou_hawkes", "heston_hawkes", "merton_cir", "own"],
)
def test_the_law_agrees_with_simulation(name):
    process = FAMILIES.get(name, FallsExcite())
    counts = process.simulate_paths(1, 30_000, periods_per_year=2, rng=2).jumps.to_numpy()
    law = process.count_probabilities(0.5)
    simulated = np.bincount(counts.ravel(), minlength=len(law)).cumsum()[: len(law)] / counts.size
    assert law.sum() == pytest.approx(1, abs=1e-9)
    # This is Kolmogorov's bound at the level 0.1%.
    assert np.abs(simulated - law.cumsum()).max() < 1.95 / counts.size**0.5


@pytest.mark.parametrize(
    ("m", "start", "printed"), [(10, 0, 0.2478), (10, 20, 0.2375), (20, 10, 0.1051)]
)
def test_table_3(m, start, printed):
    chain = je.SESJDProcess(**APPENDIX, m=m, n=10 * m, state=start, scheme="paper")
    hawkes = je.HawkesJumpProcess(**APPENDIX, intensity=10 + 5 * start / m)
    first, second = (polyval(POINTS, p.count_probabilities(1.0)) for p in (chain, hawkes))
    assert np.linalg.norm(first - second) == pytest.approx(printed, abs=0.005)


def test_the_chains_law_is_corollary_2_4_with_the_jumps_of_the_top_state():
    chain = je.SESJDProcess(**APPENDIX, m=2, n=8, state=3, scheme="paper")
    generator = chain.generator.to_numpy()
    jumps = np.triu(generator, 1)
    jumps[-1, -1] = 10 + 8 * 5 / 2
    expected = [linalg.expm(generator + (z - 1) * jumps)[3].sum() for z in POINTS]
    assert polyval(POINTS, chain.count_probabilities(1.0)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["cgmy", "bilateral_gamma", "cgmy_cir"])
def test_infinitely_many_jumps_have_no_law(name):
    with pytest.raises(je.ParameterError, match="infinitely many small jumps"):
        FAMILIES[name].count_probabilities(1.0)


def test_an_explosive_count_is_refused():
    with pytest.raises(je.ParameterError, match="shorter maturity"):
        replace(FAMILIES["hawkes"], excitation=20.0).count_probabilities(3.0)


def test_the_generator_has_the_rates_of_equation_10():
    generator = je.SESJDProcess(**APPENDIX, m=10, n=100, scheme="paper").generator
    row = generator.loc[30]
    assert row[row != 0].to_dict() == pytest.approx({28: 200 - 25, 30: -200, 40: 25})
    assert generator.sum(axis=1).abs().max() < 1e-12


def test_the_generator_moves_the_simulated_chain():
    process = FAMILIES["sesjd"]
    intensity = process.simulate_paths(1, 20_000, periods_per_year=10, rng=0).intensity.loc[1]
    law = linalg.expm(0.1 * process.generator)[process.state]
    assert abs(intensity.mean() - law @ (2 + 3 * np.arange(25))) < 4 * intensity.sem()
