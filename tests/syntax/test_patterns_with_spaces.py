"""A pattern with a space is tried whole where its words name nothing."""

import dense
import pytest

from moransi_cli import MoransiError, estat, moransi

FRAME = dense.places("plane", 30)
FRAME = FRAME.assign(**{"mean income": FRAME.u, "mean income in 2000": FRAME.u**2, "income": FRAME.v, "g 1": 1})
PLACES = {"x": "x", "y": "y"}


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("mean inc*", ["mean income", "mean income in 2000"]),
        ("Mean * in 20??", ["mean income in 2000"]),
        (["inc*", "mean income i*"], ["income", "mean income in 2000"]),
        ("v inc*", ["v", "income"]),
    ],
)
def test_the_variables_of_a_test(typed, names):
    assert [result.varname for result in moransi(FRAME, typed, swm="knn 4", **PLACES)] == names


def test_words_that_all_name_variables_are_a_list():
    results = moransi(FRAME.assign(mean=FRAME.v), "mean inc*", swm="knn 4", **PLACES)
    assert [result.varname for result in results] == ["mean", "income"]
    with pytest.raises(MoransiError, match="no variable 'mean'"):
        moransi(FRAME, "mean age*", swm="knn 4", **PLACES)


def test_regressors_and_groups():
    result = estat(FRAME, "v", "mean inc*", errorlag="knn 4", by="g ?", **PLACES)[0]
    assert list(result.coefficients)[:2] == ["mean income", "mean income in 2000"] and result.by == {"g 1": 1}
