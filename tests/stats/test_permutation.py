"""The permutation engine: a seed's p-values, and other statistics against plain loops over the same shuffles."""

import zlib

import dense
import numpy as np
import pytest
from scipy import sparse, stats

from moransi_cli import moransi
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats import permutation
from moransi_cli.stats.geary import geary_values
from moransi_cli.stats.moran import moran_values
from moransi_cli.stats.permutation import LocalTerms, permutation_tails
from moransi_cli.stats.pvalues import normal_p
from moransi_cli.stats.random_permutations import RandomPermutations
from moransi_cli.weights.sparse import SparseWeights, sparse_weights

# From release 4b19fe2: k + 1 for I and C of both variables, and a checksum of k + 1 at all places.
RELEASED = [
    (40, "pow 2", 999, [760, 840, 386, 272], 2227069815),
    (1500, "knn 5", 199, [107, 77, 118, 117], 308245419),
    (1500, "exp 0.01", 99, [16, 4, 49, 94], 992843116),
    (70_000, "knn 4", 21, [22, 22, 18, 14], 217510645),
]


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("n", "swm", "count", "overall", "checksum"), RELEASED)
def test_a_seed_keeps_its_p_values(n, swm, count, overall, checksum, threads):
    frame = dense.places("plane", n).assign(m=lambda f: np.floor(f.m / 2))
    options = {"permutations": count, "seed": 7, "geary": True, "local": True, "alternative": "greater"}
    results = moransi(frame, "u m", x="x", y="y", swm=swm, generate=True, threads=threads, **options)
    assert [round(p * (count + 1)) for result in results for p in (result.pI_perm, result.pC_perm)] == overall
    local = results.generated().filter(like="pperm").to_numpy().T
    assert zlib.crc32(np.rint(local * (count + 1)).astype("<i8").tobytes()) == checksum


@pytest.mark.parametrize("n", [65_537, 131_072, 131_073])
def test_the_compiled_shuffle_is_numpys(n):
    for stream, (moves,) in enumerate(RandomPermutations(n, 3, 11).destinations(range(3), 1)):
        np.testing.assert_array_equal(moves, np.random.default_rng([11, stream]).permutation(n))


@pytest.mark.parametrize("min_places", [0, 1000], ids=["compiled", "numpy"])
def test_statistics_plug_in(min_places, monkeypatch):
    monkeypatch.setattr(permutation, "_MIN_PLACES_FOR_KERNEL", min_places)
    n, width, count, random = 12, 35, 23, np.random.default_rng(0)
    w = random.random((n, n)) * (random.random((n, n)) < 0.4) * (1 - np.eye(n))
    w[3] = 0
    weights, (a, b) = sparse_weights(sparse.csr_array(w), None, False), random.integers(-2, 3, (2, n, width)) * 1.0

    def statistics(shuffled, moves):
        """Bivariate I, then at each place bivariate local I and local Geary."""
        found = np.empty((3, n, width))
        found[0] = (a * (w @ shuffled)).sum(axis=0)
        for i in range(n):
            y = shuffled.copy()
            y[[i, moves[i]]] = y[[moves[i], i]]
            found[1:, i] = a[i] * (w[i] @ y), w[i] @ (y - y[i]) ** 2
        return found

    random = np.random.default_rng([5, 0])
    shuffles = [random.permutation(n) for _ in range(count)]
    gains = np.array([statistics(b[np.argsort(moves)], moves) for moves in shuffles]) - statistics(b, np.arange(n))
    wanted = (1 + np.array([gains >= -1e-9, gains <= 1e-9]).sum(axis=1)) / (count + 1)
    wanted[:, 1:, 3] = np.nan
    for local in ([LocalTerms(a)], [LocalTerms(a), LocalTerms(-2 * b, 1.0)]):
        found = permutation_tails(weights, b, w @ b, count, 5, Runner(), overall=[moran_values], local=local, fixed=a)
        np.testing.assert_array_equal(found.overall[0], wanted[:, 0, 0])
        for k, tails in enumerate(found.local, start=1):
            np.testing.assert_array_equal(tails, wanted[:, k])


@pytest.mark.parametrize("kind", ["normal", "uncentered", "two outliers", "bivariate"])
def test_coarse_products_change_no_count(kind, monkeypatch):
    """The coarse weights err by 1%, and leave out the faint ones. The outliers are joined by one of those."""
    n, count, random = 400, 2000, np.random.default_rng(0)
    w = dense.weights(dense.distances(dense.places("plane", n)), "exp 0.03")
    rough = w * (w > 1e-4) * random.uniform(0.99, 1.01, w.shape)
    weights, coarse = (sparse_weights(sparse.csr_array(matrix), None, False) for matrix in (w, rough))
    z = random.normal(size=(n, 2)) + 3 * (kind == "uncentered")
    if kind == "two outliers":
        z[:] = 0
        z[np.argwhere((w > 1e-5) & (w < 1e-4) & (w.T < 1e-4))[0]] = (n / 2) ** 0.5
    fixed = random.normal(size=(n, 2)) if kind == "bivariate" else None

    def tails():
        formulas = [moran_values] if kind == "bivariate" else [moran_values, geary_values]
        return permutation_tails(weights, z, w @ z, count, 5, Runner(), overall=formulas, fixed=fixed).overall

    wanted, exact_columns, lag = tails(), [], SparseWeights.lag

    def counted_lag(self, x):
        exact_columns.append(x.shape[1] * (self is weights))
        return lag(self, x)

    monkeypatch.setattr(SparseWeights, "lag", counted_lag)
    monkeypatch.setattr(permutation, "coarse_weights", lambda weights, tolerance: coarse)
    np.testing.assert_array_equal(tails(), wanted)
    if kind in ("normal", "bivariate"):  # On so small a map, large values make the margin wide.
        assert sum(exact_columns) < count


@pytest.mark.parametrize("swm", ["pow 2", "exp 0.02"])
def test_the_tree_gives_the_permutation_p_values_of_the_direct_method(swm):
    frame = dense.places("region", 3000)
    options = {"swm": swm, "permutations": 299, "geary": True, **dense.coordinates(frame)}
    tree, direct = (moransi(frame, "u m", method=method, **options) for method in ("tree", "direct"))
    assert [(r.pI_perm, r.pC_perm) for r in tree] == [(r.pI_perm, r.pC_perm) for r in direct]


@pytest.mark.parametrize("size", [9, 60_000])
def test_normal_tails(size):
    z = np.append(np.linspace(-30, 30, size), np.nan).reshape(-1, 1)
    high, low, beyond = stats.norm.sf([z, -z, abs(z)])
    for alternative, wanted in {"greater": high, "less": low, "directed": beyond, "two-sided": 2 * beyond}.items():
        np.testing.assert_allclose(normal_p(z, alternative), wanted, rtol=1e-11)
