"""A refusal names its own cause, and its way out works."""

import re

import dense
import numpy as np
import pytest

from moransi_cli import MoransiError, estat, getisord, moransi
from moransi_cli.cli.main import run

PLANE = {"x": "x", "y": "y"}


@pytest.fixture
def frame():
    return dense.places("plane", 40).assign(word=["a", "b"] * 20, empty=np.nan, some=[0.0] * 30 + [1.0] * 10)


@pytest.mark.parametrize(
    ("function", "words", "options", "message"),
    [
        (estat, ["v", "u"], {"errorlag": "bin"}, "bin: .*no variance.*dist="),
        (estat, ["v", "u"], {"errorlag": ["pow 1", "bin"]}, "bin: .*no variance.*dist="),
        (estat, ["v", "u v"], {"errorlag": "pow 1"}, "v is both the dependent variable and a regressor"),
        (estat, ["v", "word"], {"errorlag": "pow 1"}, r"write i\.word"),
        (estat, ["v", "u"], {"errorlag": "exp 900 normalize(none)"}, "too steep"),
        (moransi, ["v"], {"swm": "exp 900", "normalize": "spectral"}, "too steep"),
        (getisord, ["v"], {"swm": "exp 900"}, "too steep"),
        (moransi, ["v"], {"swm": "pow 1", "if_": "word == 1"}, "in quotes"),
        (moransi, ["empty"], {"swm": "pow 1"}, "has 0 with a place and a value of empty"),
        (moransi, ["v"], {"swm": "knn 1", "wvar": "some"}, "no neighbor with wvar= above zero"),
    ],
)
def test_refusals(frame, function, words, options, message):
    with pytest.raises(MoransiError, match=message):
        function(frame, *words, **PLANE, **options)


def test_a_regressor_cannot_take_the_name_of_the_constant(frame):
    with pytest.raises(MoransiError, match="named _cons"):
        estat(frame.assign(_cons=frame.u), "v", "_cons", errorlag="pow 1", **PLANE)


def test_text_coordinates_point_to_dms(frame):
    with pytest.raises(MoransiError, match=r"numbers is needed.*dms=True"):
        moransi(frame.assign(lat="35°41'22\"N", lon="139°45'30\"E"), "v", swm="pow 1")


@pytest.mark.parametrize(("function", "weights"), [(moransi, "swm"), (estat, "errorlag")])
def test_the_suggested_threshold_suits_every_group(samples, function, weights):
    options = {weights: "bin", "by": "continent", "if_": 'inlist(continent, "Africa", "Asia", "Europe")'}
    with pytest.raises(MoransiError) as refusal:
        function(samples / "world.csv", "lifeExp", dist=100, **options)
    enough = float(re.search(r"dist=([\d.]+),", str(refusal.value))[1])
    assert [r.note for r in function(samples / "world.csv", "lifeExp", dist=enough, **options)] == [None] * 3
    assert any(r.note for r in function(samples / "world.csv", "lifeExp", dist=0.999 * enough, **options))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["estat", "f.csv", "y", "--swm", "bin"],
            "--swm is not an option here, only of moransi, spregress, spxtregress, getisord, spmatrix, spgen. A regr",
        ),
        (["f.csv", "estat", "y", "--errorlag", "bin"], "moransi estat FILE"),
    ],
)
def test_an_option_of_another_command(capsys, arguments, message):
    assert run(arguments) == 2
    assert message in capsys.readouterr().err
