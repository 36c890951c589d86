"""Every form of weights, on NumPy's path and on the compiled one, against whole matrices."""

from functools import cache

import dense
import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.sparse import csgraph, csr_array
from weights_forms import assert_is_matrix, places_of, weighting_of

from moransi_cli.errors import MoransiError
from moransi_cli.geometry import distance_matrix
from moransi_cli.geometry.neighbors import NeighborSearch
from moransi_cli.runtime import memory
from moransi_cli.runtime.task_runner import Runner, open_runner
from moransi_cli.weights import higher_order
from moransi_cli.weights.block_diagonal import block_weights
from moransi_cli.weights.combined import CombinedWeights, cross_trace
from moransi_cli.weights.connectivity import streamed_connectivity
from moransi_cli.weights.decay import Decay
from moransi_cli.weights.distance_bands import band_lags
from moransi_cli.weights.distance_summary import summarize_distances
from moransi_cli.weights.matrix_free_products import MatrixFreeProducts

DECAYS = {
    "pow 1": Decay(power=1.0),
    "pow 2": Decay(power=2.0),
    "pow 3.5": Decay(power=3.5),
    "exp 0.004": Decay(rate=0.004),
    "exp 3": Decay(rate=3.0),
    "bin": Decay(),
}


@cache
def sample(layout, n=300):
    if layout == "grid":
        frame = pd.DataFrame(np.indices((20, n // 20)).reshape(2, -1).T * 0.1, columns=["x", "y"]).assign(m=1.0)
    else:
        frame = dense.places(layout, n)
    return frame, dense.distances(frame)


@pytest.mark.parametrize("spec", [spec for spec in DECAYS if spec != "bin"])
@pytest.mark.parametrize("layout", ["plane", "cities", "world"])
def test_distance_weights_answer_as_their_matrix(either_path, layout, spec):
    frame, d = sample(layout)
    weights = weighting_of(frame, DECAYS[spec], frame.m).weights(True, "auto")
    assert_is_matrix(weights, dense.weights(d, spec, wvar=frame.m), 1e-6 if spec == "exp 3" else 1e-8)
    assert isinstance(weights, CombinedWeights) == (spec == "exp 3" and layout != "cities")


@pytest.mark.parametrize("layout", ["plane", "world"])
def test_the_summary_of_distances_leaves_out_zeros(either_path, layout):
    frame, d = sample(layout)
    rows = np.r_[0:300, 5, 5, 200]
    apart = d[np.ix_(rows, rows)][np.triu_indices(len(rows), 1)]
    apart = apart[apart > 0]
    found = summarize_distances(places_of(frame.iloc[rows]), "auto", Runner())
    assert found == pytest.approx((len(apart), apart.mean(), apart.std(ddof=1), apart.min(), apart.max()), rel=1e-9)


@pytest.mark.parametrize(("layout", "k"), [("grid", 2), ("grid", 5), ("world", 1), ("world", 299)])
def test_nearest_neighbors_keep_their_ties(either_path, layout, k):
    frame, d = sample(layout)
    starts, ends = NeighborSearch(places_of(frame), np.arange(len(d))).k_nearest(k, Runner())
    assert sorted(zip(starts, ends, strict=True)) == list(zip(*dense.weights(d, f"knn {k}").nonzero(), strict=True))


def band_weighting(frame, spec, lower, upper, factors):
    surface = places_of(frame).surface
    return weighting_of(
        frame, DECAYS[spec]._replace(ignored=surface.above(lower), cutoff=surface.above(upper)), factors
    )


@pytest.mark.parametrize("method", ["auto", "direct", "tree"])
@pytest.mark.parametrize(
    ("layout", "spec", "lower", "upper"),
    [
        ("grid", "bin", 0.1, 0.2),
        ("grid", "pow 1", 0.5, 1.0),
        ("grid", "bin", 2.0, np.inf),
        ("cities", "pow 2", 300, 420),
        ("cities", "exp 3", 150, np.inf),
        ("world", "bin", 19_000, 19_500),
    ],
)
def test_a_band_keeps_what_is_above_its_lower_end_and_up_to_its_upper(either_path, method, layout, spec, lower, upper):
    frame, d = sample(layout)
    factors = frame.m.to_numpy() * (np.arange(len(d)) % 7 > 0)
    beyond = np.where((d > lower * (1 + 1e-12)) & (factors > 0), d, np.inf)
    w = dense.weights(beyond, spec, upper * (1 + 2e-9), factors)
    links = beyond <= upper * (1 + 1e-12) if upper < np.inf else beyond < np.inf
    weighting = band_weighting(frame, spec, lower, upper, factors)
    np.testing.assert_allclose(weighting.nearest, beyond.min(axis=1), rtol=1e-9)
    assert (weighting.islands == ~links.any(axis=1)).all()
    weights = weighting.weights(True, method)
    assert_is_matrix(weights, w, 1e-6)
    structure = streamed_connectivity(weighting, weights.sums, method)
    assert (structure.neighbor_counts == links.sum(axis=1)).all()
    assert structure.components == csgraph.connected_components(links, directed=False)[0]


@pytest.mark.parametrize("spec", ["bin", "pow 2", "exp 3"])
def test_the_tree_keeps_its_promise_in_a_band(spec):
    frame = dense.places("cities", 7000)
    weighting, x = band_weighting(frame, spec, 40, 500, None), frame[["u"]].to_numpy()
    tree, direct = (weighting.weights(True, method) for method in ("tree", "direct"))
    np.testing.assert_allclose(tree.lag(x), direct.lag(x), rtol=0, atol=1e-6)
    assert (tree.sums.s1, tree.sums.s2) == pytest.approx((direct.sums.s1, direct.sums.s2), rel=1e-7)
    assert tree.method == "tree"


@pytest.mark.parametrize("method", ["direct", "tree"])
@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("closed", [False, True])
def test_a_correlograms_bands(either_path, method, closed, cumulative):
    frame, d = sample("grid")
    d, edges, x = d.round(12), np.array([0.1, 0.2, 0.5, 2.1, 9]), np.random.default_rng(0).normal(size=(len(d), 2))
    bands = band_lags(places_of(frame), edges, x, method, Runner(), closed, cumulative)
    for band, upper in enumerate(edges[1:]):
        lower = edges[0 if cumulative else band]
        w = dense.normalized(1.0 * ((lower < d) & (d <= upper) if closed else (lower <= d) & (d < upper)), "row")
        np.testing.assert_allclose(bands.lags[:, band], w @ x, atol=1e-12)
        sums = bands.sums[band]
        found_sums = sums.rows, sums.columns, sums.row_squares, sums.mutual
        for found, wanted in zip(found_sums, (w.sum(1), w.sum(0), (w * w).sum(1), (w * w.T).sum()), strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-11)


@pytest.mark.parametrize("lengths", [[1], [2], [1, 3], [4, 10**9]])
def test_higher_orders_follow_shortest_paths(monkeypatch, lengths):
    monkeypatch.setattr(higher_order, "_PATHS_AT_A_TIME", 500)
    w = dense.weights(sample("cities")[1], "knn 3")
    found = higher_order.higher_order(csr_array(w), lengths)
    assert (found.toarray() == np.isin(csgraph.shortest_path(w, unweighted=True), lengths)).all()
    assert found.has_sorted_indices and (found.data == 1).all()


def test_an_order_that_cannot_fit_is_refused(monkeypatch):
    star = np.zeros((400, 400))
    star[0, 1:] = star[1:, 0] = 1
    monkeypatch.setattr(memory, "usable_memory", lambda: 10**6)
    assert higher_order.higher_order(csr_array(star), [1]).nnz == 798
    with pytest.raises(MoransiError, match="order 2"):
        higher_order.higher_order(csr_array(star), [2])


def test_blocks_answer_as_a_block_diagonal_matrix():
    frame, d = sample("cities")
    rows = np.split(np.random.default_rng(0).permutation(750)[:740], [300, 600])

    def built(spec, *cutoffs):
        parts = [
            weighting_of(frame[:n], DECAYS[spec]._replace(cutoff=cutoff)).weights(True, "auto")
            for n, cutoff in zip((300, 140), cutoffs, strict=True)
        ]
        w = np.zeros((750, 750))
        for covered, cutoff in zip(rows, (cutoffs[0], *cutoffs), strict=True):
            w[np.ix_(covered, covered)] = dense.weights(d[: len(covered), : len(covered)], spec, cutoff)
        return block_weights(750, list(zip(rows, (parts[0], *parts), strict=True))), w

    forms = [built("pow 1", np.inf, np.inf), built("exp 0.004", 500.0, 5.0), built("bin", 5.0, 5.0)]
    assert [weights.method for weights, _ in forms] == ["direct", "direct", "sparse"]
    for weights, w in forms:
        assert_is_matrix(weights, w)
        for other, u in forms:
            assert cross_trace(weights, other) == pytest.approx((w * (u + u.T)).sum(), rel=1e-8)


def test_neither_threads_nor_room_for_the_distances_change_a_digit(monkeypatch):
    frame, x = dense.places("world", 600), np.random.default_rng(0).normal(size=(600, 300))

    def product(threads):
        with open_runner(threads, None, None, "") as runner:
            return MatrixFreeProducts(places_of(frame), DECAYS["pow 1"], None, 0.0, runner).apply(x, squared=170)

    w = dense.weights(dense.distances(frame), "pow 1", normalize="none")
    wanted = product(1)
    np.testing.assert_allclose(wanted, np.hstack([w @ x[:, :130], (w * w) @ x[:, 130:]]), atol=1e-10)
    assert (product(3) == wanted).all()
    monkeypatch.setattr(distance_matrix, "_MAX_PAIRS_KEPT", 0)
    assert (product(2) == wanted).all()


@pytest.mark.parametrize("kilometers", [300, 3000, 12_000])
def test_the_geodesic_decides_where_chords_rank_neighbors_otherwise(either_path, kilometers):
    """The Earth bends more toward the north than toward the east, so the longer way north has the shorter chord."""
    meters = 1000.0 * kilometers * np.array([1 + 2e-7, 1])
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd([0, 0], [0, 0], [0, 90], meters)
    places = places_of(pd.DataFrame({"lat": [0, *lat], "lon": [0, *lon]}))
    north, east = np.linalg.norm(places.xyz[:, 1:] - places.xyz[:, :1], axis=0)
    search = NeighborSearch(places, np.arange(3))
    starts, ends = search.k_nearest(1, Runner())
    assert north < east and ends[starts == 0].tolist() == [2]
    assert search.nearest_distances(Runner())[0] == pytest.approx(kilometers, rel=1e-9)
