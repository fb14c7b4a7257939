"""Time and memory against the number of returns. Unix only.

The series are simulated from the default fit to the S&P 500. Each length runs in a
process of its own, so its peak memory includes the interpreter and the libraries.

    python benchmarks/scaling.py
"""

import multiprocessing
import resource
import sys
import time
import warnings

import jumpest as je


def measure(returns, params):
    warnings.simplefilter("ignore", je.JumpestWarning)
    model, times = je.SESJD(returns), []
    for _ in range(4):
        start = time.process_time()
        model.loglike(params)
        times.append(time.process_time() - start)
    start = time.process_time()
    result = model.fit()
    fit = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(
        f"{len(returns):>8}{1e3 * min(times):>13.0f}{fit:>8.1f}{result.model.n:>6}{peak:>10.0f}",
        flush=True,
    )


def main():
    warnings.simplefilter("ignore", je.JumpestWarning)
    result = je.SESJD(je.datasets.sp500_returns("2007-06-19", "2017-05-22")).fit()
    returns = result.simulate(100_000, rng=0)[0].to_numpy()
    print(f"{'returns':>8}{'loglike, ms':>13}{'fit, s':>8}{'n':>6}{'peak, MB':>10}", flush=True)
    for size in (2_500, 25_000, 50_000, 100_000):
        worker = multiprocessing.get_context("spawn").Process(
            target=measure, args=(returns[:size], result.params)
        )
        worker.start()
        worker.join()


if __name__ == "__main__":
    main()
