import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jumpest._core._threads import one_thread


@pytest.mark.skipif(sys.platform == "darwin", reason="Apple's BLAS has no such control")
def test_the_blas_is_found_and_held_to_one_thread():
    with threadpool_limits(2), one_thread():
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    assert {pool["num_threads"] for pool in pools} == {1}


@pytest.mark.skipif(sys.platform == "darwin", reason="Apple's BLAS has no such control")
def test_limits_that_overlap_leave_none_behind():
    """Fits in two threads start and end in this order."""
    first, second = one_thread(), one_thread()
    with threadpool_limits(2):
        before = threadpool_info()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        second.__exit__(None, None, None)
        assert threadpool_info() == before
