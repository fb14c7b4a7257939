"""A few quotes that stand for a whole chain."""

import numpy as np

from jumpest._core._typing import Floats, Ints
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._market import Quotes
from jumpest.pricing.calibration._errors import OptionErrors

# A subsample has up to this many maturities, with up to this many quotes each.
_MATURITIES = 8
_STRIKES = 25
# Shorter options reflect the calendar of their week, which says nothing of other dates.
_MIN_SHARED_MATURITY = 7 / DAYS_PER_YEAR
# The error allowed in a price, as a share of the spot, when several dates are fitted.
_SHARED_TOLERANCE = 1e-7


def at_the_money_variance(market: Quotes) -> float:
    """The square of the median volatility of the tenth of the quotes nearest to the money."""
    distances = np.abs(market.moneyness) / np.sqrt(market.maturity)
    nearest = np.argsort(distances)[: len(distances) // 10 + 1]
    return np.median(market.volatility[nearest]) ** 2


def _smiles(market: Quotes) -> list[tuple[Ints, float]]:
    """For a few maturities: the rows in order of moneyness, and how many quotes each stands for."""
    maturities = np.unique(market.maturity)
    # The moves of events show only between neighbouring expiries, so those are all kept.
    if len(market.maturity) > _MATURITIES * _STRIKES and market.move_groups is None:
        levels = (np.arange(_MATURITIES) + 0.5) / _MATURITIES
        maturities = np.unique(np.quantile(market.maturity, levels, method="nearest"))
        # The last one is moved out to the long end, which has few quotes.
        maturities[-1] = np.quantile(market.maturity, 0.98, method="nearest")
    nearest = maturities[np.abs(np.log(market.maturity[:, None] / maturities)).argmin(axis=1)]
    smiles = []
    for maturity in np.unique(maturities):
        rows = np.flatnonzero(market.maturity == maturity)
        represented = (nearest == maturity).sum()
        smiles.append((rows[np.argsort(market.moneyness[rows])], represented / len(rows)))
    return smiles


def subsample(market: Quotes, power: float) -> OptionErrors:
    """The errors of quotes that are spread over the surface, to compare the starts of a search."""
    if len(market.time_value) <= _MATURITIES * _STRIKES:
        return OptionErrors.weighted(market, power)
    rows = []
    counts = []
    for smile, represented in _smiles(market):
        strata = np.array_split(smile, min(len(smile), _STRIKES))
        rows += [stratum[len(stratum) // 2] for stratum in strata]
        counts += [len(stratum) * represented for stratum in strata]
    return OptionErrors.weighted(market.subset(np.array(rows)), power, np.array(counts))


def without_shortest(market: Quotes) -> Quotes:
    """The quotes with a week or more to run. With none, or with moves to fit, all the quotes."""
    is_long = market.maturity >= _MIN_SHARED_MATURITY
    return market.subset(is_long) if is_long.any() and market.move_groups is None else market


def shared_errors(market: Quotes, power: float, unit: float) -> OptionErrors:
    """One date's errors in a calibration to several, times `unit`.

    The volatility index will set the state on other dates, so the model must match it too. The
    error in a squared index is the integral of the price errors over the strikes, with the weights
    of the Cboe's formula. Each maturity adds that as one more error.
    """
    market = without_shortest(market)
    smiles = _smiles(market)
    rows = []
    counts = []
    for smile, represented in smiles:
        chosen, sizes = _spread_strikes(market.subset(smile))
        rows.append(smile[chosen])
        counts.append(sizes * represented)
    sample = market.subset(np.concatenate(rows))
    errors = OptionErrors.weighted(sample, power, np.concatenate(counts))
    portfolios = []
    for maturity in np.unique(sample.maturity):
        is_in_smile = sample.maturity == maturity
        share = np.linalg.norm((errors.weights * sample.vega)[is_in_smile])
        portfolio = np.zeros(len(is_in_smile))
        portfolio[is_in_smile] = share * _index_slopes(sample.subset(is_in_smile))
        portfolios.append(portfolio)
    return OptionErrors(
        sample, unit * errors.weights, unit * np.array(portfolios), _SHARED_TOLERANCE
    )


def _spread_strikes(smile: Quotes) -> tuple[Ints, Ints]:
    """Rows from one end of a smile to the other, and the number of quotes nearest to each.

    They are evenly spaced near the money, and ever further apart in the wings.
    """
    count = len(smile.moneyness)
    if count <= _STRIKES:
        return np.arange(count), np.ones(count, int)
    deviation = np.sqrt(at_the_money_variance(smile) * smile.maturity[0])
    positions = np.arcsinh(smile.moneyness / deviation)
    targets = np.linspace(positions[0], positions[-1], _STRIKES)
    chosen = np.unique(np.abs(positions[:, None] - targets).argmin(axis=0))
    return chosen, np.bincount(np.abs(positions[:, None] - positions[chosen]).argmin(axis=1))


def _index_slopes(smile: Quotes) -> Floats:
    """The derivatives of one maturity's index by its time values, by the trapezoidal rule."""
    moneyness = smile.moneyness
    edges = np.concatenate([moneyness[:1], (moneyness[1:] + moneyness[:-1]) / 2, moneyness[-1:]])
    variance_slopes = 2 * np.diff(edges) * np.exp(moneyness / 2) / smile.maturity
    # A few strikes near the money give too low a variance.
    variance = max(variance_slopes @ smile.time_value, at_the_money_variance(smile))
    return variance_slopes / (2 * np.sqrt(variance))
