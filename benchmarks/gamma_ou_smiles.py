"""Plot two findings of Bernis, Scotti and Sgarra, at their parameters.

python benchmarks/gamma_ou_smiles.py docs/images/gamma-ou.png
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import jumpest as je
from jumpest.pricing.engines._black import implied_deviation

VALUES = {"v0": 0.05, "baseline": 3.9, "decay": 0.02, "size_rate": 90, "leverage": 6}

if __name__ == "__main__":
    warnings.simplefilter("ignore", je.StationarityWarning)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    strikes, shares = np.linspace(70, 140, 71), np.linspace(0.7, 2.5, 37)
    for excitation, style in ((0, "-"), (1, "--"), (20, "-")):
        label = f"Γ-OU Hawkes, excitation {excitation}" if excitation else "Γ-OU"
        process = je.GammaOUHawkesProcess(**VALUES, excitation=excitation)
        q = je.RiskNeutral(process, rate=0)
        smile = 100 * q.implied_volatility(strikes, 0.25, spot=100)
        left.plot(strikes, smile, style, label=label)
        rate = q.variance_swap_rate(1 / 3, 0.25)
        calls = q.price(je.VarianceOption(rate * shares, 1 / 3, 0.25), spot=100)
        values = (calls - rate * np.maximum(1 - shares, 0)) / (rate * np.sqrt(shares))
        rising = 100 * implied_deviation(np.log(values), np.log(shares)) * 3**0.5
        right.plot(shares, rising, style)
        print(label.replace("Γ", "Gamma"), smile[[0, 30, 60]].round(2), rising[[0, 6, 26]].round(1))
    left.set(title="Three-month options", xlabel="Strike", ylabel="Implied volatility (%)")
    right.set(title="Variance of the fourth month", xlabel="Strike over the swap rate")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1], dpi=90)
