"""Calibrated tails against distributions that are known exactly, against true shuffles, and on shuffled variables."""

from itertools import permutations

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from moransi_cli import moransi
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.calibrated import calibrated_tails, monte_carlo, screening, steps
from moransi_cli.stats.moments import standardized
from moransi_cli.weights.sparse import sparse_weights

SMALLEST_PROMISED = 5e-5


def tails(w, y, lags=None):
    """For one variable. `lags` has a column for each set of lags to try in place of the observed ones."""
    lags = w @ y[:, None] if lags is None else lags
    z, scaled = standardized(y[:, None]), (lags - y.mean() * w.sum(axis=1, keepdims=True)) / y.std(ddof=1)
    weights = sparse_weights(sparse.csr_array(w), None, by_row=False)
    return np.array(calibrated_tails(weights, np.tile(z, lags.shape[1]), scaled, Runner()))


def assert_calibrated(found, wanted):
    """Each promised tail is within 30%. On average they are within 5%, which a common error of 12% would fail."""
    found, wanted = np.asarray(found), np.asarray(wanted)
    promised = wanted >= SMALLEST_PROMISED
    np.testing.assert_allclose(found[promised], wanted[promised], rtol=0.3)
    assert np.log(found[promised] / wanted[promised]).mean() == pytest.approx(0, abs=0.05)


def shares(lags, observed):
    lags = np.sort(lags)
    return np.array([len(lags) - lags.searchsorted(observed - 1e-9), lags.searchsorted(observed + 1e-9)]) / len(lags)


def rows_for(places, n, weights):
    """Each of these places has the weights on the places that follow it, and the others are islands."""
    w = np.zeros((n, n))
    for i in places:
        w[i, (i + 1 + np.arange(len(weights))) % n] = weights
    return w


@pytest.mark.parametrize("n", [3, 4, 6, 9])
@pytest.mark.parametrize("kind", ["unequal", "equal", "tied"])
def test_tiny_maps_against_all_arrangements(n, kind):
    random = np.random.default_rng(n)
    w = (random.random((n, n)) * (random.random((n, n)) < 0.6) + np.roll(np.eye(n), 1, axis=1)) * (1 - np.eye(n))
    w = w if kind == "unequal" else (w > 0) * 1.0
    y = random.permutation(n) // 2 % 3 * 1.0 if kind == "tied" else random.lognormal(size=n)
    wanted = [shares(list(permutations(np.delete(y, i))) @ np.delete(w[i], i), w[i] @ y) for i in range(n)]
    assert_calibrated(tails(w, y)[:, :, 0].T, wanted)


@pytest.mark.parametrize(("n", "ones", "links"), [(3000, 90, 8), (60, 30, 20), (600, 25, 150), (40, 12, 33)])
def test_zeros_and_ones_against_the_hypergeometric(n, ones, links):
    y, counts = (np.arange(n) < ones) * 1.0, np.arange(min(ones, links) + 1)
    found = tails(rows_for([0, n - 1], n, np.ones(links)), y, np.tile(counts * 1.0, (n, 1)))
    assert np.isnan(found[:, 1:-1]).all()
    for place in (0, n - 1):
        exact = stats.hypergeom(n - 1, ones - y[place], links)
        wanted, possible = np.array([exact.sf(counts - 1), exact.cdf(counts)]), exact.pmf(counts) > 0
        assert_calibrated(found[:, place], wanted)
        # Further out there is no floor. Wide rows err more, but hardly on the unsafe side.
        assert (found[:, place] > wanted / 3).all()
        assert (np.diff(found[0, place, possible]) <= 0).all()
        if links == 8:
            assert wanted.min() < 1e-12
            np.testing.assert_allclose(found[:, place], wanted, rtol=0.4)


@pytest.mark.parametrize("weights", [(1, 1, 1), (1, 0.3, 0.02)], ids=str)
def test_a_long_tail_against_all_triples(weights):
    n = 140
    y = np.sort(np.random.default_rng(0).lognormal(0, 2, n))
    y[-1] *= 10
    places, lags, wanted = (0, n // 2, n - 1), np.zeros((n, 8)), []
    for place in places:
        others, (a, b, c) = np.delete(y, place), np.ogrid[: n - 1, : n - 1, : n - 1]
        every = (weights[0] * others[a] + weights[1] * others[b] + weights[2] * others[c])[
            (a != b) & (b != c) & (a != c)
        ]
        lags[place] = np.quantile(
            every, [SMALLEST_PROMISED, 1e-3, 0.02, 0.4, 0.97, 0.998, 1 - 3e-4, 1 - SMALLEST_PROMISED]
        )
        wanted.append(shares(every, lags[place]))
    assert_calibrated(tails(rows_for(places, n, weights), y, lags)[:, places].swapaxes(0, 1), wanted)


def exact_sums(values, count):
    """The distribution of the sum of `count` of these whole numbers, drawn without replacement, by recursion."""
    ways = np.zeros((count + 1, np.sort(values)[-count:].sum() + 1))
    ways[0, 0] = 1
    for value in values:
        ways[1:, value:] += ways[:-1, : ways.shape[1] - value].copy()
    return ways[count] / ways[count].sum()


@pytest.mark.parametrize(("kind", "links"), [("counts", 120), ("skewed", 60), ("skewed", 8), ("outlier", 8)])
def test_whole_numbers_against_their_exact_sums(kind, links):
    n, random = 1500, np.random.default_rng(0)
    y = random.poisson(2, n) if kind == "counts" else np.rint(random.lognormal(1, 1, n)).astype(int)
    if kind == "outlier":
        y[-3:] = 150, 200, 900
    exact = exact_sums(y[1:], links)
    high, low = exact[::-1].cumsum()[::-1], exact.cumsum()
    levels = [1e-4, 5e-4, 2e-3, 5e-3, 0.02, 0.2]
    sums = [np.abs(np.log(np.maximum(tail, 1e-300) / level)).argmin() for tail in (high, low) for level in levels]
    found = tails(rows_for([0], n, np.ones(links)), y * 1.0, np.tile(sums, (n, 1)) * 1.0)[:, 0]
    assert_calibrated(found, [high[sums], low[sums]])
    assert_calibrated(found.min(axis=0), np.minimum(high, low)[sums])


def test_a_wide_row_needs_no_shuffles_and_is_all_but_exact(monkeypatch):
    monkeypatch.delattr(monte_carlo.Shuffler, "batches")
    n, ones, links = 3000, 1200, 400
    y, counts = (np.arange(n) < ones) * 1.0, np.arange(110, 215, 3)
    found = tails(rows_for([0], n, np.ones(links)), y, np.tile(counts * 1.0, (n, 1)))[:, 0]
    exact = stats.hypergeom(n - 1, ones - 1, links)
    assert exact.sf(counts).min() < 1e-8
    np.testing.assert_allclose(found, [exact.sf(counts - 1), exact.cdf(counts)], rtol=0.01)


@pytest.mark.parametrize("spec", ["pow 2", "pow 1", "pow 0.001"])
def test_a_decay_over_all_places_against_true_shuffles(spec):
    frame, random = dense.places("cities", 200), np.random.default_rng(0)
    w, y = dense.weights(dense.distances(frame), spec), frame.m.to_numpy() + 3 * frame.v.to_numpy()
    places, lags, wanted = np.argsort(y)[[0, 100, 101, 199]], np.zeros((200, 6)), []
    orders = random.permuted(np.tile(np.arange(199), (50_000, 1)), axis=1)
    for i in places:
        shuffled = np.delete(y, i)[orders] @ np.delete(w[i], i)
        lags[i] = np.quantile(shuffled, [0.01, 0.03, 0.2, 0.8, 0.97, 0.99])
        wanted.append(shares(shuffled, lags[i]))
    w[np.setdiff1d(np.arange(200), places)] = 0
    assert_calibrated(tails(w, y, lags)[:, places].swapaxes(0, 1), wanted)


@pytest.mark.parametrize("kind", ["normal", "outliers"])
@pytest.mark.parametrize(("spec", "threshold"), [("pow 2", np.inf), ("pow 1", 400)])
def test_the_screens_skip_most_shuffles_and_lose_hardly_a_hit(spec, threshold, kind, monkeypatch):
    """Each place gets a lag that is extreme in about one shuffle of 300, among them those that hold the outliers."""
    monkeypatch.setattr("moransi_cli.stats.calibrated._STAGES", ())
    monkeypatch.setattr("moransi_cli.stats.calibrated.MAX_SHUFFLES", 2**15)
    monkeypatch.setattr(monte_carlo, "_MIN_LAGS_FOR_SCREENING", 0)
    n, random = 200, np.random.default_rng(0)
    distances = dense.distances(dense.places("cities", n))
    w = dense.weights(distances, spec) * (distances < threshold)
    y = random.normal(size=n) if kind == "normal" else random.lognormal(0, 2, n)
    shuffled = random.permuted(np.tile(y, (1000, 1)), axis=1).T
    lags = np.quantile(w @ shuffled, [0.003, 0.997], axis=1).T

    exact_lags, hits = [], monte_carlo._Counter.hits

    def counted_hits(counter, sample):
        exact_lags.append(len(counter.members) * len(sample.chosen))
        return hits(counter, sample)

    monkeypatch.setattr(monte_carlo._Counter, "hits", counted_hits)
    screened, with_screens = tails(w, y, lags), sum(exact_lags)
    monkeypatch.setattr(screening.Screen, "raise_cutoffs", lambda screen, shuffles: None)
    monkeypatch.setattr("moransi_cli.stats.calibrated.arcs._MAX_CELLS_IN_TABLE", 0)
    exact_lags.clear()
    unscreened = tails(w, y, lags)
    assert with_screens < sum(exact_lags) / 2
    has_enough_hits = unscreened > 50 / 2**15
    ratios = screened[has_enough_hits] / unscreened[has_enough_hits]
    np.testing.assert_allclose(ratios, 1, atol=0.08)
    assert ratios.mean() == pytest.approx(1, abs=0.002)


def test_groups_of_rows_by_their_concentration_give_the_same_tails(monkeypatch):
    frame = dense.places("cities", 200)
    w, y = dense.weights(dense.distances(frame), "pow 2"), np.random.default_rng(0).normal(size=200)
    together = tails(w, y)
    monkeypatch.setattr(steps, "_MAX_ROWS_PER_GROUP", 100)
    assert_calibrated(tails(w, y), together)


def p_values(frame, variables, **options):
    results = moransi(frame, variables, pvalue="calibrated", generate=True, **dense.coordinates(frame), **options)
    return results.generated().filter(like="pcal").to_numpy()


@pytest.mark.parametrize("swm", ["knn 6", "pow 2"])
def test_shuffled_variables_seldom_have_clusters(swm):
    frame, runs, random = dense.places("cities", 800), 150, np.random.default_rng(0)
    shuffled = np.array([random.permutation(frame.m**1.5) for _ in range(runs)]).T
    p = p_values(frame[["lat", "lon"]].join(pd.DataFrame(shuffled).add_prefix("s")), "s*", swm=swm)
    for level in (0.05, 0.01, 0.001):
        ratios = (p < level).mean(axis=0) / level
        assert ratios.mean() == pytest.approx(1, abs=0.05 + 3 * ratios.std() / runs**0.5)
    assert (stats.false_discovery_control(p) < 0.05).any(axis=0).mean() < 0.05 + 3 * (0.05 * 0.95 / runs) ** 0.5


def test_neither_threads_nor_other_variables_nor_the_order_of_rows_change_a_digit():
    frame = dense.places("region", 200).assign(twin=lambda f: f.u.to_numpy()[::-1])
    alone = p_values(frame, "u", swm="exp 0.05", threads=1)[:, 0]
    np.testing.assert_array_equal(p_values(frame[::-1], "twin m u", swm="exp 0.05", threads=3)[::-1, 2], alone)


def test_a_single_one_among_zeros_has_the_rank_of_its_weight_as_its_tail():
    frame = dense.places("plane", 2100)
    one = np.argsort(frame.x.to_numpy())[10]
    frame["single"] = (np.arange(len(frame)) == one) * 1.0
    w = dense.weights(dense.distances(frame), "pow 2")
    smaller_tail = np.minimum((w >= w[:, [one]]).sum(axis=1), (w <= w[:, [one]]).sum(axis=1) - 1) / (len(w) - 1)
    found = p_values(frame, "single", swm="pow 2", alternative="directed")[:, 0]
    assert_calibrated(np.delete(found, one), np.delete(smaller_tail, one))


def test_the_tree_keeps_the_tie_of_a_place_among_zeros():
    frame = dense.places("region", 1500).assign(rare=lambda f: (f.m > 9) * 1.0)
    tree, direct = (
        p_values(frame, "rare", swm="pow 1", dist=150, method=m, islands="keep") for m in ("tree", "direct")
    )
    np.testing.assert_allclose(tree, direct, rtol=0.3)
