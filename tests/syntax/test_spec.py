import math

import pytest
from hypothesis import given
from messages import refused
from syntax_fuzzing import jumble, result_or_none

from moransi_cli.errors import UsageError
from moransi_cli.syntax.weights_spec import WeightsSpec, joined_specs, parse_spec, parse_specs, parse_threshold


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("  POW   2 ", WeightsSpec("pow", "pow 2", 2)),
        ("exp .03", WeightsSpec("exp", "exp .03", 0.03)),
        ("knn8", WeightsSpec("knn", "knn 8", 8)),
        ("binary dist(50)", WeightsSpec("bin", "bin", dist=50)),
        ("rook", WeightsSpec("rook", "rook", rook=True)),
        ("contiguity, rook norm(spec)", WeightsSpec("contiguity", "contiguity rook", rook=True, normalize="spectral")),
        ("idistance, normalize(row) dist( . )", WeightsSpec("idistance", "idistance", dist=math.inf, normalize="row")),
        ('neighbors nei "my w"', WeightsSpec("neighbors", 'neighbors nei "my w"', variables=("nei", "my w"))),
    ],
)
def test_specs(text, expected):
    assert parse_spec(text) == expected


@pytest.mark.parametrize("path", [r"C:\My  Data\w (1).gal", "Bob's w.gal", "old dist(5)/w.gal", 'a"b.gal', "重み.csv"])
@pytest.mark.parametrize("form", ["file {}", 'file `"{}"\'', "file {} normalize(row)"])
def test_paths_stay_whole(path, form):
    assert parse_spec(form.format(path)).path == path


def test_quotes_protect_a_path_that_ends_like_a_setting():
    spec = parse_spec('file "w dist(5)"')
    assert (spec.path, spec.dist) == ("w dist(5)", None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("bin", ("binary", "b", "row")),
        ("pow 1", ("power", "p", "row")),
        ("exp 1", ("exponential", "e", "row")),
        ("knn 1", ("knn", "k", "row")),
        ("queen", ("queen", "q", "row")),
        ("contiguity rook", ("contiguity", "c", "spectral")),
        ("idistance", ("idistance", "i", "spectral")),
        ("file w", ("file", "f", "none")),
        ("neighbors a", ("neighbors", "n", "none")),
    ],
)
def test_names_and_defaults(text, expected):
    spec = parse_spec(text)
    assert (spec.swm, spec.letter, spec.default_normalization) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a weights spec"),
        ("quen", "Did you mean 'queen'"),
        ("file.gal", "not a weights spec"),
        ("pow", '--swm "pow 2"'),
        *[(f"pow {decay}", "above zero") for decay in ("0", "-1", "nan", "inf", "1e999", "1_0", "2 x", "2 0", "1,5")],
        ("knn 2.5", "whole number"),
        ("bin 50", "--dist"),
        ("file", "file PATH"),
        ("neighbors a b c", "NEIVAR"),
        ("bin dist(0)", "above zero"),
        ("bin dist(1) dist(2)", "twice"),
        ("queen normalize(col)", "row, none, spectral, minmax"),
    ],
)
def test_bad_specs(text, message):
    with refused(message, UsageError):
        parse_spec(text)


def test_thresholds():
    assert [parse_threshold(value) for value in (None, " . ", "1e2", 2.5)] == [math.inf, math.inf, 100, 2.5]


@pytest.mark.parametrize("value", ["", "0", -1, math.nan, "inf", "50km", True])
def test_bad_thresholds(value):
    with pytest.raises(UsageError, match="threshold"):
        parse_threshold(value)


@given(jumble("pow", "knn", "bin", "file", "neighbors", "contiguity", "rook", "2", ".", "dist(", "norm(row)", *'),"'))
def test_fuzzed_specs(text):
    if spec := result_or_none(parse_spec, text):
        assert spec.text.startswith(spec.kind)
        assert spec.parameter is None or 0 < spec.parameter < math.inf


@pytest.mark.parametrize(
    ("words", "texts"),
    [
        (["knn", "4"], ["knn 4"]),
        (["file", "queen.gal"], ["file queen.gal"]),
        (["neighbors", "neighbors"], ["neighbors neighbors"]),
        (["contiguity", "rook"], ["contiguity rook"]),
        (["contiguity", "knn 4"], ["contiguity", "knn 4"]),
        (["file rook.gal", "queen"], ["file rook.gal", "queen"]),
    ],
)
def test_a_list_holds_the_words_of_one_spec_or_several_specs(words, texts):
    assert [spec.text for spec in parse_specs(joined_specs(words))] == texts
