import math
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from messages import refused
from syntax_fuzzing import jumble, result_or_none

from moransi_cli.data.tables.columns import MemoryTable, NumberColumn, TextColumn
from moransi_cli.data.tables.dta.reader import DtaStrings
from moransi_cli.errors import MoransiError, UsageError
from moransi_cli.syntax.qualifiers import select_rows

pytestmark = pytest.mark.filterwarnings("error")

CELLS = {
    "x": ["-1", "0", "2.5", ".", ".b"],
    "name": ["Osaka", "a, b", "", "東京", "osaka"],
    "fips": ["01001", "01003", "12001", "", "00007"],
    "long": ["12345678901234567890", "12345678901234567891", "1", "2", "3"],
    "stray": ["1", "2", "oops", "4", "5"],
    "empty": [""] * 5,
    "my var": ["1", "2", "3", "4", "5"],
    "人口.all": ["5", "4", "3", "2", "1"],
}
ALL = [1, 2, 3, 4, 5]


def new_table():
    sex = NumberColumn("sex", np.array([1.0, 2, 1, 2, 1]))
    sex.value_labels = {1: "male", 2: "female"}
    single = NumberColumn("single", np.array([0.1, 0.2, 0.3, 0.4, 0.5], dtype=np.float32).astype(np.float64))
    return MemoryTable("f.csv", [*(TextColumn(name, cells) for name, cells in CELLS.items()), sex, single])


def kept(if_=None, in_=None):
    return (np.flatnonzero(select_rows(new_table(), if_, in_)) + 1).tolist()


@pytest.mark.parametrize(
    ("expression", "rows"),
    [
        ("x > 0", [3, 4, 5]),
        ("X > 0 & x < .", [3]),
        ("x", [1, 3, 4, 5]),
        ("!x", [2]),
        ("x == .", [4]),
        ("x == .b", [5]),
        ("x > .a & x ~= .z", [5]),
        ("x + 0 == .", [4, 5]),
        ("x * 0 == 0", [1, 2, 3]),
        ("-x > 0", [1, 4, 5]),
        ("mi(1 / x)", [2, 4, 5]),
        ("missing(ln(x))", [1, 2, 4, 5]),
        ("missing(sqrt(x), name)", [1, 3, 4, 5]),
        ("inrange(x, 0, .)", [2, 3]),
        ("inrange(x, ., 0)", [1, 2]),
        ("inrange(x, .a, .)", [1, 2, 3]),
        ('inrange(name, "a", "")', [2, 4, 5]),
        ("inlist(x, -1, .)", [1, 4]),
        ("inlist(1, sex, {my var} - 1)", [1, 2, 3, 5]),
        ('inlist(name, "a, b", `"東京"\')', [2, 4]),
        ("name == 'Osaka'", [1]),
        ('name < "a"', [1, 3]),
        ('name + "!" == "osaka!"', [5]),
        ('fips == "01001" | fips == 7', [1, 5]),
        ('fips == "1001"', []),
        ("int(fips / 1000) == 1", [1, 2]),
        ("mi(fips)", [4]),
        ('long == "12345678901234567891"', [2]),
        ('stray != "oops"', [1, 2, 4, 5]),
        ('empty == "" & empty == . & mi(empty)', ALL),
        ("empty == name", [3]),
        ("single == 0.1", []),
        ("single == float(0.1)", [1]),
        ("_n > _N - 2", [4, 5]),
        ("mod(_n, 2)", [1, 3, 5]),
        ("x[_n-1] < 1", [2, 3]),
        ('name[_n+1] == "" & x[_N] == .b', [2, 5]),
        ("{my var} > 人口.all", [4, 5]),
        ("0", []),
    ],
)
def test_rows_kept(expression, rows):
    assert kept(expression) == rows


@pytest.mark.parametrize(
    "fact",
    [
        "-2^2 == -4",
        "2^-1 == .5",
        "2^-1*4 == 2",
        "2^3^2 == 64",
        "2*-3 == -6",
        "!0 + 1 == 2",
        "!2^0 == 1",
        "~5 < 1",
        "1 | 0 & 0",
        "(1 < 2) + (2 < 3) == +2",
        "(-8)^(1/3) == .",
        ".^0 == .",
        "exp(1000) == . & float(1e300) == . & 1e300 * 1e300 == .",
        "abs(-2) == 2 & abs(log(exp(1)) - 1) < 1e-15 & floor(-1.5) == -2 & ceil(1.5) == 2 & int(-1.5) == -1",
        "mod(-1, 3) == 2 & mod(1, 0) == . & mod(1, -3) == . & mod(1, 0.1) == 0 & mod(.a, 2) == .",
        "floor(.a) == .a & ceil(.b) == .b & int(.z) == .z & round(.a, 2) == .a & abs(.a) == .",
        "round(5.2) == 5 & round(4.5) == 5 & round(-4.5) == -4 & round(28, 5) == 30 & round(2.5, 0) == 2.5",
        "max(2, 10, ., 7) == 10 & min(2, ., 1) == 1 & max(., .) == . & sign(-3) == -1 & log10(100) == 2",
        'cond(0, 1, 2) == 2 & cond(., 1, 2) == 1 & cond(., 1, 2, 3) == 3 & cond(1, "a", "b") == "a"',
        "abs(normal(1.959964) - .975) < 1e-8 & abs(chi2tail(1, 3.841459) - .05) < 1e-7",
        "abs(ttail(10, 2.228139) - .025) < 1e-7 & abs(4 * atan(1) - _pi) < 1e-15",
        'substr("abcdef", 2, 3) == "bcd" & substr("abcdef", -3, .) == "def" & substr("abc", 15, 2) == ""',
        'strlen("東京") == 6 & usubstr("東京", 2, 1) == "京" & strpos("this", "is") == 3 & word("a b c", -1) == "c"',
        'real("5.2") == 5.2 & real("a") == . & string(4) == "4" & string(7, "%03.0f") == "007" & string(.5) == ".5"',
        '"e\u0301" == "\u00e9"',
        "1e300 < . & . < .a & .a < .z",
    ],
)
def test_facts_of_stata(fact):
    assert kept(fact) == ALL


FIRST_TO_LAST = {
    "/": operator.truediv,
    "*": operator.mul,
    "-": operator.sub,
    "+": operator.add,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "&": lambda a, b: bool(a and b),
    "|": lambda a, b: bool(a or b),
}


def by_hand(items):
    """Apply each operator in the order of Stata's manual, with infinity for missing."""
    for sign, apply in FIRST_TO_LAST.items():
        while sign in items:
            at = items.index(sign)
            left, right = items[at - 1], items[at + 1]
            undefined = sign in "/*-+" and (math.inf in (left, right) or (sign == "/" and right == 0))
            items[at - 1 : at + 2] = [math.inf if undefined else float(apply(left, right))]
    return items[0]


OPERANDS = st.sampled_from([0.0, 1.0, 2.0, 3.0, 0.1, -7.0, math.inf])


@given(OPERANDS, st.lists(st.tuples(st.sampled_from(list(FIRST_TO_LAST)), OPERANDS), max_size=8))
def test_precedence_follows_the_manual(first, pairs):
    items = [first, *(item for pair in pairs for item in pair)]
    text = " ".join(map(str, items))
    assert kept(f"({text}) == {by_hand(items)}".replace("inf", ".")) == ALL


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("x = 1", "Equality is =="),
        ("x > 1 && x < 2", "Write & for and"),
        ("x > 1 or x < 0", r"Write \| for or"),
        ("", "at its end"),
        ("(x > 1", "closing parenthesis"),
        ("x > 1)", r"at '\)'"),
        ('name == "Osaka', "not closed"),
        ("name == “Osaka”", "straight quotes"),
        ("my var > 1", "braces"),
        ("x > `cut'", "macros"),
        ("(x + 1)[1] > 0", "subscript"),
        ("x > r(mean)", "only in a do-file"),
        ("__import__('os')", "no function '__import__'"),
        ("inrange(x, 1)", "takes 3 arguments, not 2"),
        ("inlist(x)", "2 arguments or more"),
        ("x < 1e999", "too large"),
        ('1 == "1"', "mixes a number with text"),
        ('"a" & 1', "needs a number"),
        pytest.param("(" * 9999 + "x" + ")" * 9999, "nested", id="parentheses"),
        pytest.param("!-" * 9999 + "x", "nested", id="signs"),
        pytest.param("abs(" * 9999, "nested", id="calls"),
        pytest.param("(" * 90 + "x" + "^1/1*1-1+1>1&1|1)" * 90, "nested", id="operators"),
        pytest.param("x|" * 50_000 + "x", "longer than", id="length"),
    ],
)
def test_wrong_whatever_the_data(expression, message):
    with pytest.raises(UsageError, match=message):
        kept(expression)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("nmae == 1", "Did you mean 'name'"),
        ("name == Osaka", "--if \"name == 'Osaka'\""),
        ('x == "1"', "holds numbers"),
        ('sex == "male"', "by code: 1 for 'male'"),
        ("long == 12345678901234567891", "too many digits"),
    ],
)
def test_wrong_for_these_data(expression, message):
    with refused(message):
        kept(expression)


@pytest.mark.parametrize("expression", ["stray > 1", "stray + 1", "inlist(stray, 1)", "stray == x", "stray"])
def test_a_stray_word_raises_the_error_of_its_column(expression):
    with pytest.raises(MoransiError) as own:
        new_table().column("stray").numbers()
    with pytest.raises(MoransiError) as raised:
        kept(expression)
    assert str(raised.value) == str(own.value) + " To compare it with text, put that text in quotes."


@pytest.mark.parametrize("stored", ["Be\u0301ziers", "B\u00e9ziers"])
@pytest.mark.parametrize("typed", ["Be\u0301ziers", "B\u00e9ziers"])
def test_accents_match_however_they_are_composed(stored, typed):
    table = MemoryTable("f.dta", [DtaStrings("town", [stored, "Agde"], "f.dta")])
    assert select_rows(table, f'town == "{typed}"', None).tolist() == [True, False]


def test_long_flat_expressions_and_deep_ones_within_the_limit():
    assert kept(" | ".join(f"_n == {row}" for row in range(4, 5000))) == [4, 5]
    assert kept("_n" + " + 2 - 1" * 2000 + " == 2001") == [1]
    assert kept(f"inlist(_n, {', '.join(map(str, range(5, 5000)))})") == [5]
    assert kept("abs(" * 99 + "x" + ")" * 99 + " == 1") == [1]


def test_only_the_named_columns_are_read_and_in_one_go(monkeypatch):
    table, reads = new_table(), []
    read = table._read
    monkeypatch.setattr(table, "_read", lambda names: reads.append(list(names)) or read(names))
    select_rows(table, 'x > 0 & name != "sex" & X < 3', None)
    assert reads == [["x", "name"]]


@pytest.mark.parametrize(
    ("text", "rows"),
    [(None, ALL), ("2", [2]), ("2/4", [2, 3, 4]), ("f / 2", [1, 2]), ("-2/l", [4, 5]), ("L", [5]), ("-5/-4", [1, 2])],
)
def test_ranges(text, rows):
    assert kept(in_=text) == rows


def test_row_numbers_are_those_of_the_file():
    assert kept("_n != 3 & _N == 5", "2/4") == [2, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [("0/3", "from 1"), ("1-3", "not a range"), ("1/6", "5 rows"), ("-6/l", "5 rows"), ("4/2", "Swap")],
)
def test_bad_ranges(text, message):
    with pytest.raises(MoransiError, match=message):
        kept(in_=text)


LEAVES = ["x", "name", "fips", "long", "stray", "empty", "_n", "_N", ".", ".a", "0", "1e308", '"a"', '""']
SIGNS = [*FIRST_TO_LAST, "^"]
FUNCTIONS = ["mi", "inlist", "inrange", "ln", "float", "mod", "!", "-", "cond", "round", "substr", "string", "word"]
WELL_FORMED = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(SIGNS), inner)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), st.lists(inner, min_size=1, max_size=3).map(",".join))
    ),
    max_leaves=6,
)


@given(WELL_FORMED | jumble(*LEAVES, *SIGNS, *FUNCTIONS, *"(),{}\"'`"), st.none() | jumble(*"12-/fl"))
def test_fuzzed_qualifiers(if_, in_):
    if (selected := result_or_none(select_rows, new_table(), if_, in_)) is not None:
        assert (selected.dtype, selected.shape) == (bool, (5,))
