"""Paths from other computers, and what keeps the user's files safe."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from moransi_cli import MoransiError, do

GRAPH = "moransi crime, x(x) y(y) swm(knn 3) graph"


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.suffix != ".do"}


@pytest.mark.parametrize(
    "text",
    [
        'cd "C:\\Users\\Li\\paper\\"\nuse data\\towns',
        'global root "D:\\paper"\nuse "$root\\Data\\TOWNS.dta", clear',
        'cd "/Users/nobody/paper/data"\nuse towns.dta',
        "use https://example.invalid/r15/data/towns",
        'use "\\\\server\\share\\data\\towns"',
        "use data/towns",
    ],
)
def test_files_are_found_beside_the_script(towns, text):
    Path("paper/data").mkdir(parents=True)
    shutil.move("towns.dta", "paper/data")
    Path("paper/run.do").write_text(f"{text}\nmoransi crime, x(x) y(y) swm(knn 3)")
    results = do("paper/run.do")
    assert results[0].N == 24
    assert "paper" in results.notes[0]


def test_one_file_for_two_foreign_paths_is_a_warning(script):
    assert "stands for both" in script("use C:/2010/towns\nuse C:/2011/towns").warnings[0]


def test_a_missing_local_file_is_not_guessed(script, tmp_path):
    Path("other").mkdir()
    for path in ("other/towns", f"{tmp_path}/other/towns"):
        with pytest.raises(MoransiError, match="not found"):
            script(f'use "{path}"')


def test_save_over_the_file_in_use_adds_columns_to_the_right_rows(script, towns):
    done = script("use towns\nsort crime\ngen half = x / 2\nsave, replace\ngen double n = _n\nsave towns.dta, replace")
    got = pd.read_stata("towns.dta")
    pd.testing.assert_frame_equal(got[list(towns.frame)], towns.frame, check_dtype=False)
    assert_array_equal(got.half, (towns.frame.x / 2).astype(np.float32))
    assert (got.half.dtype, got.n.dtype) == (np.float32, np.float64)
    assert_array_equal(got.n, towns.frame.crime.rank())
    assert "keeps its own order" in done.notes
    assert "saved again" not in done.notes


def test_a_script_that_saves_in_place_can_run_again(script):
    text = "use towns\nspset id, coord(x y)\ncapture drop z\ngen z = x / 3\nsave, replace"
    script(text)
    once = Path("towns.dta").read_bytes()
    script(text)
    assert Path("towns.dta").read_bytes() == once


def test_export_over_the_imported_file_keeps_its_bytes(script):
    Path("in.csv").write_bytes(b'Name,Rate\r\n"A",1.50\r\nB,2\r\n')
    script("import delimited in.csv\ngen twice = 2 * rate\nexport delimited in.csv, replace")
    assert Path("in.csv").read_bytes() == b'Name,Rate,twice\r\n"A",1.50,3\r\nB,2,4\r\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gen z = 1\nsave towns", "option replace"),
        ("save W", "option replace"),
        ("export delimited W.dta", "option replace"),
        ("save C:/mine/W, replace", "may not be the file"),
        ("spset id, coord(x y)\nspmatrix create idistance M\nspmatrix export M using W.dta", "option replace"),
        ("spset id, coord(x y)\nspmatrix create idistance M\nspmatrix export M using towns.dta, replace", "has read"),
        (f"{GRAPH}(old.png)", "option replace"),
        (f"{GRAPH}({{var}}.png)", "option replace"),
    ],
)
def test_nothing_is_lost(script, text, message):
    for name in ("old.png", "crime.png"):
        Path(name).write_bytes(b"mine")
    before = files()
    with pytest.raises(MoransiError, match=message):
        script(f"use towns\n{text}")
    assert files() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("keep if x > 5\nsave towns, replace", "Line 3.*rows would be lost"),
        ("drop x\nsave ./towns.dta, replace", "columns would be lost: x"),
        ("rename x east\nsave, replace", "columns would be lost: x"),
        ("replace x = 0 in 1\nsave, replace", "columns were changed: x"),
        ("drop x\ngen x = 1\nsave, replace", "columns were changed: x"),
        ("keep in 1/5\nsave C:/mine/towns, replace", "rows would be lost"),
        ("export delimited x using towns.dta, replace", "columns would be lost"),
        ("use W\nsave towns, replace", "has read"),
        ("spatwmat using W, name(W)\nsave W, replace", "has read"),
        ("export delimited run.do, replace", "has read"),
    ],
)
def test_a_save_that_would_lose_something_leaves_the_file_alone(script, text, message):
    def data_files():
        return {name: content for name, content in files().items() if "run.do" not in str(name)}

    before = data_files()
    [warning] = script(f"use towns\n{text}").warnings
    assert re.search(message, warning)
    assert data_files() == before
    assert Path("run.do").read_text() == f"use towns\n{text}"
    with pytest.raises(MoransiError, match=message):
        script(f"use towns\n{text}", strict=True)


def test_a_name_in_another_case_is_another_file_unless_the_script_has_read_it(script):
    if Path("w.dta").exists():
        pytest.skip("this disk ignores case")
    before = Path("W.dta").read_bytes()
    script("use TOWNS\ngen z = 1\nsave TOWNS, replace\nsave w, replace")
    assert Path("W.dta").read_bytes() == before
    assert "z" in pd.read_stata("towns.dta")


def test_a_script_may_change_the_files_that_it_made_and_run_twice(script):
    for _ in range(2):
        script("use towns\nsave work, replace\nuse work\nkeep in 1/5\nsave, replace")
    assert len(pd.read_stata("work.dta")) == 5


def test_a_file_that_changed_since_use_is_left_alone(script, monkeypatch):
    from moransi_cli.stata.statements import saving

    def meanwhile(data, loss=saving._what_would_be_lost):
        Path("towns.dta").write_bytes(Path("towns.dta").read_bytes() + b" ")
        return loss(data)

    monkeypatch.setattr(saving, "_what_would_be_lost", meanwhile)
    with pytest.raises(MoransiError, match="changed"):
        script("use towns\ngen z = 1\nsave, replace")
    assert "z" not in pd.read_stata("towns.dta")


def test_strict_writes_nothing_until_the_last_warning_is_ruled_out(script):
    text = "use W\nsave copy\nspatwmat using copy, name(W)\nuse towns\ngen z = 1\nsave, replace\nspatgsa x, w(W) m\n"
    before = files()
    with pytest.raises(MoransiError, match=r"line 8.*strict"):
        script(text + "capture di 1 $none", strict=True)
    assert files() == before
    assert len(script(text, strict=True).results) == 1
    assert "z" in pd.read_stata("towns.dta")
    assert Path("copy.dta").read_bytes() == before[Path("W.dta")]


def test_a_bare_graph_takes_a_free_name_and_says_so(script):
    Path("moransi_crime.png").write_bytes(b"mine")
    notes = script(f"use towns\n{GRAPH}").notes
    assert " moransi_crime_2.png" in notes
    assert Path("moransi_crime_2.png").read_bytes().startswith(b"\x89PNG")
    assert Path("moransi_crime.png").read_bytes() == b"mine"


@pytest.mark.parametrize("version", [114, 117, 118])
def test_save_over_the_file_in_use_adds_text_and_settings(script, towns, version):
    towns.frame.to_stata("towns.dta", write_index=False, version=version)
    spset = "spset id, coord(x y) coordsys(latlong, mi)"
    script(f'use towns\nsort crime\ngen tag = name + ".5" if group\n{spset}\nsave, replace')
    got = pd.read_stata("towns.dta")
    pd.testing.assert_frame_equal(got[list(towns.frame)], towns.frame, check_dtype=False)
    assert list(got.tag) == list((towns.frame.name + ".5").where(towns.frame.group > 0, ""))
    assert "miles" in script("use towns\nspset\nspset, clear\nsave plain").log
    assert "would be lost: _ID, _CX, _CY" in script("use towns\nspset, clear\nsave, replace").warnings[0]
    with pytest.raises(MoransiError, match="not Sp data"):
        script("use plain\nspset")


def test_text_that_an_old_release_cannot_hold_goes_only_into_a_new_file(script, towns):
    towns.frame.to_stata("towns.dta", write_index=False, version=114)
    before = Path("towns.dta").read_bytes()
    with pytest.raises(MoransiError, match="release 114"):
        script('use towns\ngen city = "東京"\nsave other\nsave towns, replace')
    assert Path("towns.dta").read_bytes() == before
    assert set(pd.read_stata("other.dta").city) == {"東京"}


def test_new_text_is_quoted_in_the_imported_file(script):
    Path("in.csv").write_bytes(b"name,rate\nA,1.50\nB,2\n")
    script('import delimited in.csv\ngen s = name + ", 1.5" in 2\nexport delimited in.csv, replace')
    assert Path("in.csv").read_bytes() == b'name,rate,s\nA,1.50,\nB,2,"B, 1.5"\n'
