"""From whatever a user has to the model that we recommend for it.

- `_columns.py` finds the values, any bars and any realised measures, in a file or in memory.
- `_kinds.py` tells prices from returns, and percent from decimals.
- `_contents.py` turns those values into log returns.
- `_choice.py` chooses the model's options, and gives a reason for each.
- `_function.py` is `auto`, which runs them in that order.
"""
