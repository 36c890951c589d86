"""`esttab` and `estimates table`: what they show, and when a file is written."""

import csv
from pathlib import Path

import pytest

from moransi_cli.errors import MoransiError

MODELS = (
    "use towns\nspset id, coord(x y)\nspmatrix create idistance W, normalize(row)\n"
    'label variable income "Income a head"\neststo: regress crime income people\nestadd local Lags "no"\n'
    "eststo lag: spregress crime income people, ml dvarlag(W) ivarlag(W: income)\n"
)


@pytest.fixture
def table(script):
    """The rows of the file that `esttab` writes under these options, and the spatial model."""

    def run(options):
        [result] = script(f"{MODELS}esttab using t.csv, {options}", strict=True).results
        with Path("t.csv").open(encoding="utf-8-sig", newline="") as stream:
            return list(csv.reader(stream)), result

    return run


def row_of(rows, name, below=0):
    return rows[[row[:1] for row in rows].index([name]) + below][1:]


def test_the_defaults_are_those_of_esttab(table):
    rows, result = table("")
    income = result.coefficients["income"]
    assert row_of(rows, "income")[1].rstrip("*") == f"{income.b:.3f}"
    assert row_of(rows, "income", below=1)[1] == f"({income.z:.2f})"
    assert row_of(rows, "N") == ["24", "24"]
    assert "p < 0.001" in str(rows)
    assert "AIC" not in str(rows)


def test_the_usual_options_are_applied(table):
    rows, result = table('b(%9.4f) se(2) star(+ 0.999) r2 aic(1) bic mtitles("Plain OLS" B) label nogaps')
    income = result.coefficients["income"]
    assert row_of(rows, "Income a head")[1] == f"{income.b:.4f}+"
    assert row_of(rows, "Income a head", below=1)[1] == f"({income.se:.2f})"
    assert row_of(rows, "AIC")[1] == f"{result.aic:.1f}"
    assert row_of(rows, "BIC")[1] == f"{result.bic:.3f}"
    assert row_of(rows, "R²")[1] == ""
    assert ["", "Plain OLS", "B"] in rows


def test_statistics_and_coefficients_are_chosen_by_their_names_in_stata(table):
    rows, result = table('keep(W: people) drop(W:income) stats(ll Lags, fmt(2) labels("Log L")) not')
    names = [row[0] for row in rows if len(row) > 1 and row[0] and row[2] + row[1]]
    assert names == ["people", "W × crime (λ)", "Log L", "Lags"]
    assert (row_of(rows, "Log L")[1], row_of(rows, "Lags")) == (f"{result.ll:.2f}", ["no", ""])


@pytest.mark.parametrize(
    "text",
    [
        "esttab using t.tex, replace eform",
        "esttab using t.tex, replace stats(N widstat)",
        "esttab using t.tex, replace stats(N, star)",
        "esttab using t.tex, replace keep(absent)",
        "esttab using t.tex, replace b(%tq)",
        "esttab using t.tex, replace title(A\\label{a})",
        "esttab using t.tex, append",
        "esttab lag absent using t.tex, replace",
        "esttab matrix(A) using t.tex, replace",
        "eststo: xtreg crime income\nesttab using t.tex, replace",
        "estadd scalar aic = r(absent)\nesttab using t.tex, replace aic",
        "ttest x = 1\nif r(p) < 1 eststo\nesttab using t.tex, replace",
    ],
)
def test_a_file_is_left_alone_unless_all_is_supported(script, text):
    Path("t.tex").write_text("from Stata")
    assert "t.tex is not written" in script(MODELS + text, strict=True).notes
    assert Path("t.tex").read_text() == "from Stata"


def test_the_models_that_are_there_are_shown_under_their_own_titles(script):
    run = script(f"{MODELS}eststo x: xtreg crime\nesttab x lag est1, mtitles(First Second Third)")
    assert ["Second", "Third"] in [line.split() for line in run.log.splitlines()]
    assert "x depends on xtreg" in run.notes


def test_files_are_protected(script):
    before = Path("towns.dta").read_bytes()
    assert "has read it" in script(f"{MODELS}esttab using towns.dta, replace").warnings[0]
    assert Path("towns.dta").read_bytes() == before
    assert "not written" in script(f"{MODELS}mkdir out\nesttab using out/t.rtf, replace").warnings[0]
    script(f"{MODELS}esttab using t.rtf")
    with pytest.raises(MoransiError, match="already exists"):
        script(f"{MODELS}esttab using t.rtf")


def test_append_adds_to_a_table_of_the_same_run(script):
    script(f"{MODELS}esttab est1 using t, title(One)\nesttab lag using t, append title(Two)")
    text = Path("t.txt").read_text(encoding="utf-8")
    assert text.index("One") < text.index("OLS") < text.index("Two") < text.index("SDM")


def test_estimates_table_shows_the_coefficients_under_the_names_of_the_models(script):
    run = script(f"{MODELS}eststo clear\neststo b\nestimates table b, b(%7.2f) stats(N)")
    lines = [line.split() for line in run.log.rpartition(". estimates table")[2].splitlines()]
    assert ["b"] in lines
    assert ["income", f"{run.results[0].coefficients['income'].b:.2f}"] in lines


def test_the_constant_and_the_spatial_lag_take_labels_too(table):
    rows, result = table('b(3) nostar coeflabels(W:crime "Lag {1}" _cons "Intercept")')
    assert row_of(rows, "Lag {1}") == ["", f"{result.dvarlag.b:.3f}"]
    assert row_of(rows, "Intercept")[1] == f"{result.coefficients['_cons'].b:.3f}"


@pytest.mark.parametrize("options", ['coeflabels(W:income "Nearby")', "keep(var*)"])
def test_a_table_that_would_have_other_rows_than_were_asked_for_is_not_written(script, options):
    assert "t.csv is not written" in script(f"{MODELS}esttab using t.csv, {options}").notes
    assert not Path("t.csv").exists()


def test_append_leaves_a_file_alone_that_another_statement_has_written_since(script):
    text = "esttab using t.csv\nexport delimited id using t.csv, replace\nesttab using t.csv, append"
    assert "t.csv is not written" in script(MODELS + text).notes
    assert Path("t.csv").read_text().split()[:2] == ["id", "100"]
