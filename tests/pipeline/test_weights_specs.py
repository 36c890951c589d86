"""Supplied distances, bands, orders, sweeps and pooled places, against whole matrices."""

import dense
import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import shortest_path

from moransi_cli import MoransiError, UsageError, correlogram, estat, getisord, moransi, spmatrix

PLANE = {"x": "x", "y": "y"}
FRAME = dense.places("plane", 60)
APART = dense.distances(FRAME)
GRID = pd.DataFrame([(x, y, (7 * x + y * y) % 11) for x in range(7) for y in range(6)], columns=["x", "y", "v"])


def assert_like(result, values, w):
    wanted = dense.moran(values, w)
    assert dense.keys_of(result, ["N", "I", "seI"]) == pytest.approx({key: wanted[key] for key in ("N", "I", "seI")})


@pytest.fixture
def times(tmp_path):
    """Travel times that differ by direction."""
    matrix = APART * np.random.default_rng(3).uniform(1, 2, APART.shape)
    np.savetxt(tmp_path / "times.csv", matrix, delimiter=",")
    return tmp_path / "times.csv", matrix


@pytest.mark.parametrize("normalize", ["row", "none"])
@pytest.mark.parametrize(("spec", "dist"), [("pow 2", np.inf), ("exp 0.01", 1200), ("bin", 1200), ("knn 4", np.inf)])
def test_supplied_distances(times, spec, dist, normalize):
    path, matrix = times
    (result,) = moransi(FRAME[["v", "m"]], "v", distances=path, swm=spec, dist=dist, wvar="m", normalize=normalize)
    assert_like(result, FRAME.v, dense.weights(matrix, spec, dist, FRAME.m, normalize))
    assert (result.dist_type, result.warnings) == ("supplied", ())


@pytest.mark.parametrize(
    ("function", "words", "options", "key"),
    [
        (correlogram, ["v"], {"bands": "0 200 500 900", "detail": True}, "dist_sd"),
        (correlogram, ["v"], {"bands": "100 300 700", "closed": True, "cumulative": True}, "zI"),
        (estat, ["v", "u"], {"errorlag": "pow 1"}, "chi2"),
        (getisord, ["v"], {"swm": "exp 0.01"}, "hot_p05"),
        (spmatrix, [], {"swm": "bin", "dist": 100}, "td_no_islands"),
    ],
)
def test_distances_stand_in_for_coordinates(tmp_path, function, words, options, key):
    np.save(tmp_path / "d.npy", APART)
    supplied = function(FRAME[["v", "u"]], *words, distances=tmp_path / "d.npy", **options)
    measured = [getattr(result, key) for result in function(FRAME, *words, **PLANE, **options)]
    assert None not in measured
    assert [getattr(result, key) for result in supplied] == pytest.approx(measured)


def test_a_listed_distance_of_zero_is_a_shared_location(tmp_path):
    matrix = APART.copy()
    matrix[0, 1] = matrix[1, 0] = 0
    np.savetxt(path := tmp_path / "d.csv", matrix, delimiter=",")
    with pytest.raises(MoransiError, match=r"share a location.*rows 1, 2"):
        moransi(FRAME[["v"]], "v", distances=path, swm="pow 1")
    assert_like(moransi(FRAME[["v"]], "v", distances=path, swm="knn 1")[0], FRAME.v, dense.weights(matrix, "knn 1"))


@pytest.mark.parametrize(("spec", "power"), [("bin", 0), ("pow 2", 2)])
@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 2), (2, 5)])
def test_a_band_is_open_below_and_closed_above(spec, power, low, high):
    d = dense.distances(GRID)
    w = np.where((d > low) & (d <= high), np.maximum(d, 1) ** -power, 0)
    assert_like(moransi(GRID, "v", swm=f"{spec} band({low} {high})", **PLANE)[0], GRID.v, dense.normalized(w, "row"))


@pytest.mark.parametrize(("spec", "dist"), [("knn 3", np.inf), ("pow 2", 300)])
@pytest.mark.parametrize("lengths", [[2], [1, 3]])
def test_higher_orders(spec, dist, lengths):
    steps = shortest_path(dense.weights(APART, spec, dist) > 0, unweighted=True)
    swm = f"{spec} order({' '.join(map(str, lengths))})"
    (result,) = moransi(FRAME, "v", swm=swm, dist=dist, islands="keep", **PLANE)
    assert_like(result, FRAME.v, dense.normalized(1.0 * np.isin(steps, lengths), "row"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"swm": "pow 2 order(2)"}, "needs sparse weights"),
        ({"swm": "knn 2 order(0)"}, "path lengths"),
        ({"swm": "knn 2 band(1 2)"}, "after bin, pow or exp"),
        ({"swm": "bin band(2 1)"}, "two increasing"),
        ({"swm": "bin", "dist": "1,500"}, "above zero"),
        ({"swm": "pow 1,5"}, "above zero"),
        ({"swm": "knn 1/600"}, "the limit is 500"),
    ],
)
def test_bad_specs(options, message):
    with pytest.raises(UsageError, match=message):
        moransi(FRAME, "v", **PLANE, **options)


def test_a_sweep_is_its_single_runs_in_order():
    frame, options = FRAME.assign(g=[0, 1] * 30), {"by": "g", "generate": True, **PLANE}
    swept = moransi(frame, "v u", swm="knn 4 8; exp 0.01", dist="900(300)1200", **options)
    settings = [("knn 4", None), ("knn 8", None), ("exp 0.01", 900), ("exp 0.01", 1200)]
    singles = [moransi(frame, "v u", swm=swm, dist=dist, **options) for swm, dist in settings]
    per_call = {"pI_fdr": None}
    assert [r.to_dict() | per_call for r in swept] == [r.to_dict() | per_call for single in singles for r in single]
    assert list(swept.generated())[::2] == ["splag_v_k4", "splag_v_k8", "splag_v_e0_01_900", "splag_v_e0_01_1200"]
    assert (swept.generated().to_numpy() == np.hstack([single.generated() for single in singles])).all()


def test_a_sweep_goes_on_past_a_threshold_with_islands():
    narrow, wide = moransi(FRAME, "v", swm="bin", dist=[20, 900], **PLANE)
    assert "no neighbor" in narrow.note
    assert_like(wide, FRAME.v, dense.weights(APART, "bin", 900))


def test_rows_at_one_location_become_their_mean():
    random = np.random.default_rng(0)
    rows = FRAME.sample(200, replace=True, random_state=1).assign(v=lambda f: f.v + random.normal(size=200))
    rows.iloc[5, rows.columns.get_loc("v")] = np.nan
    results = moransi(rows, "v", swm="pow 1", coincident="mean", generate=True, **PLANE)
    places = rows.groupby(level=0).mean().dropna()
    w = dense.weights(dense.distances(places), "pow 1")
    assert_like(results[0], places.v, w)
    assert (results[0].N_dropped, results.warnings) == (1, ())
    lags = pd.Series(w @ places.v, places.index).reindex(rows.index).where(rows.v.notna().to_numpy())
    np.testing.assert_allclose(results.generated().splag_v_p, lags)
