"""`read_prices` on a million rows of minute bars, against `pandas.read_csv` with dates parsed.

Memory is the peak of a new process that imports the package and reads the file.

    python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from speed import race

import jumpest as je

ROWS = 1_000_000
# The kernel's count for the process itself, which does not include its parent's.
PEAK = (
    "import sys, jumpest; jumpest.read_prices(sys.argv[1]); print(open('/proc/self/status').read())"
)


def files(folder):
    """Each file, with the arguments that pandas needs for it."""
    rng = np.random.default_rng(0)
    close = 100 * np.exp(rng.normal(0, 3e-4, ROWS).cumsum())
    times = pd.date_range("2020-01-01", periods=ROWS, freq="min", name="Datetime")
    bars = pd.DataFrame({"Open": close, "High": close + 0.1, "Low": close - 0.1}, times).round(4)
    bars = bars.assign(Close=(close + 0.01).round(4), Volume=rng.integers(10**5, size=ROWS))
    bars[["Close"]].to_csv(folder / "closes.csv")
    bars.to_csv(folder / "bars.csv")
    bars.to_csv(folder / "german.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    german = {"sep": ";", "decimal": ",", "dayfirst": True}
    return {folder / "closes.csv": {}, folder / "bars.csv": {}, folder / "german.csv": german}


if __name__ == "__main__":
    print(f"{'':<16}{'jumpest, ms':>12}{'pandas, ms':>16}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for path, options in files(Path(folder)).items():
            race(
                path.name,
                lambda path=path: je.read_prices(path),
                lambda path=path, options=options: pd.read_csv(path, parse_dates=[0], **options),
                3,
            )
            status = subprocess.check_output([sys.executable, "-c", PEAK, path], text=True)
            print(f"  peak {int(status.split('VmHWM:')[1].split()[0]) / 1024:.0f} MB", flush=True)
