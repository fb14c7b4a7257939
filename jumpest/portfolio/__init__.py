"""Several assets, each with its own model, joined by a Student copula with dynamic correlation.

A *margin* is the fitted model of one asset. It turns each return into a *score*, which is the
normal quantile of its predictive distribution function. The copula describes one date's scores.

    _inputs       the assets, positions and shocks that users give
    _book         the margins on one calendar, and their scores by date
    _lags         assets that follow other markets a day later
    _target       the long-run correlation, and the market's weights
    _copula       the copula's filter and likelihood
    _dependence   that copula on a book's scores
    _model        `Portfolio`
    _margins      each asset's future quantiles, and how its volatility responds to a score
    _scenarios    draws of the scores, and of the returns over a horizon
    _forecast     the risk of the positions over those draws
    _backtest     such forecasts from each date
    _jumps        which jumps the market shared
    _results      `PortfolioResults`
"""
