"""Warnings: when they fire, where they show, and what --strict does with them."""

import json

import dense
import numpy as np
import pandas as pd
import pytest

from moransi_cli import MoransiError, correlogram, estat, getisord, moransi, spgen, spmatrix, spregress
from moransi_cli.cli.main import run
from moransi_cli.commands.long_tails import warn_of_long_tails
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.results import GroupResult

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


def test_a_few_shared_locations_are_ordinary():
    assert warnings_of(pd.concat([FRAME, FRAME[:5]])) == ()


@pytest.mark.parametrize("codes", [[-9999] * 9, [-99.9, -99.9], [999999] * 3, [-666666666, -999999999], [-3.4e38] * 2])
def test_missing_codes(codes):
    (warning,) = warnings_of(with_values(*codes))
    assert "(1, 2" in warning
    declared = warning.split("missing=")[1].removesuffix(".").strip('"')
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
        ({"dist": 100}, "dist="),
        ({"swm": "knn 4 dist(100)"}, "dist()"),
        ({"swm": "bin dist(900)", "dist": 800}, "dist="),
        ({"swm": "bin dist(900); knn 4", "dist": 800}, "dist="),
        ({"swm": "knn 4 normalize(none)", "normalize": "row"}, "normalize="),
        ({"mindist": 1}, "mindist="),
        ({"snap": 1}, "snap="),
        ({"seed": 1}, "seed="),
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
    with pytest.raises(MoransiError, match=r"have the same location.*strict=True"):
        moransi(data, "v", swm="knn 4", generate=True, strict=True, **written, **PLANE)
    assert (list(tmp_path.iterdir()), data.read_bytes()) == ([data], before)


def test_python_prints_no_warning(capsys):
    assert warnings_of(PANEL)
    assert capsys.readouterr() == ("", "")


COMMANDS = {
    "moransi": lambda frame, **options: moransi(frame, "v", swm="knn 4", **options),
    "getisord": lambda frame, **options: getisord(frame, "v", swm="knn 4", **options),
    "spgen": lambda frame, **options: spgen(frame, "v", swm="knn 4", **options),
    "estat": lambda frame, **options: estat(frame, "v", "u", errorlag="knn 4", **options),
    "spregress": lambda frame, **options: spregress(frame, "v", "u", dvarlag="knn 4", **options),
    "correlogram": lambda frame, **options: correlogram(frame, "v", **options),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_warning_names_all_its_groups(command):
    years = [with_values(*[-9999] * (year != 2)).assign(year=year) for year in range(1, 14)]
    warnings = COMMANDS[command](pd.concat(years), by="year", **PLANE).warnings
    (warning,) = [text for text in warnings if "code for a missing value" in text]
    named = "; ".join(f"year = {year}" for year in (1, *range(3, 12)))
    assert warning.endswith(f"This warning applies to {named} and 2 more.")


def test_a_warning_names_the_variable_of_each_group():
    panel = pd.concat([with_values(-9999).assign(year=1), FRAME.assign(year=2, u=with_values(-9999).v)])
    warnings = moransi(panel, ["v", "u"], by="year", swm="knn 4", **PLANE).warnings
    assert warnings[0].endswith("applies to year = 1: v; year = 2: u.")


def test_a_warning_about_shared_weights_names_all_groups(tmp_path):
    links = [(start, (start + step) % 80, 1 + step % 80) for start in range(80) for step in (1, -1)]
    pd.DataFrame(links, columns=["from", "to", "distance"]).to_csv(path := tmp_path / "d.csv", index=False)
    panel = PANEL[["v", "year"]].assign(id=[*range(80)] * 3)
    (warning,) = moransi(panel, "v", by="year", swm="knn 4", distances=path, id="id").warnings
    assert "fewer than K" in warning and warning.endswith("applies to year = 0; year = 1; year = 2.")


def test_long_tails_name_all_their_groups():
    results = [("v", GroupResult(by={"year": year}, _group_texts=(str(year),))) for year in (1, 3)]
    warn_of_long_tails(results, 5, diagnostics := Diagnostics())
    assert "2 of 5 results, in year = 1; year = 3." in diagnostics.warnings[0]


@pytest.mark.parametrize("command", ["moransi", "getisord", "spgen", "estat", "spregress", "spmatrix"])
@pytest.mark.parametrize("n_others", [80, 20_000])
def test_many_rows_at_one_point_get_their_warning_before_the_work(command, n_others, monkeypatch, caplog):
    class SearchBegins(Exception):
        pass

    def k_nearest(*_):
        raise SearchBegins

    monkeypatch.setattr("moransi_cli.geometry.neighbors.NeighborSearch.k_nearest", k_nearest)
    frame = pd.DataFrame(np.random.default_rng(0).random((3000 + n_others, 4)), columns=["x", "y", "v", "u"])
    frame.loc[:2999, ["x", "y"]] = 0.5
    call = COMMANDS.get(command, lambda frame, **options: spmatrix(frame, swm="knn 4", **options))
    with pytest.raises(SearchBegins):
        call(frame, **PLANE)
    assert "8,997,000 links" in caplog.text
    with pytest.raises(MoransiError, match="8,997,000 links"):
        call(frame, strict=True, **PLANE)
