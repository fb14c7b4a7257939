"""ArviZ 0.x writes a daily stamp on import, and processes must not race for it."""

import sys

import pytest
from cases import run_python

from jumpest.estimation.bayes import _arviz

# The stamp's temporary file has a fixed name. Here it always loses the race.
LOSING = """
import pathlib, sys
replace = pathlib.Path.replace
def lost(self, target):
    if self.name == "daily_warning.tmp":
        raise FileNotFoundError(self)
    return replace(self, target)
pathlib.Path.replace = lost
"""


@pytest.mark.skipif(not _arviz._keeps_a_stamp(), reason="ArviZ 1 writes no stamp")
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a test move the cache folder")
@pytest.mark.slow
def test_neither_a_first_import_nor_a_later_child_writes_the_stamp(tmp_path):
    code = f"""{LOSING}
import subprocess
from {_arviz.__name__} import load
load()
pathlib.Path(sys.argv[1], "arviz", "daily_warning").write_text("2020-01-01")
load()
print(subprocess.run([sys.executable, "-c", {LOSING + "import arviz"!r}]).returncode)
"""
    assert run_python("-c", code, tmp_path, XDG_CACHE_HOME=tmp_path).strip() == "0"
