"""After the fit: lists of models with their tests, robust errors, predictions, and the objects for Python."""

import dense
import dense_spatial_models as textbook
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

from moransi_cli import MoransiError, estat, spregress
from moransi_cli.cli.main import run
from moransi_cli.commands.regression.model_tests import likelihood_ratio_test
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.stats.autoregressive import lag_operator, log_determinant, quadratic_scores

N, PLANE = 90, {"x": "x", "y": "y"}
NESTED = {
    "ols": "",
    "slx": "ols",
    "sar": "ols",
    "sem": "ols",
    "sdm": "ols slx sar sem",
    "sdem": "ols slx sem",
    "sac": "ols sar sem",
    "gns": "ols slx sar sem sdm sdem sac",
}


def simulated(n=N):
    """With skewed errors."""
    frame = dense.places("plane", n)
    w = dense.weights(dense.distances(frame), "knn 4")
    u = np.linalg.solve(np.eye(n) - 0.3 * w, np.random.default_rng(1).exponential(size=n))
    return frame.assign(out=np.linalg.solve(np.eye(n) - 0.4 * w, 2 * frame.u - frame.m + u), g=np.arange(n) % 30), w


def test_all_models_and_their_tests_against_dense_formulas():
    frame, w = simulated()
    results = {one.model: one for one in spregress(frame, "out", "u m", swm="knn 4", model="all", **PLANE)}
    assert list(results) == list(NESTED)
    y, own = frame.out.to_numpy(), frame[["u", "m"]].to_numpy()
    for name, result in results.items():
        x = np.column_stack([own, *([w @ own] if result.ivarlag else []), np.ones(N)])
        lags = [w if estimate else None for estimate in (result.dvarlag, result.errorlag)]
        assert result.ll == pytest.approx(textbook.log_likelihood(result.params.to_numpy(), y, x, *lags))
        assert result.aic == pytest.approx(2 * len(result.params) - 2 * result.ll)
        ratios = {key.removeprefix("lr_"): test for key, test in (result.tests or {}).items() if key.startswith("lr_")}
        assert list(ratios) == NESTED[name].split()
        for other, test in ratios.items():
            chi2, df = 2 * (result.ll - results[other].ll), len(result.params) - len(results[other].params)
            assert (test.chi2, test.df, test.p) == pytest.approx((chi2, df, stats.chi2.sf(chi2, df)))

    b, covariance, _ = textbook.maximum_likelihood(y, np.column_stack([own, w @ own, np.ones(N)]), w)
    for name, restrictions in (("wald_sar", lambda b: b[2:4]), ("wald_sem", lambda b: b[2:4] + b[5] * b[:2])):
        jacobian = approx_fprime(b, restrictions, centered=True)
        chi2 = restrictions(b) @ np.linalg.solve(jacobian @ covariance @ jacobian.T, restrictions(b))
        assert results["sdm"].tests[name].chi2 == pytest.approx(chi2, rel=1e-4)


def test_a_durbin_model_of_some_regressors_nests_no_error_model():
    *_, sdm = spregress(simulated()[0], "out", "u m", swm="knn 4", model=["sar", "sem, sdm"], durbin="m", **PLANE)
    assert list(sdm.ivarlag) == ["m"] and list(sdm.tests) == ["lr_sar", "wald_sar"]


def test_the_models_share_their_determinants(monkeypatch):
    monkeypatch.setattr(lag_operator, "MAX_PLACES_FOR_EIGENVALUES", 0)
    decomposed, decompose = [], log_determinant._ByLU._by_decomposition
    monkeypatch.setattr(
        log_determinant._ByLU, "_by_decomposition", lambda self, at: decomposed.append(at) or decompose(self, at)
    )
    spregress(simulated()[0], "out", "u m", swm="knn 4", model="all", impact=True, **PLANE)
    assert len(decomposed) == len(set(decomposed)) > 0


def test_lists_with_groups_sweeps_and_gs2sls():
    frame, options = simulated()[0].assign(half=np.arange(N) % 2), {"model": "sar sdm", "gs2sls": True, **PLANE}
    results = spregress(frame, "out", "u m", swm="knn 3 4", by="half", **options)
    assert [(one.weights.dvarlag.dd, one.by["half"]) for one in results[::2]] == [(3, 0), (3, 1), (4, 0), (4, 1)]
    assert list(results[7].tests) == ["wald_sar", "wald_sem"]
    assert results[6].dvarlag == spregress(frame, "out", "u m", dvarlag="knn 4", if_="half", **PLANE)[0].dvarlag


def test_a_model_that_cannot_be_fitted_does_not_stop_the_others():
    results = spregress(simulated()[0], "out", swm="knn 4", model="sar sem", gs2sls=True, **PLANE)
    assert "no regressor" in results[0].note and results[1].errorlag and results.warnings[0].startswith("sar: ")
    with pytest.raises(MoransiError, match="could not be fitted"):
        results[0].cov_params()


@pytest.mark.parametrize("name", ["ols", "sar", "sem", "gns"])
def test_robust_errors_against_lee_2004(name):
    frame, w = simulated()
    (result,) = spregress(frame, "out", "u", swm="knn 4", model=name, vce="robust", **PLANE)
    params, x = result.params, np.column_stack([frame.u, *([w @ frame.u] if result.ivarlag else []), np.ones(N)])
    a, b = (np.eye(N) - params.get(lag, 0) * w for lag in ("dvarlag", "errorlag"))
    xb, variance, g = x @ params[: x.shape[1]], params["sigma2"], w @ np.linalg.inv(a)
    e = b @ (a @ frame.out - xb)
    scores = [(b @ column / variance, np.zeros((N, N))) for column in x.T]
    scores += [(b @ g @ xb / variance, b @ g @ np.linalg.inv(b) / variance)] if result.dvarlag else []
    scores += [(np.zeros(N), w @ np.linalg.inv(b) / variance)] if result.errorlag else []
    scores += [(np.zeros(N), np.eye(N) / (2 * variance**2))]

    def of_pairs(function):
        return np.array([[function(*one, *other) for other in scores] for one in scores])

    inverse = np.linalg.inv(of_pairs(lambda l, q, k, r: variance * l @ k + variance**2 * np.trace(q @ (r + r.T))))
    skew = of_pairs(lambda l, q, k, r: l @ r.diagonal() + k @ q.diagonal())
    excess = of_pairs(lambda l, q, k, r: q.diagonal() @ r.diagonal())
    omega = np.mean(e**3) * skew + (np.mean(e**4) - 3 * variance**2) * excess
    np.testing.assert_allclose(result.cov_params(), inverse + inverse @ omega @ inverse, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("spec", ["knn 4", "pow 1"])
def test_robust_errors_from_estimated_traces(spec, monkeypatch):
    frame, options = simulated(500)[0], {"swm": spec, "model": "sac", "vce": "robust", **PLANE}
    (exact,) = spregress(frame, "out", "u m", **options)
    monkeypatch.setattr(quadratic_scores, "MAX_EXACT_PLACES", 0)
    np.testing.assert_allclose(spregress(frame, "out", "u m", **options)[0].bse, exact.bse, rtol=0.02)


def test_predictions_carry_the_index_of_the_frame():
    frame, w = simulated()
    data = frame.set_axis([f"row {at}" for at in range(N)])
    data.loc["extra"] = np.nan
    options = {"swm": "knn 4", "model": "ols sac", "residuals": "e", "predict": "fit", **PLANE}
    results = spregress(data, "out", "u", prediction="naive", **options)
    sac, generated = results[1], results.generated()
    (slope, constant, lam, rho, _), y = sac.params, frame.out.to_numpy()
    xb = slope * frame.u.to_numpy() + constant
    u = y - xb - lam * w @ y
    expected = {"rform": np.linalg.solve(np.eye(N) - lam * w, xb), "xb": xb, "naive": y - u, "residuals": u}
    for kind, values in (expected | {"uncorrelated": u - rho * w @ u}).items():
        np.testing.assert_allclose(sac.predict(kind), np.append(values, np.nan), atol=1e-8)
    assert sac.predict().equals(sac.predict("rform")) and sac.predict().index.equals(data.index)
    assert list(generated) == ["e_ols", "e_sac", "fit_ols", "fit_sac"]
    assert generated.fit_sac.equals(sac.predict("naive")) and generated.e_sac.equals(sac.predict("uncorrelated"))


@pytest.mark.parametrize(("vce", "cov_type"), [(None, "nonrobust"), ("robust", "HC1")])
def test_ols_has_the_covariance_and_likelihood_of_statsmodels(vce, cov_type):
    frame, _ = simulated()
    (result,) = estat(frame, "out", "u i.g", errorlag="knn 4", vce=vce, **PLANE)
    other = smf.ols("out ~ u + C(g)", frame).fit(cov_type=cov_type)
    names = {"Intercept": "_cons"} | {f"C(g)[T.{level}]": f"{level}.g" for level in range(30)}
    expected = other.cov_params().rename(index=names, columns=names).loc[result.params.index, result.params.index]
    np.testing.assert_allclose(result.cov_params(), expected, atol=1e-10)
    np.testing.assert_allclose(result.predict(), other.fittedvalues)
    assert result._fitted.likelihood.value == pytest.approx(other.llf)


def test_the_level_of_the_intervals():
    results = spregress(simulated()[0], "out", "u", dvarlag="knn 4", impact=True, level=90, **PLANE)
    for one in (results[0].dvarlag, results[0].impacts["u"].total):
        assert (one.ci_lower, one.ci_upper) == pytest.approx(stats.norm.interval(0.9, one.b, one.se))
    assert str(results).count("[90% conf.") == 2


@pytest.mark.parametrize("form", ["table", "json", "csv", "markdown", "latex"])
def test_every_format_and_a_pasted_line(form, samples, capsys):
    printed = []
    flags = ["CRIME", "INC", "--swm", "queen", "--model", "sar sdm", "--level", "90", "--vce", "robust"]
    for words in (flags, ["CRIME INC, swm(queen) model(sar sdm) level(90) vce(robust)"]):
        assert run(["spregress", str(samples / "columbus.shp"), *words, "--format", form, "--strict"]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] and "sdm" in printed[0].lower()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "sar"}, "needs weights"),
        ({"swm": "knn 4"}, "goes with model="),
        ({"swm": "knn 4", "model": "sdn"}, "no model 'sdn'"),
        ({"swm": "knn 4", "model": "sar", "errorlag": "knn 4"}, "cannot be combined"),
        ({"dvarlag": "knn 4", "vce": "robust"}, "is for maximum likelihood"),
        ({"dvarlag": "knn 4", "prediction": "xb"}, "Give both"),
        ({"swm": "knn 3 4", "model": "sar", "predict": "fit"}, "sweep"),
        ({"dvarlag": "knn 4", "level": 0.95}, "percentage"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(MoransiError, match=message):
        spregress(simulated()[0], "out", "u", **options, **PLANE)


@pytest.mark.parametrize(
    ("depvar", "options", "message"),
    [
        ("out", {"ml": True, "in_": "1/80"}, "numbers of observations"),
        ("v", {"ml": True}, "different dependent variables"),
        ("out", {}, "no likelihood"),
        ("out", {"ml": True}, "equally many"),
    ],
)
def test_a_likelihood_ratio_that_cannot_be_formed(depvar, options, message):
    frame, _ = simulated()
    (one,) = spregress(frame, "out", "u", ml=True, errorlag="knn 4", **PLANE)
    (other,) = spregress(frame, depvar, "u", dvarlag="knn 4", **options, **PLANE)
    with pytest.raises(MoransiError, match=message):
        likelihood_ratio_test(one._fitted, other._fitted, "", Diagnostics())


def test_the_tests_against_an_error_model_need_rows_of_one_sum():
    frame, options = simulated()[0], {"swm": "idistance", "model": "sem sdm", **PLANE}
    assert "does not nest" in spregress(frame, "out", "u", **options).warnings[0]
    assert not spregress(frame, "out", "u", normalize="row", **options).warnings
    unlisted = spregress(frame, "out", "u", dvarlag="idistance", ivarlag="idistance: u", ml=True, **PLANE)
    assert list(unlisted[0].tests) == ["wald_sar"] and not unlisted.warnings
