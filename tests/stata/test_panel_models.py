"""`spxtregress`, `xsmle` and `spbalance`, against the command with the same matrix."""

import numpy as np
import pandas as pd
import pytest

import moransi_cli
from moransi_cli.errors import MoransiError

PANEL = "use panel, clear\nxtset id year\n"
PISATI = PANEL + "spatwmat using W, name(W) standardize\n"
SP = PANEL + "spset id, coord(x y)\nspmatrix create idistance W if year == 2002, normalize(row)\n"


@pytest.fixture
def panel(towns):
    """panel.dta has the towns in five years, in no order."""
    random = np.random.default_rng(3)
    frame = towns.frame[["id", "x", "y", "group"]].merge(pd.DataFrame({"year": range(2001, 2006)}), how="cross")
    a, b, e = random.normal(size=(3, 24, 5))
    w = towns.w / towns.w.sum(axis=1, keepdims=True)
    out = np.linalg.solve(np.eye(24) - 0.4 * w, a - b + e + 2 * random.normal(size=(24, 1)))
    frame = frame.assign(a=a.ravel(), b=b.ravel(), out=out.ravel())
    frame.sample(frac=1, random_state=1).to_stata("panel.dta", write_index=False)
    return frame


@pytest.fixture
def command(panel, towns):
    """The command's result, under a matrix in ascending order of the ID."""

    def run(model="sar", w=None, frame=panel, **options):
        w = towns.w / towns.w.sum(axis=1, keepdims=True) if w is None else w
        ids = frame.id.unique()
        weights = pd.DataFrame(w, ids, ids)
        keywords = {"panel": "id", "time": "year", "swm": weights, "model": model, "normalize": "none", **options}
        return moransi_cli.spxtregress(frame, "out", "a b", **keywords)[0]

    return run


def assert_same(result, expected):
    assert list(result.params.index) == list(expected.params.index)
    assert [*result.params, *result.bse, result.ll] == pytest.approx(
        [*expected.params, *expected.bse, expected.ll], rel=1e-5
    )


def inverse_distances(towns):
    w = 1 / (towns.d + np.diag(np.full(24, np.inf)))
    return w / w.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("options", "model", "keywords"),
    [
        ("wmat(W)", "sar", {"re": True}),
        ("wmat(W) re type(both) r nsim(9)", "sar", {"re": True}),
        (
            "wmat (W) mod(sdm) durbin(a) fe type(both) robust",
            "sdm",
            {"effects": "both", "durbin": "a", "vce": "robust"},
        ),
        ("emat(W) model(sem) fe type(time) cluster(id)", "sem", {"effects": "time", "vce": "robust"}),
        ("wmat(W) emat(W) model(sac) fe type(ind, leeyu)", "sac", {"likelihood": "transformed"}),
        ("wmat(W) fe leeyu", "sar", {}),
        ("wmat(W) fe type(both, leeyu)", "sar", {"likelihood": "transformed"}),
        ("wmat(W) fe type(both) likelihood(transformed)", "sar", {"effects": "both", "likelihood": "transformed"}),
        ("wmat(W) model(sdm) fe dlag(3)", "sdm", {"dlag": 3}),
    ],
)
def test_xsmle_is_the_command_with_the_direct_likelihood(script, command, options, model, keywords):
    [result] = script(f"{PISATI}sort a\nxsmle out a b, {options}").results
    assert_same(result, command(model, **{"likelihood": "direct", **keywords}))


@pytest.mark.parametrize(
    "matrix",
    [
        "use towns\nspatwmat, name(W) x(x) y(y) band(0 4) binary standardize",
        "use W\ngenerate n = 50 + _n\nspmat dta W v*, id(n) normalize(row)",
        "spwmatrix import using W, wname(W) dta rowstand conn",
    ],
)
def test_xsmle_takes_the_rows_of_any_matrix_in_ascending_order_of_the_id(script, command, matrix):
    [result] = script(f"{matrix}\n{PANEL}xsmle out a b, wmat(W)", strict=True).results
    assert_same(result, command(re=True))


@pytest.mark.parametrize("matrix", ["spmat idistance W x y, id(id)", "spatwmat, name(W) x(x) y(y) band(0 4)"])
def test_a_matrix_in_another_order_gets_a_warning(script, panel, matrix):
    assert (
        "ascending order of id, but" in script(f"use towns\nsort x\n{matrix}\n{PANEL}xsmle out a, wmat(W)").warnings[0]
    )


def test_xsmle_prints_and_takes_its_own_names(script, panel):
    text = "xsmle out a b, wmat(W) model(sdm) effects\ntest [Wx]a [Wx]b\ntest a\n"
    run = script(f"{PISATI}{text}display _b[Spatial:rho], _b[LR_Total:b], _b[lgt_theta], _se[lgt_theta], e(sigma_a)")
    [result] = run.results
    assert result.tests["test1"].chi2 == pytest.approx(result.tests["wald_sar"].chi2)
    assert result.tests["test2"].df == 2

    def logit(sigma_u, sigma2):
        theta = (1 + 5 * sigma_u**2 / sigma2) ** -0.5
        return np.log(theta / (1 - theta))

    at = result.params[["sigma_u", "sigma2"]]
    slopes = np.array([logit(*at + step) - logit(*at - step) for step in 1e-6 * np.eye(2)]) / 2e-6
    se = np.sqrt(slopes @ result.cov_params().loc[at.index, at.index] @ slopes)
    expected = [result.dvarlag.b, result.impacts["b"].total.b, logit(*at), se, result.sigma_u.b]
    assert list(map(float, run.said[-1].split())) == pytest.approx(expected, rel=1e-6)
    assert all(f"{name} |" in run.log for name in ("Main:", "Wx:", "Spatial:", " rho", "sigma2_e", "LR_Indirect:"))


def test_the_way_out_of_the_biased_likelihood_can_be_followed(script, panel):
    start = f"use towns\nspatwmat, name(W) x(x) y(y) band(0 99) standardize\n{PANEL}xsmle out a b, wmat(W) fe"
    [warning] = script(f"{start} type(both)").warnings
    assert "Use fe with type(both) and likelihood(transformed)." in warning
    [result] = script(f"{start} type(both) likelihood(transformed)", strict=True).results
    assert f" and {result.dvarlag.b:.4g} " in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("xsmle out a, wmat(W) model(sem)", r"in emat\(\)"),
        ("xsmle out a, wmat(V)", "no matrix 'V'"),
        ("xsmle out a if id > 100, wmat(W)", "24 x 24, but id has 23 places"),
        ("drop in 7\nxsmle out a, wmat(W)", "no row for id 103 in 2002.*spbalance"),
        ("xtset, clear\nxsmle out a, wmat(W)", "xtset"),
        ("xsmle out a, wmat(W) dlag(1)", "needs fe"),
        ("xsmle out a, wmat(W) vce(cluster group)", "clustered only by id"),
        ("xsmle out a, wmat(W) vce(dkraay 2)", "not supported"),
        ("xsmle out a, wmat(W) constraints(1)", "not supported"),
    ],
)
def test_what_xsmle_cannot_fit_gives_no_number(script, panel, text, message):
    with pytest.raises(MoransiError, match=message):
        script(PISATI + text)


def test_spxtregress_matches_its_matrix_by_id_and_goes_on_to_impacts_and_predictions(script, command, towns):
    start = f"use towns\nsort x\nspset id, coord(x y)\nspmatrix create idistance W, normalize(row)\n{PANEL}sort a\n"
    text = "spxtregress out a b, fe dvarlag(W) ivarlag(W: a b) nolog\nestat impact\npredict double p\nxtset\nsave after"
    [result] = script(start + text, strict=True).results
    expected = command("sdm", inverse_distances(towns), impact=True)
    assert_same(result, expected)
    assert result.impacts["a"].indirect.se == pytest.approx(expected.impacts["a"].indirect.se, rel=1e-5)
    assert pd.read_stata("after.dta").p.to_numpy() == pytest.approx(expected.predict().to_numpy(), rel=1e-5)


def test_spbalance_drops_places_and_force_cuts_the_matrix(script, command, towns, panel):
    text = (
        "drop in 3\nspbalance\nassert !r(balanced)\nspbalance, balance\nspxtregress out a b, re sarpanel err(W) force"
    )
    [result] = script(SP + text, strict=True).results
    rest = panel[panel.id > 100]
    assert_same(result, command("sem", inverse_distances(towns)[1:, 1:], rest, re=True, sarpanel=True))


def test_a_period_without_values_is_left_out(script, command, towns, panel):
    run = script(f"{SP}replace a = . if year == 2001\nspxtregress out a b, fe dvarlag(W)", strict=True)
    assert_same(run.results[0], command("sar", inverse_distances(towns), panel[panel.year > 2001]))
    assert "1 value of year" in run.notes


def test_a_panel_takes_the_shapes_of_its_matrix(script, case_data):
    columbus = f'use "{case_data}/spdata/columbus.shp", clear\nspset POLYID\n'
    script(f"{columbus}keep POLYID CRIME INC\nsave places")
    places = pd.read_stata("places.dta")
    noise = np.random.default_rng(2).normal(size=(2, 49))
    years = [places.assign(year=t, CRIME=places.CRIME + noise[t], INC=places.INC + noise[t] ** 2) for t in (0, 1)]
    pd.concat(years).to_stata("long.dta", write_index=False)
    text = f"{columbus}spmatrix create contiguity W, norm(row)\nuse long, clear\nxtset POLYID year\n"
    by_id, in_order = script(f"{text}spxtregress CRIME INC, re dvarlag(W)\nxsmle CRIME INC, wmat(W)").results
    keywords = {"panel": "POLYID", "time": "year", "re": True, "shape": case_data / "spdata/columbus.shp"}
    [expected] = moransi_cli.spxtregress("long.dta", "CRIME", "INC", dvarlag="queen", shape_id="POLYID", **keywords)
    assert_same(by_id, expected)
    assert_same(in_order, expected)


def test_a_pasted_line_takes_the_options_of_stata(panel, command, towns):
    line = "spxtregress out a b, re dvarlag(idistance normalize(row)) panel(id) time(year) x(x) y(y) nolog vce(oim)"
    assert_same(moransi_cli.moransi(panel, line)[0], command("sar", inverse_distances(towns), re=True))


def test_hausman_compares_the_equations_that_it_is_given(script, panel):
    text = "eststo fe: xsmle out a b, wmat(W) mod(sdm) fe\neststo re: xsmle out a b, wmat(W) mod(sdm)\n"
    fixed, random = script(f"{PISATI}{text}hausman fe re, eq(1:1 2:2 3:3)").results
    names = ["a", "b", "ivarlag.a", "ivarlag.b", "dvarlag"]
    difference = (fixed.params - random.params)[names]
    covariance = (fixed.cov_params() - random.cov_params()).loc[names, names]
    assert random.tests["test1"].chi2 == pytest.approx(difference @ np.linalg.solve(covariance, difference))


def test_advice_to_normalize_points_to_the_statement_that_made_the_matrix(script, panel):
    run = script(SP.replace(", normalize(row)", "") + "spxtregress out a b, fe effects(both) dvarlag(W)")
    assert "normalize(row) of spmatrix" in run.warnings[0]


def test_balance_cuts_a_matrix_as_force_does(script, command, towns, panel):
    [result] = script(f"{SP}replace a = . in 3\nspxtregress out a b, fe dvarlag(W) balance", strict=True).results
    assert_same(result, command("sar", inverse_distances(towns)[1:, 1:], panel[panel.id > 100]))


def test_xsmle_with_random_effects_says_nothing_of_the_likelihood_and_shows_its_model_again(script, panel):
    run = script(f"{PISATI}xsmle out a b, wmat(W)\nxsmle", strict=True)
    assert "likelihood" not in run.notes
    assert (len(run.results), run.log.count("lgt_theta")) == (1, 2)


def test_predictions_after_xsmle_hold_the_fixed_effects(script, towns, panel):
    options = {"rf": "", "na": "naive", "xb": "xb", "ef": "a", "bare": "noie", "bare_xb": "noie xb"}
    predictions = "".join(f"predict double {name}, {option}\n" for name, option in options.items())
    text = f"{PISATI}sort b\nxsmle out a b, wmat(W) fe model(sdm) durbin(a)\nsort a\n{predictions}xtset\nsave after"
    [result] = script(text, strict=True).results
    w, lam = towns.w / towns.w.sum(axis=1, keepdims=True), result.dvarlag.b
    y, a, b = (panel[name].to_numpy().reshape(24, 5) for name in ("out", "a", "b"))
    xb = result.coefficients["a"].b * a + result.coefficients["b"].b * b + result.ivarlag["a"].b * w @ a
    effects = (y - lam * w @ y - xb).mean(axis=1, keepdims=True) + 0 * y
    inverse = np.linalg.inv(np.eye(24) - lam * w)
    expected = [inverse @ (xb + effects), lam * w @ y + xb + effects, xb + effects, effects, inverse @ xb, xb]
    saved = pd.read_stata("after.dta")
    for name, values in zip(options, expected, strict=True):
        assert saved[name].to_numpy() == pytest.approx(values.ravel(), abs=1e-7)


@pytest.mark.parametrize("options", ["re", "fe type(both)", "fe dlag(1)"])
def test_other_effects_of_xsmle_are_not_predicted(script, panel, options):
    assert "predict is skipped" in script(f"{PISATI}xsmle out a b, wmat(W) {options}\npredict p").log


def test_lrtest_notes_that_time_effects_are_not_nested_in_individual_ones(script, panel):
    models = "".join(f"eststo {kind}: xsmle out a b, wmat(W) fe type({kind})\n" for kind in ("ind", "time", "both"))
    assert "special case" not in script(f"{PISATI}{models}lrtest both ind").notes
    assert "only time has time effects" in script(f"{PISATI}{models}lrtest ind time").notes
