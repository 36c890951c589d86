import pandas as pd
import pytest

from moransi_cli import MoransiError


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("variable crime x", 0),
        ("var cri", 0),
        ("var cri, exact", 111),
        ("variable CRIME", 111),
        ("new variable z v1-v3", 0),
        ("new v z crime", 110),
        ("numeric variable x-crime", 0),
        ("numeric variable name", 7),
        ("string var name", 0),
        ("str v x", 7),
        ('file "towns.dta"', 0),
        ("file towns", 601),
        ("new file towns.dta", 602),
        ("new file other.dta", 0),
        ("number 1.5", 0),
        ("integer number 1.5", 7),
        ("number x", 7),
        ("existence", 6),
        ("existence x", 0),
    ],
)
def test_confirm_leaves_the_return_code_of_stata(script, text, code):
    assert script(f"use towns\ncapture confirm {text}\ndisplay _rc").said == [str(code)]


def test_a_script_branches_on_it(after):
    data = after("capture confirm variable z\nif _rc == 111 gen z = 1\ncapture confirm variable z\nif _rc gen w = 1")
    assert list(data)[-2:] == ["name", "z"]


def test_without_capture_it_stops_the_script(script):
    with pytest.raises(MoransiError, match=r"line 2.*no variable 'z'"):
        script("use towns\nconfirm variable z")


def test_a_file_that_is_only_confirmed_can_be_replaced(script):
    script("use towns\nconfirm file W.dta\nsave W, replace", strict=True)
    assert "crime" in pd.read_stata("W.dta")
