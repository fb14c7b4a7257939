"""Read the structure of intraday bars from their timestamps, for whatever measures or tests them.

`_bars.py` takes the steps in turn. `_filled.py` finds the prices that were filled in, and
`_lengths.py` the length of the bars. The trading days then come from the breaks (`_breaks.py`) or
from the user's sessions (`_declared.py`). `_coverage.py` finds the days that lack too many bars.
"""
