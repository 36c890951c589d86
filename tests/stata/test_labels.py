from pathlib import Path

import pandas as pd
import pytest

DEFINE = 'label define zone 0 "north, far" 1 mid\nlabel values group zone\n'
UNSURE = "ttest x = 1\nif r(p) < .05 "
TEST = "moransi crime, x(x) y(y) swm(knn 3)"


@pytest.fixture
def exported(script):
    """The first three values of a variable, as `export delimited` writes them after some statements."""

    def run(text, variable="group", options=""):
        script(f"use towns\n{text}\nexport delimited {variable} using out in 1/3, replace {options}", strict=True)
        return pd.read_csv("out.csv", dtype=str).iloc[:, 0].tolist()

    return run


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (DEFINE, ["north, far", "mid", "2"]),
        ('la val gro zone\nla de zone 2 "south"', ["0", "1", "south"]),
        (DEFINE + 'label define zone 2 "south", add', ["north, far", "mid", "south"]),
        (DEFINE + 'label define zone 0 "" 1 "centre", modify', ["0", "centre", "2"]),
        (DEFINE + 'label define zone 2 "south", replace', ["0", "1", "south"]),
        (DEFINE + "label drop zone", ["0", "1", "2"]),
        (DEFINE + "label values group .", ["0", "1", "2"]),
        (DEFINE + "rename group g\nrename g group\nreplace group = 1 in 3", ["north, far", "mid", "mid"]),
        (DEFINE + "drop group\ngen group = 1", ["1", "1", "1"]),
        (DEFINE + "drop group\ngen group:zone = 1", ["mid", "mid", "mid"]),
        (DEFINE + "preserve\nlabel drop _all\nrestore", ["north, far", "mid", "2"]),
        (DEFINE + "save a\nuse towns\ndrop group\nmerge 1:1 id using a", ["north, far", "mid", "2"]),
        (DEFINE + "save a\nuse towns\ndrop group\nmerge 1:1 id using a, nolabel", ["0", "1", "2"]),
        (DEFINE + "save a\nuse a, nolabel", ["0", "1", "2"]),
        ("rename group g\negen group = group(g), label\nlabel define group 1 a, modify", ["a", "1", "2"]),
    ],
)
def test_export_writes_the_value_labels_of_the_script(exported, text, expected):
    assert exported(text) == expected


def test_the_value_labels_of_a_file_can_be_changed_and_shared(exported, towns):
    towns.frame.to_stata("towns.dta", write_index=False, value_labels={"group": {0: "a", 1: "b", 2: "c"}})
    assert exported('label define group 1 "B", modify') == ["a", "B", "c"]
    assert exported("gen z = 2\nlabel values z group", "z") == ["c", "c", "c"]
    assert exported("label drop group") == ["0", "1", "2"]


def test_encode_takes_its_codes_from_the_value_label(exported):
    define = 'keep in 1/3\nlabel define town 7 "t1"\n'
    assert exported(define + "encode name, gen(town)", "town", "nolabel") == ["8", "7", "9"]
    assert exported(define + "encode name, gen(z) label(town)", "z") == ["t0", "t1", "t2"]


def test_a_variable_label_is_read_by_a_macro_and_saved_with_a_new_variable(script):
    run = script(
        'use towns\nlabel variable cri "Thefts (per 1,000)"\nrename crime c\nkeep if x > 1\ngen z = x\n'
        'label var z Zed\ndisplay "`: variable label c\'"\nsave a'
    )
    assert "Thefts (per 1,000)" in run.said
    with pd.read_stata("a.dta", iterator=True) as reader:
        labels = reader.variable_labels()
    assert (labels["c"], labels["z"]) == ("Thefts (per 1,000)", "Zed")


def test_a_note_says_that_the_file_in_use_keeps_its_labels(script):
    assert "keeps the labels that crime had" in script("use towns\nlabel var crime New\nsave, replace").notes


@pytest.mark.parametrize(
    "text",
    [
        DEFINE + UNSURE + "label define zone 2 south, add",
        DEFINE + UNSURE + "label drop _all",
        "label define zone 1 a\n" + UNSURE + "label values group zone",
        "label define zone 1 a\nlabel copy zone other\nlabel values group other",
        DEFINE + "numlabel, add",
        "label language de",
    ],
)
def test_nothing_is_exported_with_labels_that_a_skipped_statement_may_have_changed(script, text):
    run = script(f"use towns\n{TEST}\n{text}\nexport delimited a\nexport delimited b, nolabel")
    assert "a.csv is not written" in run.warnings[0]
    assert [path.name for path in Path().glob("*.csv")] == ["b.csv"]


def test_a_variable_label_that_a_skipped_statement_may_have_changed_is_unavailable(script):
    run = script(f"use towns\n{TEST}\n{UNSURE} label var x y\nlocal v : variable label x\n{TEST} wvar(`v')")
    assert "ttest in line 3" in run.results[1].note
