"""Rates, bivariate I, local c, joins and G through the commands: against dense formulas, spdep and esda."""

import json
from itertools import permutations

import dense
import numpy as np
import pytest

from moransi_cli import MoransiError, UsageError, correlogram, getisord, moransi
from moransi_cli.cli.main import run

PLANE = {"x": "x", "y": "y"}
SPECS = ["knn 4", "pow 1", "idistance"]


@pytest.fixture
def frame():
    frame = dense.places("plane", 60)
    people = (1000 * frame.m).round() + 1
    cases = np.random.default_rng(1).poisson(people * frame.v / 500).astype(float)
    return frame.assign(people=people, cases=cases, high=1.0 * (frame.v > 10), part=[1, 2] * 30)


def matrix(frame, spec):
    return dense.weights(dense.distances(frame), spec, normalize="spectral" if spec == "idistance" else "row")


def unit(y):
    return np.asarray((y - y.mean()) / y.std(ddof=0))


def column(results, prefix):
    (values,) = results.generated().filter(regex=f"^{prefix}_").to_numpy().T
    return values


def test_figures_of_spdep_and_esda(samples):
    columbus, weights = samples / "columbus.shp", {"swm": f"file {samples / 'columbus.gal'}", "id": "POLYID"}
    (bivariate,) = moransi(columbus, "CRIME", against="INC", normalize="row", **weights)
    assert pytest.approx(-0.42326974001743617) == bivariate.I
    (spots,) = getisord(columbus, "CRIME", global_=True, exclude_self=True, list="all", **weights)
    assert pytest.approx((0.122724245379256, 0.0977891156462585, 0.00581719138284396)) == (spots.G, spots.EG, spots.seG)
    assert [spots.places[k].z for k in (0, 16)] == pytest.approx([-0.937807651035261, -1.79883361266012])
    joins = moransi(columbus, "CP", joins=True, **weights)[0].joins
    assert [joins[kind].n for kind in ("00", "11", "01")] == [37, 53, 25]
    assert [joins[kind].se for kind in joins] == pytest.approx([4.317227717524025, 4.2009996227911275, 5.103039415952])


def test_spdeps_rate_index(case_data):
    (result,) = moransi(case_data / "spdata/sids.shp", "SID74", rate="BIR74", swm="queen")
    assert (result.rate, result.I) == ("BIR74", pytest.approx(0.248746214263511))


@pytest.mark.parametrize("spec", SPECS)
def test_rates_by_group_with_a_missing_population(frame, spec):
    frame.loc[4, "people"] = np.nan
    results = moransi(frame, "cases", rate="people", swm=spec, by="part", generate=True, **PLANE)
    for result, (_, part) in zip(results, frame.dropna().groupby("part"), strict=True):
        b = part.cases.sum() / part.people.sum()
        a = np.average((part.cases / part.people - b) ** 2, weights=part.people) - b / part.people.mean()
        index = (part.cases / part.people - b) / np.sqrt(max(a, 0) + b / part.people)
        wanted = dense.moran(index, matrix(part, spec))
        assert (result.N, result.I, result.seI) == pytest.approx((len(part), wanted["I"], wanted["seI"]))
        np.testing.assert_allclose(column(results, "ebindex")[part.index], index)


@pytest.mark.parametrize("name", ["cases", "v"])
def test_rates_in_place_of_counts_get_a_note(frame, name):
    notes = moransi(frame, name, rate="people", swm="knn 4", **PLANE).notes
    assert any("rates already" in note for note in notes) == (name == "v")


def test_a_large_city_is_no_outlier_among_rates(frame):
    frame.loc[0, ["cases", "people"]] = 200_000, 10_000_000
    assert "Row 1" in moransi(frame, "cases", swm="knn 4", **PLANE).warnings[0]
    assert moransi(frame, "cases", rate="people", swm="knn 4", **PLANE).warnings == ()


@pytest.mark.parametrize("spec", SPECS)
def test_bivariate_moran_of_several_variables(frame, spec):
    w, b = matrix(frame, spec), unit(frame.m)
    for result in moransi(frame, "v u", against="m", swm=spec, list="all", **PLANE):
        a = unit(frame[result.varname])
        wanted = a @ w @ b / w.sum(), 0, 60 / w.sum() * (w.T @ a).std() / 59**0.5
        assert pytest.approx(wanted) == (result.I, result.EI, result.seI)
        assert [place.i for place in result.places] == pytest.approx(a * (w @ b))


@pytest.mark.parametrize("spec", SPECS)
def test_local_geary(frame, spec):
    results = moransi(frame, "v", swm=spec, local_geary=True, generate=True, alternative="greater", **PLANE)
    w, z = matrix(frame, spec), unit(frame.v)
    c = (w * (z[:, None] - z) ** 2).sum(axis=1)
    np.testing.assert_allclose(column(results, "lgeary_c"), c)
    alike = c < 120 / 59 * w.sum(axis=1)
    assert ((column(results, "lgeary_p") < 0.5) == alike).all()
    assert ((column(results, "lgeary_cat") != "Unlike") == alike).all()
    assert (results[0].local, results[0].local_geary["Unlike"].n) == (None, (~alike).sum())


@pytest.mark.parametrize("spec", SPECS)
def test_joins_count_the_weights_as_normalized(frame, spec):
    (result,), x = moransi(frame, "high", joins=True, swm=spec, **PLANE), frame.high.to_numpy()
    wanted = [(matrix(frame, spec) * (x[:, None] + x == ones)).sum() / 2 for ones in (0, 2, 1)]
    assert [join.n for join in result.joins.values()] == pytest.approx(wanted)
    assert sum(join.E for join in result.joins.values()) == pytest.approx(sum(wanted))


def test_a_lone_one_has_no_test_of_its_joins(frame):
    joins = moransi(frame.assign(one=1.0 * (frame.index == 3)), "one", joins=True, swm="knn 4", **PLANE)[0].joins
    assert (joins["11"].n, joins["11"].E, joins["11"].p) == (0, 0, None)


def test_a_rare_trait_is_doubted_where_only_its_joins_are_significant(frame):
    w, rows = matrix(frame, "knn 4"), np.arange(len(frame))
    # Two places that are no neighbors, and that many others count as theirs, have many mixed joins.
    first = w.sum(axis=0).argmax()
    second = np.where((w + w.T)[first] + (rows == first) > 0, 0, w.sum(axis=0)).argmax()
    found = moransi(frame.assign(rare=1.0 * np.isin(rows, [first, second])), "rare", joins=True, swm="knn 4", **PLANE)
    assert found[0].joins["01"].p < 0.05 < found[0].pI
    assert "permutations=" in found.warnings[0]


def test_genallbin(frame):
    results = getisord(frame, "v", swm="bin", dist=900, genallbin=True, **PLANE)
    w = dense.distances(frame) < 900
    u, e, sd, z = (column(results, f"go_{key}") for key in ("u", "e", "sd", "z"))
    np.testing.assert_allclose([u, e, (u - e) / sd], [w @ frame.v / frame.v.sum(), w.mean(axis=1), z])
    centered = getisord(frame.assign(v=unit(frame.v)), "v", swm="bin", dist=900, genallbin=True, **PLANE)
    np.testing.assert_allclose(column(centered, "go_z"), z)
    assert np.isnan(column(centered, "go_u")).all()


def test_permutation_p_values_approach_those_of_all_arrangements():
    frame = dense.places("plane", 7).assign(high=[1.0, 0, 0, 1, 1, 0, 0])
    orders, w = np.array(list(permutations(range(7)))), matrix(frame, "pow 1")
    options = {"swm": "pow 1", "permutations": 20_000, "alternative": "greater", "generate": True, **PLANE}

    def assert_near(found, values):
        """Within four standard errors. Each column of local values keeps its own place's value."""
        as_high = values >= values[0] - 1e-12
        wanted = as_high.mean() if values.ndim == 1 else [as_high[orders[:, i] == i, i].mean() for i in range(7)]
        assert found == pytest.approx(wanted, abs=0.015)

    m, x = frame.m.to_numpy()[orders], frame.high.to_numpy()[orders]
    results, local = moransi(frame, "v", against="m", local=True, **options), unit(frame.v) * (m @ w.T)
    assert_near(results[0].pI_perm, local.sum(axis=1))
    assert_near(column(results, "lmoran_pperm"), local)
    results = moransi(frame, "m", local_geary=True, local=True, **options)
    assert_near(column(results, "lgeary_pperm"), -(w * (m[:, :, None] - m[:, None]) ** 2).sum(axis=2))
    assert_near(column(results, "lmoran_pperm"), unit(frame.m) * (m @ w.T))
    joins = moransi(frame, "high", joins=True, **options)[0].joins
    for kind, ones, sign in (("00", 0, 1), ("11", 2, 1), ("01", 1, -1)):
        assert_near(joins[kind].p_perm, sign * (w * (x[:, :, None] + x[:, None] == ones)).sum(axis=(1, 2)))
    raw = dense.weights(dense.distances(frame), "pow 1", normalize="none")
    results = getisord(frame, "m", global_=True, exclude_self=True, **options)
    assert_near(results[0].pG_perm, (m * (m @ raw.T)).sum(axis=1))
    assert_near(column(results, "go_pperm"), m @ raw.T)


@pytest.mark.parametrize(("closed", "cumulative"), [(True, False), (False, True), (True, True)])
def test_closed_and_cumulative_bands_on_a_grid(frame, closed, cumulative):
    frame = frame.assign(x=frame.index % 10, y=frame.index // 10)
    results, d = (
        correlogram(frame, "v", bands="1 2 3", closed=closed, cumulative=cumulative, **PLANE),
        dense.distances(frame),
    )
    assert [(r.lower, r.upper) for r in results] == [(1, 2), (1 if cumulative else 2, 3)]
    for r in results:
        w = (r.lower < d) & (d <= r.upper) if closed else (r.lower <= d) & (d < r.upper)
        wanted = dense.moran(frame.v, dense.normalized(1.0 * w, "row"))
        assert pytest.approx((wanted["I"], wanted["seI"])) == (r.I, r.seI)


@pytest.mark.parametrize(
    ("function", "name", "cell", "options", "message"),
    [
        (moransi, "cases", ("people", 0), {"rate": "people"}, "people is zero or negative in rows 3, 8"),
        (moransi, "cases", ("cases", -1), {"rate": "people"}, "cases is negative in rows 3, 8"),
        (moransi, "high", ("high", 2), {"joins": True}, "two values.* rows 3, 8"),
        (getisord, "v", ("v", -1), {"global_": True}, "v is negative in rows 3, 8"),
        (moransi, "people", ("v", 1), {"rate": "people"}, "people per people is the same"),
        (moransi, "v", ("u", 1), {"against": "part", "if_": "part == 1"}, "part is constant"),
    ],
)
def test_bad_values_are_named(frame, function, name, cell, options, message):
    frame.loc[[2, 7], cell[0]] = cell[1]
    with pytest.raises(MoransiError, match=message):
        function(frame, name, swm="knn 4", **options, **PLANE)


def test_a_bad_value_outside_the_sample_does_no_harm(frame):
    frame.loc[2, ["people", "x"]] = 0, np.nan
    assert moransi(frame, "cases", rate="people", swm="knn 4", **PLANE)[0].N == 59


def test_joins_refuse_spots_whose_rows_differ(frame):
    panel, options = frame.loc[[*frame.index] * 2].reset_index(), {"joins": True, "swm": "knn 4", **PLANE}
    assert moransi(panel, "high", coincident="mean", **options)[0].joins == moransi(frame, "high", **options)[0].joins
    panel.loc[0, "high"] = 1 - panel.high[0]
    with pytest.raises(MoransiError, match="rows at one location differ"):
        moransi(panel, "high", coincident="mean", **options)


@pytest.mark.parametrize("options", [{"geary": True}, {"local_geary": True}, {"joins": True}, {"moments": "moransi"}])
def test_what_has_no_bivariate_form_is_refused(frame, options):
    with pytest.raises(UsageError, match="no bivariate form"):
        moransi(frame, "v", against="u", swm="knn 4", **options, **PLANE)


@pytest.mark.parametrize(
    "call",
    [
        ["high", "--joins", "--local-geary", "--list", "all", "--permutations", "99"],
        ["cases v, rate(people) against(u) list(significant) label(part) adjust(fdr) moments(total)"],
        ["getisord", "v m, global list(all) permutations(99)"],
    ],
)
def test_every_format_with_groups_and_a_sweep(frame, call, tmp_path, capsys):
    frame.to_csv(path := tmp_path / "places.csv", index=False)
    words = [call[0], str(path), *call[1:]] if call[0] == "getisord" else [str(path), *call]
    printed = {}
    for form in ("table", "markdown", "latex", "json", "csv"):
        assert run([*words, "--swm", "knn 3 5", "--by", "part", "--x", "x", "--y", "y", "--format", form]) == 0
        printed[form] = capsys.readouterr().out
    results = json.loads(printed["json"])
    assert len(printed["csv"].splitlines()) == 1 + sum(len(result["places"]) or 1 for result in results)
    assert all(place["row"] % 2 == result["by"]["part"] % 2 for result in results for place in result["places"])
    assert all(printed[form].count("by Place") >= len(results) for form in ("table", "markdown", "latex"))


@pytest.mark.parametrize(("zero", "one"), [(1, 2), (-3.5, 0), ("no", "yes"), ("01", "02"), (False, True)])
def test_joins_of_any_two_values(frame, zero, one):
    frame.loc[5, "high"] = np.nan
    options = {"joins": True, "swm": "knn 4", **PLANE}
    results = moransi(frame.assign(coded=frame.high.map({0: zero, 1: one})), "coded", **options)
    assert results[0].joins == moransi(frame, "high", **options)[0].joins
    assert one is True or any(f"'{one}' is 1" in note for note in results.notes)


def test_joins_refuse_three_words(frame):
    with pytest.raises(MoransiError, match="two values, but word has 3: a, b, c"):
        moransi(frame.assign(word=list("abc") * 20), "word", joins=True, swm="knn 4", **PLANE)
