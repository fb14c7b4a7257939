"""What was saved is compared with what is computed on opening it."""

import json
import pickle
import sys

import pytest
from cases import allowing

import jumpest as je

RETURNS = je.datasets.sp500_returns("2017")
CHANGED = "log-likelihood of .* but was .* when it was saved"


def edited(thing, edit, tmp_path):
    path = tmp_path / "saved.json"
    thing.save(path)
    content = json.loads(path.read_text("utf-8"))
    edit(content)
    path.write_text(json.dumps(content), encoding="utf-8")
    return path


def edit_a_return(content):
    content["model"]["returns"]["values"][3] += 0.01


@pytest.mark.parametrize(
    "edit",
    [
        edit_a_return,
        lambda content: content["params"].update(sigma=1.01 * content["params"]["sigma"]),
        lambda content: content["model"]["returns"].update(periods_per_year=365),
        lambda content: content.update(llf=None),
    ],
)
def test_an_edited_fit_warns_and_its_summary_remembers(edit, tmp_path):
    path = edited(je.Gaussian(RETURNS).fit(), edit, tmp_path)
    with pytest.warns(je.DataWarning, match=f"{CHANGED}.*standard errors may no longer hold"):
        je.load(path).save(path)
    assert "has been edited" in " ".join(str(je.load(path).summary()).split())
    assert "edited" not in str(je.load(path).model.fit().summary())


def test_mixtures_and_posteriors_are_checked_too(tmp_path):
    model = je.Gaussian(RETURNS)
    mixture = je.combine({"fit": model.fit(), "given": model.fix([0.0, 0.2])})
    path = edited(mixture, lambda content: edit_a_parameter(content["results"]["given"]), tmp_path)
    with pytest.warns(je.DataWarning, match=CHANGED):
        je.load(path)
    posterior = allowing(
        je.ConvergenceWarning, model.sample, 20, 30, 1, cores=1, rng=0, progress=False
    )
    assert je.load(edited(posterior, lambda _: None, tmp_path)).draws.equals(posterior.draws)
    with pytest.warns(je.DataWarning, match=f"{CHANGED}.*Sample again"):
        je.load(edited(posterior, edit_a_return, tmp_path))


def edit_a_parameter(content):
    content["params"]["sigma"] = 0.3


def define_a_model(scale):
    """A user's class, as each version of their module would define it."""

    class Rescaled(je.Gaussian):
        description = "A model whose code changes"

        @property
        def _filter_data(self):
            data = super()._filter_data
            return data._replace(returns=scale * data.returns)

    Rescaled.__qualname__ = "Rescaled"
    return Rescaled


def test_a_class_that_has_changed_warns_in_files_and_pickles(tmp_path, monkeypatch):
    module = sys.modules[__name__]
    monkeypatch.setattr(module, "Rescaled", define_a_model(1.0), raising=False)
    fit = module.Rescaled(RETURNS).fit()
    fit.save(tmp_path / "fit.json")
    stored = pickle.dumps(fit)
    assert pickle.loads(stored).llf == je.load(tmp_path / "fit.json").llf == fit.llf
    monkeypatch.setattr(module, "Rescaled", define_a_model(1.2))
    for reopen in lambda: pickle.loads(stored), lambda: je.load(tmp_path / "fit.json"):
        with pytest.warns(je.DataWarning, match=CHANGED):
            assert reopen().llf < fit.llf - 1
