import re

import numpy as np
import pandas as pd
import pytest

import moransi_cli
from moransi_cli.api import COMMANDS
from moransi_cli.diagnostics import RunDiagnostics
from moransi_cli.errors import MoransiError
from moransi_cli.report.log import Echo

SP = "use towns\nspset id, coord(x y)\nspmatrix create idistance W, normalize(row)\n"
PISATI = "use towns\nspatwmat using W.dta, name(P) standardize eigenval(E)\n"
PLANE = {"x": "x", "y": "y"}
ROW = "idistance normalize(row)"


def by_python(frame, **options):
    return moransi_cli.spregress(frame, "crime", "income people", **options)[0]


def figures(result):
    estimates = [*result.coefficients.values(), *(result.ivarlag or {}).values(), result.dvarlag, result.errorlag]
    return [number for estimate in estimates if estimate for number in (estimate.b, estimate.se)]


def test_spregress_with_two_matrices_is_the_command(script, towns):
    run = script(
        SP + "spmatrix create idistance M\nsort crime\n"
        "spregress crim inc people, ml dvarlag (W) errorlag(M) ivarlag(W: inc) ivarlag(W: peo) nolog vce(oim)\n"
        "display e(N)"
    )
    expected = by_python(
        towns.frame, ml=True, dvarlag=ROW, errorlag="idistance", ivarlag=f"{ROW}: income people", **PLANE
    )
    assert figures(run.results[0]) == pytest.approx(figures(expected), rel=1e-5)
    assert run.said[-1] == "24"


def test_estat_impact_fills_the_last_model_under_its_old_matrix(script, towns):
    run = script(
        SP + "spregress crime income, gs2sls errorlag(W)\nspregress crime income people, ml dvarlag(W)\n"
        "spmatrix normalize W\nspmatrix drop W\nestat impact income"
    )
    first, last = run.results
    inverse = np.divide(1, towns.d, out=np.zeros_like(towns.d), where=towns.d > 0)
    effects = np.linalg.inv(np.eye(24) - last.dvarlag.b * inverse / inverse.sum(axis=1, keepdims=True))
    effects *= last.coefficients["income"].b
    assert first.impacts is None
    assert list(last.impacts) == ["income"]
    assert last.impacts["income"].direct.b == pytest.approx(effects.trace() / 24)
    assert last.impacts["income"].total.b == pytest.approx(effects.sum() / 24)
    assert run.log.count("Average impacts") == 1


def test_predictions_follow_their_formulas_after_a_sort(script, towns):
    options = {"rform": "", "xb": ", xb", "naive": ", naive", "u": ", residuals", "e": ", ucresiduals"}
    lines = "".join(f"predict double {name}{option}\n" for name, option in options.items())
    run = script(f"{PISATI}spregress crime income, ml dvarlag(P) errorlag(P)\nsort income\n{lines}sort id\nsave after")
    [model], data = run.results, pd.read_stata("after.dta")
    w = towns.w / towns.w.sum(axis=1, keepdims=True)
    xb = model.coefficients["_cons"].b + model.coefficients["income"].b * data.income.to_numpy()
    naive = xb + model.dvarlag.b * w @ data.crime.to_numpy()
    u = data.crime.to_numpy() - naive
    expected = [np.linalg.solve(np.eye(24) - model.dvarlag.b * w, xb), xb, naive, u, u - model.errorlag.b * w @ u]
    np.testing.assert_allclose(data[list(options)].T, expected, atol=1e-9)


@pytest.mark.parametrize(("model", "lag"), [("lag", "dvarlag"), ("error", "errorlag")])
def test_spatreg_is_maximum_likelihood_with_one_lag(script, towns, model, lag):
    run = script(f"{PISATI}spatreg crime income people, weights(P) eigenval(E) model({model}) nolog")
    expected = by_python(towns.frame, ml=True, **{lag: "file W.dta normalize(row)"})
    assert figures(run.results[0]) == pytest.approx(figures(expected))
    assert "eigenval" not in run.notes


def test_options_that_change_no_result_are_accepted(script):
    plain, other, pisati, pisati_other = script(
        f"{SP}spregress crime income i.group, ml dvarlag(W)\nestat impact group\n"
        "spregress crime income i.group, ml dvarlag(W) iterate(50) difficult technique(nr) nofvlabel nolabel\n"
        f"estat impact i.group, vce(delta)\n{PISATI}spatreg crime income, w(P) e(E) m(lag)\n"
        "spatreg crime income, w(P) e(E) m(lag) iter(20) difficult",
        strict=True,
    ).results
    assert list(other.impacts) == ["1.group", "2.group"]
    assert (figures(other), other.impacts) == (figures(plain), plain.impacts)
    assert figures(pisati_other) == figures(pisati)


def test_a_model_without_iterations_is_not_taken_for_the_maximum(script):
    with pytest.raises(MoransiError, match="starting values"):
        script(f"{SP}spregress crime income, ml dvarlag(W) iterate(0)")


@pytest.mark.parametrize(
    "test",
    [
        PISATI + "regress crime income\nspatdiag, weights(P)",
        SP + "regress crime income if id > 103\nestat moran, errorlag(W) lm",
        "use towns\nregress crime income if id > 103\nestat moran, errorlag(knn 4) x(x) y(y) lm",
    ],
)
def test_the_suggested_model_runs_in_the_script(script, test):
    line = re.search(r": (spregress [^.]*\))", script(test).notes)[1]
    tested, model = script(f"{test}\n{line}").results
    assert model.N == tested.N
    assert model.dvarlag or model.errorlag


def test_one_pasted_line_has_no_echo(towns):
    log = []
    line = "spregress crime income people, gs2sls dvarlag(knn 4) x(x) y(y) nolog force"
    output = COMMANDS.run("moransi", "towns.dta", COMMANDS["moransi"].options([line]), RunDiagnostics(), log.append)
    assert figures(output.results[0]) == pytest.approx(figures(by_python(towns.frame, dvarlag="knn 4", **PLANE)))
    assert not any(isinstance(entry, Echo) for entry in log)


def test_by_regress_keeps_the_last_group_and_its_own_singletons(script, towns):
    run = script(
        "use towns\ngenerate level = floor((_n - 1) / 6)\nreplace level = 9 if _n > 22\n"
        "bysort group: reghdfe crime income, absorb(level)\ndisplay e(N)"
    )
    assert [line for line in run.said if line.startswith("->")] == [f"-> group = {group}" for group in range(3)]
    assert run.said[-1] == "6"


def test_matrices_on_different_coordinates_give_no_model(script):
    text = SP + "spset, modify coord(income people)\nspmatrix create idistance M\n"
    with pytest.raises(MoransiError, match="M rests on other places"):
        script(text + "spregress crime income, ml dvarlag(W) errorlag(M)", strict=True)


@pytest.mark.parametrize("option", ["vce(bootstrap)", "impower(3)", "dvarlag(M)"])
def test_options_that_cannot_be_honored_give_no_model(script, option):
    with pytest.raises(MoransiError, match=option.partition("(")[0]):
        script(f"{SP}spmatrix create idistance M\nspregress crime income, ml dvarlag(W) {option}", strict=True)


def test_the_log_says_which_table_is_not_written(script):
    run = script(SP + "spregress crime income, ml dvarlag(W)\noutreg2 using table.rtf\nlincom income")
    assert run.said[-2:] == ["(skipped; table.rtf is not written)", "(skipped)"]
