"""Batches of series and of windows, against the same fits made one at a time."""

import os

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import CLUSTERED, KOU, allowing, process
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jumpest as je
from jumpest.estimation.runner import _runner


@pytest.fixture(scope="module")
def frame():
    """Three histories that start and end on different dates."""
    paths = process(KOU).simulate(1500, 3, rng=0)
    paths.index = pd.bdate_range("2015-01-01", periods=1500)
    paths.columns = list("ABC")
    paths.iloc[:300, 1] = paths.iloc[-200:, 2] = np.nan
    return paths


def numbers(table):
    return table.drop(columns="result")


@pytest.fixture
def fits(monkeypatch):
    """The start of each fit that is made in this process: None for a cold one."""
    starts = []
    fit = je.Kou._fit

    def counted(model, held, start, cov_type):
        starts.append(start)
        return fit(model, held, start, cov_type)

    monkeypatch.setattr(je.Kou, "_fit", counted)
    return starts


def test_each_row_is_that_columns_own_fit(frame):
    table = je.fit_many(je.Kou, frame, fixed={"mu": 0.05}, cov_type="robust")
    assert table["nobs"].to_dict() == {"A": 1500, "B": 1200, "C": 1300}
    for name, row in table.iterrows():
        alone = je.Kou(frame[name]).fit(fixed={"mu": 0.05}, cov_type="robust")
        assert row[alone.params.index].to_dict() == alone.params.to_dict()
        assert (row["bse_sigma"], row["llf"]) == (alone.bse["sigma"], alone.llf)
        assert (row["start"], row["error"]) == (frame[name].first_valid_index(), "")
        assert str(row["result"].summary()) == str(alone.summary())


def test_a_failing_series_is_a_row(frame):
    bad = frame.assign(flat=0.0, empty=np.nan, text="x", holed=frame["A"].drop(frame.index[9]))
    bad["split"] = frame["A"].mask(frame.index == frame.index[700], -np.log(2))
    with pytest.warns(je.JumpestWarning, match="Of 8 fits, 4 failed.* 1 gave warnings") as caught:
        table = je.fit_many(je.Kou, bad)
    assert len(caught) == 1
    causes = {"flat": "constant", "empty": "Too few", "text": "real numbers", "holed": "2015-01-14"}
    for name, cause in causes.items():
        assert cause in table.loc[name, "error"] and np.isnan(table.loc[name, "sigma"])
    assert "unadjusted split" in table.loc["split", "warnings"]
    assert table["converged"].tolist() == [True] * 3 + [False] * 4 + [True]
    with pytest.warns(je.JumpestWarning, match="1 gave warnings"):
        table = je.fit_many(je.Kou, bad[["holed"]], missing="drop")
    assert table["nobs"].item() == 1499


def test_a_batch_of_failures_still_has_the_columns(frame):
    table = allowing(je.JumpestWarning, je.fit_many, je.Kou, frame * 0)
    assert table["error"].str.contains("constant").all() and table["llf"].isna().all()


def test_other_containers(frame):
    expected = je.fit_many(je.Gaussian, frame)["sigma"].tolist()
    polar = pl.DataFrame({"date": frame.index.to_numpy()} | {n: frame[n].to_numpy() for n in frame})
    lists = {name: frame[name].dropna().tolist() for name in frame}
    for data in (frame.to_numpy(), polar, lists):
        assert je.fit_many(je.Gaussian, data)["sigma"].tolist() == expected


@pytest.mark.slow
def test_workers_and_a_dask_cluster_give_the_same_tables(frame):
    from dask.distributed import Client

    def tables(**options):
        many = allowing(je.JumpestWarning, je.fit_many, je.Kou, frame.assign(flat=0.0), **options)
        rolling = je.fit_rolling(je.Kou, frame["A"], 1000, 50, **options)
        drawn = je.bootstrap(many.loc["A", "result"], 4, rng=0, **options)
        return numbers(many), numbers(rolling), drawn.draws

    serial, parallel = tables(), tables(n_jobs=2)
    cluster = Client(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    with cluster, joblib.parallel_config("dask"):
        remote = tables()
        assert sum(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 2
    for one, two, three in zip(serial, parallel, remote, strict=True):
        assert_frame_equal(one, two)
        assert_frame_equal(one, three)


def test_an_interrupted_batch_resumes(frame, tmp_path, monkeypatch, fits):
    fit = _runner._fit

    def interrupted(*arguments):
        if len(fits) == 2:
            raise KeyboardInterrupt
        return fit(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_runner, "_fit", interrupted)
        je.fit_many(je.Kou, frame, checkpoint=tmp_path)
    assert sorted(je.load(path).nobs for path in tmp_path.iterdir()) == [1200, 1500]
    resumed = je.fit_many(je.Kou, frame, checkpoint=tmp_path)
    assert len(fits) == 3
    assert_frame_equal(numbers(resumed), numbers(je.fit_many(je.Kou, frame)))


@pytest.mark.slow
def test_a_checkpoint_is_never_used_for_other_data_or_options(frame, tmp_path, fits, monkeypatch):
    def refitted(data, **options):
        fits.clear()
        je.fit_many(je.Kou, data, checkpoint=tmp_path, **options)
        return len(fits)

    assert [refitted(frame), refitted(frame)] == [3, 0]
    next(tmp_path.iterdir()).write_text('{"format": "jum')
    assert refitted(frame) == 1
    assert refitted(frame.assign(B=frame["B"] * 1.001)) == 1
    for options in ({"fixed": {"mu": 0.0}}, {"periods_per_year": 250}, {"cov_type": "opg"}):
        assert refitted(frame, **options) == 3
    monkeypatch.setattr("jumpest._core._version.__version__", "99.0")
    assert refitted(frame) == 3


def test_a_checkpoint_is_not_used_once_the_models_code_has_changed(frame, tmp_path):
    def sigma(scale):
        class Stretched(je.Kou):
            @property
            def _filter_data(self):
                data = super()._filter_data
                return data._replace(returns=scale * data.returns)

        options = {"fixed": {"mu": 1.0}, "checkpoint": tmp_path}
        return allowing(je.JumpestWarning, je.fit_many, Stretched, frame[["A"]], **options)[
            "sigma"
        ].item()

    first = sigma(1.0)
    changed = sigma(2.0)
    wanted = je.Kou(2 * frame["A"]).fit(fixed={"mu": 1.0}).params["sigma"]
    assert changed == pytest.approx(wanted, rel=1e-3)
    assert changed != pytest.approx(first, rel=1e-3)


def test_names_of_series_stay_plain(frame):
    table = je.fit_many(je.Gaussian, frame.set_axis(["=cmd()", "\x1b[2Jb", "c"], axis=1))
    for part in table, table["sigma"], table.T:
        assert "'=cmd()" in part.to_csv()
        assert "\x1b" not in repr(part) + part.to_csv()


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.slow
def test_windows_reach_the_maximum_from_warm_starts(frame, fits, expanding):
    series = frame["A"]
    table = je.fit_rolling(je.Kou, series, 1000, 60, expanding=expanding)
    ends = [*range(1000, 1500, 60), 1500]
    assert table.index.equals(series.index[np.subtract(ends, 1)])
    # One window in eight has a cold start.
    assert [start is None for start in fits] == [True, *[False] * 7, True, False]
    assert fits[1] == table["result"].iloc[0].params.to_dict()
    cold = [je.Kou(series.iloc[0 if expanding else end - 1000 : end]).fit().llf for end in ends]
    assert_allclose(table["llf"], cold, atol=0.01, rtol=0)


def test_new_returns_add_windows_and_change_none(frame, tmp_path, fits):
    early = je.fit_rolling(je.Kou, frame["A"][:1200], 1000, 100, checkpoint=tmp_path)
    later = je.fit_rolling(je.Kou, frame["A"], 1000, 100, checkpoint=tmp_path)
    assert len(fits) == len(later) == 6
    assert_frame_equal(numbers(later[:3]), numbers(early))
    assert_frame_equal(numbers(later), numbers(je.fit_rolling(je.Kou, frame["A"], 1000, 100)))


def test_windows_of_a_self_exciting_model_in_percent():
    returns = process(CLUSTERED, m=1, n=20).simulate(2600, rng=1)[0]
    table = je.fit_rolling(je.SESJD, 100 * returns, 2500, 50, m=1, n=20, percent=True)
    last = je.SESJD(returns[-2500:], m=1, n=20).fit()
    assert table["llf"].iloc[-1] == pytest.approx(last.llf, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: je.fit_many(je.Hawkes, f), "must be a dict with the data"),
        (lambda f: je.fit_many(je.Kou, f["A"]), "frame must be a DataFrame"),
        (lambda f: je.fit_many(je.Kou, f, 0), "n_jobs must be"),
        (lambda f: je.fit_many(je.Kou, f, fixed={"decay": 1}), "unknown name 'decay'"),
        (lambda f: je.fit_many(je.SESJD, f, scheme="euler"), "scheme must be"),
        (lambda f: je.fit_many(je.Kou, f, checkpoint=__file__), "must be a folder"),
        (lambda f: je.fit_rolling(je.Kou, f["A"], 2000), "window must be"),
        (lambda f: je.fit_rolling(je.Kou, f["A"], 500, 0), "step must be"),
        (lambda f: je.fit_rolling(je.Kou, 100 * f["A"], 500), "percent=True"),
    ],
)
def test_a_mistake_that_every_fit_would_share_is_raised(frame, call, message):
    with pytest.raises(ValueError, match=message):
        call(frame)


@pytest.mark.slow
def test_the_multiprocessing_backend(frame):
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        table = je.fit_many(je.Gaussian, frame)
    assert_frame_equal(numbers(table), numbers(je.fit_many(je.Gaussian, frame)))


@pytest.mark.slow
def test_a_backend_that_returns_only_lists(frame):
    class Lists(joblib.parallel.ThreadingBackend):
        supports_return_generator = supports_retrieve_callback = False

    with joblib.parallel_config(Lists(), n_jobs=2):
        table = je.fit_rolling(je.Gaussian, frame["A"], 1000, 5)
    assert_frame_equal(numbers(table), numbers(je.fit_rolling(je.Gaussian, frame["A"], 1000, 5)))


def test_a_sequence_that_lost_its_worker_is_retried_one_fit_at_a_time(frame, monkeypatch):
    def die_on_the_third_job(function, sequences, n_jobs):
        for sequence in sequences:
            dies = 2 in range(sequence.first, sequence.first + len(sequence.jobs))
            yield sequence, None if dies else function(sequence)

    monkeypatch.setattr(_runner, "map_in_workers", die_on_the_third_job)
    with pytest.warns(je.JumpestWarning, match="Of 11 fits, 1 failed"):
        table = je.fit_rolling(je.Gaussian, frame["A"], 1000, 50)
    assert "worker was killed" in table["error"].iloc[2]


def deadly(last):
    """A model whose worker dies, as it would for lack of memory, on the series that ends so."""

    class Deadly(je.Gaussian):
        def _fit(self, *arguments):
            if self._sample.returns[-1] == last:
                os._exit(9)
            return je.Gaussian(self._data)._fit(*arguments)

    return Deadly


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
@pytest.mark.slow
def test_a_killed_worker_costs_one_fit(frame, backend):
    many = {number: frame["A"][: 1400 - number] for number in range(12)}
    with joblib.parallel_config(backend), pytest.warns(je.JumpestWarning, match="1 failed"):
        table = je.fit_many(deadly(many[3].iloc[-1]), many, 2)
    assert "worker was killed" in table.loc[3, "error"]
    assert table["sigma"].drop(3).equals(je.fit_many(je.Gaussian, many)["sigma"].drop(3))


@pytest.mark.slow
def test_a_killed_worker_costs_one_window(frame, tmp_path):
    kind = deadly(frame["A"].iloc[1099])
    table = allowing(
        je.JumpestWarning, je.fit_rolling, kind, frame["A"], 1000, 50, n_jobs=2, checkpoint=tmp_path
    )
    assert np.flatnonzero(table["error"] != "").tolist() == [2]
    # The other 10 of the 11 windows were saved.
    assert len(list(tmp_path.iterdir())) == 10
