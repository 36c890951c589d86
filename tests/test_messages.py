"""The shell, a script and Python each spell the options of a message their own way."""

import pickle

import pytest

from moransi_cli.errors import MoransiError, hint, in_shell, option, spelled, with_hints
from moransi_cli.options.keywords import in_python


@pytest.mark.parametrize(
    ("keyword", "value", "shell", "python"),
    [
        ("normalize", "row", "--normalize row", 'normalize="row"'),
        ("save_w", "", "--save-w", "save_w="),
        ("if_", "", "--if", "if_="),
        ("dms", "", "--dms", "dms=True"),
        ("dist", 12.5, "--dist 12.5", "dist=12.5"),
        ("constant", "C", "--constant C", "constant=C"),
        ("swm", "knn 8", '--swm "knn 8"', 'swm="knn 8"'),
        ("if_", 'name == "a"', "--if 'name == \"a\"'", r'if_="name == \"a\""'),
        ("id", "--x", "--id --x", 'id="--x"'),
    ],
)
def test_spelling(keyword, value, shell, python):
    text = f"Give {option(keyword, value)}."
    assert (in_shell(text), in_python(text)) == (f"Give {shell}.", f"Give {python}.")


def test_hints_that_the_reader_cannot_follow_are_left_out():
    first = f"Give {option('lat')}" + hint(f", or {option('x')}") + "."
    text = with_hints(f"{option('dms')} fails.", first, "", f"Add {option('y')}.", "Check the file.")
    assert in_shell(text) == "--dms fails. Give --lat, or --x. Add --y. Check the file."
    assert spelled(text, lambda keyword, _: keyword, {"lat"}.__contains__) == "dms fails. Give lat. Check the file."
    assert in_python(with_hints("It failed.", f"Add {option('debug')}.")) == "It failed."


def test_an_error_keeps_its_marks_on_the_way_from_another_machine():
    error = pickle.loads(pickle.dumps(MoransiError("It failed.", f"Give {option('normalize', 'row')}.")))
    assert in_python(str(error)) == 'It failed. Give normalize="row".'
