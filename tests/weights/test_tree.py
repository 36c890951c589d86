"""The tree's promise: I and SE(I) within 1e-7 of direct sums (1e-10 near zero), lags within 1e-6 of the SD."""

import pickle

import dense
import numpy as np
import pandas as pd
import pytest

from moransi_cli import correlogram, estat, moransi, spregress
from moransi_cli.geometry.distances import pair_distances
from moransi_cli.geometry.places import WGS84, globe_places, plane_places
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.weights import matrix_free_products, summation_plan
from moransi_cli.weights.coarse import coarse_weights
from moransi_cli.weights.decay import Decay
from moransi_cli.weights.distance_summary import summarize_distances
from moransi_cli.weights.distance_weights import DistanceWeightsBuilder

SPECS = [{"swm": "pow 2"}, {"swm": "pow 0.7"}, {"swm": "exp 0.02"}]


def both(frame, function=moransi, *arguments, **options):
    return [function(frame, *arguments, method=m, **dense.coordinates(frame), **options) for m in ("tree", "direct")]


def assert_promise(frame, method="tree", **options):
    tree, direct = both(frame, moransi, "v u m", generate=True, geary=True, islands="keep", **options)
    for a, b, lag in zip(tree, direct, tree.generated(), strict=True):
        assert (a.method, b.method) == (method, "direct")
        assert (a.I, a.C) == pytest.approx((b.I, b.C), rel=1e-7, abs=1e-10)
        assert a.seI == pytest.approx(b.seI, rel=1e-7, abs=0)
        np.testing.assert_allclose(tree.generated()[lag], direct.generated()[lag], 0, 1e-6 * frame[a.varname].std())


@pytest.fixture
def pair_counts(monkeypatch):
    counts, build = [], summation_plan.SummationPlan.__init__

    def counting(self, *arguments):
        build(self, *arguments)
        counts.append(sum(np.diff(task)[:, ::2].prod(axis=1).sum() for task in self.tasks))

    monkeypatch.setattr(summation_plan.SummationPlan, "__init__", counting)
    return counts


@pytest.mark.parametrize("options", SPECS, ids=str)
@pytest.mark.parametrize("layout", ["plane", "cities", "date line", "pole"])
def test_promise_holds(layout, options, pair_counts):
    assert_promise(dense.places(layout, 12_000), **options)
    first_pass, *second_pass, direct = pair_counts
    assert max(second_pass, default=0) <= first_pass < 0.9 * direct


@pytest.mark.parametrize("layout", ["plane", "cities", "date line", "pole"])
def test_promise_holds_for_binary_weights(layout):
    assert_promise(dense.places(layout, 6000), swm="bin", dist=400)


def test_promise_holds_over_the_whole_globe():
    assert_promise(dense.places("world", 8000), swm="pow 2")


@pytest.mark.parametrize("swm", ["pow 2", "pow 1", "pow 0.5", "exp 0.0005"])
def test_promise_holds_worldwide_with_antipodal_cities(swm):
    east = dense.places("cities", 2500)
    west = east.assign(lat=-east.lat + 0.01, lon=east.lon - 180)
    assert_promise(pd.concat([east, west, dense.places("world", 1000)], ignore_index=True), swm=swm)


@pytest.mark.parametrize(
    "options",
    [
        {"swm": "pow 2", "approx": True, "dunit": "mi"},
        {"swm": "pow 1", "dist": 300},
        {"swm": "pow 12"},
        {"swm": "exp 30"},
        {"swm": "pow 2", "mindist": 5},
        {"swm": "exp 0.1", "wvar": "m"},
        {"swm": "pow 1", "wvar": "some"},
    ],
    ids=str,
)
def test_promise_holds_with_other_options(options):
    frame = dense.places("cities", 5000)
    frame.loc[0, ["lat", "lon"]] = 10, 100
    assert_promise(frame.assign(some=frame.m * (frame.u > 1)), **options)


@pytest.mark.parametrize("options", [{"coincident": "skip"}, {"mindist": 0.5}], ids=str)
def test_promise_holds_when_thousands_share_a_spot(options):
    frame = dense.places("region", 5000)
    frame.loc[:2000, ["lat", "lon"]] = 45, 10
    assert_promise(frame, swm="pow 2", **options)


def test_promise_holds_on_a_line():
    assert_promise(dense.places("plane", 5000).assign(y=0.0), swm="pow 1")


@pytest.mark.parametrize(("tolerances", "method"), [((1e-2, 2e-9, 0.0), "tree"), ((1e-2, 0.0), "direct")])
def test_a_failed_check_raises_the_order_or_falls_back(monkeypatch, tolerances, method):
    monkeypatch.setattr(matrix_free_products, "TOLERANCES", tolerances)
    assert_promise(dense.places("region", 5000), method, swm="pow 1")


def test_work_grows_about_linearly(pair_counts):
    for n in (10_000, 100_000):
        assert moransi(dense.places("region", n), "v", swm="pow 2")[0].method == "tree"
    assert len(pair_counts) == 4
    assert sum(pair_counts[2:]) < 15 * sum(pair_counts[:2])


def streamed(places, decay):
    return DistanceWeightsBuilder(places, decay, np.ones(len(places)), Runner()).weights(True, "tree")


def on_the_globe(frame):
    return globe_places(frame.lat.to_numpy(), frame.lon.to_numpy(), WGS84)


@pytest.mark.parametrize("repeats", [[], [0, 1, 2]])
@pytest.mark.parametrize("cutoff", [15.0, 60.0, 900.0])
def test_islands_among_many_places_are_those_without_a_weight(cutoff, repeats):
    places = on_the_globe(dense.places("region", 4100))
    outermost = np.argsort(places.xyz[2])[repeats]
    places, decay = places.take(np.r_[np.arange(4100), outermost]), Decay(power=2.0, cutoff=cutoff, ignored=1e-9)
    rows = np.arange(len(places))
    has_weight = matrix_free_products.weights_tile(places, decay, rows, slice(0, len(rows))).any(axis=1)
    islands = DistanceWeightsBuilder(places, decay, np.ones(len(rows)), Runner()).islands
    np.testing.assert_array_equal(islands, ~has_weight)


def test_the_sums_travel_to_a_worker_without_their_weights():
    weights = streamed(on_the_globe(dense.places("region", 5000)), Decay(power=2.0, ignored=0.0))
    assert weights.sums.find_columns
    sums = pickle.loads(pickle.dumps(weights.sums))
    assert (sums.find_columns, sums.rough_s2) == (None, weights.sums.rough_s2)
    np.testing.assert_array_equal(sums.columns, weights.lag_transposed(np.ones((5000, 1)))[:, 0])


def test_lone_places_that_are_off_are_mended_without_a_second_pass(monkeypatch):
    """Nearly all of such a row comes from one box, and its squared weights are the hardest to interpolate."""
    monkeypatch.setattr("moransi_cli.weights.streamed._ROW_SUM_TOLERANCE", 1e-7)
    random = np.random.default_rng(1)
    random.random(16 + 11_200 + 600)  # The draws that follow have such rows.
    centers, offsets = random.uniform(0, 1000, (2, 6, 1)), random.normal(size=(2, 6, 1500))
    cities = centers + offsets * random.choice([3, 10, 30], (6, 1))
    places = plane_places(*np.hstack([cities.reshape(2, -1), random.uniform(0, 1000, (2, 12))]))
    weights = streamed(places, Decay(power=2.0, ignored=0.0))
    rows, ones = weights.rows_to_check(weights.first_pass()[0]), np.ones((9012, 2))
    exact = matrix_free_products.exact_rows(places, weights.decay, rows, ones, 1, Runner())
    assert np.abs(weights.products.apply(ones, squared=1)[rows] / exact - 1).max() > 1e-7
    np.testing.assert_allclose(np.column_stack(weights.first_pass())[rows], exact, rtol=1e-7)
    assert weights.products.tolerance == matrix_free_products.TOLERANCES[0]


@pytest.mark.parametrize("decay", [Decay(2.0, ignored=0.0), Decay(rate=0.02), Decay(1.0, cutoff=500.0, ignored=0.0)])
def test_coarse_products_are_close_and_visit_fewer_pairs(decay, pair_counts):
    weights = streamed(on_the_globe(dense.places("region", 6000)), decay)
    x = np.random.default_rng(0).normal(size=(6000, 2)) + np.array([0, 3])
    coarse = coarse_weights(weights, 1e-3)
    assert pair_counts[1] < 0.6 * pair_counts[0]
    for error in (coarse.lag(x) - weights.lag(x), coarse.lag_transposed(x) - weights.lag_transposed(x)):
        relative = np.abs(error) / np.sqrt((x * x).mean(axis=0))
        assert np.median(relative) < 2e-4
        assert relative.max() < 1e-2


@pytest.mark.parametrize("coefficient", [-0.8, 0.5, 0.995])
def test_solving_by_coarse_products_reaches_the_full_accuracy(coefficient):
    weights = streamed(on_the_globe(dense.places("cities", 4100)), Decay(1.0, ignored=0.0))
    operator, b = LagOperator(weights, 1.0), np.random.default_rng(0).normal(1.0, size=(4100, 2))
    assert operator.coarse is not operator
    solution = operator.solve(coefficient, b)
    assert np.linalg.norm(solution - coefficient * weights.lag(solution) - b) < 1.1e-7 * np.linalg.norm(b)


def test_a_model_by_the_tree_is_that_by_direct_sums():
    frame = dense.places("region", 4100)
    options = {"dvarlag": "pow 2", "errorlag": "pow 2", "impact": True}
    frame["y"] = frame.v + frame.u + np.random.default_rng(1).normal(size=len(frame))
    tree, direct = (results.to_frame().select_dtypes("float") for results in both(frame, spregress, "y v u", **options))
    assert tree.notna().to_numpy().sum() > 10
    np.testing.assert_allclose(tree, direct, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("layout", ["plane", "cities", "pole", "grid"])
def test_the_summary_of_distances_is_that_of_all_pairs(layout):
    if layout == "grid":
        places = plane_places(*np.indices((70, 60)).reshape(2, -1) * 1.0)
    else:
        frame = dense.places(layout, 4200)
        places = plane_places(frame.x.to_numpy(), frame.y.to_numpy()) if layout == "plane" else on_the_globe(frame)
    places = places.take(np.r_[np.arange(4200), [7] * 300, 8, 9])
    distances = pair_distances(places, *np.triu_indices(len(places), 1))
    distances = distances[distances > 0]
    summary = summarize_distances(places, "tree", Runner())
    assert summary.n == len(distances)
    assert (summary.mean, summary.sd) == pytest.approx((distances.mean(), distances.std(ddof=1)), rel=1e-7)
    assert (summary.min, summary.max) == pytest.approx((distances.min(), distances.max()), rel=1e-10)


@pytest.mark.parametrize("power", [1.0, 2.0])
def test_work_grows_about_linearly_worldwide(pair_counts, power):
    for n in (30_000, 300_000):
        frame = dense.places("world", n)
        places = globe_places(frame.lat.to_numpy(), frame.lon.to_numpy(), WGS84)
        matrix_free_products.MatrixFreeProducts(
            places, Decay(power=power), None, matrix_free_products.TOLERANCES[0], Runner()
        )
    assert pair_counts[1] < 15 * pair_counts[0]


@pytest.mark.parametrize("bands", ["0(100)800", "0(10)800"])
def test_a_correlogram_is_exact_with_few_bands_or_many(bands):
    tree, direct = both(dense.places("cities", 1500), correlogram, "v", bands=bands)
    assert {result.method for result in tree} == {"tree"}
    keys = ["I", "seI", "N_islands"]
    np.testing.assert_allclose(tree.to_frame()[keys], direct.to_frame()[keys], rtol=1e-10)


def test_other_statistics_agree_with_direct_sums():
    frame = dense.places("cities", 4000)
    tree, direct = both(frame, moransi, "v", swm="pow 1", local=True, permutations=19, detail=True, generate=True)
    np.testing.assert_allclose(tree.generated().lmoran_z_v_p, direct.generated().lmoran_z_v_p, rtol=1e-5, atol=1e-5)
    keys = ["pI_perm", "dist_n", "dist_mean", "dist_sd", "dist_min", "dist_max"]
    assert dense.keys_of(tree[0], keys) == pytest.approx(dense.keys_of(direct[0], keys), rel=1e-7)
    tree, direct = both(frame, estat, "v", "u", errorlag=["idistance", "exp 0.05"])
    assert tree[0].chi2 == pytest.approx(direct[0].chi2, rel=1e-6)
    tree, direct = (results.to_frame()[["I", "seI"]] for results in both(frame, correlogram, "v"))
    np.testing.assert_allclose(tree, direct, rtol=1e-10)
