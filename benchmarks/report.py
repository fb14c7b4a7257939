"""Time `jumpest report` against `jumpest fit --model auto`, each as a new process.

    python benchmarks/report.py prices.csv ...

With no file, it uses all the bundled prices of the S&P 500. Run it twice, since the first run
compiles. The times are those of the processor, which other work disturbs less than the clock's.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

BUNDLED = Path(__file__).resolve().parents[1] / "datasets" / "sp500.csv"


def seconds(*arguments):
    """The processor time of one command."""
    before = os.times()
    subprocess.run([sys.executable, "-m", "jumpest", *arguments], check=True, capture_output=True)
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


def main(paths):
    print("| File | Fit (s) | Report (s) | Ratio | Page (kB) |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "page.html")
        for path in map(Path, paths):
            fit = seconds("fit", path, "--model", "auto")
            report = seconds("report", path, "--output", page)
            size = page.stat().st_size / 1000
            row = f"| {path.name} | {fit:.1f} | {report:.1f} | {report / fit:.1f} | {size:.0f} |"
            print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [BUNDLED])
