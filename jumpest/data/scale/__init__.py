"""The scale of returns: a multiplier s for each period, which is known before that period.

    r_t = s_t z_t,    ln s_t = 0.8 ln(m_t / mean) + Σ β_k x_kt + Σ ln(recent size of each event)

The standardised returns z follow a model's process. The coefficients β are estimated with it.

    _periods           the start and the end of each period, past and future
    _holidays          the rules by which a market has closed on weekdays
    _sessions          the sessions that daily returns lack
    _level             the moving level m
    _part              what a part with coefficients must answer
    _events            scheduled events, and how their size follows the recent ones
    _event_dates       the dates and timings that users give
    _event_checks      warnings of dates that look misplaced or have run out
    _season            the day of the week, the time of day, and breaks
    _regressors        a volatility index or a covariate, and its future values
    _regressor_values  the values that users give
    _regressor_checks  whether those cover the returns
    _scale             the parts together, apart from any series
    _path              the scale along a series of returns, and beyond its end
    _feedback          the loop in which simulated returns move their own scale
    _preliminary       estimates of β that need no model
    _options           from a model's options to its scale
    _new_data          from a scale to that of further or other returns
    _new_level         the same for the level
    _stored            the saved form
"""
