"""What the table for a paper holds for each command, and how it is asked for."""

import csv
import dataclasses
import io
import json
import pickle
import shutil
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from messages import refused
from running import run

import moransi_cli
from moransi_cli import MoransiError, UsageError, correlogram, do, estat, getisord, moransi, spregress
from moransi_cli.commands.spregress.comparison_table import side_by_side
from moransi_cli.commands.spregress.results import Estimate, Impacts, ModelTest, SpxtregressResult
from moransi_cli.rendering.plain_text import write_plain
from moransi_cli.report.model_table import ModelTableSettings, Statistic, model_table
from moransi_cli.report.paper_notes import weights_name
from moransi_cli.results import WeightsKeys

LABELS = {"CRIME": "犯罪率", "INC": "=Income", "HOVAL": "House value", "CP": "Area"}


@pytest.fixture(scope="module")
def frame(samples):
    from pyogrio.raw import read

    meta, _, _, columns = read(samples / "columbus.shp")
    return pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)))[[*LABELS, "X", "Y"]]


@pytest.fixture
def labelled(frame, tmp_path, monkeypatch):
    """Columbus with labels, in the working folder."""
    monkeypatch.chdir(tmp_path)
    value_labels = {"CP": {0: "Outskirts", 1: "Center"}}
    frame.to_stata("c.dta", write_index=False, version=118, variable_labels=LABELS, value_labels=value_labels)
    return "c.dta"


@pytest.fixture(scope="module")
def models(samples):
    file = samples / "columbus.shp"
    return [
        estat(file, "CRIME", "INC HOVAL", errorlag="queen")[0],
        spregress(file, "CRIME", "INC i.CP", dvarlag="queen", ivarlag="queen: INC", ml=True, impact=True)[0],
    ]


def saved(path="t.csv"):
    with open(path, encoding="utf-8-sig", newline="") as stream:  # noqa: PTH123
        return list(csv.reader(stream))


def entry(rows, name, n_rows=1):
    """The cells of the first row of this name, and of those under it."""
    at = [row[0] for row in rows].index(name)
    return [cell for row in rows[at : at + n_rows] for cell in row[1:]]


def laid_out(results, **settings):
    table = model_table(results, ModelTableSettings(**settings))
    return [list(map(str, row)) for row in [*table.header, *table.rows]]


def test_a_regression_has_the_numbers_of_statsmodels(labelled, frame):
    estat(labelled, "CRIME", "INC i.CP#c.HOVAL i.CP", errorlag="knn 4", x="X", y="Y", table="t.csv", digits=4)
    fit, rows = smf.ols("CRIME ~ INC + C(CP):HOVAL + C(CP)", frame.astype({"CP": int})).fit(), saved()
    names = {
        "'=Income": "INC",
        "Area: Center": "C(CP)[T.1]",
        "Area: Outskirts × House value": "C(CP)[0]:HOVAL",
        "Constant": "Intercept",
    }
    for label, name in names.items():
        stars = "*" * sum(fit.pvalues[name] < level for level in (0.1, 0.05, 0.01))
        assert entry(rows, label, 2) == [f"{fit.params[name]:.4f}{stars}", f"({fit.bse[name]:.4f})"]
    assert entry(rows, "N") + entry(rows, "R²") == ["49", f"{fit.rsquared:.4f}"]
    assert rows[-2][0] == "Regression results: 犯罪率"
    assert "4 nearest neighbors" in rows[-1][0]


def test_groups_are_columns_with_spatial_terms_and_impacts(labelled):
    lags = {"dvarlag": "knn 4", "errorlag": "knn 6", "ivarlag": "knn 4: INC"}
    results = spregress(labelled, "CRIME", "INC", x="X", y="Y", ml=True, impact=True, by="CP", table="t.csv", **lags)
    rows = saved()
    assert entry(rows, "Area") == ["Outskirts", "Center"]
    estimates = {
        "W × =Income": [result.ivarlag["INC"] for result in results],
        "W × 犯罪率 (λ)": [result.dvarlag for result in results],
        "M × error (ρ)": [result.errorlag for result in results],
    }
    for name, both in estimates.items():
        cells = [cell.rstrip("*") for cell in entry(rows, name, 2)]
        assert cells == [f"{one.b:.3f}" for one in both] + [f"({one.se:.3f})" for one in both]
    totals = entry(rows, "Total impacts", 2)[2:]
    assert [cell.rstrip("*") for cell in totals] == [f"{result.impacts['INC'].total.b:.3f}" for result in results]
    for name, key in (("Log likelihood", "ll"), ("AIC", "aic"), ("BIC", "bic")):
        assert entry(rows, name) == [f"{getattr(result, key):.3f}" for result in results]
    assert "Spatial weights M: 6 nearest neighbors, row-normalized." in rows[-1][0]
    assert any("negative number" in note for note in results.notes)


def test_models_with_different_matrices_share_a_row_and_name_them(models):
    other = dataclasses.replace(models[1], _matrix_names={"dvarlag": "Far", "ivarlag": "W"})
    rows = laid_out([models[1], other])
    assert len(set(entry(rows, "W × CRIME (λ)"))) == 1
    assert entry(rows, "Matrix of λ") == ["W", "Far"]


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        (WeightsKeys(spec="pow 1.5", td=50.0, dunit="km"), "inverse distance to the power 1.5 within 50 km"),
        (WeightsKeys(spec="exp 0.03", swm="exponential", dunit="mi"), "exp(-0.03 × distance in mi)"),
        (WeightsKeys(spec="queen order(2)", weight="pop"), "queen contiguity of order 2, weighted by pop"),
        (WeightsKeys(spec="bin band(1 5)"), "binary at distances from 1 to 5"),
        (WeightsKeys(spec=r"file C:\Users\me\w (1).xlsx sheet(a)"), "file w (1).xlsx sheet(a)"),
    ],
)
def test_weights_are_described_in_words(keys, name):
    assert weights_name(keys) == name


def test_a_dynamic_panel_has_its_own_rows():
    def estimate(b):
        return Estimate(b, se=0.1, p=0.07)

    panel = SpxtregressResult(
        depvar="y",
        estimator="ml",
        model="sar",
        vce="robust",
        N=1200,
        N_g=100,
        T=12,
        effects="both",
        coefficients={"x": estimate(1), "z": Estimate(0)},
        dvarlag=estimate(2),
        timelag=estimate(3),
        spacetimelag=estimate(4),
        impacts={"x": Impacts(*map(estimate, (5, 6, 7)))},
        impacts_long_run={"x": Impacts(*map(estimate, (8, 9, 10)))},
        tests={"hausman": ModelTest("", -1.5, 2, None), "test1": ModelTest("x = 0", 20.0, 1, 8e-6)},
        _matrix_names={"dvarlag": "W"},
    )
    table, rows = model_table([panel], ModelTableSettings()), laid_out([panel])
    assert [row for row in rows[2:11] if row[0]] == [
        ["y, previous period (τ)", "3.000*"],
        ["W × y, previous period (ψ)", "4.000*"],
        ["x", "1.000*"],
        ["z", "omitted"],
        ["W × y (λ)", "2.000*"],
    ]
    firsts = {section.heading: str(section.rows[0][1]) for section in table.sections}
    assert (firsts["Short-run indirect impacts"], firsts["Long-run total impacts"]) == ("6.000*", "10.000*")
    foot = [entry(rows, name)[0] for name in ("Individual effects", "Time effects", "N", "Places", "Periods")]
    assert foot == ["fixed", "fixed", "1,200", "100", "12"]
    assert entry(rows, "Hausman test", 2) == ["-1.500", ""]
    assert entry(rows, "Test of x = 0", 2) == ["20.000***", "[<0.001]"]
    assert "Standard errors: clustered by place." in table.notes


def test_a_list_of_models_has_each_test_in_its_column(samples, tmp_path):
    file = tmp_path / "t.csv"
    results = spregress(samples / "columbus.shp", "CRIME", "INC HOVAL", swm="queen", model="sar sem sdm", table=file)
    rows, (sar, _, sdm) = saved(file), results
    assert rows[1] == ["", "SAR", "SEM", "SDM"]
    # Stata's lrtest gives 2.07.
    assert entry(rows, "LR test against SAR", 2) == ["", "", "2.069", "", "", f"[{sdm.tests['lr_sar'].p:.3f}]"]
    assert entry(rows, "W × CRIME (λ)") == [f"{sar.dvarlag.b:.3f}***", "", f"{sdm.dvarlag.b:.3f}**"]


def test_eight_models_fit_eighty_columns(models):
    lines = write_plain(side_by_side(models * 4)).splitlines()
    assert max(map(len, lines)) <= 80
    assert "\n".join(lines).count(f"{models[1].ll:.3f}") == 4


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({"keep": ["INC"]}, ["INC", "W × INC"]),
        ({"keep": ["W:"]}, ["W × INC", "W × CRIME (λ)"]),
        ({"keep": ["CRIME:INC", "i.CP"]}, ["INC", "1.CP"]),
        ({"drop": ["*.CP", "_cons", "W:CRIME"]}, ["INC", "HOVAL", "W × INC"]),
        ({"order": ["W:CRIME", "HOVAL"], "drop": ["INC"]}, ["W × CRIME (λ)", "HOVAL", "1.CP", "_cons"]),
    ],
)
def test_coefficients_are_chosen_as_in_stata(models, settings, names):
    bare = {"uses_labels": False, "below": None, "statistics": [], "shows_impacts": False, "shows_tests": False}
    assert [row[0] for row in laid_out(models, **bare, **settings)[2:]] == names


def test_an_unknown_coefficient_is_an_error(models):
    with refused("None of the models has a coefficient INCOME"):
        laid_out(models, keep=["INCOME"])


def test_settings_choose_formats_stars_statistics_and_titles(models):
    hoval = models[0].coefficients["HOVAL"]
    rows = laid_out(
        models,
        estimate_rounding="{:.1e}".format,
        below="t",
        stars=[("+", 0.1), ("!", 0.001)],
        statistics=[Statistic(key="aic", label="Akaike", rounding="{:.0f}".format)],
        column_titles=["First"],
        shows_numbers=False,
    )
    assert rows[0] == ["", "First", ""]
    assert entry(rows, "HOVAL", 2) == [f"{hoval.b:.1e}+", "", f"({hoval.t:.2f})", ""]
    assert entry(rows, "Akaike")[1] == f"{models[1].aic:.0f}"
    assert entry(laid_out(models, below="p"), "HOVAL", 2)[2] == f"({hoval.p:.3f})"
    assert entry(laid_out(models, below="ci"), "HOVAL", 2)[2] == f"[{hoval.ci_lower:.3f}, {hoval.ci_upper:.3f}]"


def test_morans_i_by_year(samples, tmp_path):
    arguments = [samples / "sids_panel.csv", "death_rate", "--swm", "knn 8", "--by", "year", "--format", "json"]
    done = run(*arguments, "--table", tmp_path / "t.csv", "--digits", "2")
    assert done.stdout == run(*arguments).stdout
    rows, (first, second) = saved(tmp_path / "t.csv"), json.loads(done.stdout)
    assert rows[0] == ["year", "N", "Moran's I", "E(I)", "SE(I)", "z", "p-value"]
    assert rows[1] == [
        "1974",
        "100",
        f"{first['I']:.2f}***",
        "-0.01",
        f"{first['seI']:.2f}",
        f"{first['zI']:.2f}",
        "<0.01",
    ]
    assert (rows[2][2], rows[2][-1]) == (f"{second['I']:.2f}*", f"{second['pI']:.2f}")
    assert "Spatial weights: 8 nearest neighbors, row-normalized." in rows[-1][0]


def test_supplied_weights_are_not_called_unnormalized(samples):
    """Their rows may have been normalized elsewhere, as these were."""
    file = samples / "columbus.shp"
    weights = moransi_cli.spmatrix(file, swm="queen").to_sparse()
    results = moransi(file, "CRIME", swm=weights)
    assert ", as given" in str(results)
    assert ", as given" in " ".join(str(results.table()).split())
    assert "not normalized" in " ".join(str(moransi(file, "CRIME", swm="queen", normalize="none").table()).split())


def test_stars_follow_the_permutations(samples):
    (result,) = moransi(samples / "columbus.shp", "CRIME", swm="queen", permutations=49)
    assert result.pI < 0.01 < result.pI_perm < 0.05
    assert f"{result.I:.3f}** " in result.table()


def test_a_group_without_a_test_keeps_its_row_and_says_why(frame):
    data = frame.assign(g=["few"] * 2 + ["many"] * 47)
    text = moransi(data, "CRIME", swm="pow 1", x="X", y="Y", by="g").table()
    assert ["few", "2"] in [line.split() for line in text.splitlines()]
    assert "Missing in row 1 of this table: " in text
    assert all(line.isprintable() for line in text.splitlines())


def test_hot_spots_and_bands(labelled):
    (spots,) = getisord(labelled, "CRIME", swm="knn 4", x="X", y="Y", table="t.csv")
    row = dict(zip(*saved()[:2], strict=True))
    assert (row["Variable"], int(row["Hot 1%"]), int(row["Hot 5%"])) == (
        "犯罪率",
        spots.hot_p01,
        spots.hot_p05 - spots.hot_p01,
    )
    bands = correlogram(labelled, "CRIME", x="X", y="Y", bands="0 4 8", table="t.csv")
    assert [[*row[:2], row[3].rstrip("*")] for row in saved()[1:3]] == [
        [f"{band.lower:g}", f"{band.upper:g}", f"{band.I:.3f}"] for band in bands
    ]


@pytest.mark.parametrize(
    ("command", "words", "cell"),
    [
        ("spautoc", ["OWNCONS", "nei"], "normality"),
        ("spmatrix", ["swm(neighbors nei)"], "114"),
        ("spgen", ["OWNCONS, swm(neighbors nei)"], "splag1_OWNCONS_n"),
    ],
)
def test_every_other_command_has_a_row_for_each_result(command, words, cell, samples, tmp_path):
    words = [", " + words[0]] if command == "spmatrix" else words
    getattr(moransi_cli, command)(pd.read_csv(samples / "eire.csv"), *words, table=tmp_path / "t.csv")
    assert cell in saved(tmp_path / "t.csv")[1]


def test_a_pasted_line_takes_the_options(labelled):
    (result,) = moransi(labelled, "moransi CRIME if CP == 1, swm(knn 4) x(X) y(Y) table(t.csv) digits(5)")
    assert saved()[1][2].rstrip("*") == f"{result.I:.5f}"
    assert "Sample: CP == 1." in saved()[-1][0]


def write_script(*lines):
    with open("run.do", "w", encoding="utf-8") as stream:  # noqa: PTH123
        stream.write("\n".join(lines))
    return "run.do"


def test_a_do_file_has_one_table_for_all_its_tests(labelled):
    test = "moransi CRIME if CP == `k', swm(knn 4) x(X) y(Y)"
    results = do(write_script("use c", "forvalues k = 0/1 {", test, "}"), table="t.csv", digits=2)
    assert [[row[0], row[2].rstrip("*")] for row in saved()[1:3]] == [
        [f"CP == {k}", f"{result.I:.2f}"] for k, result in enumerate(results)
    ]


def test_a_skipped_test_is_named_under_the_table(labelled):
    test = ", swm(knn 4) x(X) y(Y)"
    do(write_script("use c", "moransi CRIME" + test, "unknown_command INC", "moransi INC" + test), table="t.csv")
    assert len(saved()) == 4
    assert "A result of moransi is missing" in saved()[-1][0]


@pytest.mark.parametrize("statement", ["import delimited t.csv, clear", "export delimited t.csv, replace"])
def test_a_do_file_keeps_its_own_files(statement, labelled, frame):
    frame.to_csv("t.csv", index=False)
    with pytest.raises(UsageError, match=r"table=.* (would overwrite|names) t\.csv"):
        do(write_script("use c", "moransi CRIME, swm(knn 4) x(X) y(Y)", statement), table="t.csv")
    assert pd.read_csv("t.csv").shape == frame.shape


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"table": "eire.csv"}, "table= would overwrite"),
        ({"table": "w.csv", "swm": "file w.csv"}, "table= would overwrite"),
        ({"table": "t.csv", "output": "t.csv"}, "table= and output= both name"),
        ({"table": "t.csv", "save_w": "t.csv"}, "save_w= and table= both name"),
        ({"table": "t.pdf"}, r"End the name in \.docx"),
        ({"table": "absent/t.docx"}, "there is no folder"),
    ],
)
def test_a_wrong_path_stops_the_run_before_any_work(keywords, message, samples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("eire.csv", "w.csv"):
        shutil.copy(samples / "eire.csv", name)
    # These weights would fail later, for want of polygons.
    with pytest.raises(MoransiError, match=message):
        moransi("eire.csv", "OWNCONS", **{"swm": "queen"} | keywords)
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {(samples / "eire.csv").read_bytes()}


def test_strict_writes_no_table(labelled, tmp_path):
    with pytest.raises(MoransiError, match="strict"):
        moransi(labelled, "CRIME", swm="knn 4", x="X", y="Y", seed=1, strict=True, table="t.docx")
    assert not (tmp_path / "t.docx").exists()


def test_the_method_gives_the_same_table_and_spares_the_data(samples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(samples / "eire.csv", "eire.csv")
    results = moransi("eire.csv", "OWNCONS", swm="neighbors nei", table="a.rtf", digits=4)
    text = pickle.loads(pickle.dumps(results)).table("b.rtf")
    assert (tmp_path / "a.rtf").read_bytes() == (tmp_path / "b.rtf").read_bytes()
    assert f"{results[0].I:.4f}" in text == results[0].table() == repr(text)
    assert f"{results[0].I:.6f}" in results.table(digits=6)._repr_html_()
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(UsageError, match="would overwrite"):
        results[0].table(tmp_path / "eire.csv")
    with pytest.raises(UsageError, match="takes a whole number"):
        results.table(digits=-1)


def test_results_stay_plain_data(labelled):
    (result,) = moransi(labelled, "CRIME", swm="knn 4", x="X", y="Y", by="CP", if_="CP == 1")
    assert json.loads(json.dumps(dataclasses.asdict(result)))["I"] == result.I


def test_print_ends_with_the_warnings(samples):
    results = moransi(samples / "columbus.shp", "CRIME", swm="queen", seed=1)
    assert str(results).endswith(f"\n\nWarning: {results.warnings[0]}")


@pytest.fixture
def explosive(frame):
    """Its y follows a spatial lag model with λ = 1.3."""
    w = moransi_cli.spmatrix(frame, swm="knn 4", x="X", y="Y").to_sparse().toarray()
    noise = np.random.default_rng(0).normal(scale=0.1, size=49)
    return frame.assign(out=np.linalg.solve(np.eye(49) - 1.3 * w, frame["INC"] + noise))


def test_the_footnote_repeats_a_warning_about_the_numbers(explosive):
    options = {"x": "X", "y": "Y", "swm": "knn 4", "gs2sls": True, "approx": True}
    results = spregress(explosive, "out", "INC", model="ols sar", **options)
    table = " ".join(results.table().split())
    assert "Warning: sar: The coefficient of the lag of y" in table and "beyond the bound of stability" in table
    assert any("had no effect" in warning for warning in results.warnings) and "had no effect" not in table
    assert str(results).count("bound of stability") == 1


def test_a_table_of_tests_repeats_a_warning_without_its_options(frame):
    coded = frame.assign(CRIME=frame["CRIME"].mask(frame.index == 3, -9999))
    results = moransi(coded, "CRIME", swm="knn 4", x="X", y="Y")
    assert "missing=" in results.warnings[0]
    assert "Warning: CRIME is -9999" in results.table() and "missing" not in results.table()


@pytest.mark.parametrize(("encoding", "row"), [("cp1252", "W × CRIME (lambda)"), ("ascii", "W x CRIME (lambda)")])
def test_models_can_be_printed_on_a_legacy_code_page(frame, encoding, row):
    results = spregress(frame, "CRIME", "INC", model="sar sem sdm", swm="knn 4", x="X", y="Y")
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    with redirect_stdout(stream):
        print(results, results.table(), flush=True)
    assert stream.buffer.getvalue().decode(encoding).count(row) == 2
    assert "W × CRIME (λ)" in results.table()


def test_the_table_of_a_script_gives_a_warning_to_its_own_model(explosive):
    statements = "spregress CRIME INC, gs2sls dvarlag(knn 4)\nspregress out INC, gs2sls dvarlag(knn 4)"
    table = " ".join(moransi(explosive, statements, x="X", y="Y").table().split())
    assert "Warning in (2): The coefficient of the lag of y" in table
