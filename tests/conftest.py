import os
import warnings

import matplotlib
import pytest
from hypothesis import settings

import jumpest as je
from jumpest._core._threads import one_thread
from jumpest.estimation.bayes import _arviz

# Whether a bar or the notice of compiling shows depends on the clock. Its own test clears this.
os.environ["TQDM_DISABLE"] = "1"
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SLOWEST = "test_notebooks.py", "test_affine_fits.py", "test_sampling.py"


def pytest_configure(config):
    # xdist would hand out the files with the most tests first, and these have few.
    config.option.loadscopereorder = False
    # Some tests and notebooks import PyMC themselves, which is safe only after this.
    _arviz.load()


def pytest_collection_modifyitems(items):
    """Start with the slowest files, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.name not in SLOWEST)


@pytest.fixture(scope="session", autouse=True)
def small_matrices():
    """The twins' small matrix products are quicker on one thread too."""
    with one_thread():
        yield


@pytest.fixture(scope="session")
def sample():
    """The 2,500 returns that Hainaut and Deelstra use."""
    return je.datasets.sp500_returns("2007-06-19", "2017-05-22")


@pytest.fixture(scope="session")
def default_fit(sample):
    """The default fit of the sample, and the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return je.SESJD(sample).fit(), caught


@pytest.fixture(scope="session")
def simulated():
    """Forty years of a well-identified process, on a chain that does not bind."""
    from cases import CLUSTERED, process

    return process(CLUSTERED, m=1, n=30).simulate(10_000, rng=1)[0]


@pytest.fixture(scope="session")
def clean_fit(simulated):
    """A fit that gives no warning."""
    return je.SESJD(simulated, m=1, n=30).fit()
