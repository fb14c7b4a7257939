"""Importing and using jumpest changes nothing for other libraries."""

import json

import numba
import pytest
from cases import ROOT, run_python
from numba.experimental import jitclass

import jumpest  # noqa: F401

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("stage", ["import", "use"])
def test_no_setting_of_the_process_changes(stage):
    assert json.loads(run_python(ROOT / "tests" / "support" / "global_state.py", stage)) == []


def test_numba_still_compiles_functions_that_have_no_module():
    @jitclass([("total", numba.float64)])
    class Tally:
        def __init__(self, total):
            self.total = total

    names = {}
    exec("def double(x): return 2 * x", names)
    assert numba.njit(names["double"])(Tally(1.5).total) == 3
