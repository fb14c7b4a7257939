"""Long work says that it is going on, on the standard error, and short work says nothing."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

FIT = """
import jumpest as je
from jumpest._core import _jit, _progress
_jit._NOTICEABLE = _progress._DELAY = {seconds}
je.Hawkes([0.3, 0.4, 0.45, 2.0, 2.1, 5.0, 5.05, 5.1, 7.0, 9.0, 9.1, 9.3], end=10).fit()
"""


@pytest.mark.parametrize("seconds", [0, 1000])
def test_a_first_fit_reports_only_if_it_takes_long(tmp_path, seconds):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    del environment["TQDM_DISABLE"]
    command = [sys.executable, "-W", "ignore", "-c", FIT.format(seconds=seconds)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    assert done.stdout == ""
    assert done.stderr.count("compiling") == ("Fitting" in done.stderr) == (seconds == 0)
