"""What `help()` and a notebook show."""

import doctest
import inspect
import pickle
import re
import shutil
from dataclasses import fields, is_dataclass
from html import unescape
from typing import get_args, get_type_hints

import pandas as pd
import pytest

import moransi_cli
from moransi_cli import results as results_module
from moransi_cli.api import COMMANDS
from moransi_cli.cli.main import run
from moransi_cli.commands.place_lists import Place


def described(docstring):
    """The names that have a heading with at least a sentence under it."""
    return set(re.findall(r"^(\w+) : .+\n    \S.*\S", docstring, re.MULTILINE))


def dataclasses_in(annotation):
    if is_dataclass(annotation):
        for kind in [annotation, *(annotation.__subclasses__() if issubclass(annotation, Place) else [])]:
            yield kind
            for name, hint in get_type_hints(kind).items():
                if not name.startswith("_"):
                    yield from dataclasses_in(hint)
    for part in get_args(annotation):
        yield from dataclasses_in(part)


def cells(html):
    rows = re.findall(r"<tr>(.*?)</tr>", html)
    return [[unescape(cell).strip() for cell in re.findall(r"<t[hd] [^>]*>(.*?)</t[hd]>", row)] for row in rows]


@pytest.fixture
def frame():
    return pd.DataFrame({"x": range(12), "y": [0, 1, 3] * 4, "v": [1, 2, 4, 3, 6, 5, 9, 7, 8, 12, 10, 11]})


@pytest.mark.parametrize("name", COMMANDS)
def test_every_parameter_is_explained_without_flags(name):
    function = getattr(moransi_cli, name)
    assert described(function.__doc__) == set(inspect.signature(function).parameters)
    assert not re.search(r"--\w", function.__doc__)
    keywords = {keyword for command in COMMANDS.values() for keyword in command.options.declared()}
    assert set(re.findall(r"`(\w+)=`", function.__doc__)) <= keywords


def test_choices_and_defaults_are_shown():
    assert "null : {'randomization', 'normality'}, default 'randomization'" in moransi_cli.moransi.__doc__


@pytest.mark.parametrize("name", COMMANDS)
def test_the_example_runs_and_shows_in_a_notebook(name, samples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "sample_data"))
    function, variables = getattr(moransi_cli, name), {}
    exec(doctest.script_from_examples(function.__doc__), variables)
    results = variables["results"]
    assert name == "do" or f"Results of {type(results[0]).__name__}\n" in function.__doc__
    assert all(type(result) in results_module._LAYOUTS for result in results)
    assert cells(results._repr_html_()) and cells(results[-1]._repr_html_())
    assert pickle.loads(pickle.dumps(results)) == results


def test_every_key_is_explained():
    public = [getattr(moransi_cli, name) for name in moransi_cli.__all__ if name.endswith("Result")]
    kinds = {moransi_cli.Results, *(kind for result_type in public for kind in dataclasses_in(result_type))}
    assert len(kinds) > 2 * len(public)
    for kind in kinds:
        assert described(kind.__doc__) == {item.name for item in fields(kind) if not item.name.startswith("_")}


def test_a_notebook_shows_the_cells_of_the_command_line(samples, capsys):
    path = str(samples / "columbus.shp")
    assert run([path, "CRIME", "INC", "--swm", "queen", "--local", "--format", "markdown"]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|") and "---" not in line]
    printed = [[cell.strip().replace("\\", "") for cell in line.split("|")[1:-1]] for line in lines]
    assert cells(moransi_cli.moransi(path, "CRIME INC", swm="queen", local=True)._repr_html_()) == printed


def test_print_shows_the_table_of_the_command_line(samples, capsys):
    path = str(samples / "columbus.shp")
    assert run(["spregress", path, "CRIME", "INC", "--dvarlag", "queen"]) == 0
    assert str(moransi_cli.spregress(path, "CRIME", "INC", dvarlag="queen")) == capsys.readouterr().out.rstrip()


def test_users_text_stays_text(frame):
    name = "<script>&"
    html = moransi_cli.moransi(frame.assign(g=name), "v", x="x", y="y", swm="pow 1", by="g", local=True)._repr_html_()
    assert name not in html
    assert cells(html)[1][0] == name


def test_results_of_different_options_get_separate_tables(frame):
    results = [moransi_cli.moransi(frame, "v", x="x", y="y", swm=swm)[0] for swm in ("pow 1", "pow 2")]
    html = moransi_cli.Results(tuple(results))._repr_html_()
    assert re.findall(r"Weights: (pow \d)", html) == ["pow 1", "pow 2"]


def test_a_long_list_is_cut_and_says_so(samples):
    results = moransi_cli.moransi(samples / "elect80.dta", "pc_turnout", swm="knn 4", list="all")
    assert f"Not shown: {results[0].N - 200:,} more rows" in results._repr_html_()


def test_a_result_whose_command_is_not_loaded_shows_its_keys(frame, monkeypatch):
    [result] = moransi_cli.moransi(frame, "v", x="x", y="y", swm="pow 1")
    monkeypatch.setattr(results_module, "_LAYOUTS", {})
    assert float(dict(zip(*cells(result._repr_html_()), strict=True))["I"]) == result.I
