"""The sections of a portfolio's report, which `_sections.py` gathers.

As on the page of one asset, every loss is a share. Here it is a share of the gross amount, which is
the `amount` of the page's `Exposure`. The words are in `templates/portfolio/`.
"""
