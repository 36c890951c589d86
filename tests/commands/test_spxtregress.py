"""`spxtregress` against dense formulas, and what it says of bad input."""

import json
import pickle

import dense
import dense_spatial_models as textbook
import numpy as np
import pandas as pd
import pytest
import shapely
from dense_panels import Panel
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

from moransi_cli import MoransiError, spxtregress
from moransi_cli.cli.main import run
from moransi_cli.commands.spxtregress import other_estimators
from moransi_cli.stats.autoregressive import impacts, lag_operator, quadratic_scores

N = 20
PANEL = {"panel": "place", "time": "year", "x": "x", "y": "y"}
# Each with the arguments of dense.weights. `knn` is asymmetric, and under `bin` some places are islands.
WEIGHTS = {
    "knn 3": ("knn 3", np.inf, None, "row"),
    "pow 2": ("pow 2", np.inf, None, "row"),
    "exp 0.01": ("exp 0.01", np.inf, None, "row"),
    "idistance": ("idistance", np.inf, None, "spectral"),
    "bin dist(250)": ("bin", 250, None, "row"),
    "bin dist(300) normalize(none)": ("bin", 300, None, "none"),
}
EFFECTS = {
    "individual": {},
    "time": {"effects": "time"},
    "both": {"effects": "both"},
    "random": {"re": True},
    "sarpanel": {"re": True, "sarpanel": True},
}


def matrix(spec, n=N):
    return None if spec is None else dense.weights(dense.distances(dense.places("plane", n)), *WEIGHTS[spec])


def simulated(spec="knn 3", t=4, n=N, seed=1, tau=0.0, lam=0.4, rho=0.3, shocks=1.0):
    """Stacked period by period. `out` has a spatial lag, a lag of its error, and effects of both kinds."""
    random, w = np.random.default_rng(seed), matrix(spec, n)
    w = w / w.sum(axis=1).max()
    places, effects, out, periods = dense.places("plane", n)[["x", "y"]], random.normal(size=n), np.zeros(n), []
    for year in range(t):
        a, b, e = random.normal(size=(3, n))
        u = np.linalg.solve(np.eye(n) - rho * w, e)
        out = np.linalg.solve(
            np.eye(n) - lam * w, tau * out + 2 * a - b + w @ a + effects + shocks * random.normal() + u
        )
        periods.append(places.assign(place=np.arange(n) + 101, year=2000 + year, a=a, b=b, out=out))
    return pd.concat(periods, ignore_index=True)


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def lagged(w, column):
    return (np.reshape(column, (-1, len(w))) @ w.T).ravel()


def assert_agrees(result, b, covariance, ll):
    np.testing.assert_allclose((result.params - b) / result.bse, 0, atol=1e-4)
    np.testing.assert_allclose(result.bse, np.sqrt(covariance.diagonal()), rtol=1e-4)
    assert result.ll == pytest.approx(ll, abs=1e-7)


@pytest.mark.parametrize(
    ("effects", "likelihood", "w", "m", "t"),
    [
        *((effects, "transformed", "knn 3", "knn 3", 4) for effects in EFFECTS),
        *((effects, "direct", "knn 3", "pow 2", 3) for effects in ("individual", "time", "both")),
        *(("individual", "transformed", spec, None, 3) for spec in WEIGHTS),
        ("both", "transformed", "pow 2", None, 2),
        ("both", "transformed", None, "exp 0.01", 3),
        ("individual", "transformed", None, "bin dist(250)", 2),
        ("both", "direct", "bin dist(250)", None, 3),
        ("random", "transformed", "idistance", None, 2),
        ("random", "transformed", None, "bin dist(250)", 3),
        ("sarpanel", "transformed", None, "bin dist(300) normalize(none)", 3),
    ],
)
def test_against_dense_formulas(effects, likelihood, w, m, t):
    frame = simulated(w or m, t, shocks="re" not in EFFECTS[effects])
    frame["out"] += frame.place % 5  # Large effects keep σ_u away from 0, where it has no standard error.
    options = {"dvarlag": w, "errorlag": m, "ivarlag": "knn 3: a", "likelihood": likelihood, **EFFECTS[effects]}
    (result,) = spxtregress(shuffled(frame), "out", "a b", impact=True, islands="keep", **options, **PANEL)

    y, w, m, v = frame.out.to_numpy(), matrix(w), matrix(m), matrix("knn 3")
    x = np.column_stack([frame.a, frame.b, lagged(v, frame.a), *([np.ones(N * t)] if "re" in options else [])])
    b, covariance, ll = Panel(y, x, N, w, m, effects, likelihood == "transformed").fit()
    assert_agrees(result, b, covariance, ll)
    assert (result.N, result.N_g, result.T, result.aic) == (N * t, N, t, pytest.approx(2 * len(b) - 2 * ll))

    k = x.shape[1]
    ours = np.array([(one.b, one.se) for one in vars(result.impacts["a"]).values()]).T
    np.testing.assert_allclose(ours, textbook.impacts(b, covariance, 0, 2, k, w, v), rtol=2e-4, atol=1e-5)
    predicted = x @ b[:k] if w is None else lagged(np.linalg.inv(np.eye(N) - b[k] * w), x @ b[:k])
    np.testing.assert_allclose(result.predict().sort_index(), predicted, atol=1e-4)
    both = pd.DataFrame({"y": y, "predicted": predicted})
    means = both.groupby(frame.place).transform("mean")
    r2 = [pair.corr().iloc[0, 1] ** 2 for pair in (both, both - means, means)]
    assert [result.r2_p, result.r2_within, result.r2_between] == pytest.approx(r2, abs=1e-5)


@pytest.mark.parametrize("effects", EFFECTS)
def test_large_maps_give_what_small_ones_give(effects, monkeypatch):
    """By LU decompositions of a sparse matrix, and not by eigenvalues."""
    frame = simulated(n=120, t=3)
    options = {"dvarlag": "knn 3", "errorlag": "knn 3", **EFFECTS[effects], **PANEL}
    monkeypatch.setattr(lag_operator, "_MAX_SPARSE_SHARE", 0)
    (exact,) = spxtregress(frame, "out", "a b", **options)
    monkeypatch.setattr(lag_operator, "_MAX_SPARSE_SHARE", 1)
    monkeypatch.setattr(lag_operator, "MAX_PLACES_FOR_EIGENVALUES", 0)
    assert_agrees(spxtregress(frame, "out", "a b", **options)[0], exact.params, exact.cov_params().to_numpy(), exact.ll)


def test_estimated_traces_against_exact_ones(monkeypatch):
    frame = simulated("pow 2", n=350, t=3)
    options = {"dvarlag": "pow 2", "errorlag": "pow 2", "effects": "both", "vce": "robust", **PANEL}
    (exact,) = spxtregress(frame, "out", "a b", **options)
    for module in (lag_operator, impacts, quadratic_scores):
        monkeypatch.setattr(module, "MAX_EXACT_PLACES", 0)
    (estimated,) = spxtregress(frame, "out", "a b", **options)
    assert np.abs((estimated.params - exact.params) / exact.bse).max() < 0.01
    np.testing.assert_allclose(estimated.bse, exact.bse, rtol=0.05)


@pytest.mark.parametrize("dlag", [1, 2, 3])
def test_dynamic_models_against_dense_formulas(dlag):
    frame, w = simulated(t=7, tau=0.3), matrix("knn 3")
    (result,) = spxtregress(shuffled(frame), "out", "a b", dvarlag="knn 3", dlag=dlag, impact=True, **PANEL)

    y, earlier, has = frame.out[N:].to_numpy(), frame.out[:-N].to_numpy(), [dlag != 2, dlag != 1]
    x = np.column_stack([np.column_stack([earlier, lagged(w, earlier)])[:, has], frame.a[N:], frame.b[N:]])
    b, covariance, ll = Panel(y, x, N, w, transformed=False).fit()

    def long_run_multiplier(b):
        tau, psi = b[0] * has[0], b[has[0] * 1] * has[1]
        return np.linalg.inv((1 - tau) * np.eye(N) - (b[-2] + psi) * w)

    r = long_run_multiplier(b)
    a = [*np.array([np.trace(r), np.trace(w @ r)])[has], 0, 0, np.trace(w @ r), N / (2 * b[-1])]
    b = b + covariance @ a
    assert_agrees(result, b, covariance, ll)
    assert (result.N, result.T) == (6 * N, 6)

    def long_run(b):
        effect = b[-4] * long_run_multiplier(b)
        return np.array([np.trace(effect), effect.sum() - np.trace(effect), effect.sum()]) / N

    jacobian = approx_fprime(b, long_run, centered=True)
    ours = np.array([(one.b, one.se) for one in vars(result.impacts_long_run["a"]).values()]).T
    np.testing.assert_allclose(ours, [long_run(b), np.sqrt((jacobian @ covariance @ jacobian.T).diagonal())], rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"effects": "both"}, {"effects": "both", "errorlag": "knn 3"}])
def test_the_correction_removes_most_of_the_bias(options):
    """Without it, τ would be about 0.385."""
    design = {"t": 12, "n": 30, "tau": 0.4, "lam": 0.3, "rho": 0.3 * ("errorlag" in options), "shocks": bool(options)}
    runs = pd.concat(simulated(seed=seed, **design).assign(run=seed) for seed in range(25))
    lags = {"dvarlag": "knn 3", "ivarlag": "knn 3: a", "dlag": 1, "by": "run", **options}
    table = spxtregress(runs, "out", "a b", **lags, **PANEL).to_frame()
    assert table["timelag.b"].mean() == pytest.approx(0.4, abs=0.008)
    if "errorlag" in options:
        assert table["errorlag.b"].mean() == pytest.approx(0.3, abs=0.05)


def test_an_unstable_process_gets_a_warning_and_no_long_run():
    results = spxtregress(simulated(t=8, tau=0.9), "out", "a b", dvarlag="knn 3", dlag=1, impact=True, **PANEL)
    assert results[0].impacts and results[0].impacts_long_run is None and "not stable" in " ".join(results.warnings)


def place_scores(frame, b, w, m):
    """Under individual effects: each place's score, its errors, and the matrices G of λ and ρ."""
    (*beta, lam, rho, variance), t = b, frame.year.nunique()
    net = (frame - frame.groupby("place").transform("mean"))[["out", "a", "b"]].to_numpy().T.reshape(3, t, N)
    y, x = net[0].T, [net[1].T, net[2].T]
    a, filter_ = np.eye(N) - lam * w, np.eye(N) - rho * m
    u = a @ y - beta[0] * x[0] - beta[1] * x[1]
    e = filter_ @ u
    forms = [filter_ @ w @ np.linalg.inv(a) @ np.linalg.inv(filter_), m @ np.linalg.inv(filter_)]
    scores = [((filter_ @ column) * e).sum(axis=1) / variance for column in x]
    for slope, form in zip([filter_ @ w @ y, m @ u], forms, strict=True):
        scores.append((slope * e).sum(axis=1) / variance - (t - 1) * form.diagonal())
    scores.append((e * e).sum(axis=1) / (2 * variance**2) - (t - 1) / (2 * variance))
    return np.array(scores).T, e, forms


def test_clustered_errors_against_dense_formulas():
    frame, w, m = simulated(t=5), matrix("knn 3"), matrix("pow 2")
    plain, clustered = (
        spxtregress(frame, "out", "a b", dvarlag="knn 3", errorlag="pow 2", vce=vce, **PANEL)[0]
        for vce in ("oim", "robust")
    )
    scores, e, forms = place_scores(frame, plain.params, w, m)
    middle, squares = N / (N - 1) * scores.T @ scores, (e @ e.T / plain.sigma2.b) ** 2 * (1 - np.eye(N))
    middle[2:4, 2:4] += [[(one * other.T * squares).sum() for other in forms] for one in forms]
    bread = plain.cov_params().to_numpy()
    np.testing.assert_allclose(clustered.cov_params(), bread @ middle @ bread, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"errorlag": "knn 3"}, {"errorlag": "knn 3", "sarpanel": True}])
def test_the_hausman_test_finds_correlated_effects(options):
    frame = simulated(n=150, t=4, rho=0.3 * bool(options), shocks=0)
    effect = frame.groupby("place").a.transform("mean")
    options = {"dvarlag": "knn 3", "ivarlag": "knn 3: a", "hausman": True, **options, **PANEL}
    fixed, random = (spxtregress(frame, "out", "a b", re=re, **options)[0].tests["hausman"] for re in (False, True))
    (correlated,) = spxtregress(frame.assign(out=frame.out + 2 * effect), "out", "a b", **options)
    assert fixed.chi2 == pytest.approx(random.chi2) and fixed.p == pytest.approx(stats.chi2.sf(fixed.chi2, 3))
    assert fixed.p > 0.05 > 0.001 > correlated.tests["hausman"].p


def test_no_effects_of_the_places_give_the_pooled_model():
    frame = simulated()
    frame[["out", "a"]] -= frame.groupby("place")[["out", "a"]].transform("mean")
    results = spxtregress(frame, "out", "a", re=True, errorlag="knn 3", **PANEL)
    assert results[0].sigma_u.b == 0 and "pooled model" in " ".join(results.notes) and "sigma_u" in str(results)


@pytest.mark.parametrize(
    ("regressors", "options"),
    [("a b", {"effects": "both", "likelihood": "direct"}), ("a b i.year", {}), ("a b i.year", {"re": True})],
)
def test_a_bias_from_time_effects_gets_a_warning(regressors, options):
    frame, lag = simulated("pow 2", t=12), {"dvarlag": "pow 1", **PANEL}
    transformed = spxtregress(frame, "out", "a b", effects="both", **lag)
    (warning,) = spxtregress(frame, "out", regressors, **options, **lag).warnings
    assert not transformed.warnings and "Lee and Yu" in warning
    assert "re" in options or f"{transformed[0].dvarlag.b:.4g}" in warning


def test_time_effects_need_rows_of_one_sum():
    frame, options = simulated("idistance"), {"dvarlag": "idistance", "effects": "both", **PANEL}
    fallen_back, direct = (spxtregress(frame, "out", "a", likelihood=kind, **options) for kind in (None, "direct"))
    assert fallen_back[0].likelihood == "direct" and fallen_back[0].ll == direct[0].ll
    assert 'normalize="row"' in fallen_back.warnings[0]


def test_all_models_are_those_fitted_one_by_one():
    frame = simulated()
    results = spxtregress(frame, "out", "a b", model="all", swm="knn 3", effects="both", **PANEL)
    (sar,) = spxtregress(frame, "out", "a b", dvarlag="knn 3", effects="both", **PANEL)
    assert results[2].dvarlag == sar.dvarlag
    assert results[4].tests["lr_sar"].chi2 == pytest.approx(2 * (results[4].ll - sar.ll))
    assert max(map(len, str(results).splitlines())) <= 80
    assert pickle.loads(pickle.dumps(results))[2].params.equals(sar.params)


def test_what_the_effects_absorb_is_omitted():
    frame = simulated().assign(size=lambda f: f.place**2, trend=lambda f: f.year - 2000)
    options = {"swm": "knn 3", "model": "sdm", "effects": "both", **PANEL}
    results = spxtregress(frame, "out", "size a trend", **options)
    assert "absorb them: size, trend" in " ".join(results.notes)
    assert results[0].coefficients["size"].se is None
    np.testing.assert_allclose(results[0].params, spxtregress(frame, "out", "a", **options)[0].params)


@pytest.mark.parametrize("with_ids", [True, False])
def test_a_weights_file_is_matched_to_the_places(with_ids, tmp_path):
    frame, ids = simulated(), [f"p{place}" for place in range(101, 101 + N)]
    table = pd.DataFrame(matrix("knn 3"), ids, ids)
    if with_ids:
        table.iloc[::-1, ::-1].to_csv(tmp_path / "w.csv")
    else:
        table.to_csv(tmp_path / "w.csv", header=False, index=False)
    named = (
        (shuffled(frame) if with_ids else frame.sort_values("place"))
        .assign(place=lambda f: "p" + f.place.astype(str))
        .drop(columns=["x", "y"])
    )
    options = {"panel": "place", "time": "year", "match": None if with_ids else "position"}
    from_file = spxtregress(named, "out", "a", dvarlag=f"file {tmp_path / 'w.csv'}", **options)
    assert not from_file.warnings
    np.testing.assert_allclose(from_file[0].params, spxtregress(frame, "out", "a", dvarlag="knn 3", **PANEL)[0].params)


def test_balance_and_dropped_islands_leave_the_other_places():
    frame, options = simulated(), {"dvarlag": "bin dist(250)", "predict": "fitted", **PANEL}
    broken = frame.drop(index=N + 3).assign(a=lambda f: f.a.mask(f.index == 5))
    results = spxtregress(broken, "out", "a", balance=True, islands="drop", **options)
    used = broken[results.generated().fitted.notna()]
    assert "place 104, 106" in " ".join(results.notes) and results[0].N == len(used) < 4 * (N - 2)
    np.testing.assert_allclose(results[0].params, spxtregress(used, "out", "a", **options)[0].params)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.drop(index=N + 3), {}, "no row for place 104 in 2001.*balance=True"),
        (lambda f: pd.concat([f, f.loc[[N + 3]]]), {"balance": True}, "several rows.*place 104 in 2001.*rows 24, 81"),
        (lambda f: f.assign(a=f.a.mask(f.index == 5)), {}, "missing for place 106 in 2000.*balance=True"),
        (lambda f: f.assign(a=f.a.mask(f.year == 2000)), {"balance": True}, "in year 2000.*if_="),
        (lambda f: f.assign(year=f.year.mask(f.index == 5)), {}, "year is missing in row 6"),
        (lambda f: f.assign(x=f.x + (f.index == N + 3)), {}, "coordinates change.*place 104 in 2001"),
        (lambda f: f.assign(size=f.year), {"wvar": "size"}, "size changes over time"),
        (lambda f: f[:N], {}, "at least two periods"),
        (lambda f: f[: 2 * N], {"dlag": 1}, "at least three periods"),
        (lambda f: f.assign(out=f.place), {}, "does not vary over time"),
        (lambda f: f.assign(out=f.place), {"re": True}, "does not vary over time"),
        (lambda f: f.assign(out=f.place + f.a), {}, "fixed effects fit out exactly"),
        (lambda f: f[f.place < 104], {"dvarlag": "knn 1"}, "at least 4 places"),
        (lambda f: f, {"effects": "time", "hausman": True}, "effects of the places"),
        (lambda f: f, {"panel": None}, "panel="),
        (lambda f: f, {"fe": True, "re": True}, "either fixed"),
        (lambda f: f, {"re": True, "effects": "both"}, "period dummies"),
        (lambda f: f, {"re": True, "dlag": 1}, "needs fixed effects"),
        (lambda f: f, {"sarpanel": True}, "re=True"),
        (lambda f: f, {"dlag": 2, "dvarlag": None}, "needs weights"),
        (lambda f: f, {"dvarlag": "bin dist(250)"}, "no neighbor"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(MoransiError, match=message):
        spxtregress(change(simulated()), "out", "a", **{"dvarlag": "knn 3", **PANEL} | options)


def test_uneven_periods_get_a_warning_under_a_time_lag():
    frame = simulated(t=5).query("year != 2002")
    assert not spxtregress(frame, "out", "a", dvarlag="knn 3", **PANEL).warnings
    assert "from 2001 to 2003" in spxtregress(frame, "out", "a", dvarlag="knn 3", dlag=1, **PANEL).warnings[0]


def test_a_group_that_is_unbalanced_does_not_stop_the_others():
    frame = simulated(t=6).assign(late=lambda f: f.year > 2002).drop(index=3)
    early, late = spxtregress(frame, "out", "a", dvarlag="knn 3", by="late", **PANEL)
    assert "not balanced" in early.note and early.coefficients is None
    assert late.dvarlag == spxtregress(frame[frame.late], "out", "a", dvarlag="knn 3", **PANEL)[0].dvarlag


def test_a_pasted_line_and_a_file_that_is_xtset(samples, tmp_path, capsys):
    script = f'import delimited "{samples / "regions.csv"}", asdouble\nxtset region year\nsave "{tmp_path / "p.dta"}"\n'
    (tmp_path / "make.do").write_text(script + "moransi output if year == 2011, swm(knn 4)\n")
    assert run(["do", str(tmp_path / "make.do"), "--quiet"]) == 0
    calls = [
        [samples / "regions.csv", "output", "labor", "--panel", "region", "--time", "year", "--dvarlag", "knn 4"],
        [tmp_path / "p.dta", "output labor, fe dvarlag(knn 4)"],
    ]
    printed = []
    for call in calls:
        capsys.readouterr()
        assert run(["spxtregress", *map(str, call), "--format", "json"]) == 0
        printed.append(json.loads(capsys.readouterr().out))
    assert printed[0] == printed[1] and printed[0][0]["N_g"] == 40


def test_a_matrix_without_ids_follows_the_first_appearance_of_the_places():
    frame, w = simulated(), matrix("knn 3")
    options = {"panel": "place", "time": "year", "match": "position"}
    (expected,) = spxtregress(frame, "out", "a", dvarlag=w, **options)
    descending = frame.sort_values(["year", "place"], ascending=[True, False])
    swapped = descending.iloc[np.r_[:N, N + 1, N, N + 2 : 4 * N]]
    results = spxtregress(swapped, "out", "a", dvarlag=w[::-1, ::-1], **options)
    assert results[0].ll == pytest.approx(expected.ll) and "place 120, 119" in results.warnings[0]
    (balanced,) = spxtregress(frame.drop(index=N + 3), "out", "a", dvarlag=w, balance=True, **options)
    assert balanced.ll == spxtregress(frame, "out", "a", dvarlag=w, if_="place != 104", **options)[0].ll


def test_neighbor_lists_count_the_places():
    lists = [" ".join(map(str, np.flatnonzero(row) + 1)) for row in matrix("knn 3")]
    frame = simulated().assign(nei=lists * 4, place=lambda f: f.place - 100).sort_values(["place", "year"])
    listed = spxtregress(frame, "out", "a", dvarlag="neighbors nei normalize(row)", **PANEL)
    assert not listed.warnings
    assert listed[0].ll == pytest.approx(spxtregress(frame, "out", "a", dvarlag="knn 3", **PANEL)[0].ll)


def test_polygons_may_not_change():
    squares = [shapely.box(at % 5, at // 5, at % 5 + 1, at // 5 + 1).wkt for at in range(N)]
    frame, options = simulated().drop(columns=["x", "y"]), {"panel": "place", "time": "year", "dvarlag": "rook"}
    assert spxtregress(frame.assign(geometry=squares * 4), "out", "a", **options)[0].N_g == N
    with pytest.raises(MoransiError, match="area or ID changes over time"):
        spxtregress(frame.assign(geometry=squares[::-1] + squares * 3), "out", "a", **options)


def test_the_hausman_test_is_not_misled_by_time_effects():
    def p_value(seed):
        frame = simulated(n=40, t=6, seed=seed, rho=0, shocks=0)
        frame = frame.assign(b=frame.b + frame.year, out=frame.out + 2 * frame.year)
        options = {"dvarlag": "knn 3", "ivarlag": "knn 3: a", "effects": "both", "hausman": True, **PANEL}
        return spxtregress(frame, "out", "a b", **options)[0].tests["hausman"].p

    assert np.median([p_value(seed) for seed in range(9)]) > 0.1


def test_the_bias_from_time_effects_is_estimated_for_other_weights():
    frame = simulated("pow 2", t=12)
    (warning,) = spxtregress(frame, "out", "a b i.year", dvarlag="idistance", **PANEL).warnings
    assert "without that bias" in warning and 'normalize="row"' in warning


def test_the_estimated_bias_is_near_the_true_difference(monkeypatch):
    frame, options = simulated(t=12), {"dvarlag": "knn 3", "effects": "both", **PANEL}
    (transformed,) = spxtregress(frame, "out", "a b", **options)
    monkeypatch.setattr(other_estimators, "_transformed_estimates", lambda *_: None)
    (warning,) = spxtregress(frame, "out", "a b", likelihood="direct", **options).warnings
    assert float(warning.partition("about ")[2].split()[0]) == pytest.approx(transformed.dvarlag.b, abs=0.015)


def test_rounded_weights_do_not_identify_the_lags_of_period_dummies():
    frame, w = simulated(), matrix("pow 2")
    options = {"panel": "place", "time": "year", "match": "position", "model": "sdm"}
    (exact,), (rounded,) = (spxtregress(frame, "out", "a i.year", swm=one, **options) for one in (w, w.round(4)))
    np.testing.assert_allclose(rounded.params, exact.params, atol=0.01)


def test_dates_as_periods():
    frame = simulated(t=5).assign(year=lambda f: pd.to_datetime(f.year.astype(str)))
    options = {"dvarlag": "knn 3", "dlag": 1, **PANEL}
    assert not spxtregress(frame, "out", "a", **options).warnings
    assert "not evenly" in spxtregress(frame[frame.year != "2002"], "out", "a", **options).warnings[0]


def test_few_clusters_get_a_warning():
    assert (
        "only 8 places" in spxtregress(simulated(n=8), "out", "a", dvarlag="knn 3", vce="robust", **PANEL).warnings[0]
    )


def test_the_unit_of_the_weights_changes_no_test():
    def z_values(unit, options):
        lags = {"swm": unit * matrix("knn 3"), "model": "gns", "match": "position", "vce": "robust"}
        (result,) = spxtregress(simulated(t=5), "out", "a", panel="place", time="year", **lags, **options)
        return result.params / result.bse

    for options in ({"effects": "both", "dlag": 3}, {"re": True}):
        for unit in (1e-6, 1e6):
            np.testing.assert_allclose(z_values(unit, options), z_values(1.0, options), rtol=1e-4, atol=1e-5)
