"""Comments, delimiters, encodings, macros, loops, and the check before anything runs."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from syntax_fuzzing import jumble

from moransi_cli import MoransiError, UsageError
from moransi_cli.stata.statement_table import statement_names


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("* a 'star' {\n  *di 0\ndi 1 // no\n/* a /* b */\n di 0 */di 2 /*\n*/ + 1", ["1", "3"]),
        ("* goes on ///\ndi 0\ndi 1 + /// one\r\n  2\r\n//* no block\rdi 4", ["3", "4"]),
        ('di "a // b /* c; }"\ndi `"say "hi" `"twice"\'"\'', ["a // b /* c; }", 'say "hi" `"twice"\'']),
        ('#delimit ;\ndi 1\n + 1; * note\n di 0; di ";";\nforeach a in 1 {;\ndi `a\';\n};\n#d cr\ndi 5', list("2;15")),
        ('local a 1+1\nloc b=1+1\ngl c "x y"\ndi "`a\' `b\' $c ${c}z"', ["1+1 2 x y x yz"]),
        ("local x1 in\nlocal i 1\nglobal g1 out\ndi \"`x`i'' ${g`i'} `=2^3' `=1/4' `=\"t\"'\"", ["in out 8 .25 t"]),
        ('local i 1\nlocal ++i\ndi `i++\' " " `i\' " " `--i\'', ["2 3 2"]),
        ('local n : word count a "b c"\nlocal f : di %4.2f 1/3\ndi "`n\' `f\' `: word 2 of a b\'"', ["2 0.33 b"]),
        ('foreach a in x "y z" {\n forv i = 1(2)3{\n di "`a\'`i\'"\n }\n}', ["x1", "x3", "y z1", "y z3"]),
        ("local l a b\nforeach v of local l {\nlocal all `all' `v'`v'\n}\ndi \"`all'\"", ["aa bb"]),
        ("foreach d of numlist .5 2/3 { di `d' }\nforvalues i = 3/1 {\ndi 0\n}", [".5", "2", "3"]),
        (
            "use towns\nforeach v of varlist x-y cr {\ndi \"`v' `: var label `v''\"\n}",
            ["x ", "y ", "crime Crimes a year"],
        ),
        ("qui {\ndi 0\nnoi di 1\n}\nquietly: di 0\nversion 15: di 2", ["1", "2"]),
        ("use towns\ncap drop nothing\ndi _rc\ncapture drop x\ndi _rc, _N, c(k), name[2]", ["111", "0 24 7 t1"]),
        ('di as text "a" _col(4) in red %5.1f 2.25 _n _dup(2) "-" "{bf:b}" _c\ndi 1/3', ["a    2.2", "--b.33333333"]),
    ],
)
def test_what_a_script_says(script, text, said):
    done = script(text)
    assert (done.said, done.warnings) == (said, ())


def test_arguments(script):
    assert script("args first second\ndi \"`0'|`2'|`first'\"", "a", "b c").said == ["a b c|b c|a"]


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("utf-8-sig", "年份"),
        ("gbk", "年份"),
        ("gbk", "年"),
        ("cp1252", "année"),
        ("cp1252", "população"),
        ("utf-16", "é"),
    ],
)
def test_encodings(script, encoding, word):
    assert script(f'use towns\r\ngen {word} = 1\r\ndi "{word}" {word}\r\n'.encode(encoding)).said == [f"{word}1"]


def test_the_log_echoes_each_statement_before_its_table(script):
    log = script("use  towns\nforeach v in crime {\nmoransi `v', x(x) y(y) ///\n swm(knn 3)\n}").log
    assert log.startswith(". use towns\n\n. foreach v in crime {...}\n\n. moransi crime, x(x) y(y) swm(knn 3)\n\n")
    assert "Moran's I" in log


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("foreach a in 1 {\ndi 1", "never closed"),
        ("}", "closes no block"),
        ("program define p\ndi 1", "never closed"),
        ("mata\nx = 1", "never closed"),
        ("else {\n}", "right after if"),
        ("continue", "belongs in a loop"),
        ("scalar a = 1 +", "cannot be read"),
        ("mystery\nif x[1] > 2 {\ngen z = (x\n}", "not closed"),
        ("spatgsa x, moran", r"needs the option weights\(\)"),
        ("moransi x, swm(pw 2)", "not a weights spec"),
        ("forv i = 1/2000 {\nforv j = 1/2000 {\ndi 1\n}\n}", "over 10,000 times"),
        ("forv i = 1/1000000000 {\n}", "10,000"),
        ("local a x\nforv i = 1/99 {\nlocal a `a'`a'\n}", "over 100,000 characters"),
    ],
)
def test_the_whole_script_is_checked_before_anything_runs(script, text, message):
    with pytest.raises(UsageError, match=rf"run.do, line [345], '.*{message}.* Nothing has run.$"):
        script(f"use towns\nsave copy\n{text}")
    assert not Path("copy.dta").exists()


def test_skipped_statements_get_one_note_and_may_hold_anything(script):
    done = script("set more off\nuse towns\nsum x\ntw (sc x y, yline(`r(mean)') title(\"a) ///\n  b\ndi 1")
    assert done.said == ["1"]
    assert "set (1), the output of summarize (1), twoway (1)" in done.notes


def test_an_error_names_its_line_within_a_loop_and_keeps_the_log(script, capsys):
    from moransi_cli.cli.main import run

    Path("a.do").write_text("use towns\ndi 42\n\nforeach v in x z {\n  /* a\n */ gen l`v' = ln(`v')\n}")
    assert run(["do", "a"]) == 1
    out, err = capsys.readouterr()
    assert "42\n" in out
    assert err.startswith("Error: a.do, line 6, 'gen l`v' = ln(`v')': There is no variable 'z'")


@pytest.mark.parametrize(
    ("text", "warning"),
    [("di 1\ndi 2 $controls", "Line 2: The global macro 'controls'"), ("di 1\n/* di 2", "never closed")],
)
def test_what_would_vanish_in_silence_is_a_warning(script, text, warning):
    assert warning in script(text).warnings[0]


@pytest.mark.parametrize("line", ["local a x" + ' `"' * 5000, "local a " + "$" * 40_000])
def test_long_lines_of_unclosed_marks_are_read(script, line):
    assert script(f"{line}\ndi 1").said == ["1"]


def test_the_manual_lists_every_statement():
    page = (Path(__file__).parents[2] / "docs/reference/stata.md").read_text(encoding="utf-8")
    assert [name for name in statement_names() if not re.search(rf"`{name}[` ]", page)] == []


PIECES = [
    *("di", "local a", "global g", "foreach a in", "forv i = 1/2", "of", "qui", "cap", "by group:", "gen z =", "keep"),
    *("drop", "sort", "rename", "egen m = std(x)", "replace x =", "if", "in", "using", "x", "name", "_n", "1", "r(I)"),
    *("`a'", "$g", "${", '`"', "\"'", "/*", "*/", "///", "//", "#d ;", "#d cr", "%9.2f", "[aw=", "xtset", "spset"),
    *("reg crime", "predict", "spatgsa", "w(W)", "preserve", "restore", "\n", "\n", *"(),:;=*{}[]\"'`"),
    *("else", "scalar s =", "s", "su", "count", "levelsof", "local(a)", "tempfile a", "continue", "exit", "do", "end"),
    *("program p", "p", "mata", "st_store(", "eststo:", "asdoc", "logout,", "while", "mystery", "xtreg", "save", "L."),
    *("merge 1:1 id", "destring", "encode", "gen(z)", "order", "tab", "assert", "duplicates drop", "copy", "matrix"),
    *("spregress", "spmat dta", "spgenerate", "spmatrix fromdata", "replace", "erase", "towns", "_rc", "e(sample)"),
]


@settings(max_examples=300)
@given(st.lists(jumble(*PIECES), max_size=4).map("\n".join))
def test_fuzzed_scripts(script, text):
    try:
        script(f"use towns\n{text}".encode(errors="replace"))
    except MoransiError as error:
        assert "run.do" in str(error)
        assert len(str(error).splitlines()) == 1
