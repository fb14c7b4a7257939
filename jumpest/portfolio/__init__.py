"""Several assets, each with its own model, joined by a copula with dynamic correlation.

A *margin* is the fitted model of one asset. It turns each return into a *score*, which is the
normal quantile of its predictive distribution function. The copula describes one date's scores.

    _inputs           the assets, positions and shocks that users give
    _book             the margins on one calendar, and their scores by date
    _lags             assets that follow other markets a day later
    _market           the market's score, the common part and the spillover
    _target           the long-run correlation
    _skewed_student   the law behind the copula
    _copula           the filter of its correlation
    _dependence       all of these on a book's scores
    _parameters       the copula's parameters and their priors
    _composite        the likelihood that a fit maximises
    _model            `Portfolio`
    _margins          each asset's future quantiles, and how its volatility responds to a score
    _draws            draws of the scores
    _scenarios        draws of the returns over a horizon
    _forecast         the risk of the positions over those draws
    _backtest         such forecasts from each date
    _jumps            which jumps the market shared
    _summary          the summary's notes
    _results          `PortfolioResults`
"""
