"""What is skipped, and that no number is given which a skipped statement could have changed."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from moransi_cli import MoransiError, moransi
from moransi_cli.stata.statement_table import STATEMENTS
from moransi_cli.stata.statements.known_not_run import KNOWN

KNN = "x(x) y(y) swm(knn 3)"
TEST = f"moransi crime, {KNN}"
W = "spatwmat using W, name(W)"
GSA = "spatgsa crime, w(W) moran"
RANDOM = "gen u = runiform()"


@pytest.fixture
def last(script):
    """Runs statements after a first test, and gives the run."""
    return lambda text, **options: script(f"use towns\n{TEST}\n{text}", **options)


@pytest.mark.parametrize(
    ("root", "text"),
    [
        # The dataset and its variables
        ("mystery in line 3", f"mystery\n{TEST}"),
        ("mystery in line 3", f"capture quietly mystery\ncapture quietly {TEST}"),
        ("replace in line 3", f"replace cri = rnormal()\n{TEST}"),
        ("generate in line 3", f"{RANDOM}\ngen v = u\nrename v t\nmoransi t, {KNN}"),
        ("generate in line 3", f"gen crime2 = runiform()\nmoransi cr*, {KNN}"),
        ("generate in line 3", f"{RANDOM}\ngen a = 1\ndrop name\nmoransi crime-a, {KNN}"),
        ("generate in line 3", f"gen unit = runiform()\nmoransi un, {KNN}"),
        ("generate in line 3", f"{RANDOM}\nmoransi crime if u < .5, {KNN}"),
        ("generate in line 3", f"{RANDOM}\nby u: {TEST}"),
        ("generate in line 3", f"{RANDOM}\n{TEST} wvar(u)"),
        ("generate in line 3", f"{RANDOM}\nkeep if u < .5\n{TEST}"),
        ("generate in line 3", f"{RANDOM}\nregress crime x [aw=u]\nestat moran, errorlag(knn 3) x(x) y(y)"),
        ("generate in line 3", f"{RANDOM}\ncapture gen u = x\nmoransi u, {KNN}"),
        ("tabulate in line 3", f"tab group [aw=people], gen(d)\nmoransi d1, {KNN}"),
        ("tabulate in line 3", f"tab group [aw=people], gen(c)\nmoransi cr*, {KNN}"),
        ("tabulate in line 3", f"tab group [aw=people], gen(d)\ncapture gen d1 = x\nmoransi d1, {KNN}"),
        ("lowess in line 3", f"lowess crime x, gen(smooth)\nmoransi smooth, {KNN}"),
        ("describe in line 3", f"describe, replace\n{TEST}"),
        ("spbalance in line 3", f"spbalance if x > 1, balance\n{TEST}"),
        ("set obs in line 3", f"set obs 30\n{TEST}"),
        ("mystery in line 3", f"mystery\npreserve\nuse towns\nrestore\n{TEST}"),
        ("tab1 in line 3", f"tab1 group, gen(d)\nmoransi d1, {KNN}"),
        ("teffects in line 3", f"teffects psmatch (crime) (group x), gen(m)\nmoransi m1, {KNN}"),
        ("reghdfe in line 3", f"reghdfe crime x, absorb(effect=group)\nmoransi effect, {KNN}"),
        ("ppmlhdfe in line 3", f"ppmlhdfe crime x, a(group, savefe)\nmoransi __hdfe1__, {KNN}"),
        ("putmata in line 3", f"putmata c=crime, view\nmata: c[1,1] = 100\n{TEST}"),
        # Variables that a command overwrites without naming them
        *(
            (f"{command.split()[0]} in line 4", f"gen {name} = x\n{command}\nmoransi {name}, {KNN}")
            for command, name in [
                ("ivreghdfe crime (x = y), a(group) resid", "_reghdfe_resid"),
                ("ivreghdfe crime (x = y), a(group) residuals(e)", "e"),
                ("reghdfe crime x, a(group) res keepsingletons", "_reghdfe_resid"),
                ("reghdfe crime x, a(group, savefe)", "__hdfe1__"),
                ("ivreghdfe crime (x = y), a(effect=group)", "effect"),
                ("ppmlhdfe crime x, a(group) d", "_ppmlhdfe_d"),
                ("npregress kernel crime x", "_Mean_crime"),
                ("xthreg crime, rx(x) qx(y)", "_cat"),
                ("xtpmg crime x, lr(y) ec(gap) replace", "gap"),
                ("teffects psmatch (crime) (group x), gen(m) replace", "m1"),
            ]
        ),
        *(
            (root, f"gen _reghdfe_resid = x\nlocal o : dir . files x\n{command}, `o'\nmoransi _reghdfe_resid, {KNN}")
            for root, command in [
                ("ivreghdfe in line 5", "ivreghdfe crime (x = y)"),
                ("local in line 4", "reghdfe crime x"),
                ("winsor2 in line 5", "winsor2 _reghdfe_resid"),
            ]
        ),
        # Commands that change what they name
        ("winsor2 in line 3", f"winsor2 x cri, replace cuts(5 95)\n{TEST}"),
        ("winsor2 in line 3", f"winsor2 cri if x > 1\nmoransi crime_w, {KNN}"),
        ("winsor2 in line 3", f"winsor2 x-crime, trim\nmoransi people_tr, {KNN}"),
        ("winsor2 in line 3", f"winsor2 crime, s(_9)\nmoransi crime_9, {KNN}"),
        ("tostring in line 3", f"tostring crime, replace force\n{TEST}"),
        ("tostring in line 3", f"tostring x y id, g(v1-v3)\nmoransi v2, {KNN}"),
        ("recode in line 3", f"recode x crime (min/30 = 0)\n{TEST}"),
        ("recode in line 3", f"recode crime min/30=0 *=1\n{TEST}"),
        ("recode in line 3", f"recode crime (1 = 0), pre(r_)\nmoransi r_crime, {KNN}"),
        ("xtile in line 3", f"xtile q = crime, nq(4)\nmoransi q, {KNN}"),
        ("recast in line 3", f"recast int crime, force\n{TEST}"),
        ("mvdecode in line 3", f"mvdecode _all, mv(-9)\n{TEST}"),
        ("char in line 3", f"char _dta[_TStvar] group\n{TEST}"),
        ("sjlog in line 3", f"sjlog do other\n{TEST}"),
        ("spwmatrix in line 4", f"{W}\nspwmatrix gecon y x, wn(W) knn(3)\n{GSA}"),
        ("spwmatrix in line 3", f"spwmatrix gecon y x, wn(V) eignvar(e)\nmoransi e, {KNN}"),
        ("spwmatrix in line 3", f"spwmatrix gecon y x, wn(V) xport(W, txt)\n{W}\n{GSA}"),
        ("mata in line 4", f"{W}\nmata: st_matrix(name, I(24))\n{GSA}"),
        ("mata in line 4", f'scalar s = 1\nmata: st_numscalar("s", 2)\nmoransi crime if x > s, {KNN}'),
        ("mata in line 4", f'local v crime\nmata: st_local("v", "x")\nmoransi `v\', {KNN}'),
        ("mata in line 4", f'su x\nmata: st_numscalar("r(min)", 2)\nmoransi crime if x > r(min), {KNN}'),
        # Prefixes that are not run
        ("xi in line 3", f"xi i.group\nmoransi _Igroup_1, {KNN}"),
        ("xi in line 3", f"xi: regress crime i.group\npredict e, residuals\nmoransi e, {KNN}"),
        ("mystery in line 3", f"xi, noomit: mystery i.group\n{TEST}"),
        ("xi in line 3", f"xi: quietly {TEST}"),
        ("mystery in line 3", f"bootstrap, reps(5): mystery\n{TEST}"),
        ("statsby in line 3", f"statsby I=r(I), by(group): {TEST}"),
        # The order of the rows
        ("generate in line 4", f"{W}\n{RANDOM}\nsort u\n{GSA}"),
        ("generate in line 4", f"{W}\n{RANDOM}\nbysort u: list\nsort group\n{GSA}"),
        ("isid in line 4", f"{W}\nisid x, sort\n{GSA}"),
        ("xtserial in line 6", f"{W}\nxtset group id\nsort id\nxtserial crime\n{GSA}"),
        # Stored results, scalars and macros
        ("label list in line 4", f"summarize x\nlabel list\nmoransi crime if x < r(max), {KNN}"),
        ("histogram in line 4", f"summarize x\nhistogram y\nmoransi crime if x < r(max), {KNN}"),
        ("matrix in line 4", f"scalar s = 1\nmatrix s = (2)\nmoransi crime if x > s, {KNN}"),
        ("poisson in line 4", f"regress crime x\npoisson crime y\nmoransi crime if e(sample), {KNN}"),
        ("poisson in line 4", f"regress crime x\npoisson crime y\ngen z = x * _b[x]\nmoransi z, {KNN}"),
        ("margins in line 4", f"regress crime x\nmargins, post\npredict p\nmoransi p, {KNN}"),
        ("collect in line 4", f"regress crime x\ncollect e(N): regress y\npredict p\nmoransi p, {KNN}"),
        ("tabstat in line 4", f"su x\ntabstat y\nscalar m = r(mean)\nmoransi crime if x > m, {KNN}"),
        ("summarize in line 3", f"su x [aw=people]\nglobal m = r(mean)\nmoransi crime if x > $m, {KNN}"),
        ("local in line 4", f"local v crime\nlocal v : dir . files x\nmoransi `v', {KNN}"),
        ("unab in line 3", f"unab all : x y\nforeach v of local all {{\nreplace `v' = 1\n}}\n{TEST}"),
        ("confirm in line 3", f"capture confirm matrix z\nif _rc replace crime = 1\n{TEST}"),
        ("confirm in line 4", f"capture {{\nconfirm matrix z\nreplace crime = x\n}}\n{TEST}"),
        ("generate in line 3", f"{RANDOM}\ncapture confirm new variable u\nif _rc replace crime = x\n{TEST}"),
        ("saveold in line 3", f"saveold a\ncapture confirm file a.dta\nif _rc replace crime = x\n{TEST}"),
        ("mystery in line 3", f"mystery\nuse towns\nmoransi crime $more, {KNN}"),
        ("mystery in line 3", f"mystery\nuse towns\nmoransi crime if x > cut, {KNN}"),
        ("mystery in line 3", f"mystery\nlocal n = _N\nuse towns\nmoransi crime in 1/`n', {KNN}"),
        ("error in line 3", f"capture use none\nif _rc == 601 replace crime = x\n{TEST}"),
        # Blocks
        ("ttest in line 3", f"ttest x = 1\nif r(p) < .05 {{\ndi 1\n}}\nelse {{\n{TEST}\n}}"),
        ("ttest in line 3", f"ttest x = 1\nif r(p) < .05 exit\n{TEST}"),
        ("ttest in line 4", f"forv i = 1/2 {{\nttest x = 1\nif r(p) continue\nreplace crime = x\n}}\n{TEST}"),
        ("while in line 4", f"local v people\nwhile 0 {{\nreplace `v' = 1\nlocal v crime\n}}\n{TEST}"),
        ("while in line 4", f"local i 1\nwhile 0 {{\ndi `++i'\n}}\nmoransi crime if group == `i', {KNN}"),
        ("ttest in line 3", f"ttest x = 1\nif r(p) set type double\ngen z = x\nmoransi z, {KNN}"),
        # Matrices
        ("matrix in line 4", f"{W}\nmatrix W[1,2] = 5\n{GSA}"),
        ("matrix in line 4", "spatwmat using W, name(d)\nmatrix d = d * 2\nspatgsa crime, w(d) moran"),
        ("mystery in line 4", f"{W}\nmystery, name(W)\nuse towns\n{GSA}"),
        ("spmatrix use in line 3", "spmatrix use rook using a\nregress crime\nestat moran, errorlag(rook)"),
        ("mata in line 4", f'{W}\nmata\nst_matrix("W", I(24))\nend\nuse towns\n{GSA}'),
        ("mata in line 5", f"mata: st_view(X, ., .)\nuse towns\nmata: X[1, 7] = 0\n{TEST}"),
        # Files
        ("mystery in line 3", f"mystery\nsave, replace\nuse towns\n{TEST}"),
        ("saveold in line 3", f"saveold W, replace\n{W}\n{GSA}"),
        ("saveold in line 3", f"saveold new\nuse new\n{TEST}"),
        ("copy in line 3", f"copy other.dta towns.dta, replace\nuse towns\n{TEST}"),
        ("copy in line 3", f"copy http://example.invalid/a.dta .\ncapture use a\n{TEST}"),
        ("shell in line 3", f"!cp other.dta towns.dta\nuse towns\n{TEST}"),
        ("splagvar in line 3", f"splagvar crime, wn(W) wf(Stata)\nmoransi wy_crime, {KNN}"),
        ("mystery in line 3", f"mystery using towns\nuse towns\n{TEST}"),
        # Programs
        ("p in line 6", f"program p\nsave W, replace\nend\np\nuse towns\n{W}\n{GSA}"),
        ("p in line 7", f"global v crime\nprogram p\nglobal v x\nend\np\nuse towns\nmoransi $v, {KNN}"),
        *(
            (root, f"global v crime\nprogram nlp\nglobal v x\nend\n{call}\nuse towns\nmoransi $v, {KNN}")
            for root, call in [
                ("simulate in line 7", "simulate b = r(b), reps(9): nlp"),
                ("permute in line 7", "permute x r(b): quietly nlp 1"),
                ("statsby in line 7", "statsby, by(group): nlp"),
                ("bootstrap in line 7", "bootstrap r(b): nlp"),
                ("eststo in line 7", "eststo a b: nlp"),
                ("gmm in line 7", "gmm nlp, nequations(1)"),
                ("ml in line 7", "ml model lf nlp (crime = x), maximize"),
                ("nl in line 7", "nl p @ crime x, parameters(a)"),
                ("mata in line 7", 'mata: stata("nlp")'),
            ]
        ),
        ("p in line 7", f"program define p\np\n{TEST}\nend\np"),
    ],
)
def test_a_test_that_may_depend_on_a_skipped_statement_gives_no_number(last, root, text):
    done = last(text)
    first, skipped = done.results
    assert first.I is not None
    assert {key for key, value in skipped.to_dict().items() if value is not None} == {"cmd", "note", "warnings"}
    assert root in skipped.note
    assert skipped.note in done.warnings[-1]


@pytest.mark.parametrize(
    "text",
    [
        "xtreg crime x, fe\neststo a\nesttab a using towns, replace\nuse towns",
        "log using towns\nscatter x y, saving(towns)\nuse towns",
        f"{RANDOM}\nreplace people = u\ndrop u",
        f"{RANDOM}\nsort u\nlist\nsort id",
        f"tempfile t\nsave `t'\n{RANDOM}\nmerge 1:1 id using `t'",
        "preserve\ncollapse crime, by(group)\nrestore",
        "mystery crime, by(group)\nuse towns, clear",
        "xtreg crime\npredict e\ncapture drop e\ngen e = 1",
        'mata\nx = st_data(., "x")\'\nif (1) { /* "\n}\nend\nmata: st_matrix("W")\nmata {\nx\n}',
        "program define p, rclass\nsyntax varlist\nreplace crime = (\nend",
        "capture which esttab\nif _rc {\nssc install estout\nexit 198\n}",
        "ttest x = 1\nlocal p = r(p)\nif `p' < .05 {\ntempfile t\nsave `t'\n}\nuse towns",
        "gen lag = L.crime\ndi r(W)[1,1] c(flavor)",
        "sjlog using towns, replace\nsjlog close, replace\nchar group[omit] 2\nchar _dta[source] census",
        "winsor2 crime x, cuts(1 99)\nwinsor2 income, replace\nwinsor people, gen(w) p(.1)",
        "tostring id, replace\ntostring crime, gen(text)\nrecast float people, force",
        'recode group (0 = 1 "a, b")\nrecode crime (min/30 = 0) if x > 1, gen(high)\nxtile q = crime, nq(4)',
        "recode group 0=1 if crime > 1\nmvdecode people if x > 1, mv(0)\nclonevar copy = crime",
        "spwmatrix gecon y x, wname(V) wtype(inv) eignval(E) rowstand",
        'mata: st_matrix("B", J(2, 2, 1))\nmata: st_local("crime", "1")',
        "regress crime x\nestimates store a\ndrop _est_a\ndrop _est* name\nspmat drop absent\nlist",
        f"program people\n{TEST}\nend\nxtreg crime people\nprogram drop people",
        f'program main\n{TEST}\nend\nesttab using t, title("main results")',
        f"{W}\nsplagvar crime, wname(W) wfrom(Stata) moran(crime)\n{W}\nsysuse towns, clear",
        "erase towns.dta\nshell ls\nsummarize nothing\nsummarize $nothing",
    ],
)
def test_what_no_test_depends_on_is_skipped_without_a_warning(last, text):
    before = Path("towns.dta").read_bytes()
    done = last(f"{text}\n{TEST}", strict=True)
    assert done.results[0] == done.results[1]
    assert done.notes.count("Skipped") == 1
    assert Path("towns.dta").read_bytes() == before


@pytest.mark.parametrize("model", ["spivregress", "spreg ml", "spregcs", "spivreg", "spxtivdfreg", "spmlreg"])
def test_a_skipped_spatial_model_gives_a_null_result_and_a_warning(last, model):
    done = last(f"quietly {model} crime income, id(id)")
    assert (done.results[1].cmd, done.results[1].coefficients) == (model.split()[0], None)
    assert done.results[1].note in done.warnings[0]


def test_a_skipped_spautoc_would_overwrite_its_columns(last):
    done = last(f"gen m = x\nspautoc crime name, lmean(m) replace fancy\nmoransi m, {KNN}")
    assert "spautoc in line 4" in done.results[2].note


def test_a_do_file_after_an_unknown_prefix_may_set_globals(last):
    Path("other.do").write_text("global v x\n")
    assert "frame in line 4" in last(f"global v crime\nframe f: do other\nuse towns\nmoransi $v, {KNN}").results[1].note


def test_the_data_are_whole_again_once_the_new_variables_of_a_skipped_command_are_dropped(last):
    last("winsor2 inc crime\nrecode group (0 = 1), prefix(r)\ndrop income_w crime_w rgroup\nsave a", strict=True)
    assert pd.read_stata("a.dta").shape == (24, 8)


def test_xi_leaves_the_other_variables_available(last):
    done = last(f"xi: regress crime i.group\nxi: xtreg crime i.name, fe\n{TEST}", strict=True)
    assert done.results[0] == done.results[1]


@pytest.mark.parametrize("statement", ["regress crime y", "xtset id", "spset id", "merge 1:1 id using towns"])
def test_a_statement_that_overwrites_r_in_stata_leaves_no_older_result(last, statement):
    done = last(f"summarize x\n{statement}\nmoransi crime if x < r(mean), {KNN}")
    assert done.results[1].I is None
    assert "r(mean)" in done.results[1].note


def test_a_mistyped_option_stops_pasted_statements_and_skips_a_test_of_a_do_file(last):
    with pytest.raises(MoransiError, match=r"Did you mean 'detail'.*Nothing has run"):
        moransi("towns.dta", f"{TEST}; {TEST} detial")
    note = last(f"{TEST} detial").results[1].note
    assert "Did you mean 'detail'" in note
    assert "--" not in note


def test_an_unknown_command_only_reads_its_weights(last):
    assert last(f"{W}\nmystery crime, weights(W)\nuse towns\n{GSA}").results[1].N == 24


def test_no_command_that_changes_the_data_passes_for_harmless(last):
    commands = "append collapse reshape gsort expand sample split tsfill sysuse statsby frame edit"
    for command in commands.split():
        assert last(f"{command} people\n{TEST}").results[1].I is None, command


def test_each_known_command_is_listed_once_and_is_not_supported():
    names = [name.lower().replace("-", " ") for known in KNOWN for name in known.commands.split()]
    assert len(names) == len(set(names))
    assert not set(names) & {statement.name for statement in STATEMENTS if statement.run}


def test_one_note_counts_what_was_skipped(last):
    assert "list (3), xtreg (1)." in last("forv i = 1/3 {\nlist\n}\nxtreg crime").notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"mystery\n{TEST}", "In line 3, moransi is skipped.*mystery in line 2"),
        ("xsmle crime, model(gspre)", "In line 2, xsmle is skipped"),
        ("xtile q = x\nxtreg crime\nspivregress crime (x = y), dvarlag(W)", "In line 4, spivregress is skipped"),
        ("xtile q = x\nxtreg crime x", "In line 3, xtreg is skipped"),
        ("xtile q = x\nmystery crime", "In line 3, mystery is skipped"),
        ("spmat idistance W x y, id(id)\nspregress crime, ml dvarlag(W)", "The matrix W belongs to spmat,"),
        (f"moransi L.crime, {KNN}", "lags are not supported"),
        ("regress crime L.crime", "lags are not supported"),
        ("gen z = L2.crime", "lags are not supported"),
        ("gen z = x * b[1,1]", "Elements of matrices"),
        ("spatgsa x, w(W) morn", "Did you mean 'moran'"),
        ("unzipfile a.zip\nuse a", "a.dta is not found.*unzipfile in line 2"),
        ("copy https://example.invalid/a.dta a.dta\nuse a", "a.dta is not found.*copy in line 2"),
    ],
)
def test_without_any_result_the_script_fails(script, text, message):
    with pytest.raises(MoransiError, match=message):
        script(f"use towns\n{text}")


def test_a_file_that_was_downloaded_by_hand_is_read_with_a_warning(script):
    done = script(f"copy https://example.invalid/towns.dta .\nuse towns\n{TEST}")
    assert done.results[0].N == 24
    assert "copy in line 1" in done.warnings[0]


def test_data_with_an_unavailable_part_are_not_written(last):
    done = last(f"{RANDOM}\nsave a\nexport delimited b\nexport delimited x y using c\ndrop u\nsave d")
    assert [warning.split()[2] for warning in done.warnings] == ["a.dta", "b.csv"]
    assert sorted(path.name for path in Path().glob("[a-d].*")) == ["c.csv", "d.dta"]


def test_nothing_is_saved_after_a_skipped_cd(last):
    assert "a.dta is not written" in last("ttest x = 1\nif r(p) cd ..\nsave a").warnings[0]
    assert not Path("a.dta").exists()


def test_strict_writes_nothing(last):
    with pytest.raises(MoransiError, match="mystery in line 4"):
        last(f"save a\nmystery\n{TEST}", strict=True)
    assert not Path("a.dta").exists()


def test_later_statements_see_a_save_that_was_kept_off_the_disk(script, towns):
    done = script(
        "use towns\npreserve\nkeep in 1/9\nsave, replace\nuse towns\ndi _N\nrestore\ngen z = 1\nsave, replace\n"
        "mkdir out\nkeep in 1/5\nexport delimited out/a\nimport delimited out/a\ndi _N\n" + TEST
    )
    assert [line for line in done.said if line.isdigit()] == ["9", "5"]
    assert pd.read_stata("towns.dta").shape == (24, 9)
    assert not Path("out").exists()


def test_a_file_is_not_overwritten_because_its_reader_was_skipped(last):
    before = Path("W.dta").read_bytes()
    assert "W.dta is not written" in last("append using W\nuse towns\nsave W, replace").warnings[0]
    assert Path("W.dta").read_bytes() == before


def test_pasted_statements_write_no_output_with_an_unavailable_part(towns):
    with pytest.raises(MoransiError, match=r"out.csv is not written.*generate in line 1"):
        moransi("towns.dta", f"{RANDOM}; {TEST}", output="out.csv")
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("statement", "advice"),
    [
        ("moransi crime, x(x) y(y) swm(bin) dist(1)", r"islands\(drop\)"),
        ("gen a = 0\nspatwmat, name(W) x(a) y(a) band(0 1)\nspatgsa crime in 99, w(W) moran", ": in '99' goes"),
    ],
)
def test_messages_name_the_options_of_the_statement(script, statement, advice):
    with pytest.raises(MoransiError, match=advice) as error:
        script(f"use towns\n{statement}")
    assert "--" not in str(error.value)


def test_advice_that_a_statement_cannot_follow_is_left_out(script, towns):
    towns.frame.drop(columns=["x", "y"]).to_stata("plain.dta", write_index=False)
    with pytest.raises(MoransiError, match="spset") as error:
        script("use plain\nspmatrix create idistance M")
    assert "--" not in str(error.value)


def test_a_flag_stays_only_as_an_option_of_do(script):
    with pytest.raises(MoransiError, match=r"--coincident.* of moransi do\.$"):
        script("use towns\nreplace x = 1\nreplace y = group\nspset id, coord(x y)\nspmatrix create idistance M")


# Any one statement of a script that runs, taken for unknown.

_PLACES = "spset id, coord(x y)"
_STEPS = [
    ["replace crime = crime + income"],
    ["capture drop z", "gen z = crime * x", "replace crime = z / 9"],
    ["quietly summarize income, detail", "scalar cut = r(p10)", "replace crime = crime + 1 if income > cut"],
    ["count if x > 5", "local n = r(N)", "replace crime = crime + `n' in 1"],
    ["global k 4", "moransi crime, x(x) y(y) swm(knn $k)", "global k 2"],
    ["levelsof group, local(groups)", "foreach g of local groups {", "replace crime = crime + `g' in 2", "}"],
    ["summarize crime", "if r(mean) > 30 {", "replace crime = crime / 2 + y", "}", "else {", "sort y", "}"],
    ["preserve", "keep if x > 2", TEST, "restore"],
    [
        "tempfile t",
        "preserve",
        "keep id people",
        "rename people p",
        "save `t'",
        "restore",
        "merge 1:1 id using `t', nogen",
        "replace crime = crime + p",
        "drop p",
    ],
    ["replace income = income + 1", "save work, replace", "use work, clear"],
    ["export delimited id x y crime income people group name using flat, replace", "insheet using flat.csv, clear"],
    ["encode name, gen(code)", "replace crime = crime + code", "drop code"],
    ["tabulate group, generate(d)", "regress crime d2 d3", "predict e, resid", f"moransi e, {KNN}", "drop d1-d3 e"],
    ["egen cell = group(group)", "order cell", "assert cell < 4", "duplicates drop id, force", "drop cell"],
    ["sort income", "spatwmat, name(W) x(x) y(y) band(0 6)", "use towns, clear", "sort income", GSA],
    [
        _PLACES,
        "spmatrix create idistance M, replace",
        "spmatrix normalize M, normalize(row)",
        "eststo: regress crime income",
        "estat moran, errorlag(M)",
        "spregress crime income, gs2sls dvarlag(M)",
    ],
    [_PLACES, "spmatrix create idistance M, replace", "spgenerate lag = M*crime", f"moransi lag, {KNN}", "drop lag"],
    [
        "spmat idistance S x y, id(id) replace",
        "spmat export S using s.txt, replace",
        "use towns, clear",
        _PLACES,
        "spmatrix import I using s.txt, replace",
        "regress crime",
        "estat moran, errorlag(I)",
    ],
    ["do helper 3"],
    ["use towns, clear"],
]


def _run_afresh(script, lines):
    """The results that are given, and the files, after a run that starts from stale copies of its outputs."""
    for path in Path().iterdir():
        if path.name not in ("towns.dta", "W.dta", "helper.do"):
            path.unlink()
    shutil.copy("towns.dta", "work.dta")
    try:
        results = script("\n".join(lines)).results
    except MoransiError:
        results = []
    given = [result.to_dict() | {"warnings": None} for result in results if result.N is not None]
    return given, {path.name: _content(path) for path in Path().iterdir() if path.name != "run.do"}


def _content(path):
    """A new .dta file holds the time."""
    return pd.read_stata(path).to_csv() if path.name == "work.dta" else path.read_bytes()


@pytest.mark.parametrize("seed", range(5))
def test_taking_any_statement_for_unknown_changes_no_number_and_no_file(script, seed):
    Path("helper.do").write_text("args power\nreplace crime = crime + x^`power'\n")
    # The seeds share out one shuffle of the steps, so that each step is in some script.
    chosen = np.random.default_rng(21).permutation(len(_STEPS))[seed::5]
    lines = ["use towns", *(line for step in chosen for line in [*_STEPS[step], TEST])]
    _, files_before = _run_afresh(script, ["di 1"])
    results, files = _run_afresh(script, lines)
    assert len(results) >= len(chosen)
    written = [files_before, files]
    n_given = 0
    for position, line in enumerate(lines):
        if line in ("}", "else {") or line.startswith("if "):
            continue
        given, files = _run_afresh(script, [*lines[:position], f"unknown_{line}", *lines[position + 1 :]])
        remaining = iter(results)
        assert all(result in remaining for result in given), line
        assert all(any(content == state.get(name) for state in written) for name, content in files.items()), line
        assert all(files[name] == files_before[name] for name in ("towns.dta", "W.dta", "helper.do")), line
        n_given += len(given)
    assert n_given > len(lines) / 2


def test_a_shapefile_is_not_read_after_a_skipped_statement_would_have_replaced_its_attributes(last, case_data):
    for part in (case_data / "spdata").glob("columbus.*"):
        shutil.copy(part, ".")
    done = last("export dbase columbus.dbf, replace\nuse columbus.shp\nmoransi CRIME, swm(queen)")
    assert "export in line 3" in done.results[1].note
