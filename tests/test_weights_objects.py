"""Weights as Python objects, against esda and spreg."""

import pickle
import subprocess
import sys
from copy import copy

import esda
import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from scipy import sparse

from moransi_cli import MoransiError, UsageError, estat, getisord, moransi, spgen, spmatrix, spregress, spxtregress

X = ["INC", "HOVAL"]
FORMS = ["W", "Graph", "DataFrame"]


@pytest.fixture(scope="module")
def columbus(samples):
    frame = geopandas.read_file(samples / "columbus.shp")
    return frame.set_index(pd.Index([f"tract {number}" for number in frame["POLYID"]]))


@pytest.fixture(scope="module")
def graph(columbus):
    """Not symmetric, so that a transposed matrix would show."""
    return libpysal.graph.Graph.build_knn(columbus.centroid, 4).transform("r")


def shuffled(graph, form):
    """The same weights, with their IDs in another order."""
    matrix = pd.DataFrame(graph.sparse.toarray(), graph.unique_ids, graph.unique_ids)
    order = np.random.default_rng(1).permutation(graph.unique_ids).tolist()
    if form == "DataFrame":
        return matrix.loc[order, order[::-1]]
    w = libpysal.weights.full2W(matrix.loc[order, order].to_numpy(), order)
    return w if form == "W" else libpysal.graph.Graph.from_W(w)


def arrays(frame):
    return frame[["CRIME"]].to_numpy(), frame[X].to_numpy()


@pytest.mark.parametrize("by_index", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_moran_as_in_esda(columbus, graph, form, by_index):
    expected = esda.Moran(columbus["CRIME"], graph.to_W(), permutations=0)
    frame = columbus.sample(frac=1, random_state=2)
    frame, options = (frame, {}) if by_index else (frame.reset_index(names="tract"), {"id": "tract"})
    results = moransi(frame, "CRIME", swm=shuffled(graph, form), **options)
    assert (results[0].I, results[0].zI) == pytest.approx((expected.I, expected.z_rand))
    assert not results.warnings


@pytest.mark.parametrize("form", FORMS)
def test_models_as_in_spreg(columbus, graph, form):
    weights, w = shuffled(graph, form), graph.to_W()
    lag = spregress(columbus, "CRIME", X, dvarlag=weights, ml=True)[0]
    assert lag.dvarlag.b == pytest.approx(spreg.ML_Lag(*arrays(columbus), w).rho, rel=1e-5)
    error = spregress(columbus, "CRIME", X, errorlag=weights, ml=True)[0]
    assert error.errorlag.b == pytest.approx(spreg.ML_Error(*arrays(columbus), w).lam, rel=1e-5)
    durbin = spregress(columbus, "CRIME", X, dvarlag=weights, ivarlag=(shuffled(graph, form), X), ml=True)[0]
    assert durbin.dvarlag.b == pytest.approx(spreg.ML_Lag(*arrays(columbus), w, slx_lags=1).rho, rel=1e-5)
    tests = estat(columbus, "CRIME", X, errorlag=weights, lm=True)[0].errorlags[0].lm
    expected = spreg.OLS(*arrays(columbus), w, spat_diag=True)
    assert (tests.lag.chi2, tests.error.chi2) == pytest.approx((expected.lm_lag[0], expected.lm_error[0]))


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, sparse.coo_matrix, sparse.lil_array, pd.DataFrame])
def test_a_matrix_without_ids_goes_by_position_with_its_values_as_they_are(columbus, graph, convert):
    matrix = graph.sparse.toarray() * np.arange(1, 50)
    lags = spgen(columbus, "CRIME", swm=convert(matrix)).generated()
    assert lags["splag1_CRIME_m"].to_numpy() == pytest.approx(matrix @ columbus["CRIME"].to_numpy())


def test_an_object_gives_what_its_file_gives(columbus, tmp_path):
    path = tmp_path / "w.gal"
    graph = spmatrix(columbus, swm="queen", normalize="none", id="POLYID", save_w=path)[0].to_graph()
    from_file, from_object = (
        getisord(columbus, "CRIME", swm=swm, id="POLYID", generate=True).generated() for swm in (f"file {path}", graph)
    )
    np.testing.assert_allclose(from_object.select_dtypes("number"), from_file.select_dtypes("number"))

    other = columbus.assign(POLYID=columbus["POLYID"].replace(5, 500))
    messages = []
    for swm in (f"file {path}", graph):
        with pytest.raises(MoransiError, match="lacks 1 ID of POLYID: 500") as refusal:
            moransi(other, "CRIME", swm=swm, id="POLYID")
        messages.append(str(refusal.value).partition(" lacks")[2])
    assert messages[0] == messages[1]


def test_lists_and_pairs(columbus, graph):
    queen = libpysal.graph.Graph.build_contiguity(columbus, rook=False).transform("r")
    sweep = moransi(columbus, "CRIME", swm=[graph, queen, "queen"])
    assert [result.spec for result in sweep] == ["libpysal Graph 1", "libpysal Graph 2", "queen"]
    assert sweep[0].I != pytest.approx(sweep[1].I) and sweep[1].I == pytest.approx(sweep[2].I)
    joint = estat(columbus, "CRIME", X, errorlag=[graph, queen])[0]
    assert joint.chi2 == pytest.approx(estat(columbus, "CRIME", X, errorlag=[graph, "queen"])[0].chi2)
    expected = spregress(columbus, "CRIME", X, dvarlag=graph, errorlag="queen", ivarlag="queen: INC")[0]
    for ivarlag in [(queen, "INC"), ("queen", ["INC"]), [(queen, ["INC"])]]:
        model = spregress(columbus, "CRIME", X, dvarlag=graph, errorlag=queen, ivarlag=ivarlag)[0]
        assert (model.dvarlag.b, model.errorlag.b) == pytest.approx((expected.dvarlag.b, expected.errorlag.b))
    with pytest.raises(UsageError, match="a pair of weights and variables"):
        spregress(columbus, "CRIME", X, ivarlag=queen)


def test_a_panel_is_matched_by_a_level_of_its_index(columbus, graph):
    years = {year: columbus.assign(year=year).sample(frac=1, random_state=year) for year in (1, 2)}
    results = moransi(pd.concat(years), "CRIME", swm=graph, by="year")
    assert [result.I for result in results] == pytest.approx([moransi(columbus, "CRIME", swm=graph)[0].I] * 2)


def test_ids_that_only_number_the_rows(columbus, graph):
    expected = pytest.approx(moransi(columbus, "CRIME", swm=graph)[0].I)
    numbered = libpysal.weights.full2W(graph.sparse.toarray())
    plain = pd.DataFrame({"CRIME": columbus["CRIME"].to_numpy()})
    for index in (columbus.index, range(49), range(1, 50), range(0, 98, 2)):
        results = moransi(plain.set_axis(index), "CRIME", swm=numbered)
        assert expected == results[0].I and not results.warnings

    # Nothing tells whether the weights were built before the sort or after it.
    results = moransi(plain.sort_values("CRIME"), "CRIME", swm=numbered)
    assert expected == results[0].I and 'match="position"' in results.warnings[0]
    assert not moransi(plain.sort_values("CRIME"), "CRIME", swm=numbered, match="id").warnings
    assert expected == moransi(plain.set_axis(range(48, -1, -1)), "CRIME", swm=numbered, match="position")[0].I


def test_ids_that_do_not_match(columbus, graph):
    with pytest.raises(MoransiError, match="lacks 1 ID of the index: x"):
        moransi(columbus.rename(index={"tract 3": "x"}), "CRIME", swm=graph)
    with pytest.raises(MoransiError, match="with id=; tract seems to"):
        moransi(columbus.reset_index(names="tract"), "CRIME", swm=graph)
    with pytest.raises(MoransiError, match="is in the index"):
        moransi(columbus.rename_axis("tract"), "CRIME", swm=graph, id="tract")


def test_statements_match_by_a_variable_and_never_lose_the_index(columbus, graph):
    frame, statements = columbus.sample(frac=1, random_state=4), "gen z = 2 * CRIME\nmoransi z"
    with pytest.raises(UsageError, match="reset_index"):
        moransi(frame, statements, swm=graph)
    found = moransi(frame.reset_index(names="tract"), statements, swm=graph, id="tract")[0]
    assert found.I == pytest.approx(moransi(frame, "CRIME, geary", swm=graph)[0].I)


def test_a_panel_model_matches_by_the_panel_variable(columbus, graph):
    noise = np.random.default_rng(5).normal(size=(3, 2, 49))
    years = [columbus.assign(year=year, y=one[0] + one[1], x=one[1]) for year, one in enumerate(noise)]
    panel = pd.concat(years).reset_index(names="tract").sample(frac=1, random_state=6)
    found, expected = (
        spxtregress(panel, "y", "x", panel="tract", time="year", fe=True, dvarlag=weights)[0].dvarlag.b
        for weights in (shuffled(graph, "W"), "knn 4")
    )
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones((49, 48)), "not square"),
        (sparse.csr_array((49, 48)), "not square"),
        (np.ones(49), "not a matrix"),
        (np.ones((49, 49), complex), "not a matrix of real numbers"),
        (np.ones((7, 7)), "weights for 7 places"),
        (-np.ones((49, 49)), "negative"),
        (sparse.csr_array(np.full((49, 49), np.nan)), "missing"),
        (np.ma.masked_equal(np.eye(49), 0), "masked"),
        (pd.DataFrame({"id": ["a", "b"], "a": [0, 1], "b": [1, 0]}), "set_index"),
        (pd.DataFrame(np.ones((2, 2)), ["a", "a"], ["a", "a"]), "repeated IDs"),
        (pd.DataFrame(np.ones((2, 2)), ["a", "b"], ["b", "c"]), "same IDs as its rows"),
        ([[0, 1], [1, 0]], "NumPy array"),
    ],
)
def test_bad_matrices(columbus, weights, message):
    with pytest.raises(MoransiError, match=message):
        moransi(columbus, "CRIME", swm=weights)


def state(weights):
    if isinstance(weights, libpysal.graph.Graph):
        return list(vars(weights)), list(copy(weights).adjacency.items())
    return pickle.dumps(weights)


def test_the_object_is_never_changed(columbus, graph):
    matrix = graph.sparse.toarray() + np.eye(49)
    unsorted = sparse.csr_array(np.ceil(matrix[:, ::-1]).astype(int))[:, ::-1]
    for weights in (matrix, unsorted, *(shuffled(graph, form) for form in FORMS)):
        before = state(weights)
        moransi(columbus, "CRIME", swm=weights, normalize="spectral", local=True)
        assert state(weights) == before, type(weights)
    assert "49 weights on the diagonal" in moransi(columbus, "CRIME", swm=matrix).notes[0]


def test_libpysal_is_not_imported_for_an_array():
    code = """import sys, numpy, pandas, moransi_cli
moransi_cli.moransi(pandas.DataFrame({"y": [1, 4, 2, 8, 5]}), "y", swm=numpy.eye(5, k=1) + numpy.eye(5, k=-1))
assert "libpysal" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_spmatrix_gives_the_weights_back(columbus):
    frame = columbus.sample(frac=1, random_state=3)
    queen = libpysal.graph.Graph.build_contiguity(frame, rook=False).transform("r")
    result = pickle.loads(pickle.dumps(spmatrix(frame, swm="queen")[0]))
    assert (spmatrix(frame, swm="queen").to_sparse() != result.to_sparse()).nnz == 0
    assert result.to_sparse().toarray() == pytest.approx(queen.sparse.toarray())
    assert result.to_graph().unique_ids.tolist() == frame.index.tolist()
    assert result.to_graph().sparse.toarray() == pytest.approx(queen.sparse.toarray())

    xy = frame[["X", "Y"]].to_numpy()
    inverse = 1 / (np.linalg.norm(xy[:, None] - xy, axis=2) + np.diag(np.full(49, np.inf)))
    dense = spmatrix(frame, swm="idistance", x="X", y="Y")[0].to_sparse().toarray()
    assert dense == pytest.approx(inverse / np.linalg.eigvalsh(inverse).max())


@pytest.mark.parametrize("islands", ["keep", "drop"])
def test_a_graph_keeps_its_ids_where_rows_are_left_out(columbus, islands):
    options = {"swm": "bin", "dist": 2.5, "x": "X", "y": "Y", "islands": islands, "if_": "POLYID > 3"}
    result = spmatrix(columbus, **options)[0]
    graph = result.to_graph()
    assert result.N_islands and graph.n == result.N and len(graph.isolates) == result.N_islands * (islands == "keep")
    again = moransi(columbus.loc[graph.unique_ids[::-1]], "CRIME", swm=graph)[0]
    assert again.I == pytest.approx(moransi(columbus, "CRIME", **options)[0].I)


def test_several_models_under_one_object(columbus, graph):
    found, expected = (spregress(columbus, "CRIME", X, model="sar sem", swm=swm, ml=True) for swm in (graph, "knn 4"))
    assert [model.ll for model in found] == pytest.approx([model.ll for model in expected])


def test_an_index_that_was_reset_does_not_match_in_silence(columbus, graph):
    frame = pd.DataFrame(columbus[["POLYID", "CRIME"]]).reset_index(drop=True)
    from_zero, from_one = (libpysal.weights.full2W(graph.sparse.toarray(), list(range(k, k + 49))) for k in (0, 1))
    is_kept = frame["POLYID"] != 20
    expected = pytest.approx(moransi(columbus, "CRIME", swm=graph, if_="POLYID != 20")[0].I)

    results = moransi(frame.sort_values("CRIME", ignore_index=True), "CRIME", swm=from_zero)
    assert "POLYID counts the rows in another order" in results.warnings[0]
    for rows, weights in [(frame[is_kept].reset_index(drop=True), from_zero), (frame[is_kept][1:], from_one)]:
        assert "the index may be mere row numbers" in moransi(rows, "CRIME", swm=weights).warnings[0]
        assert not moransi(rows, "CRIME", swm=weights, match="id").warnings
    for rows, weights in [(frame[is_kept], from_zero), (frame[is_kept].set_index("POLYID"), from_one)]:
        results = moransi(rows, "CRIME", swm=weights)
        assert expected == results[0].I and not results.warnings
