"""Maximum likelihood finds the highest peak over the whole range of λ and ρ, for any weights, units and origin."""

import dense
import dense_spatial_models as textbook
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from moransi_cli import MoransiError, spmatrix, spregress
from moransi_cli.stats.autoregressive import impacts, lag_operator, maximum_likelihood
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.weights.eigenvalues import largest_eigenvalue
from moransi_cli.weights.sparse import SparseWeights

PLANE = {"x": "x", "y": "y"}
SPECS = {
    "knn 4": ("knn 4", np.inf, None, "row"),
    "knn 9 normalize(minmax)": ("knn 9", np.inf, None, "minmax"),
    "pow 1": ("pow 1", np.inf, None, "row"),
    "pow 2": ("pow 2", np.inf, None, "row"),
    "exp 0.004": ("exp 0.004", np.inf, None, "row"),
    "idistance": ("idistance", np.inf, None, "spectral"),
    "bin dist(300)": ("bin", 300, None, "row"),
    "bin dist(400) normalize(none)": ("bin", 400, None, "none"),
}


def spec_and_matrix(kind, frame, random, folder):
    if kind in SPECS:
        return kind, dense.weights(dense.distances(frame), *SPECS[kind])
    w = random.random((len(frame), len(frame))) * (random.random((len(frame), len(frame))) < 0.15)
    w = np.tril(w, -1) if kind == "triangular" else w * (1 - np.eye(len(frame))) * 10.0 ** random.integers(-3, 4)
    np.save(folder / "w.npy", w)
    return f"file {folder / 'w.npy'} as(weights)", w


def bounds(w):
    real = np.linalg.eigvals(w).real
    return (1 / real.min(), 1 / real.max()) if real.max() > 1e-9 else (-0.5, 0.5)


def highest_on_a_grid(y, x, w, has_lag, has_error_lag):
    """Of the concentrated likelihood, by least squares at 200 values of each coefficient."""
    n, eigenvalues, (lower, upper) = len(y), np.linalg.eigvals(w), bounds(w)
    shares = np.linspace(0, 0.999, 100)
    lambdas, rhos = (np.append(lower * shares, upper * shares) if has else [0.0] for has in (has_lag, has_error_lag))
    of_w = np.log(np.abs(1 - np.outer(lambdas, eigenvalues))).sum(axis=1)
    outcomes, highest = y[:, None] - np.outer(w @ y, lambdas), -np.inf
    for rho in rhos:
        b = np.eye(n) - rho * w
        basis, filtered = np.linalg.qr(b @ x)[0], b @ outcomes
        variances = ((filtered - basis @ (basis.T @ filtered)) ** 2).mean(axis=0)
        heights = of_w + np.log(np.abs(1 - rho * eigenvalues)).sum() - n / 2 * (np.log(2 * np.pi * variances) + 1)
        highest = max(highest, heights.max())
    return highest


@pytest.mark.parametrize("seed", range(120))
def test_no_true_model_is_refused_and_no_grid_finds_a_higher_likelihood(seed, tmp_path, monkeypatch):
    random = np.random.default_rng(seed)
    n = int(random.choice([30, 50, 80]))
    frame = dense.places("plane", n, seed)
    spec, w = spec_and_matrix([*SPECS, "random", "triangular"][seed % 10], frame, random, tmp_path)
    has_lag, has_error_lag = [(True, True), (True, False), (False, True), (True, True)][seed // 10 % 4]
    lam, rho = (0.97 * random.random() * random.choice(bounds(w)) * has for has in (has_lag, has_error_lag))
    if seed >= 80:
        monkeypatch.setattr(lag_operator, "MAX_PLACES_FOR_EIGENVALUES", 0)

    strength, scale, offset = (10.0 ** random.choice(powers) for powers in ([-2, -1, 0, 3], [-9, 0, 9], [0, 3, 6]))
    u = np.linalg.solve(np.eye(n) - rho * w, random.normal(size=n))
    y = scale * (np.linalg.solve(np.eye(n) - lam * w, 1 + strength * frame.u + u) + offset)
    lags = {"dvarlag": spec if has_lag else None, "errorlag": spec if has_error_lag else None}
    matching = {"match": "position"} if spec.startswith("file") else PLANE
    (result,) = spregress(frame.assign(out=y), "out", "u", ml=True, islands="keep", **lags, **matching)

    x = np.column_stack([frame.u, np.ones(n)])
    assert result.ll >= highest_on_a_grid(y, x, w, has_lag, has_error_lag) - 1e-5
    at_estimates = textbook.log_likelihood(
        result.params.to_numpy(), y, x, *(w if lag else None for lag in lags.values())
    )
    assert result.ll == pytest.approx(at_estimates, abs=1e-4)


def below_minus_one(n):
    frame = dense.places("plane", n)
    w = dense.weights(dense.distances(frame), "pow 1")
    e = np.random.default_rng(1).normal(size=n)
    return frame.assign(out=np.linalg.solve(np.eye(n) - 0.95 * bounds(w)[0] * w, 2 * frame.u + e))


@pytest.mark.parametrize("method", ["LU decompositions", "series"])
def test_a_coefficient_below_minus_one_on_a_large_map(method, monkeypatch):
    frame, options = below_minus_one(250), {"dvarlag": "pow 1", "ml": True, "impact": True, **PLANE}
    exact = spregress(frame, "out", "u", **options)
    assert exact[0].dvarlag.b < -1.2 and not exact.warnings and "below -1" in " ".join(exact.notes)
    monkeypatch.setattr(lag_operator, "MAX_PLACES_FOR_EIGENVALUES", 0)
    for module in (lag_operator, impacts) if method == "series" else ():
        monkeypatch.setattr(module, "MAX_EXACT_PLACES", 0)
    (large,) = spregress(frame, "out", "u", **options)
    for one, other in ((large.dvarlag, exact[0].dvarlag), (large.impacts["u"].direct, exact[0].impacts["u"].direct)):
        assert (one.b, one.se) == pytest.approx(
            (other.b, other.se), abs=(0.01 if method == "series" else 1e-5) * other.se
        )


def test_a_start_that_fails_does_not_discard_the_others(monkeypatch):
    frame, options = below_minus_one(50), {"dvarlag": "knn 4", "errorlag": "knn 4", "ml": True, **PLANE}
    (expected,) = spregress(frame, "out", "u", **options)
    find_peaks, climb = maximum_likelihood.find_peaks, maximum_likelihood._climb
    hopeless = maximum_likelihood.Searched(0.123, 0.123, 0.0)
    monkeypatch.setattr(
        maximum_likelihood, "find_peaks", lambda *given, **named: [hopeless, *find_peaks(*given, **named)]
    )
    monkeypatch.setattr(maximum_likelihood, "_climb", lambda of, start: None if start == hopeless else climb(of, start))
    assert spregress(frame, "out", "u", **options)[0].ll == expected.ll


@pytest.mark.parametrize("estimator", ["ml", "gs2sls"])
def test_a_huge_mean_gives_what_y_less_its_mean_gives(estimator):
    frame = below_minus_one(60)
    frame["out"] = (frame.out + 1e10) - 1e10
    options = {"dvarlag": "knn 4", "errorlag": "pow 2", estimator: True, **PLANE}
    (plain,), (moved,) = (spregress(frame.assign(out=frame.out + mean), "out", "u m", **options) for mean in (0, 1e10))
    np.testing.assert_allclose(moved.params.drop("_cons"), plain.params.drop("_cons"), rtol=1e-7)
    assert moved.params["_cons"] == pytest.approx(plain.params["_cons"] + 1e10 * (1 - plain.dvarlag.b), rel=1e-7)
    assert moved.r2_p == pytest.approx(plain.r2_p, abs=1e-5)


def test_places_along_a_road():
    n = 3000
    road = pd.DataFrame({"x": np.arange(n), "y": 0.0}).assign(u=np.random.default_rng(0).normal(size=n))
    w = sparse.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1], format="csr")
    assert largest_eigenvalue(SparseWeights(w)) == pytest.approx(2 * np.cos(np.pi / (n + 1)), rel=1e-9)
    e = np.random.default_rng(1).normal(size=n)
    road["out"] = sparse.linalg.spsolve((sparse.eye_array(n) - 0.3 * w).tocsc(), road.u.to_numpy() + e)
    (result,) = spregress(road, "out", "u", ml=True, dvarlag="bin dist(1.5) normalize(none)", **PLANE)
    assert result.dvarlag.b == pytest.approx(0.3, abs=3 * result.dvarlag.se)


def test_links_only_to_earlier_rows_have_no_bound(tmp_path):
    n, random = 600, np.random.default_rng(0)
    w = sparse.diags_array([np.arange(n - 1) % 3 < 2], offsets=[-1], dtype=float, format="csr")
    w.eliminate_zeros()
    assert LagOperator(SparseWeights(w), 1.0).spectrum.bounds == (-np.inf, np.inf)
    np.save(tmp_path / "w.npy", w.toarray())
    frame = pd.DataFrame({"u": random.normal(size=n)})
    frame["out"] = np.linalg.solve(np.eye(n) - 1.7 * w.toarray(), frame.u + random.normal(size=n))
    options = {"ml": True, "impact": True, "match": "position", "dvarlag": f"file {tmp_path / 'w.npy'}"}
    results = spregress(frame, "out", "u", normalize="minmax", **options)
    b = np.linalg.lstsq(np.column_stack([frame.u, np.ones(n), w @ frame.out]), frame.out, rcond=None)[0]
    np.testing.assert_allclose(results[0].params[:3], b, rtol=1e-6)
    assert results[0].impacts["u"].direct.b == pytest.approx(b[0]) and not results.warnings
    with pytest.raises(MoransiError, match=r"all 0.*minmax"):
        spregress(frame, "out", "u", normalize="spectral", **options)


def test_an_unstable_fit_under_matrix_free_weights_solves_nothing(monkeypatch):
    frame = dense.places("plane", 200)
    w = dense.weights(dense.distances(frame), "pow 2")
    frame["out"] = np.linalg.solve(np.eye(200) - 1.3 * w, 3 * frame.u + frame.v)
    monkeypatch.setattr(lag_operator, "MAX_EXACT_PLACES", 0)
    monkeypatch.setattr(lag_operator, "MAX_PLACES_FOR_EIGENVALUES", 0)
    monkeypatch.setattr(LagOperator, "_by_gmres", None)
    results = spregress(frame, "out", "u m", dvarlag="pow 2", **PLANE)
    assert results[0].r2_p is None and "bound of stability" in results.warnings[0]
    with pytest.raises(MoransiError, match="no reduced-form"):
        results[0].predict()


def test_a_collinear_lag_is_omitted():
    frame = below_minus_one(60).assign(east=lambda f: f.x > 5e5, x=lambda f: f.x + 1e4 * (f.x > 5e5))
    options = {"dvarlag": "knn 4", "ml": True, "impact": True, **PLANE}
    results = spregress(frame, "out", "u east", ivarlag="knn 4: east u", **options)
    assert results[0].ivarlag["east"].se is None and "collinearity: the lag of east" in " ".join(results.notes)
    np.testing.assert_allclose(
        results[0].params, spregress(frame, "out", "u east", ivarlag="knn 4: u", **options)[0].params
    )


def test_weights_that_are_not_normalized_get_a_note(samples, tmp_path):
    columbus, path = samples / "columbus.shp", tmp_path / "w.gwt"
    spmatrix(columbus, swm="queen", id="POLYID", save_w=path)

    def notes(file, **options):
        return " ".join(spregress(columbus, "CRIME", "INC", dvarlag=f"file {file}", id="POLYID", **options).notes)

    assert "normalize=" not in notes(path) + notes(samples / "columbus.gal", normalize="row")
    assert "lost neighbors" in notes(path, if_="POLYID != 7") and 'normalize="row"' in notes(path, if_="POLYID != 7")
    assert "not normalized" in notes(samples / "columbus.gal")


def test_a_pooled_panel_is_named_as_the_cause(samples):
    with pytest.raises(MoransiError, match=r"locations are repeated.*spxtregress"):
        spregress(samples / "regions.csv", "output", "labor i.region", dvarlag="knn 4", ml=True)
