"""Other libraries' containers give the same series as pandas does."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_series_equal

import jumpest as je


def test_polars_and_lists(sample):
    column = pl.Series("spx", sample.to_numpy())
    assert je.Gaussian(column).returns.name == "spx"
    assert je.Gaussian(column).fit().llf == je.Gaussian(sample.tolist()).fit().llf
    frame = pl.DataFrame({"date": sample.index.to_numpy(), "sp500": column})
    for dated in (frame, frame.with_columns(pl.col("date").dt.date())):
        assert_series_equal(je.Gaussian(dated).returns, sample, check_index_type=False)
    zoned = frame.with_columns(pl.col("date").dt.replace_time_zone("Asia/Tokyo"))
    assert je.Gaussian(zoned).returns.index[0] == pd.Timestamp("2007-06-19", tz="Asia/Tokyo")
    assert je.log_returns(pl.Series([1.0, None, 2.0])).iloc[-1] == pytest.approx(np.log(2))
    with pytest.raises(je.DataError, match="Collect it first"):
        je.Gaussian(frame.lazy())
