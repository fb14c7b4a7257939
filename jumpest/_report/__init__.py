"""The report of a result on returns, or of a portfolio: one HTML page for a risk committee.

`_page.py` fills the template with a section from each of `_outlook.py`, `_change.py`, `_jumps.py`,
`_backtest.py`, `_warnings.py` and `_record.py`. Those hold the numbers, and `templates/` holds the
words. `_charts.py` lays out the pictures, which the template draws as SVG. `portfolio/` has the
sections of a portfolio's page.
"""
