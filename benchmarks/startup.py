"""The command `jumpest fit` in new processes: with no compiled kernels, and with them.

The peer is a new process that imports statsmodels' `api`.

    python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile

from speed import race, seconds


def run(*arguments):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


if __name__ == "__main__":
    for model in "sesjd", "heston-hawkes":
        with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:

            def fit(model=model):
                run("-m", "jumpest", "fit", "--model", model)

            print(f"{model}: the first run takes {seconds(fit, 1):.1f} s")
            race("  later", fit, lambda: run("-c", "import statsmodels.api"), 3)
