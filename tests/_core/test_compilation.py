"""The cache of machine code, and running without any."""

import json
import shutil
from pathlib import Path

import pytest
from cases import ROOT, run_python

import jumpest as je

pytestmark = pytest.mark.slow

SIMULATION = """
import jumpest as je
jumps = je.NormalJumps(mean=0, std=0.1)
chain = je.SESJDProcess(sigma=0.1, baseline=1, excitation=1, decay=2, jumps=jumps, m=1, n=3)
print(len(chain.simulate(4, rng=0)))
"""


def test_a_second_process_reuses_the_compiled_kernels():
    run_python("-c", SIMULATION)
    log = run_python("-c", SIMULATION, NUMBA_DEBUG_CACHE=1)
    assert "data loaded" in log
    assert "data saved" not in log


def test_kernels_run_where_no_cache_can_be_written():
    nowhere = "from numba.core import caching\ncaching.CacheImpl._locator_classes = []"
    assert run_python("-c", nowhere + SIMULATION).split() == ["4"]


def test_a_changed_callee_in_another_file_is_compiled_again(tmp_path):
    package = tmp_path / "jumpest"
    shutil.copytree(Path(je.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    header = f"from {je._core._jit.__name__} import kernel\n"
    (package / "caller.py").write_text(
        f"{header}from jumpest.callee import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    code = (
        f"import sys; sys.path[0] = {str(tmp_path)!r}; import jumpest.caller as c; print(c.outer())"
    )
    for value in "7", "684.5":
        (package / "callee.py").write_text(f"{header}@kernel\ndef inner():\n    return {value}\n")
        assert run_python("-c", code, NUMBA_CACHE_DIR=tmp_path / "cache").strip() == value
    assert len(list(tmp_path.rglob("*outer*.nbc"))) == 1


def test_every_kernel_gives_the_same_numbers_uncompiled():
    script = ROOT / "tests" / "support" / "every_kernel.py"
    compiled, plain = (json.loads(run_python(script, NUMBA_DISABLE_JIT=flag)) for flag in (0, 1))
    assert plain == pytest.approx(compiled, rel=1e-7)
