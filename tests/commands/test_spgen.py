import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from moransi_cli import UsageError, moransi, spgen

FRAME = dense.places("region", 40)
D = dense.distances(FRAME)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize(
    ("spec", "options", "normalize"),
    [("pow 2", {}, "row"), ("knn 4", {"nostd": True}, "none"), ("idistance", {}, "spectral")],
)
def test_lags_are_powers_of_the_matrix(spec, options, normalize, order):
    results = spgen(FRAME, "v u", swm=spec, order=order, suffix="_a", **options)
    w = np.linalg.matrix_power(dense.weights(D, spec, normalize=normalize), order)
    names = [f"splag{order}_{name}_{spec[0]}_a" for name in "vu"]
    assert [result.column for result in results] == list(results.generated()) == names
    assert_allclose(results.generated(), w @ FRAME[["v", "u"]], rtol=1e-7)


def test_a_constant_counts_the_neighbors_and_an_island_has_a_sum_but_no_mean():
    counts = ((D > 0) & (D < 60)).sum(axis=1)
    assert counts.min() == 0
    sums = spgen(FRAME.assign(one=1), "one", swm="bin", dist=60, nostd=True).generated()
    means = spgen(FRAME.assign(one=1), "one", swm="bin", dist=60, islands="keep").generated()
    assert_allclose(sums.splag1_one_b, counts)
    assert_allclose(means.splag1_one_b, np.where(counts, 1, np.nan))


def test_a_pasted_line_names_the_command_in_statas_spelling(tmp_path):
    FRAME.to_csv(path := tmp_path / "places.csv", index=False)
    moransi(path, "spgen v, lat(lat) lon(lon) swm(exp 0.01) dist(.) dunit(miles) suf(_mi)")
    w = dense.weights(dense.distances(FRAME, miles=True), "exp 0.01")
    assert_allclose(pd.read_csv(path).splag1_v_e_mi, w @ FRAME.v, rtol=1e-7)
    with pytest.raises(UsageError, match="spgen, which has no option local=True"):
        moransi(path, "spgen v, swm(pow 1)", local=True)


@pytest.mark.parametrize("options", [{"suffix": "a b"}, {"nostd": True, "normalize": "row"}, {"order": 0}])
def test_wrong_options(options):
    with pytest.raises(UsageError, match=f"^{next(iter(options))}="):
        spgen(FRAME, "v", swm="pow 1", **options)
