"""`fit_rolling`, whose searches start warm, against a separate fit of each window, in CPU time.

python benchmarks/batches.py
"""

import time
import warnings

import pandas as pd

import jumpest as je

WINDOWS = 16
LENGTH = 2500
STEP = 21
RETURNS = je.datasets.sp500_returns().iloc[-(LENGTH + (WINDOWS - 1) * STEP) :]


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def main():
    warnings.simplefilter("ignore", je.JumpestWarning)
    frame = pd.DataFrame({at: RETURNS.iloc[STEP * at :][:LENGTH] for at in range(WINDOWS)})
    for model in je.Kou, je.HestonHawkes, je.Heston, je.GammaOUHawkes, je.SESJD:
        model(frame[0]).fit()
        cold = seconds(je.fit_many, model, frame)
        warm = seconds(je.fit_rolling, model, RETURNS, LENGTH, STEP)
        print(f"{WINDOWS} windows of {model.__name__}: {cold:.1f} s cold, {warm:.1f} s warm")


if __name__ == "__main__":
    main()
