"""Stored models and the tests after a fit, against dense formulas and fits of the restricted models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import moransi_cli
from moransi_cli.commands.regression import ols
from moransi_cli.commands.spregress import analysis
from moransi_cli.errors import MoransiError

SP = "use towns\nspset id, coord(x y)\nspmatrix create idistance W, normalize(row)\n"
LAG = "spregress crime income people, ml dvarlag(W)"
DURBIN = f"{LAG} ivarlag(W: income people)"
SKIPPED = "xtreg crime income"


def shown(script, text, *expressions):
    """The values of the expressions after the statements."""
    run = script(text + "\ndisplay " + ' " " '.join(f"%24.16e {expression}" for expression in expressions))
    return list(map(float, run.said[-1].split()))


def count_calls(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(1) or function(*arguments))
    return calls


def test_a_model_with_impacts_and_predictions_is_fitted_once(script, towns, monkeypatch):
    fits = count_calls(monkeypatch, analysis, "estimate")
    text = "estat impact\npredict double a\npredict double b, xb\nsort people\npredict double c, ucr\nestat impact inc"
    run = script(f"{SP}{DURBIN} errorlag(W)\n{text}\nsort id\nsave after")
    assert len(fits) == 1
    w = "idistance normalize(row)"
    lags = {"dvarlag": w, "errorlag": w, "ivarlag": f"{w}: income people"}
    [command] = moransi_cli.spregress(towns.frame, "crime", "income people", ml=True, impact=True, x="x", y="y", **lags)
    saved = pd.read_stata("after.dta")
    for name, kind in {"a": "rform", "b": "xb", "c": "uncorrelated"}.items():
        assert saved[name].to_numpy() == pytest.approx(command.predict(kind).to_numpy(), rel=1e-6)
    assert run.results[0].impacts["people"].total.se == pytest.approx(command.impacts["people"].total.se, rel=1e-6)


def test_impacts_of_many_places_need_no_workers_of_the_fit(script):
    random = np.random.default_rng(1)
    pd.DataFrame(random.normal(size=(4100, 4)), columns=list("xyab")).to_stata("many.dta")
    late = script("use many\nspregress a b, ml dvarlag(knn 3) x(x) y(y)\nestat impact").results[0]
    [at_once] = moransi_cli.spregress("many.dta", "a", "b", ml=True, dvarlag="knn 3", x="x", y="y", impact=True)
    assert late.impacts == at_once.impacts


def test_the_results_of_a_script_hold_no_weights_and_can_be_pickled(script):
    results = script(f"{SP}{DURBIN}\nestat impact\ntest income\nregress crime x\nestat moran, errorlag(W)").results
    assert results[0]._fitted.weights is None
    copies = pickle.loads(pickle.dumps(results))
    assert copies == results
    assert copies[0].params.equals(results[0].params)


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        ("regress crime income [aw=people], robust", {"aweight": "people", "vce": "robust"}),
        ("areg crime income, absorb(group half)", {"absorb": "group half"}),
    ],
)
def test_a_regression_is_not_fitted_again_for_its_tests(script, towns, monkeypatch, model, keywords):
    frame = towns.frame.assign(half=np.arange(24) // 12)
    [command] = moransi_cli.estat(frame, "crime", "income", errorlag="knn 3", x="x", y="y", lm=True, **keywords)
    fits = count_calls(monkeypatch, ols, "least_squares")
    test = "estat moran, errorlag(knn 3) x(x) y(y) lm"
    [result] = script(f"use towns\ngenerate half = _n > 12\n{model}\nsort people\n{test}").results
    # After weights, the unweighted residuals are tested too.
    assert len(fits) == 1 + ("aweight" in keywords)
    for key in ("I", "EI", "seI", "z_robust"):
        assert getattr(result.errorlags[0], key) == pytest.approx(getattr(command.errorlags[0], key))
    assert result.errorlags[0].lm.robust_lag.chi2 == pytest.approx(command.errorlags[0].lm.robust_lag.chi2)
    assert result.predict("residuals").sum() == pytest.approx(command.predict("residuals").sum(), abs=1e-9)


def test_the_test_of_the_residuals_keeps_the_regressors_that_a_pattern_matched(script):
    text = "use towns\nregress crime in*\npredict index\nestat moran, errorlag(knn 3) x(x) y(y)"
    assert list(script(text).results[0].coefficients) == ["income", "_cons"]


def test_level_and_robust_errors_are_passed_on(script):
    run = script(f"{SP}{LAG} level(90) vce(r)\nestat impact, level(80)\nset level 99\n{LAG}", strict=True)
    first, second = run.results
    assert (first.level, first.vce, second.level) == (90, "robust", 99)
    for estimate, level in ((first.dvarlag, 0.9), (first.impacts["income"].total, 0.8), (second.dvarlag, 0.99)):
        assert (estimate.ci_lower, estimate.ci_upper) == pytest.approx(
            stats.norm.interval(level, estimate.b, estimate.se)
        )


def test_a_list_of_models_takes_a_matrix_and_adds_its_predictions(script):
    text = f"{SP}spregress crime income people, model(sar sdm) swm(W) durbin(inc) predict(p)\n{LAG}\npredict double q"
    run = script(text + "\nassert abs(p_sar - q) < 1e-9 & p_sdm != q")
    assert list(run.results[1].ivarlag) == ["income"]


@pytest.mark.parametrize(
    ("hypothesis", "rows"),
    [
        ("test [W]income [W]people", [{"ivarlag.income": 1}, {"ivarlag.people": 1}]),
        ("test [W]: inc peo", [{"ivarlag.income": 1}, {"ivarlag.people": 1}]),
        ("test [W]income = [W]people = 0", [{"ivarlag.income": 1}, {"ivarlag.people": 1}]),
        ("test [W]income, notest\ntest [#2]people, accum", [{"ivarlag.income": 1}, {"ivarlag.people": 1}]),
        ("test [W]", [{"ivarlag.income": 1}, {"ivarlag.people": 1}, {"dvarlag": 1}]),
        ("test [crime]", [{"income": 1}, {"people": 1}]),
        ("test income", [{"income": 1}, {"ivarlag.income": 1}]),
        ("testparm inc*", [{"income": 1}, {"ivarlag.income": 1}]),
        ("testparm income people, equal eq(crime)", [{"income": 1, "people": -1}]),
        ("test income = 0", [{"income": 1}]),
        ("test _b[income]", [{"income": 1}]),
        ("test [crime = W]: people", [{"people": 1, "ivarlag.people": -1}]),
        ("test (_b[W:crime] == .5) ([W]_b[people])", [{"dvarlag": 1, 1: -0.5}, {"ivarlag.people": 1}]),
        ("scalar k = 3\ntest 2*(income - 1) = k*people/4", [{"income": 2, "people": -0.75, 1: -2}]),
        ("test (income = 0) (2*income = 1) (people = 0)", [{"income": 1}, {"people": 1}]),
    ],
)
def test_a_wald_test_is_the_quadratic_form(script, hypothesis, rows):
    [result] = script(f"{SP}{DURBIN}\n{hypothesis}").results
    r = np.array([[row.get(name, 0) for name in result.params.index] for row in rows])
    difference = r @ result.params + [row.get(1, 0) for row in rows]
    chi2 = difference @ np.linalg.solve(r @ result.cov_params().to_numpy() @ r.T, difference)
    test = result.tests["test1"]
    assert (test.chi2, test.df, test.p) == pytest.approx((chi2, len(rows), stats.chi2.sf(chi2, len(rows))), rel=1e-7)


def test_a_nonlinear_test_has_the_exact_derivatives(script):
    common_factor = " ".join(f"([W]{x} = -[W]crime*[crime]{x})" for x in ("income", "people"))
    [result] = script(f"{SP}{DURBIN}\ntestnl {common_factor}\ntestnl exp(_b[income]) = 2").results
    assert result.tests["test1"].chi2 == pytest.approx(result.tests["wald_sem"].chi2, rel=1e-8)
    b, se = result.params["income"], result.bse["income"]
    assert result.tests["test2"].chi2 == pytest.approx(((np.exp(b) - 2) / (np.exp(b) * se)) ** 2, rel=1e-8)


@pytest.mark.parametrize("hypothesis", ["test 1.group 2.group", "testparm i.group", "test 0.group = 1.group = 2.group"])
def test_after_a_regression_the_test_is_the_f_test_of_the_restricted_fit(script, towns, hypothesis):
    frame = towns.frame
    small = np.column_stack([np.ones(24), frame.income])
    rss = [
        np.linalg.lstsq(x, frame.crime, rcond=None)[1][0]
        for x in (small, np.c_[small, frame.group == 1, frame.group == 2])
    ]
    f = (rss[0] - rss[1]) / 2 / (rss[1] / 20)
    text = f"use towns\nregress crime income i.group\n{hypothesis}"
    assert shown(script, text, "r(F)", "r(df)", "r(df_r)", "r(p)") == pytest.approx([f, 2, 20, stats.f.sf(f, 2, 20)])


def test_a_test_of_an_omitted_regressor_gives_a_warning_and_no_number(script):
    run = script("use towns\ngenerate twice = 2 * income\nregress crime income twice\ntest twice\ndisplay r(p)")
    assert "omitted" in run.warnings[0]
    assert run.said[-1] == "."


def test_likelihood_ratios_and_hausman_go_under_the_last_model(script):
    text = f"{SP}eststo ols: regress crime income people\neststo: {LAG}\n{DURBIN}\n"
    text += "lrtest est2\nlrtest ols .\nlrtest . est2, df(5)\nhausman . est2\nestimates restore est2\ntest [W]crime"
    lag, durbin = script(text).results
    tests = durbin.tests
    [ll] = shown(script, "use towns\nregress crime income people", "e(ll)")
    assert (tests["test1"].chi2, tests["test1"].df) == pytest.approx((2 * (durbin.ll - lag.ll), 2))
    assert (tests["test2"].chi2, tests["test2"].df) == pytest.approx((2 * (durbin.ll - ll), 3))
    assert tests["test3"].p == pytest.approx(stats.chi2.sf(tests["test1"].chi2, 5))
    both = ["income", "people"]
    difference = (durbin.params - lag.params)[both]
    covariance = (durbin.cov_params() - lag.cov_params()).loc[both, both]
    assert tests["test4"].chi2 == pytest.approx(difference @ np.linalg.solve(covariance, difference))
    assert tests["test5"].chi2 == pytest.approx(lag.dvarlag.z**2)
    assert "est2" in tests["test5"].hypothesis
    assert lag.tests is None


def test_coefficients_have_the_names_of_their_statement(script):
    [result] = script(SP + DURBIN).results
    names = ("_b[people]", "_b[W:people]", "_se[W:crime]", "_b[/var(e.crime)]")
    expected = [result.params["people"], result.params["ivarlag.people"], result.bse["dvarlag"], result.sigma2.b]
    assert shown(script, SP + DURBIN, *names) == pytest.approx(expected)
    assert shown(script, SP + DURBIN, "[W]people", "[#2]_se[crime]") == pytest.approx(expected[1:3])
    pisati = "use towns\nspatwmat using W, name(P) s\nspatreg crime income, w(P) model(lag)"
    assert shown(script, pisati, "_b[rho:_cons]") == pytest.approx([script(pisati).results[0].dvarlag.b])


def test_information_criteria_count_the_variance_in_ols_too(script):
    text = f"{SP}regress crime income people\nestimates store ols\n{LAG}\nestimates store lag\nestimates stats _all"
    run = script(text)
    [ll] = shown(script, "use towns\nregress crime income people", "e(ll)")
    rows = {line.split()[0]: list(map(float, line.split()[2:])) for line in run.log.splitlines()[-4:-2]}
    assert rows["ols"] == pytest.approx([24, ll, 4, -2 * ll + 8, -2 * ll + 4 * np.log(24)], rel=1e-6)
    assert rows["lag"][3:] == pytest.approx([run.results[0].aic, run.results[0].bic], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("test incme", "no coefficient 'incme'. Did you mean 'income'"),
        ("test [Wx]income", "no equation 'Wx'. Its equations are crime, W"),
        ("test [W]income = 1", r"no coefficient '\[W\]income'"),
        ("testnl ln(-abs(income)) = 0", "has no value"),
        ("lrtest a b", "No model is stored as 'b'"),
        ("lrtest a", "same model"),
        ("estimates drop a\nestimates restore a", "No model is stored as 'a'"),
        ("regress people income\nlrtest a", "different dependent variables"),
        ("regress crime income if group\nlrtest a", "numbers of observations"),
        ("spregress crime income, gs2sls dvarlag(W)\nlrtest a", "no likelihood"),
        ("spregress crime income, gs2sls dvarlag(W)\nestat ic", "no likelihood"),
    ],
)
def test_a_test_that_cannot_be_made_is_an_error(script, text, message):
    with pytest.raises(MoransiError, match=message):
        script(f"{SP}eststo a: {LAG}\n{text}")


@pytest.mark.parametrize(
    "text",
    [
        f"{SKIPPED}\ntest income",
        f"{SKIPPED}\nestimates store a\n{DURBIN}\nlrtest a",
        f"eststo a: {SKIPPED}\n{DURBIN}\nhausman a",
        f"eststo a: {LAG} fancy\n{DURBIN}\nlrtest a",
        f"{SKIPPED}\neststo b\nestimates restore a\nestimates restore b\ntest income",
        f"xi: eststo a: regress crime i.group\n{DURBIN}\nlrtest a",
        f"by group: eststo a: regress crime\n{DURBIN}\nlrtest a",
        f"ttest x = 1\nif r(p) < 1 {{\nestimates store a\n}}\n{DURBIN}\nlrtest a",
        f"ttest x = 1\nlocal n = r(N)\nestimates store a`n'\n{DURBIN}\nlrtest a",
        f"capture spregress crime absent, ml dvarlag(W)\nestimates store a\n{DURBIN}\nlrtest a",
        f"preserve\nmystery a\nrestore\n{DURBIN}\nlrtest a",
        f"margins, post\nestimates store a\n{DURBIN}\nlrtest a",
        "test income, mtest\ntest people, accumulate",
    ],
)
def test_a_model_that_a_skipped_statement_may_have_replaced_is_not_tested(script, text):
    run = script(f"{SP}eststo a: {LAG}\n{text}")
    assert not any("test1" in (result.tests or {}) for result in run.results)
    assert "is skipped, because" in run.said[-1]


def test_a_stored_model_outlives_its_data_and_later_skips(script):
    text = f"{SP}eststo a: {LAG}\neststo b: {DURBIN}\n{SKIPPED}\nreplace crime = 0\nclear\nlrtest a b"
    lag, durbin = script(text).results
    assert durbin.tests["test1"].chi2 == pytest.approx(2 * (durbin.ll - lag.ll))


def test_pasted_statements_are_tested_too(towns):
    [result] = moransi_cli.moransi(towns.frame, "spregress crime income, ml dvarlag(knn 3) x(x) y(y); test [W]crime")
    assert result.tests["test1"].chi2 == pytest.approx(result.dvarlag.z**2)


def test_eststo_never_gives_a_number_twice_and_drops_by_name(script):
    models = "eststo: regress crime income\neststo: regress crime people\neststo: regress crime x\n"
    text = f"use towns\n{models}eststo drop 1\neststo drop 2\neststo, prefix(m): regress crime y\neststo: regress x y\n"
    run = script(f"{text}estimates restore est3\ndisplay _b[x] < .\neststo clear\neststo")
    assert [line.split()[0] for line in run.said if "stored" in line] == [
        f"({name}" for name in ("est1", "est2", "est3", "m4", "est5", "est1")
    ]
    assert run.said[-2] == "1"


def test_storing_one_of_several_models_is_noted(script):
    assert (
        "only the last of them is stored" in script(f"{SP}spregress crime income, swm(W) model(sar sem)\neststo").notes
    )


@pytest.mark.parametrize("model", [LAG, "regress crime income people"])
def test_a_statement_without_variables_shows_the_model_again(script, model):
    once, again = (script(f"{SP}{model}\n{text}test income") for text in ("", f"{model.split()[0]}, coeflegend\n"))
    assert again.results == once.results
    assert again.log.count("_cons") == 2 * once.log.count("_cons") > 0
    assert again.log[-100:] == once.log[-100:]


@pytest.mark.parametrize(
    ("smaller", "larger", "warning", "note"),
    [
        ("income, ml errorlag(W)", "income x, ml dvarlag(W)", "it has a lag of the error", ""),
        ("income, ml dvarlag(M)", "income x, ml dvarlag(W)", "a lag of y under other weights", ""),
        ("income x, ml errorlag(W)", "income x, ml dvarlag(W) ivarlag(W: x)", "it has a lag of the error", ""),
        ("people, ml dvarlag(W)", "income x, ml dvarlag(W)", "", "only a has people"),
        ("income, ml errorlag(W)", "income, ml dvarlag(W) ivarlag(W: income)", "", ""),
        ("income, ml dvarlag(W)", "income x, ml dvarlag(W) errorlag(M)", "", ""),
    ],
)
def test_lrtest_says_when_the_models_are_not_nested(script, smaller, larger, warning, note):
    models = f"eststo a: spregress crime {smaller}\neststo b: spregress crime {larger}"
    run = script(f"{SP}spmatrix create idistance M\n{models}\nlrtest a b")
    warnings = " ".join(run.warnings)
    assert warning in warnings if warning else "not nested" not in warnings
    assert note in run.notes if note else "special case" not in run.notes


def test_a_test_after_by_says_that_it_is_of_the_last_group(script):
    assert "only the last of them is tested" in script(f"{SP}by group: {LAG} force\ntest income").notes


def test_the_reason_to_skip_a_model_is_plain_text(script):
    run = script(f"{SP}{LAG}\n{LAG} constraints(1)")
    assert "? The page Coming from Stata lists them. If" in run.warnings[0]
    assert run.results[1].note.isascii()


@pytest.mark.parametrize("hypothesis", ["income = 0 & people = 0", "income > 0", "income = 0 | people = 0"])
def test_a_hypothesis_with_a_logical_operator_is_not_tested(script, hypothesis):
    run = script(f"{SP}{LAG}\ntest {hypothesis}")
    assert "is no equality" in run.log
    assert not run.results[0].tests
