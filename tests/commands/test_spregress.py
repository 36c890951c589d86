"""`spregress` against dense formulas, and what it says of bad input."""

import json
import shlex

import dense
import dense_spatial_models as textbook
import numpy as np
import pandas as pd
import pytest
from running import run as run_process

from moransi_cli import MoransiError, UsageError, estat, spregress
from moransi_cli.cli.main import run
from moransi_cli.stats.autoregressive import (
    impacts,
    lag_operator,
    maximum_likelihood,
    stochastic_traces,
)

PLANE = {"x": "x", "y": "y"}
# Each with the arguments of dense.weights. Under `bin` some places are islands, and `exp 0.3` leaves some rows stored.
WEIGHTS = {
    "knn 4": ("knn 4", np.inf, None, "row"),
    "pow 2": ("pow 2", np.inf, None, "row"),
    "exp 0.3": ("exp 0.3", np.inf, None, "row"),
    "idistance": ("idistance", np.inf, None, "spectral"),
    "bin dist(200)": ("bin", 200, None, "row"),
    "bin dist(250) normalize(none)": ("bin", 250, None, "none"),
    "knn 3 normalize(minmax)": ("knn 3", np.inf, None, "minmax"),
}


def matrix(frame, spec):
    return None if spec is None else dense.weights(dense.distances(frame), *WEIGHTS[spec])


def simulated(n, w=None, m=None, seed=0, strength=0.4):
    """The outcome `out` of the regressors `u` and `m`, with a lag of itself and of its error."""
    frame = dense.places("plane", n, seed)

    def multiplier(spec):
        weights = np.zeros((n, n)) if spec is None else matrix(frame, spec)
        return np.eye(n) - strength * weights / max(weights.sum(axis=1).max(), 1)

    error = np.linalg.solve(multiplier(m), np.random.default_rng(seed + 1).normal(size=n))
    return frame.assign(out=np.linalg.solve(multiplier(w), 1 + 2 * frame.u - frame.m + error))


def estimates(result):
    *slopes, constant = result.coefficients.values()
    listed = [*slopes, *(result.ivarlag or {}).values(), constant, result.dvarlag, result.errorlag, result.sigma2]
    return np.array([(one.b, one.se) for one in listed if one]).T


def all_impacts(result):
    return np.array([(x.b, x.se) for one in result.impacts.values() for x in (one.direct, one.indirect, one.total)]).T


@pytest.mark.parametrize("estimator", ["gs2sls", "heteroskedastic", "ml"])
@pytest.mark.parametrize(
    ("w", "m", "v"),
    [
        *((spec, spec, None) for spec in WEIGHTS),
        ("knn 4", None, "knn 4"),
        (None, "pow 2", "bin dist(200)"),
        ("pow 2", "knn 4", "idistance"),
    ],
)
def test_against_dense_formulas(w, m, v, estimator):
    frame = simulated(90, w, m)
    lags = {"dvarlag": w, "errorlag": m, "ivarlag": v and f"{v}: u v"}
    (result,) = spregress(frame, "out", "u m", impact=True, islands="keep", **{estimator: True}, **lags, **PLANE)

    y, (w, m, v) = frame.out.to_numpy(), (matrix(frame, spec) for spec in (w, m, v))
    x = np.column_stack([frame.u, frame.m, *([] if v is None else [v @ frame.u, v @ frame.v]), np.ones(90)])
    k, tolerance = x.shape[1], {"rtol": 2e-5, "atol": 1e-7} if estimator == "ml" else {"rtol": 1e-7, "atol": 1e-10}
    if estimator == "ml":
        b, covariance, ll = textbook.maximum_likelihood(y, x, w, m)
        assert (result.ll, result.aic, result.bic) == pytest.approx(
            (ll, 2 * len(b) - 2 * ll, len(b) * np.log(90) - 2 * ll)
        )
    else:
        unit = np.abs(np.linalg.eigvals(m)).max() if "none" in (lags["errorlag"] or "") else 1.0
        b, covariance = textbook.gs2sls(y, x, w, m, estimator == "heteroskedastic", unit)
    np.testing.assert_allclose(estimates(result), [b, np.sqrt(covariance.diagonal())], **tolerance)

    tested = [at for at in range(k + (w is not None)) if at != k - 1]
    assert result.df_m == len(tested)
    np.testing.assert_allclose(
        result.chi2, b[tested] @ np.linalg.solve(covariance[np.ix_(tested, tested)], b[tested]), **tolerance
    )
    reduced_form = x @ b[:k] if w is None else np.linalg.solve(np.eye(90) - b[k] * w, x @ b[:k])
    np.testing.assert_allclose(result.r2_p, np.corrcoef(y, reduced_form)[0, 1] ** 2, **tolerance)
    positions = [(0, None), (1, None)] if v is None else [(0, 2), (1, None), (None, 3)]
    expected = np.hstack([textbook.impacts(b, covariance, *both, k, w, v) for both in positions])
    np.testing.assert_allclose(all_impacts(result), expected, **tolerance)


@pytest.mark.parametrize("strength", [-0.7, 0.3, 0.97])
@pytest.mark.parametrize("spec", ["knn 4", "pow 2", "bin dist(250) normalize(none)"])
def test_lu_decompositions_give_what_eigenvalues_give(spec, strength, monkeypatch):
    frame = simulated(200, spec, "knn 4", strength=strength)
    options = {"dvarlag": spec, "errorlag": "knn 4", "ml": True, "impact": True, **PLANE}
    (exact,) = spregress(frame, "out", "u m", **options)
    monkeypatch.setattr(lag_operator, "MAX_PLACES_FOR_EIGENVALUES", 0)
    (by_lu,) = spregress(frame, "out", "u m", **options)
    np.testing.assert_allclose(estimates(by_lu), estimates(exact), rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(all_impacts(by_lu), all_impacts(exact), rtol=1e-6, atol=1e-8)
    assert by_lu.ll == pytest.approx(exact.ll, rel=1e-9)


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("pow 2", {"heteroskedastic": True, "errorlag": "pow 2"}),
        ("idistance", {"errorlag": "pow 2", "ivarlag": "knn 4: u"}),
        ("pow 2", {"ml": True, "errorlag": "knn 4"}),
        ("idistance", {"ml": True}),
    ],
)
@pytest.mark.parametrize("with_eigenvectors", [True, False])
def test_estimated_traces_against_exact_ones(spec, options, with_eigenvectors, monkeypatch):
    if not with_eigenvectors:
        monkeypatch.setattr(stochastic_traces, "_MIN_SHARE_OF_EIGENVECTORS", np.inf)
    frame = simulated(400, spec, options.get("errorlag"), strength=0.6)
    options = {"dvarlag": spec, "impact": True, **options, **PLANE}
    exact = spregress(frame, "out", "u m", **options)
    for module in (lag_operator, impacts):
        monkeypatch.setattr(module, "MAX_EXACT_PLACES", 0)
    estimated = spregress(frame, "out", "u m", **options)
    assert ["Monte Carlo" in " ".join(results.notes) for results in (exact, estimated)] == [False, True]
    assert not estimated.warnings
    for figures in (estimates, all_impacts):
        (b, se), (estimated_b, estimated_se) = figures(exact[0]), figures(estimated[0])
        assert np.abs([estimated_b - b, estimated_se - se] / se).max() < 0.01


def test_factors_omitted_columns_and_residuals():
    frame = simulated(90, "knn 4", "knn 4").assign(
        g=np.arange(90) % 3, twice=lambda f: 2 * f.u, year=lambda f: f.m + 2e6
    )
    frame.loc[4, "u"] = np.nan
    options = {"dvarlag": "knn 4", "errorlag": "knn 4", "impact": True, "residuals": "e", **PLANE}
    results = spregress(frame, "out", "u twice year i.g", **options)
    (result,), sample = results, frame.dropna()
    assert list(result.coefficients) == ["u", "twice", "year", "1.g", "2.g", "_cons"]
    assert result.coefficients["twice"].se is None and list(result.impacts) == ["u", "year", "1.g", "2.g"]
    w, y = matrix(sample, "knn 4"), sample.out.to_numpy()
    x = np.column_stack([sample.u, sample.m, sample.g == 1, sample.g == 2, np.ones(89)])
    b, _ = textbook.gs2sls(y, x, w, w)
    assert (result.coefficients["year"].b, result.dvarlag.b, result.errorlag.b) == pytest.approx(b[[1, 5, 6]], rel=1e-6)
    e = (np.eye(89) - b[6] * w) @ (y - x @ b[:5] - b[5] * w @ y)
    np.testing.assert_allclose(results.generated().e, np.insert(e, 4, np.nan), atol=1e-6)


@pytest.mark.parametrize("estimator", ["gs2sls", "ml"])
def test_units_and_origins_cost_no_digits(estimator):
    frame, options = (
        simulated(90, "knn 4", "knn 4"),
        {"dvarlag": "knn 4", "errorlag": "knn 4", estimator: True, **PLANE},
    )
    (plain,) = spregress(frame, "out", "u m", **options)
    (moved,) = spregress(
        frame.assign(out=1e9 * (frame.out + 1e4), u=frame.u + 1e6, m=frame.m * 1e-12), "out", "u m", **options
    )
    z_values = [
        [one.z for one in (r.coefficients["u"], r.coefficients["m"], r.dvarlag, r.errorlag)] for r in (plain, moved)
    ]
    assert z_values[1] == pytest.approx(z_values[0], abs=1e-6)


def test_no_impacts_for_an_interaction():
    results = spregress(simulated(60), "out", "c.u##c.u m", dvarlag="knn 4", impact=True, **PLANE)
    assert list(results[0].impacts) == ["m"] and "no impacts for u" in " ".join(results.notes)


def test_without_lags_it_is_least_squares():
    frame = simulated(60)
    (result,), (ols,) = (
        spregress(frame[["out", "u"]], "out", "u", ml=True),
        estat(frame, "out", "u", errorlag="knn 4", **PLANE),
    )
    assert (result.coefficients["u"].b, result.sigma2.b, result.r2_p) == pytest.approx(
        (ols.coefficients["u"].b, ols.rss / 60, ols.r2)
    )


def test_groups_sweeps_and_row_order():
    frame = simulated(120, "knn 4").assign(g=np.repeat([0, 1, 2], [60, 57, 3]))
    options = {"dvarlag": "exp 0.01", "islands": "keep", "noconstant": True, **PLANE}
    results = spregress(frame.sample(frac=1, random_state=0), "out", "u", by="g", dist="400 900", **options)
    assert [result.coefficients is None for result in results] == [False, False, True] * 2
    assert results[4].dvarlag == spregress(frame, "out", "u", if_="g == 1", dist=900, **options)[0].dvarlag


@pytest.mark.parametrize("form", ["table", "json", "csv", "markdown", "latex"])
def test_every_format_and_a_pasted_line(form, samples, capsys):
    file, printed = str(samples / "columbus.shp"), []
    flags = ["CRIME", "INC", "--ml", "--dvarlag", "queen", "--ivarlag", "queen: INC", "--impact"]
    for words in (flags, ["CRIME INC, ml dvarlag(queen) ivarlag(queen: INC) impact"]):
        assert run(["spregress", file, *words, "--format", form]) == 0
        printed.append(capsys.readouterr().out)
    (result,) = spregress(file, "CRIME", "INC", ml=True, dvarlag="queen", ivarlag="queen: INC", impact=True)
    assert printed[0] == printed[1] and str(abs(result.impacts["INC"].total.b))[:5] in printed[0]


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        ("out u", {"in_": "1/3"}, "at least 4 rows"),
        ("out u m v", {"in_": "1/6", "dvarlag": "knn 2"}, "5 coefficients and only 6 rows"),
        ("flat u", {}, "flat is constant"),
        ("out u", {"dvarlag": "bin"}, "the lag of out|fit out exactly"),
        ("out", {}, "ml=True"),
        ("out u", {"ivarlag": "knn 4: out"}, "dvarlag="),
        ("out u", {"ivarlag": "knn 4"}, "a colon"),
        ("out u", {"errorlag": ["knn 4", "knn 5"]}, "one set of weights"),
        ("out u", {"ml": True, "heteroskedastic": True}, "equal variances"),
        ("out u", {"ml": True, "gs2sls": True}, "one estimator"),
    ],
)
def test_bad_input(words, options, message):
    depvar, *regressors = words.split()
    with pytest.raises(MoransiError, match=message):
        spregress(simulated(60).assign(flat=1.0), depvar, regressors, **{"dvarlag": "knn 4"} | options, **PLANE)


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(maximum_likelihood, "_MAX_STEPS", 1)
    with pytest.raises(MoransiError, match="did not converge"):
        spregress(simulated(60, "knn 4"), "out", "u", dvarlag="knn 4", ml=True, **PLANE)


def test_the_weights_file_of_a_lag_is_never_overwritten(samples, tmp_path):
    (path := tmp_path / "w.gal").write_bytes((samples / "columbus.gal").read_bytes())
    for lag in ({"dvarlag": f"file {path}"}, {"ivarlag": f"file {path}: INC"}):
        with pytest.raises(UsageError, match="would overwrite"):
            spregress(samples / "columbus.shp", "CRIME", "INC", output=path, **lag)


@pytest.mark.parametrize(("strength", "options"), [(1.3, {}), (-40, {})])
def test_beyond_the_bound_of_stability(strength, options):
    frame = simulated(90, "pow 2" if strength > 0 else "idistance", strength=strength)
    results = spregress(
        frame, "out", "u m", dvarlag="pow 2" if strength > 0 else "idistance", impact=True, **options, **PLANE
    )
    assert results[0].impacts is None and "bound of stability" in results.warnings[0]


def test_unequal_variances_get_a_note():
    frame = simulated(300, "knn 4")
    unequal = frame.assign(out=frame.out + 3 * frame.u * np.random.default_rng(9).normal(size=300))
    calls = [(frame, False), (unequal, False), (unequal, True)]
    notes = [
        spregress(data, "out", "u m", dvarlag="knn 4", heteroskedastic=robust, **PLANE).notes for data, robust in calls
    ]
    assert ["heteroskedastic=True" in " ".join(some) for some in notes] == [False, True, False]


@pytest.mark.parametrize(("w", "m"), [("knn 4", None), (None, "knn 4"), (None, None)])
def test_the_lm_tests_name_a_call_that_runs(w, m, tmp_path, capsys):
    frame = simulated(500, w, m, strength=0.6).assign(name=pd.Series(["a b", "c"]).repeat(250).to_numpy())
    frame.to_csv(path := tmp_path / "my data.csv", index=False)
    note = estat(path, "out", "u m", errorlag="knn 4", lm=True, if_='name != "x y"', **PLANE).notes[-1]
    if not (w or m):
        assert "do not suggest a spatial model" in note
        return
    expected = ["sar", "sem", "sac", "sdm"] if w else ["sem", "sdm"]
    assert [
        result.model for result in eval(note.partition(": ")[2], {"spregress": spregress, "data": path})
    ] == expected
    flags = ["--errorlag", "knn 4", "--lm", "--if", 'name != "x y"', "--x", "x", "--y", "y"]
    call = run_process("estat", path, "out", "u", "m", *flags).stderr.partition(": moransi ")[2]
    assert run([*shlex.split(call), "--format", "json"]) == 0
    assert [result["model"] for result in json.loads(capsys.readouterr().out)] == expected


def test_the_note_admits_that_the_lm_tests_cannot_choose(samples):
    results = estat(samples / "columbus.shp", "CRIME", "INC HOVAL", errorlag="rook", lm=True, if_="POLYID > 5")
    tests = results[0].errorlags[0].lm
    assert max(tests.lag.p, tests.error.p) < 0.05 < min(tests.robust_lag.p, tests.robust_error.p)
    assert "cannot tell a spatial lag from a spatial error" in results.notes[-1]


def test_a_tiny_coefficient_keeps_the_table_within_80_columns():
    frame = simulated(200, "knn 4", None, strength=0.4)
    results = spregress(frame.assign(u=frame.u * -1e6), "out", "u m", dvarlag="knn 4", impact=True, **PLANE)
    rows = [line for line in str(results).splitlines() if " | " in line]
    assert any("e-0" in row for row in rows)
    assert max(map(len, rows)) <= 80
