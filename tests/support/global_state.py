"""Print which of the process's settings change as jumpest is imported, and as it is used.

The libraries that it needs are imported first: what they set for themselves is not its doing.
"""

import atexit
import builtins
import contextlib
import copyreg
import csv
import ctypes
import decimal
import gc
import json
import locale
import logging
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import threading
import warnings
from pathlib import Path

import matplotlib
import numba
import numpy as np
import pandas as pd
import polars  # noqa: F401  (it has a handler of SIGINT in C)
import scipy.special
import threadpoolctl
from numba.core import event


def native_handler():
    if os.name != "posix":
        return None
    action = ctypes.create_string_buffer(1024)
    ctypes.CDLL(None).sigaction(signal.SIGINT, None, action)
    return action.raw[: ctypes.sizeof(ctypes.c_void_p)]


def state():
    loggers = {"": logging.root, "pymc": logging.getLogger("pymc")}
    return {
        "warnings": (list(warnings.filters), warnings.showwarning, warnings.formatwarning),
        "logging": {name: (own.level, list(own.handlers)) for name, own in loggers.items()},
        "environment": (dict(os.environ), os.getcwd(), locale.setlocale(locale.LC_ALL)),
        "importing": (list(sys.path), list(sys.meta_path), list(sys.path_hooks)),
        "hooks": (sys.excepthook, sys.unraisablehook, sys.displayhook, threading.excepthook),
        "interpreter": (sys.getrecursionlimit(), sys.gettrace(), sys.stdout, sys.stderr),
        "builtins": dict(vars(builtins)),
        "collector": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "signals": ([signal.getsignal(own) for own in signal.valid_signals()], native_handler()),
        "pickling": dict(copyreg.dispatch_table),
        "threads": [thread.name for thread in threading.enumerate()],
        "blas": [pool["num_threads"] for pool in threadpoolctl.threadpool_info()],
        "start method": multiprocessing.get_start_method(allow_none=True),
        "random": (random.getstate(), str(np.random.get_state())),  # noqa: NPY002
        "numpy": (np.geterr(), np.get_printoptions(), scipy.special.geterr()),
        "text": (csv.field_size_limit(), decimal.getcontext().prec),
        "pandas": (pd.describe_option("", _print_desc=False), dir(pd.Series), dir(pd.DataFrame)),
        "matplotlib": dict(matplotlib.rcParams),
        "numba's settings": dict(vars(numba.config)),
        "numba's listeners": {kind: list(own) for kind, own in event._registered.items() if own},
    }


def changes(before):
    return [name for name, value in state().items() if value != before[name]]


def on_import():
    import concurrent.futures.process  # noqa: F401

    import scipy.integrate
    import scipy.interpolate
    import scipy.optimize
    import scipy.sparse.linalg  # noqa: F401

    before, exits = state(), atexit._ncallbacks()
    import jumpest  # noqa: F401

    found = changes(before)
    if atexit._ncallbacks() != exits:
        found.append("atexit")
    # The stand-ins for the modules of old pickles must pass for modules.
    ours = [module for name, module in sys.modules.items() if name.startswith("jumpest")]
    return found + [module.__name__ for module in ours if module.__spec__ is None]


def in_use():
    import arch
    import joblib  # noqa: F401
    import matplotlib.pyplot as plt
    import openpyxl  # noqa: F401
    import pyarrow.parquet  # noqa: F401
    import scipy.signal  # noqa: F401
    import statsmodels.api  # noqa: F401

    import jumpest as je
    from jumpest._core import _progress
    from jumpest.estimation.bayes import _arviz

    _arviz.load()
    import pymc
    import pytensor.link.numba.dispatch  # noqa: F401

    # PyMC imports more as it samples, and joblib and xarray load Dask where it is installed.
    with contextlib.suppress(ImportError):
        import dask.array
        import dask.distributed  # noqa: F401
    with pymc.Model():
        pymc.Normal("x")
        pymc.sample(5, tune=5, chains=1, progressbar=False, compute_convergence_checks=False)
    multiprocessing.set_start_method(None, force=True)

    matplotlib.use("Agg")
    plt.close(plt.figure())
    # A bar is drawn, as in a terminal.
    _progress.is_watched = lambda: True
    numba.njit(lambda: 0)()
    before = state()
    returns = je.datasets.sp500_returns("2008", "2009")
    fit = je.Merton(returns[:300]).fit()
    fit.summary()
    plt.close(fit.plot())
    rival = arch.arch_model(100 * returns[:300]).fix([0.0, 0.05, 0.1, 0.88])
    je.compare_forecasts([fit.backtest(returns[300:], horizon=2), rival])
    fit.to_risk_neutral(rate=0.02).price(je.European(100, 1), spot=100)
    je.fit_many(je.Gaussian, {"a": returns})
    for method in "auto", "nuts":
        je.Gaussian(returns).sample(30, tune=30, chains=2, cores=2, rng=0, method=method)
    with tempfile.TemporaryDirectory() as folder:
        for name, write in ("a.csv", returns.to_csv), ("a.xlsx", returns.to_excel):
            write(Path(folder) / name)
            je.read_returns(Path(folder) / name)
    return changes(before)


if __name__ == "__main__":
    print(json.dumps({"import": on_import, "use": in_use}[sys.argv[1]]()))
