import pytest
from cases import KOU

import jumpest as je


def test_ranks_by_bic(sample, default_fit):
    fits = [kind(sample).fit() for kind in (je.Gaussian, je.Merton, je.Kou)]
    table = je.compare([*fits, default_fit[0]])
    assert list(table.index) == ["SESJD(m=1, n=160)", "Kou", "Merton", "Gaussian"]
    assert table["df_model"].tolist() == [8, 6, 5, 2]
    assert table.loc["Kou", "delta_bic"] == fits[2].bic - default_fit[0].bic


def test_names(sample):
    result = je.Kou(sample).fix(KOU)
    assert list(je.compare([result, result]).index) == ["Kou #1", "Kou #2"]
    assert list(je.compare({"mine": result}).index) == ["mine"]


def test_refuses_other_data(sample):
    result = je.Kou(sample).fix(KOU)
    for other in (sample.iloc[1:], -sample):
        with pytest.raises(je.DataError, match="different data"):
            je.compare([result, result.apply(other)])
    for wrong in ([], result, [je.Kou(sample)]):
        with pytest.raises(je.ParameterError, match="list or a dict of results"):
            je.compare(wrong)
