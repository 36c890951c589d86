"""Which p-values decide, what is listed, and what is said about them."""

import dense
import numpy as np
import pytest
from scipy import stats

from moransi_cli import getisord, moransi
from moransi_cli.cli.main import run

KNN = {"x": "x", "y": "y", "swm": "knn 6"}


@pytest.fixture
def frame():
    frame = dense.places("plane", 150)
    return frame.assign(v=frame.v + frame.x / 300, name=[f"place {k + 1}" for k in frame.index])


def column(results, prefix):
    (values,) = results.generated().filter(regex=f"^{prefix}_").to_numpy().T
    return values


@pytest.mark.parametrize(("function", "prefix"), [(moransi, "lmoran"), (getisord, "go")])
@pytest.mark.parametrize(
    ("options", "pvalue", "deciding"),
    [
        ({}, "normal", "p"),
        ({"adjust": "none"}, "normal", "p"),
        ({"adjust": "fdr"}, "calibrated", "pcal"),
        ({"adjust": "fdr", "pvalue": "normal"}, "normal", "p"),
        ({"adjust": "fdr", "permutations": 999}, "permutation", "pperm"),
        ({"pvalue": "calibrated", "permutations": 99}, "calibrated", "pcal"),
        ({"pvalue": "normal", "permutations": 99, "alternative": "directed"}, "normal", "p"),
    ],
)
def test_counts_and_list_follow_the_chosen_p_values(frame, function, prefix, options, pvalue, deciding):
    results = function(frame, "v", list="significant", label="name", generate=True, **options, **KNN)
    (result,), p, fdr = results, column(results, f"{prefix}_{deciding}"), options.get("adjust") == "fdr"
    p = stats.false_discovery_control(p) if fdr else p
    rows = np.flatnonzero(p < 0.05)
    counted = result.hot_p05 + result.cold_p05 if function is getisord else sum(c.p05 for c in result.local.values())
    assert (result.pvalue, counted) == (pvalue, len(rows))
    assert len(rows) > 5
    assert [(place.row, place.label) for place in result.places] == [(row + 1, frame.name[row]) for row in rows]
    assert [place.p for place in result.places] == pytest.approx(p[rows])
    assert ["pvalue=" in warning for warning in results.warnings] == [True] * (fdr and pvalue == "normal")
    assert any("pvalue=" in note for note in results.notes) == (options in ({}, {"adjust": "none"}))


def test_moments_keep_normal_p_values_under_adjust(frame):
    assert moransi(frame, "v", adjust="fdr", moments="total", **KNN)[0].pvalue == "normal"


@pytest.mark.parametrize(
    ("function", "prefix", "options"),
    [(moransi, "lmoran", {}), (moransi, "lmoran", {"against": "v"}), (getisord, "go", {})],
)
def test_calibrated_and_permutation_p_values_take_the_same_side(frame, function, prefix, options):
    options |= {"pvalue": "calibrated", "permutations": 4000, "alternative": "greater", "generate": True}
    results = function(frame, "m", **options, **KNN)
    np.testing.assert_allclose(column(results, f"{prefix}_pcal"), column(results, f"{prefix}_pperm"), atol=0.05)


@pytest.mark.parametrize(("side", "kind", "values"), [("greater", "Hot", "high"), ("less", "Cold", "low")])
def test_a_one_sided_list_has_the_spots_of_that_side(frame, side, kind, values, tmp_path, capsys):
    results = getisord(frame, "v", list="significant", alternative=side, generate=True, **KNN)
    wanted = [(row + 1, kind) for row in np.flatnonzero(column(results, "go_p") < 0.05)]
    assert [(place.row, place.cat) for place in results[0].places] == wanted != []
    frame.to_csv(path := str(tmp_path / "in.csv"))
    run(["getisord", path, "v", "--x=x", "--y=y", "--swm=knn 6", "--list=all", f"--alternative={side}"])
    assert f"{side} ({values} values cluster)" in capsys.readouterr().out


def test_directed_p_values_are_half_the_two_sided_ones(frame):
    one, two = (moransi(frame, "u", geary=True, list="all", alternative=a, **KNN)[0] for a in ("directed", None))
    assert [one.pI, one.pC, *(p.p for p in one.places)] == pytest.approx(
        np.array([two.pI, two.pC, *(p.p for p in two.places)]) / 2
    )


def test_a_list_has_the_columns_values_and_skips_what_was_dropped(frame):
    frame.loc[5, "v"] = np.nan
    options = {"x": "x", "y": "y", "swm": "bin", "dist": 120, "normalize": "spectral", "list": "all"}
    for islands in ("keep", "drop"):
        (result,) = moransi(frame, "v", islands=islands, **options)
        i = column(moransi(frame, "v", islands=islands, generate=True, **options), "lmoran_i")
        assert len(result.places) == result.N == 149 - (islands == "drop") * result.N_islands
        assert result.N_islands
        np.testing.assert_allclose(np.array([p.i for p in result.places], float), [i[p.row - 1] for p in result.places])


@pytest.mark.parametrize("name", ["Central African Republic", "Democratic Republic of the Congo"])
def test_a_list_fits_80_columns(frame, name, tmp_path, capsys):
    frame.assign(name=name).to_csv(path := tmp_path / "places.csv", index=False)
    assert run([str(path), "v, swm(knn 6) x(x) y(y) list(all) label(name) local_geary"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (sum("Republic" in line for line in lines), max(map(len, lines)) <= 80) == (300, True)


@pytest.mark.parametrize(
    ("function", "options", "flag"),
    [
        (moransi, {"against": "u", "null": "normality"}, "null="),
        (moransi, {"local_geary": True, "pvalue": "calibrated"}, "pvalue="),
        (moransi, {"local_geary": True, "adjust": "fdr"}, "adjust="),
        (getisord, {"pvalue": "calibrated", "permutations": 99}, "permutations="),
        (getisord, {"alternative": "greater"}, "alternative="),
    ],
)
def test_an_option_that_comes_to_nothing_is_doubted(frame, function, options, flag):
    (warning,) = function(frame, "v", **options, **KNN).warnings
    assert warning.startswith(flag)


@pytest.mark.parametrize("command", [[], ["getisord"]])
def test_a_label_that_nothing_shows_is_doubted_in_the_shell(frame, tmp_path, capsys, command):
    """In Python, `figure()` has a use for it."""
    frame.to_csv(tmp_path / "a.csv", index=False)
    call = [*command, str(tmp_path / "a.csv"), "v", "--x=x", "--y=y", "--swm=knn 6", "--label=name"]
    for more, is_doubted in (([], True), (["--map", str(tmp_path / "a.html")], False)):
        run(call + more)
        assert ("--label had no effect" in capsys.readouterr().err) == is_doubted
