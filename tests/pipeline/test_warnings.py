"""Warnings: when they fire, where they show, and what --strict does with them."""

import json

import dense
import numpy as np
import pandas as pd
import pytest

from moransi_cli import MoransiError, getisord, moransi
from moransi_cli.cli.main import run

PLANE = {"x": "x", "y": "y"}
FRAME = dense.places("plane", 80)
PANEL = pd.concat([FRAME.assign(year=year, v=FRAME.v + year * FRAME.u) for year in range(3)])


def warnings_of(frame, **options):
    return moransi(frame, "v", **PLANE | {"swm": "knn 4"} | options).warnings


def with_values(*values, base=FRAME.v):
    return FRAME.assign(v=[*values, *base[len(values) :]])


@pytest.mark.parametrize("swm", ["knn 4", "exp 0.01", "bin dist(900)"])
def test_a_pooled_panel(swm):
    (warning,) = warnings_of(PANEL, swm=swm)
    assert "240 of 240 rows" in warning
    assert warnings_of(PANEL, swm=swm, by="year") == warnings_of(PANEL, swm=swm, coincident="mean") == ()


def test_a_few_shared_spots_are_ordinary():
    assert warnings_of(pd.concat([FRAME, FRAME[:5]])) == ()


@pytest.mark.parametrize("codes", [[-9999] * 9, [-99.9, -99.9], [999999] * 3, [-666666666, -999999999], [-3.4e38] * 2])
def test_missing_codes(codes):
    (warning,) = warnings_of(with_values(*codes))
    assert "(1, 2" in warning
    declared = warning.split('--missing="')[1].split('"')[0]
    (result,) = moransi(with_values(*codes), "v", swm="knn 4", missing=declared, strict=True, **PLANE)
    assert result.N_dropped == len(codes)


@pytest.mark.parametrize("lowest", [0, 2e4])
def test_a_negative_code_among_large_incomes(lowest):
    assert "-9999" in warnings_of(with_values(-9999, -9999, base=lowest + 5e4 * FRAME.m))[0]


@pytest.mark.parametrize(
    "frame",
    [with_values(99, base=np.arange(80)), with_values(-99, base=40 * FRAME.u), with_values(999, base=100 * FRAME.m)],
)
def test_values_that_only_look_like_codes(frame):
    assert warnings_of(frame) == ()


def test_one_row_that_holds_the_variance():
    (warning,) = warnings_of(with_values(10, 10, 1234.5))
    assert "Row 3 (1234.5)" in warning


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"dist": 100}, "--dist"),
        ({"swm": "knn 4 dist(100)"}, "dist()"),
        ({"swm": "bin dist(900)", "dist": 800}, "--dist"),
        ({"swm": "bin dist(900); knn 4", "dist": 800}, "--dist"),
        ({"swm": "knn 4 normalize(none)", "normalize": "row"}, "--normalize"),
        ({"mindist": 1}, "--mindist"),
        ({"snap": 1}, "--snap"),
        ({"seed": 1}, "--seed"),
    ],
)
def test_an_option_without_effect(options, named):
    (warning,) = warnings_of(FRAME, **options)
    assert warning.startswith(named)


def test_a_constant_without_a_power():
    assert getisord(FRAME, "v", swm="knn 4", constant=1, **PLANE).warnings[0].startswith("constant=")


def test_what_stata_makes_people_type_is_no_warning():
    assert warnings_of(FRAME, dist=".", nomatsave=True, largesize=True) == ()


def test_an_option_given_twice(samples, capsys):
    arguments = [str(samples / "world.csv"), "lifeExp", "--swm", "knn 3", "--swm", "knn 5", "-q", "--format", "json"]
    assert run(arguments) == 0
    out, error = capsys.readouterr()
    assert error == f"Warning: {json.loads(out)[0]['warnings'][0]}\n"
    assert "'knn 3' was dropped" in error
    assert json.loads(out)[0]["dd"] == 5


def test_a_warning_is_said_once_a_run():
    coded = PANEL.assign(v=np.where(np.arange(240) % 40, PANEL.v, -9999))
    results = moransi(coded, "v", swm="knn 4", by="year", **PLANE)
    assert len(results.warnings) == 1
    assert [result.warnings for result in results] == [results.warnings] * 3


def test_strict_stops_before_anything_is_written(tmp_path):
    PANEL.to_csv(data := tmp_path / "panel.csv", index=False)
    before, written = data.read_bytes(), {"save_w": tmp_path / "w.gwt", "graph": tmp_path / "g.png"}
    with pytest.raises(MoransiError, match=r"have the same location.*--strict"):
        moransi(data, "v", swm="knn 4", generate=True, strict=True, **written, **PLANE)
    assert (list(tmp_path.iterdir()), data.read_bytes()) == ([data], before)


def test_python_prints_no_warning(capsys):
    assert warnings_of(PANEL)
    assert capsys.readouterr() == ("", "")
