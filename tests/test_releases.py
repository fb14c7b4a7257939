"""The two promises: a program written for a release still runs, and what it stored still opens.

`support/releases.py` made each record in `fixtures/` with its release.
"""

import copy
import io
import json
import lzma
import pickle

import pandas as pd
import pytest
from cases import ROOT, allowing, run_python
from releases import command_flags, interface, readings

import jumpest as je

RELEASES = "0.1", "0.2", "0.3"
FOLDERS = {release: ROOT / "tests" / "fixtures" / release for release in RELEASES}
STORED = {
    release: pickle.loads(lzma.decompress((folder / "stored.pickle.xz").read_bytes()))
    for release, folder in FOLDERS.items()
}
INTERFACE, READINGS = (
    {
        release: json.loads((folder / f"{name}.json").read_text("utf-8"))
        for release, folder in FOLDERS.items()
    }
    for name in ("interface", "readings")
)
# The model of each result in a release's record, pickled by itself.
for _release in RELEASES[1:]:
    STORED[_release]["models"] = pickle.loads(
        lzma.decompress((FOLDERS[_release] / "models.pickle.xz").read_bytes())
    )
PICKLES, FILES, MODELS = (
    [
        pytest.param(release, name, marks=[pytest.mark.slow] if release == "0.3" else [])
        for release in RELEASES
        for name in STORED[release].get(form, ())
    ]
    for form in ("pickles", "files", "models")
)
pytestmark = pytest.mark.skipif(
    int(pd.__version__.split(".")[0]) < 3, reason="pandas 2 cannot open the pickles of pandas 3"
)


def assert_reads_as_recorded(thing, release, name):
    found = allowing(je.AccuracyWarning | je.StationarityWarning, readings, thing)
    assert found.keys() >= READINGS[release][name].keys()
    for member, numbers in READINGS[release][name].items():
        # Standard errors by the delta method are differences of numbers that agree to 1e-7.
        rough = member in ("derived", "premia")
        assert found[member] == pytest.approx(numbers, rel=1e-3 if rough else 1e-7, abs=1e-10), (
            member
        )


@pytest.mark.parametrize("release", RELEASES)
def test_every_call_of_the_release_still_means_the_same(release):
    now = interface({name: pickle.loads(blob) for name, blob in STORED[release]["pickles"].items()})
    for owner, members in INTERFACE[release].items():
        for member, old in members.items():
            assert member in now[owner], (owner, member)
            if old is None:
                continue
            new, where = now[owner][member], (owner, member)
            # A required argument may gain a default, since every old call passes it.
            required = {name for name, _, default in old if default is None}
            new = [[n, kind, None if n in required else default] for n, kind, default in new]
            in_order = [argument for argument in old if argument[1].startswith("POSITIONAL")]
            assert new[: len(in_order)] == in_order, where
            assert all(argument in new for argument in old), where
            added = [argument for argument in new if argument not in old]
            assert all(default or kind.startswith("VAR") for _, kind, default in added), where


def test_every_flag_of_the_release_is_still_there():
    flags = (
        "model cov-type column date-format decimal duplicates symbol encoding sheet dayfirst "
        "no-dayfirst returns percent simple start end missing periods-per-year scheme m n "
        "volatility timing save export rate dividend esscher vix "
        # Those of release 0.2.
        "realized bipower fixed start-params levels jumps jump-dates threshold factors penalty "
        "no-penalty min-jump time-step plot quotes variance-premium equity-premium state "
        "intensity-premium"
    )
    words = run_python("-m", "jumpest", "fit", "--help").replace(",", " ").split()
    assert {f"--{flag}" for flag in flags.split()} <= set(words)


@pytest.mark.slow
def test_every_flag_of_release_0_3_is_still_there():
    now = command_flags()
    for command, old in json.loads((FOLDERS["0.3"] / "flags.json").read_text("utf-8")).items():
        assert set(old) <= set(now[command]), command


@pytest.mark.parametrize(("release", "name"), PICKLES)
def test_a_pickle_of_the_release_opens_whole(release, name):
    thing = pickle.loads(STORED[release]["pickles"][name])
    assert_reads_as_recorded(thing, release, name)
    if hasattr(thing, "summary"):
        assert str(thing.summary())


@pytest.mark.parametrize(("release", "name"), MODELS)
def test_a_model_that_the_release_pickled_has_the_same_likelihood(release, name):
    model = pickle.loads(STORED[release]["models"][name])
    params = pickle.loads(STORED[release]["pickles"][name]).params
    assert [model.loglike(params)] == pytest.approx(READINGS[release][name]["llf"], rel=1e-7)
    assert str(model.fix(params).summary())


@pytest.mark.parametrize(("release", "name"), FILES)
def test_a_file_of_the_release_opens_whole_and_is_written_alike(release, name, tmp_path):
    (tmp_path / "old.json").write_text(STORED[release]["files"][name], encoding="utf-8")
    thing = je.load(tmp_path / "old.json")
    assert_reads_as_recorded(thing, release, name)
    thing.save(tmp_path / "new.json")
    old, new = (json.loads((tmp_path / f"{age}.json").read_text("utf-8")) for age in ("old", "new"))
    # A mixture holds the file of each of its results.
    parts = zip(old.get("results", {}).values(), new.get("results", {}).values(), strict=True)
    for old_part, new_part in [(old, new), *parts]:
        for computed in "llf", "state":
            now = pd.Series(new_part.pop(computed, 0), dtype=float)
            then = pd.Series(old_part.pop(computed, 0), dtype=float)
            pd.testing.assert_series_equal(now, then, rtol=1e-9, atol=0)
    assert new == old


def test_a_pickle_opens_before_jumpest_is_imported(tmp_path):
    (tmp_path / "fit").write_bytes(STORED["0.1"]["pickles"]["POTHawkes"])
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).nobs)"
    assert (
        float(run_python("-c", code, tmp_path / "fit")) == READINGS["0.1"]["POTHawkes"]["nobs"][0]
    )


def test_an_old_model_can_be_fitted_and_old_results_remember_their_past():
    old = pickle.loads(STORED["0.1"]["pickles"]["CARMAHawkes"])
    assert allowing(je.IdentificationWarning, old.model.fit).llf == pytest.approx(old.llf, abs=1e-6)
    applied = pickle.loads(STORED["0.1"]["pickles"]["applied"])
    assert applied.backtest().out_of_sample
    assert str(applied.summary()).count("other data") == 1


@pytest.mark.parametrize(("release", "name"), FILES)
def test_a_new_pickle_holds_the_saved_form_and_no_class_of_ours(release, name):
    thing, named = pickle.loads(STORED[release]["pickles"][name]), set()
    thing.label = "mine"

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    again = Watcher(io.BytesIO(pickle.dumps(thing))).load()
    assert {found for found in named if "numpy" not in found} == {"jumpest._core._saving.restore"}
    assert (type(again), again.label) == (type(thing), "mine")
    own = "weights" if isinstance(thing, je.Combination) else "params"
    assert getattr(copy.deepcopy(thing), own).equals(getattr(thing, own))
    assert getattr(again, own).equals(getattr(thing, own))
