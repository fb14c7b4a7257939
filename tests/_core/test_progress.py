"""Long work says that it is going on in a terminal or a notebook, and says nothing in a log."""

import contextlib
import io
import os
import subprocess
import sys

import pytest

from jumpest._core import _progress

FIT = """
import jumpest as je
from jumpest._core import _jit, _progress
_jit._MAX_SILENT_SECONDS = _progress._DELAY_SECONDS = {seconds}
je.Hawkes([0.3, 0.4, 0.45, 2.0, 2.1, 5.0, 5.05, 5.1, 7.0, 9.0, 9.1, 9.3], end=10).fit()
"""
SAMPLE = """
import jumpest as je
from jumpest._core import _progress
_progress._DELAY_SECONDS = {seconds}
model = je.Gaussian(je.datasets.sp500_returns("2008", "2008"))
model.sample(50, tune=50, chains=2, cores=1, rng=0, method="nuts", sampler={sampler!r})
"""


def printed(code, terminal, **variables):
    """All that the code writes, to a terminal or to a pipe."""
    environment = os.environ | {"TERM": "xterm"} | variables
    del environment["TQDM_DISABLE"]
    if terminal:
        termios = pytest.importorskip("termios")
        reader, writer = os.openpty()
        termios.tcsetwinsize(writer, (24, 120))
    else:
        reader, writer = os.pipe()
    command = [sys.executable, "-W", "ignore", "-c", code]
    text = b""
    with subprocess.Popen(command, stdout=writer, stderr=writer, env=environment) as process:
        os.close(writer)
        # A terminal that has been closed gives an error in place of an end.
        with contextlib.suppress(OSError):
            while block := os.read(reader, 4096):
                text += block
    os.close(reader)
    assert process.returncode == 0, text
    return text.decode(errors="replace")


@pytest.mark.slow
@pytest.mark.parametrize(("terminal", "seconds"), [(True, 1000), (False, 0)])
def test_short_work_and_redirected_work_say_nothing(tmp_path, terminal, seconds):
    assert printed(FIT.format(seconds=seconds), terminal, NUMBA_CACHE_DIR=str(tmp_path)) == ""


@pytest.mark.slow
def test_a_long_first_fit_reports_to_a_terminal(tmp_path):
    text = printed(FIT.format(seconds=0), True, NUMBA_CACHE_DIR=str(tmp_path))
    assert text.count("compiling") == 1
    assert "Fitting" in text


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_the_samplers_bars_show_in_a_terminal_alone(sampler):
    assert printed(SAMPLE.format(seconds=0, sampler=sampler), False) == ""
    assert "Divergences" in printed(
        SAMPLE.format(seconds=10**6, sampler=sampler), True, COLUMNS="200"
    )


@pytest.mark.slow
def test_a_bar_shows_in_a_notebook(monkeypatch):
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    monkeypatch.delenv("TQDM_DISABLE")
    cell = nbformat.v4.new_code_cell(FIT.format(seconds=0))
    nbclient.NotebookClient(nbformat.v4.new_notebook(cells=[cell])).execute()
    assert any("Fitting" in output.get("text", "") for output in cell.outputs)


def test_streams_that_are_no_terminals(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE")
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    log, closed = io.StringIO(), io.StringIO()
    closed.close()
    for stream in log, closed, None, object():
        with contextlib.redirect_stderr(stream), _progress.counting("Work"):
            _progress.tick()
            assert list(_progress.progress(range(3), "Items")) == [0, 1, 2]
    assert log.getvalue() == ""
