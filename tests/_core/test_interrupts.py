"""Ctrl-C arrives as KeyboardInterrupt, and soon, whatever is running."""

import contextlib
import os
import signal
import subprocess
import sys
import textwrap
import time

import numpy as np
import pytest
from cases import allowing

import jumpest as je
from jumpest._core._interrupts import deferring_interrupts, interruptible
from jumpest._core._jit import COMPILES, kernel
from jumpest._core._progress import counting, tick

pytestmark = pytest.mark.skipif(os.name != "posix", reason="The tests send POSIX signals")

# Seconds. The work that is interrupted would take minutes, and the machine may be busy.
PROMPT = 15


@pytest.fixture(autouse=True)
def usual_handler():
    """A job in the background starts with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def press_and_lose():
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def test_an_interrupt_that_was_caught_stops_the_next_evaluation():
    done = []
    with pytest.raises(KeyboardInterrupt), counting("Work"):
        press_and_lose()
        tick()
        done.append(True)
    assert not done
    tick()


def test_an_interrupt_wins_over_the_error_that_it_caused():
    with pytest.raises(KeyboardInterrupt), interruptible():
        press_and_lose()
        raise ImportError("initialization failed")


def test_a_deferred_interrupt_arrives_once():
    done = []
    with pytest.raises(KeyboardInterrupt), deferring_interrupts():
        signal.raise_signal(signal.SIGINT)
        done.append(True)
    assert done


def test_a_handler_of_the_user_keeps_its_say():
    calls = []
    signal.signal(signal.SIGINT, lambda *_: calls.append(True))
    with interruptible(), deferring_interrupts():
        signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert calls == [True]


def test_a_batch_does_not_take_an_interrupt_for_a_failed_series(sample, monkeypatch):
    def fit(*_):
        press_and_lose()
        raise SystemError("returned a result with an exception set")

    monkeypatch.setattr(je.Gaussian, "_fit", fit)
    with pytest.raises(KeyboardInterrupt):
        je.fit_many(je.Gaussian, {"a": sample, "b": sample})


@pytest.mark.slow
@pytest.mark.skipif(not COMPILES, reason="The fault is in numba's compiled code")
def test_any_handlers_exception_leaves_a_kernel_as_it_is():
    @kernel
    def busy(count):
        values = np.zeros(2)
        for at in range(count):
            values[at % 2] += np.sin(at)
        return values, values.copy(), values.copy()

    def expire(*_):
        raise TimeoutError

    busy(1)
    previous = signal.signal(signal.SIGVTALRM, expire)
    try:
        with pytest.raises(TimeoutError):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
            busy(30_000_000)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


SCRIPT = """
import multiprocessing, warnings
import numpy as np
import pandas as pd
import jumpest as je
from jumpest.estimation.bayes import _arviz

warnings.simplefilter("ignore")
returns = je.datasets.sp500_returns("2008", "2009")

def ready_at(owner, name):
    function = getattr(owner, name)
    def announced(*arguments, **options):
        print("ready", flush=True)
        return function(*arguments, **options)
    setattr(owner, name, announced)

{prepare}
try:
{work}
    print("finished")
except KeyboardInterrupt:
    print("interrupted", flush=True)
{after}
"""
READY = "print('ready', flush=True)\n"


def interrupt(prepare, work, after="", wait=1.0, whole_group=True, **environment):
    """What a script prints after SIGINT. A terminal sends that to its workers too."""
    script = SCRIPT.format(prepare=prepare, work=textwrap.indent(work, "    "), after=after)
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A buffer would read beyond a line, and `communicate` would miss what it holds.
        bufsize=0,
        start_new_session=True,
        env=os.environ | environment,
    ) as process:
        try:
            assert process.stdout.readline().strip() == b"ready", process.stderr.read()
            time.sleep(wait)
            (os.killpg if whole_group else os.kill)(process.pid, signal.SIGINT)
            sent = time.monotonic()
            while (line := process.stdout.readline().strip()) == b"ready":
                pass
            assert line == b"interrupted", process.stderr.read()
            assert time.monotonic() - sent < PROMPT
            printed, errors = process.communicate(timeout=300)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, errors
    return printed.decode().replace(os.linesep, "\n"), errors.decode()


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "je.SESJD(returns, m=1, n=8).fit()",
        "je.fit_many(je.Kou, dict.fromkeys('abcd', returns))",
        "je.fit_many(je.Kou, dict.fromkeys('abcdefgh', returns), n_jobs=2)",
        "je.calibrate(quotes, 'merton', spot=100, rate=0.0)",
    ],
)
def test_ctrl_c_in_work_that_is_repeated_for_ever(call):
    prepare = """
strikes, maturities = (grid.ravel() for grid in np.meshgrid([85, 95, 100, 105, 115], [0.2, 0.5, 1]))
process = je.JumpDiffusionProcess(sigma=0.2, jump_rate=1, jumps=je.NormalJumps(mean=-0.1, std=0.1))
prices = je.RiskNeutral(process, rate=0.0).price(je.European(strikes, maturities), spot=100)
quotes = pd.DataFrame({"strike": strikes, "maturity": maturities, "kind": "call", "price": prices})
"""
    interrupt((prepare if "quotes" in call else "") + call, f"{READY}while True:\n    {call}")


@pytest.mark.slow
@pytest.mark.parametrize("whole_group", [True, False])
def test_ctrl_c_ends_the_chains_processes(whole_group):
    prepare = "from jumpest.estimation.bayes import _delayed_acceptance as module\n"
    prepare += "ready_at(module, 'progress')"
    work = "je.Gaussian(returns).sample(500_000, cores=2, rng=0)"
    after = "print(len(multiprocessing.active_children()))"
    assert interrupt(prepare, work, after, whole_group=whole_group) == ("0\n", "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "options"),
    [("pymc", "cores=1"), ("pymc", "cores=2"), ("nutpie", "cores=1, sampler='nutpie'")],
)
def test_ctrl_c_in_nuts_gives_no_posterior_of_unfinished_chains(package, options):
    prepare = f"_arviz.load()\nimport {package}\nready_at({package}, 'sample')"
    work = f"je.Gaussian(returns).sample(200_000, tune=20, chains=2, method='nuts', {options})"
    interrupt(prepare, work, wait=5)


@pytest.mark.slow
def test_ctrl_c_in_a_compilation_leaves_the_process_able_to_fit(tmp_path):
    prepare = "from numba.core import compiler\nready_at(compiler, 'compile_extra')"
    times = [0.3, 0.4, 0.45, 2.0, 2.1, 5.0, 5.05, 5.1, 7.0, 9.0, 9.1, 9.3]
    fit = f"print(round(je.Hawkes({times}, end=10).fit().llf, 3))"
    printed, errors = interrupt(prepare, fit, fit, NUMBA_CACHE_DIR=str(tmp_path))
    expected = allowing(je.IdentificationWarning, je.Hawkes(times, end=10).fit)
    assert float(printed.split()[-1]) == round(expected.llf, 3)
    assert errors == ""
