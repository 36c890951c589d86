"""The shell, a script and Python each spell the options of a message their own way."""

import ast
import pickle
import re
import traceback
from pathlib import Path

import pytest
from running import run

import moransi_cli
from moransi_cli import do, moransi, spmatrix
from moransi_cli.errors import MoransiError, hint, in_shell, option, spelled, with_hints
from moransi_cli.options.keywords import in_python, options_by_keyword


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


PACKAGE = Path(moransi_cli.__file__).parent
MARK = re.compile("[\ufdd0-\ufdd4]")
FLAG = re.compile(r"(?<![\w-])--[a-z]")
# The command line itself, its examples, and the help of options, which `python_help.py` turns into keywords.
FOR_THE_SHELL = ("cli/", "api.py", "options/shared.py", "options/commands.py")


def literal_flags(source):
    tree = ast.parse(source)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    texts = (node for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings)
    return [node.lineno for node in texts if isinstance(node.value, str) and FLAG.search(node.value)]


def test_no_message_holds_a_literal_flag():
    assert literal_flags('"""About --id."""\nraise MoransiError(f"{x} fails. Give --id.")') == [2]
    paths = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    found = [
        f"{name}:{line}"
        for name, path in paths.items()
        if not name.startswith(FOR_THE_SHELL)
        for line in literal_flags(path.read_text("utf-8"))
    ]
    assert found == []


def test_every_marked_option_exists():
    marked = {
        keyword.rstrip("_")
        for path in PACKAGE.rglob("*.py")
        for keyword in re.findall(r"""(?<![\w.])(?:marked_)?option\(["'](\w+)["']""", path.read_text("utf-8"))
    }
    assert "islands" in marked
    assert marked - set(options_by_keyword()) <= {"help", "format", "quiet", "debug"}


def test_one_error_for_three_readers(samples, tmp_path):
    data = samples / "elect80.dta"
    done = run(data, "pc_turnout", "--swm", "bin", "--dist", "9", "--debug")
    assert "Use --islands keep" in done.stderr and not MARK.search(done.stderr)

    with pytest.raises(MoransiError, match=r'Use islands="keep".* dist=[\d.]+, the smallest') as caught:
        moransi(data, "pc_turnout", swm="bin", dist=9)
    assert not MARK.search("".join(traceback.format_exception(caught.value)))
    assert not MARK.search(pickle.dumps(caught.value).decode(errors="ignore"))

    (script := tmp_path / "a.do").write_text(f'use "{data}"\nmoransi pc_turnout, swm(bin) dist(9)\n')
    with pytest.raises(MoransiError, match=r"Use islands\(keep\)"):
        do(script)


def test_no_mark_is_left_in_results(samples, caplog):
    caplog.set_level("INFO", "moransi_cli")
    results = moransi(samples / "world.csv", "lifeExp", swm="knn 3", by="continent", dist=5)
    assert "Check if_=" in results[1].note and results.warnings[0].startswith("dist= does not apply")
    summary = spmatrix(samples / "columbus.shp", swm="bin", dist=5)
    assert "Smallest dist= without islands" in str(summary)
    for one in (results, summary):
        outputs = [str(one), one._repr_html_(), one.table(), one.to_frame().to_csv(), caplog.text]
        assert not MARK.search("".join(outputs) + pickle.dumps(one).decode(errors="ignore"))


@pytest.mark.parametrize("form", ["table", "json", "latex"])
def test_the_shell_keeps_its_flags_in_the_note(samples, form):
    done = run(samples / "world.csv", "lifeExp", "--swm", "knn 3", "--by", "continent", "--format", form)
    assert re.search(r"Check -(\{\})?-if", done.stdout) and not MARK.search(done.stdout + done.stderr)


def test_users_text_is_never_respelled(samples):
    with pytest.raises(MoransiError, match="no variable '--dist'"):
        moransi(samples / "world.csv", "lifeExp", swm="knn 3", wvar="--dist")
