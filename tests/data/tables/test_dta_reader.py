import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from dta_files import KINDS, example, frame_of, new_column, pandas_can_read, saved, spliced, table_of
from messages import Recorder, refused

from moransi_cli.data.table import ReadOptions
from moransi_cli.data.tables.dta import file_format
from moransi_cli.data.tables.dta.reader import open_dta
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError

pytestmark = pytest.mark.filterwarnings("ignore::UnicodeWarning")


def assert_reads_as_pandas(content):
    table, frame = table_of(content), frame_of(content)
    assert (table.names, table.n_rows) == (tuple(frame.columns), len(frame))
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        assert {name: table.column(name).label for name in table.names} == reader.variable_labels()
    for name, column in table.loaded.items():
        if column.kind == "number":
            np.testing.assert_array_equal(column.numbers(), frame[name].astype(float).replace(-np.inf, np.nan))
        elif not frame[name].str.startswith("b'").any():  # pandas spells a binary strL as a Python literal
            assert list(column.texts()) == list(frame[name])


@pytest.mark.parametrize(("release", "order"), KINDS)
def test_files_that_pandas_writes(release, order, monkeypatch):
    monkeypatch.setattr(file_format, "BLOCK_BYTES", 100)
    assert_reads_as_pandas(example(release, order))
    table = table_of(example(release, order))
    assert table.column("small").value_labels == {1: "one", 2: "two"}
    assert table.column("single").single_precision
    assert table.column("single").texts() == ["35.3", "0.1", "", "16777216"]
    assert [table.column(name).kind for name in ("y", "code", "story")] == ["number", "code", "text"]


def test_public_files_read_as_in_pandas(shared):
    paths = [path for path in (shared / "data/dta").glob("*.dta") if "120" not in path.name]
    assert len(paths) == 36
    for path in paths:
        if pandas_can_read(path.name):
            assert_reads_as_pandas(path.read_bytes())


@pytest.mark.parametrize("release", [102, 104, 105, 111])
def test_old_releases_hold_the_same_as_a_newer_one(shared, release):
    old, new = (table_of((shared / f"data/dta/pandas_stata4_{number}.dta").read_bytes()) for number in (release, 113))
    for old_name, new_name in zip(old.names, new.names, strict=True):
        assert old.column(old_name).texts() == new.column(new_name).texts()
        assert old.column(old_name).value_labels == new.column(new_name).value_labels
    assert old.column(old.names[0]).value_labels[3] == "three"


def test_only_the_largest_integer_is_missing_before_release_113():
    content = saved(pd.DataFrame({"b": np.array([1, 2, 3], np.int8)}), 114)
    formats = 109 + 1 + 33 + 4
    old = b"\x6f" + content[1 : formats + 12] + content[formats + 49 : -3] + bytes([101, 126, 127])
    assert table_of(old).column("b").texts() == ["101", "126", ""]


@pytest.mark.parametrize("name", ["pandas_stata8_113.dta", "pandas_stata8_117.dta"])
def test_missing_letters_in_every_type(shared, name):
    table = table_of((shared / "data/dta" / name).read_bytes())
    for column in map(table.column, table.names):
        assert column.missing_letters().tolist() == list(range(27))
        assert np.isnan(column.numbers()).all()


def test_value_labels_and_notes_agree_with_pyreadstat(shared):
    for name in ("haven_notes.dta", "pyreadstat_sample.dta", "pandas_stata14_be_118.dta", "pandas_stata10_115.dta"):
        path = shared / "data/dta" / name
        table, (_, meta) = table_of(path.read_bytes()), pyreadstat.read_dta(path, metadataonly=True)
        labels = {name: table.column(name).value_labels for name in table.names}
        assert {name: found for name, found in labels.items() if found} == meta.variable_value_labels
        assert {text for key, text in table.characteristics.items() if key.startswith("note")} >= set(meta.notes)


def test_sp_settings(shared):
    found = table_of((shared / "data/dta/moransi_SHP_pref_greater_tokyo.dta").read_bytes()).characteristics
    assert [text for name, text in found.items() if name.endswith("sp__CX")] == ["_CX"]


def test_alias_variables_are_left_out(shared):
    notes = []
    table = table_of((shared / "data/dta/readstata13_persons120.dta").read_bytes(), notes)
    assert len(table.names) == 5
    assert table.column("personid").numbers().tolist() == list(range(1, 21))
    assert "left out: median" in notes[0]


def with_text(raw, release):
    return saved(pd.DataFrame({"s": ["#" * len(raw)]}), release).replace(b"#" * len(raw), raw)


@pytest.mark.parametrize(
    ("raw", "release", "encoding", "expected", "guessed"),
    [
        ("東京都".encode("cp932"), 114, "cp932", "東京都", False),
        ("東京都".encode("cp932"), 118, "cp932", "東京都", False),
        ("東京都".encode(), 118, "cp932", "東京都", False),
        ("東京都".encode(), 117, None, "東京都", False),
        ("Köln €".encode("cp1252"), 114, None, "Köln €", True),
        ("東京".encode() + b"\x81", 118, None, "東京\x81", True),
        (b"ab\0junk", 118, None, "ab", False),
    ],
)
def test_encodings(raw, release, encoding, expected, guessed):
    notes = []
    assert table_of(with_text(raw, release), notes, encoding=encoding).column("s").texts() == [expected]
    assert any("--encoding" in note for note in notes) == guessed


@pytest.mark.parametrize("encoding", ["klingon", "utf-16", "hex", "idna"])
def test_impossible_encodings(encoding):
    with refused("--encoding", UsageError):
        table_of(example(), encoding=encoding)


def test_strings_as_numbers():
    table = table_of(saved(pd.DataFrame({"n": [" 35.5", ".", "1e3"], "w": ["1", "Tokyo", "1,234"]})))
    np.testing.assert_array_equal(table.column("n").numbers(), [35.5, np.nan, 1000])
    with pytest.raises(MoransiError, match=r"w in f.dta is not numeric: it has 'Tokyo' in row 2"):
        table.column("w").numbers()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"y,lat,lon\n1,2,3\n", "does not start as a Stata file"),
        (example().replace(b">118<", b">122<"), "release 122.*saveold"),
        (example().replace(b"<N>\4" + bytes(7), b"<N>" + b"\xff" * 8), "promises 18,446,744,073,709,551,615 rows"),
        (example().replace(b"<N>\4", b"<N>\3"), "damaged: </data> is missing"),
        (example().replace(b"small\0", b"y\0\0\0\0\0"), "two variables named y"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(content, message):
    with pytest.raises(MoransiError, match=message):
        table_of(content)


def test_every_cut_is_noticed():
    content = example(117)
    for size in range(1, len(content)):
        with pytest.raises(MoransiError, match=r"cut off|damaged"):
            table_of(content[:size])


def test_later_columns_come_only_from_a_file_that_agrees(tmp_path):
    path, notes = tmp_path / "f.dta", []
    path.write_bytes(example())
    table = open_dta(path, "f.dta", path, ReadOptions(), Recorder(notes))
    table.load(["y"])
    path.write_bytes(spliced(example(), new_column("other", [1, 2, 3, 4])))
    assert table.column("small").texts() == ["1", "2", "3", "-127"]
    assert "saved again" in notes[0]
    path.write_bytes(saved(frame_of(example())[::-1]))
    with pytest.raises(MoransiError, match="changed during the run: y has other values"):
        table.column("code")


def test_a_file_that_is_gone(tmp_path):
    path = tmp_path / "f.dta"
    path.write_bytes(example())
    table = open_dta(path, "f.dta", path, ReadOptions(), Diagnostics())
    path.unlink()
    with pytest.raises(MoransiError, match=r"Cannot read f\.dta"):
        table.column("y")


def test_reading_imports_nothing_heavy(samples):
    script = (
        "import sys; from moransi_cli.data.open import open_table, ReadOptions, Diagnostics;"
        "table = open_table(sys.argv[1], ReadOptions(), Diagnostics()); table.load(table.names);"
        "print(sorted({'pandas', 'pyreadstat', 'scipy', 'filelock'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, samples / "eire.dta"], text=True).strip() == "[]"
