from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from syntax_fuzzing import jumble, result_or_none

from moransi_cli import MoransiError, moransi
from moransi_cli.api import COMMANDS
from moransi_cli.errors import UsageError
from moransi_cli.results import flatten
from moransi_cli.stata.pasted import CommandCall, parse_pasted
from tests.messages import refused

NAMES = ["y", "x", "area", "lat", "lon", "IN", "my var", "a,b"]
MAIN = "y if area > 100 in 1/50, lon(lon) lat(lat) swm(pow 2) dist(.) gen"
OPTIONS = {
    "if_": "area > 100",
    "in_": "1/50",
    "lon": "lon",
    "lat": "lat",
    "swm": "pow 2",
    "dist": ".",
    "generate": True,
}


def parse_line(words, command, names):
    """The variables and the keywords, or None for what goes to the interpreter."""
    classes = {name: entry.options for name, entry in COMMANDS.items() if name != "do"}
    call = parse_pasted(command, classes[command](words), names, classes)
    return (call.varlist, call.keywords) if isinstance(call, CommandCall) else None


@pytest.mark.parametrize(
    "line",
    [
        MAIN,
        f". quietly moransi {MAIN};",
        f"qui: moransi {MAIN} // it's a comment, (with) approx",
        "y in 1/50 if area > 100,lon(lon)lat( lat ), swm (pow 2) dist(.) generate",
        MAIN.replace("lat(lat)", "/// note (1\r\n    lat(lat) /* det\n */"),
        MAIN.replace("lat(lat)", "/// lat(lat)"),
        ". moransi " + MAIN.replace("lat(lat)", "///\n> la\n> t(lat)"),
    ],
)
def test_one_line_in_many_forms(line):
    assert parse_line([line], "moransi", NAMES) == (["y"], OPTIONS)


def test_a_line_split_by_the_shell():
    assert parse_line(f"moransi {MAIN}".split(), "moransi", NAMES) == (["y"], OPTIONS)


@pytest.mark.parametrize(
    "words", [[], ["y", "ur*", "a-b"], ["My Var", "a,b"], ["i.(a b)", '"my var"'], ["o'clock", "income", "iffy"]]
)
def test_a_plain_varlist_is_unchanged(words):
    assert parse_line(words, "moransi", NAMES) == (words, {})


@given(st.lists(st.sampled_from(["if", "in", "moransi", "qui", "//", "estat moran", "."]) | st.text(min_size=1)))
def test_a_column_name_is_never_parsed(names):
    assert parse_line(names, "estat", names) == (names, {})


@pytest.mark.parametrize(
    "expression",
    ['inlist(name, "a, b", "in") & x', 'name == " // in )"', "{in x, y} > 1", "name == 'a, in b'", "(x>1)", "!mi(x)"],
)
def test_the_expression_is_kept_whole(expression):
    assert parse_line([f"y if {expression}, det"], "moransi", NAMES)[1] == {"if_": expression, "detail": True}


@pytest.mark.parametrize(
    ("command", "line", "options"),
    [
        ("moransi", "y, app nomat rep large", dict.fromkeys(["approx", "nomatsave", "replace", "largesize"], True)),
        ("moransi", 'y, save_w("a (1).npy") save-d(d.csv)', {"save_w": "a (1).npy", "save_d": "d.csv"}),
        ("moransi", "y, swm(file //host/Bob's w.gal norm(row))", {"swm": "file //host/Bob's w.gal norm(row)"}),
        ("moransi", "y if(x>1)in 5, graph(g.png)", {"if_": "(x>1)", "in_": "5", "graph": "g.png"}),
        ("moransi", "by year pref: moransi y", {"by": "year pref"}),
        ("moransi", "qui bysort year (id): y", {"by": "year"}),
        ("moransi", "by year, sort : qui moransi y", {"by": "year"}),
        ("spautoc", "spautoc y, w(wt) lmea(m) lmed(d)", {"weight": "wt", "lmean": "m", "lmedian": "d"}),
        ("getisord", "getisord y, d cons(1)", {"detail": True, "constant": "1"}),
        ("moransi", "y, graph dunit(miles)", {"graph": True, "dunit": "mi"}),
        ("estat", "reg y [aw = area] if x, r", {"aweight": "area", "if_": "x", "vce": "robust"}),
        ("estat", "areg y [pw=area], a(x) cl(x)", {"aweight": "area", "absorb": "x", "vce": "cluster x"}),
        ("correlogram", "y, bands(0(100)500)", {"bands": "0(100)500"}),
    ],
)
def test_options(command, line, options):
    assert parse_line([line], command, NAMES) == (["y"], options)


@pytest.mark.parametrize(
    "line",
    [
        "regress y x if area > 1, noconstant errorlag(contiguity) errorlag(pow 1 dist(5))",
        "reg y x if area > 1, nocons\nestat moran, err(contiguity) err(pow 1 dist(5))",
        ". qui reg y x if area > 1, nocons // fit\n\n. estat moran, err(contiguity) ///\n> err(pow 1 dist(5))\n",
        "y x if area > 1, nocons; estat moran, err(contiguity) err(pow 1 dist(5));",
        "estat moran y x if area > 1, nocons err(contiguity) err(pow 1 dist(5))",
    ],
)
def test_regress_and_estat(line):
    options = {"if_": "area > 1", "noconstant": True, "errorlag": ["contiguity", "pow 1 dist(5)"]}
    assert parse_line([line], "estat", NAMES) == (["y", "x"], options)


def test_a_variable_named_like_a_command():
    assert parse_line(["reg x, det"], "moransi", ["reg", "x"])[0] == ["reg", "x"]
    assert parse_line(["regress reg x"], "estat", ["reg", "x"])[0] == ["reg", "x"]
    assert parse_line(["cap x"], "moransi", ["cap", "x"])[0] == ["cap", "x"]
    with pytest.raises(UsageError, match="both a variable and short for regress"):
        parse_line(["reg y x"], "estat", ["reg", "x", "y"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y, aprox", "Did you mean 'approx'"),
        ("y, ge", "'ge' is not an option"),
        ("y, w(pop)", "wvar"),
        ("y, dist(1) dist(2)", "dist twice"),
        ("y if x if area", "if twice"),
        ("by x: y, by(area)", "by twice"),
        ("by : y", "needs variables"),
        ("y, format(json)", "Give --format"),
        ("y, header_row(2)", "Give --header-row"),
        ("y, quiet", "Give --quiet"),
        ("y, lat()", "needs a value"),
        ("y, gen(lag)", "takes no value"),
        ("y, det if x > 1", "before the comma"),
        ("y if, det", "Nothing follows if"),
        ("y, swm(pow 2", "not closed"),
        ("y, det)", "no partner"),
        ('y if name == "a, det', "no partner"),
        ("y [aw=area]", "--wvar"),
    ],
)
def test_bad_lines(line, message):
    with refused(message, UsageError):
        parse_line([line], "moransi", NAMES)


PIECES = ["y", "if", "in", "by", "qui", "reg", "estat moran", "gen", "err(a)", "swm(", "///", "/*", "*/", "\n> "]


@given(st.lists(jumble(*PIECES, *"(),:;.\"'`{}\n"), max_size=3), st.sampled_from(["moransi", "estat"]))
def test_fuzzed_lines(words, command):
    if result := result_or_none(parse_line, words, command, NAMES):
        varlist, options = result
        assert all(varlist)
        assert all(keyword.isidentifier() and value for keyword, value in options.items())


KNN = "x(x) y(y) swm(knn 3)"
LAG = "errorlag(knn 3) x(x) y(y)"


@pytest.mark.parametrize(
    "text",
    [
        f"moransi crime income if group > 0 in 2/24, {KNN} geary",
        f"capture moransi crime, {KNN}",
        f"capt n: moransi crime, {KNN}",
        f"version 15: moransi crime, {KNN}",
        f"quietly version 15.1: bysort group (id): moransi crime, {KNN}",
        f"by group: moransi crime if _n > 1, {KNN}",
        f"moransi cri, {KNN} wvar(peo)",
        f"moransi crime if inc > 7, {KNN}",
        f"moransi crime if _n < c(N), {KNN}",
        f"moransi crime if name != 'a // b', {KNN} LOCAL local-geary",
        "moransi crime, x(x) y(y) swm(knn `=1+2')",
        f"moransi crime /* a /* nested */ comment */, ///\n {KNN} // another",
        "getisord crime, x(x) y(y) swm(bin) dist(4) d",
        "correlogram crime, x(x) y(y) bands(0 4 8) cum",
        "spatcorr crime, x(x) y(y) bands(0 4 8)",
        f"regress crime income, noheader noc cluster()\nestat moran, {LAG}",
        f"reg crime income [pw=people] if group > 0\nestat moran, {LAG} lm",
        f"capture regress crime inc, r\nversion 15: estat moran, {LAG} within(group) alternative(greater)",
        f"regress crime income\nestat moran if group > 0, {LAG} robust",
        f"areg crime income, a(group) notable {LAG}",
        f"reghdfe crime income, absorb(group) nofootnote\nestat moran, {LAG}",
        f"by group: regress crime income, {LAG}",
        f"estat moran crime income, {LAG}",
        f"regress crime income, residuals(u)\nmoransi u, {KNN}",
        "regress crime income, noheader",
    ],
)
def test_a_statement_gives_the_same_pasted_and_in_a_do_file(script, towns, text):
    def cells(results):
        names, rows = flatten([replace(result, warnings=()) for result in results])
        return [*names, *(cell for row in rows for cell in row)]

    pasted, in_do_file = cells(moransi(towns.frame, text)), cells(script(f"use towns\n{text}").results)
    # A do-file fits its regression before the weights order the rows, so the same sums come in another order.
    if "errorlag" in text:
        in_do_file = [pytest.approx(cell, rel=1e-12) if isinstance(cell, float) else cell for cell in in_do_file]
    assert pasted == in_do_file
    assert pasted or text == "regress crime income, noheader"


@pytest.mark.parametrize("text", ["*, det", "*a , det", "count if x > 1,\n det\n gen", "x\n count, det; gen"])
def test_a_bare_variable_list_is_no_comment_and_no_statement(text):
    assert parse_line([text], "moransi", ["x", "count"])[1]["detail"]


def test_a_semicolon_in_a_columns_name_ends_no_statement():
    wanted = (["y", "a;b"], {"if_": "{a;b} > 1", "detail": True})
    assert parse_line(["y a;b if {a;b} > 1, det"], "moransi", ["y", "a;b"]) == wanted


def test_the_first_of_several_statements_may_leave_out_its_name(towns):
    assert [result.varname for result in moransi(towns.frame, f"crime, {KNN}; moransi income, {KNN}")] == [
        "crime",
        "income",
    ]


@pytest.mark.parametrize("words", [["count"], ["so", "crime"], ["di"]])
def test_a_mistyped_variable_does_not_run_as_a_statement(towns, words):
    with pytest.raises(MoransiError, match=f"no variable '{words[0]}'"):
        moransi(towns.frame, words, x="x", y="y", swm="knn 3")


def test_columns_named_like_statements_and_prefixes(towns):
    frame = towns.frame.assign(keep=towns.frame.group, N=towns.frame.people)
    assert [result.N for result in moransi(frame, f"keep if keep > 0; moransi crime, {KNN}")] == [16]
    assert [result.varname for result in moransi(frame, f"n keep, {KNN}")] == ["N", "keep"]
