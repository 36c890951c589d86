import gzip
import io
import os
import sys

import numpy as np
import pandas as pd
import pytest
from dta_files import QUADRANTS, example, frame_of, new_column, planned, saved, spliced
from messages import Recorder, refused

from moransi_cli.data.open import open_table
from moransi_cli.data.table import ColumnName, ReadOptions
from moransi_cli.data.writing.destination import plan_destination
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError

CSV = b"id;y\r\n001;1,50\r\n002;2\r\n"
EXTENDED_CSV = b"id;y;lag\r\n001;1,50;0,5\r\n002;2;1,5\r\n"
LAG = [0.5, 1.5, 2.5, 3.5]
EXTENDED_DTA = spliced(example(), new_column("lag", LAG))


@pytest.fixture
def file(tmp_path):
    def make(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return make


@pytest.fixture(params=["dta", "csv"])
def either(request, file):
    """A file, its bytes, and its bytes with the column `lag`."""
    old, new = (example(), EXTENDED_DTA) if request.param == "dta" else (CSV, EXTENDED_CSV)
    return file(f"市区町村 data.{request.param}", old), old, new


def test_in_place(either):
    (path, _, new), notes = either, []
    planned(path, notes=notes)()
    assert path.read_bytes() == new
    assert list(path.parent.iterdir()) == [path]
    assert notes[-1] == f"Wrote lag to {path}."
    with refused(r"lag already exists .* --replace"):
        planned(path)
    planned(path, replace=True)()
    assert path.read_bytes() == new


def test_gzip_in_place_and_as_output(either, file):
    path, old, new = either
    packed, copy = file(f"in{path.suffix}.gz", gzip.compress(old)), path.with_name(f"out{path.suffix}.gz")
    planned(packed)()
    planned(path, output=copy)()
    assert gzip.decompress(packed.read_bytes()) == new
    assert copy.read_bytes() == packed.read_bytes()
    assert copy.read_bytes()[3:8] == bytes(5), "no name and no time"


def test_output_overwrites_and_leaves_the_input(either, file):
    path, old, new = either
    copy = file(f"copy{path.suffix.upper()}", b"stale")
    planned(path, output=copy)()
    assert (path.read_bytes(), copy.read_bytes()) == (old, new)


def test_no_columns(either):
    path, old, _ = either
    before, copy = path.stat(), path.with_stem("copy")
    planned(path)(0)
    planned(path, output=copy)(0)
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert copy.read_bytes() == old


def test_a_column_without_new_values_is_pointed_out(file):
    notes = []
    planned(file("f.dta", EXTENDED_DTA), ["first", "lag"], replace=True, notes=notes)(1)
    assert "computed no values for lag" in notes[-1]


def test_output_that_names_the_input_is_in_place(either):
    path, *_ = either
    finish = planned(path, output=path.parent / ".." / path.parent.name / path.name)
    planned(path, ["other"])()
    finish()
    assert open_table(path, ReadOptions(), Diagnostics()).names[-2:] == ("other", "lag")


def test_hard_links(either):
    (path, old, new), notes = either, []
    for name in ("output", "other"):
        os.link(path, path.with_stem(name))
    planned(path, output=path.with_stem("output"))()
    assert (path.read_bytes(), path.with_stem("output").read_bytes()) == (old, new)
    planned(path, notes=notes)()
    assert (path.read_bytes(), path.with_stem("other").read_bytes()) == (new, old)
    assert any("hard links" in note for note in notes)


def test_what_the_run_reads_is_never_replaced(either):
    path, old, _ = either
    with pytest.raises(MoransiError, match="this run reads it"):
        planned(path, ["y"], replace=True)
    table, column = open_table(path, ReadOptions(), Diagnostics()), new_column("y", LAG)
    destination = plan_destination(table, [column.name], None, True, ReadOptions(), Diagnostics())
    table.load(["y"])
    with pytest.raises(MoransiError, match="this run reads it"):
        destination.write([column])
    assert path.read_bytes() == old


def test_long_names_are_shortened_and_found_again(file):
    path, notes = file("f.dta", example(114)), []
    names = [ColumnName("splag_", variable, "_p") for variable in ("x" * 30 + "1", "x" * 30 + "2", "größe")]
    planned(path, names, notes=notes)()
    columns = list(frame_of(path).columns)
    planned(path, names[1:], replace=True)()
    assert list(frame_of(path).columns) == columns
    assert all(len(name) <= 32 and name.isascii() and name in notes[0] for name in columns[-3:])
    with pytest.raises(UsageError, match="both be named"):
        planned(path, ["twice", "twice"])


def test_standard_output(file, capsysbinary):
    planned(file("f.csv", CSV), output="-")()
    assert capsysbinary.readouterr().out == EXTENDED_CSV
    planned(file("f.dta", example()), output="-")()
    assert capsysbinary.readouterr().out.splitlines()[:3] == [
        b"y,small,single,code,story,lag",
        b"1.5,1,35.3,01001,</strls><value_labels>,0.5",
        b",2,0.1,13101,,1.5",
    ]


def test_a_closed_pipe_is_left_to_the_caller(file, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with io.TextIOWrapper(io.FileIO(writing, "w")) as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        with pytest.raises(BrokenPipeError):
            planned(file("f.csv", CSV), output="-")()


def test_the_null_device(either):
    path, old, _ = either
    planned(path, output=os.devnull)()
    assert not os.path.isfile(os.devnull)  # noqa: PTH113
    assert path.read_bytes() == old


def test_text_converts_to_other_text_and_to_dta(file):
    path = file("f.csv", CSV)
    for suffix in (".tsv", ".dta"):
        planned(path, output=path.with_suffix(suffix))()
    assert path.with_suffix(".tsv").read_bytes() == b"id\ty\tlag\n001\t1.50\t0.5\n002\t2\t1.5\n"
    assert frame_of(path.with_suffix(".dta")).to_dict("list") == {"id": ["001", "002"], "y": [1.5, 2], "lag": LAG[:2]}


def test_dates_are_spelled_out_in_text(file):
    moments = pd.to_datetime(["2021-11-30 17:05:09", None, "1959-01-08 00:00:00"])
    units = ["td", "tc", "tw", "tm", "tq", "th", "ty"]
    content = saved(pd.DataFrame(dict.fromkeys(units, moments)), convert_dates={unit: unit for unit in units})
    path = file("f.dta", content)
    planned(path, [], path.with_suffix(".csv"), reads=[])()
    assert path.with_suffix(".csv").read_text().splitlines()[1:] == [
        "2021-11-30,2021-11-30 17:05:09,2021w48,2021m11,2021q4,2021h2,2021",
        ",,,,,,NA",
        "1959-01-08,1959-01-08 00:00:00,1959w2,1959m1,1959q1,1959h1,1959",
    ]


def test_what_text_cannot_hold_is_noted(file):
    content = saved(pd.DataFrame({"y": [1.5, np.nan]}), value_labels={"y": {1: "one"}})
    content = content.replace(b"%10.0g", b"%td\0\0\0").replace(bytes.fromhex("0000e07f"), bytes.fromhex("0002e07f"))
    path, notes = file("f.dta", content), []
    planned(path, output=path.with_suffix(".csv"), notes=notes)()
    assert path.with_suffix(".csv").read_text() == "y,lag\n1.5,0.5\n.b,1.5\n"
    for words, note in zip(["without their value labels", "dates", ".a to .z", "Wrote 2 rows"], notes, strict=True):
        assert words in note


def test_parquet(file):
    path = file("f.dta", example())
    table, column = open_table(path, ReadOptions(), Diagnostics()), new_column("cat", [1, 4, np.nan, 2], QUADRANTS)
    plan_destination(table, [column.name], path.with_suffix(".parquet"), False, ReadOptions(), Diagnostics()).write(
        [column]
    )
    frame = pd.read_parquet(path.with_suffix(".parquet"))
    pd.testing.assert_frame_equal(frame.iloc[:, :3], frame_of(path).iloc[:, :3].astype({"small": "int64"}))
    assert frame["code"].fillna("").tolist() == ["01001", "13101", "", "47201"]
    assert frame["cat"].fillna("").tolist() == ["High-High", "Low-Low", "", "High-Low"]


@pytest.mark.parametrize("name", ["out.xls", "out.gpkg.gz", "out", "out.gz", "out.parquet.gz"])
def test_unknown_formats(either, name):
    with pytest.raises(UsageError, match="names no format"):
        planned(either[0], output=either[0].with_name(name))


def test_formats_that_need_output(file, tmp_path, monkeypatch):
    pd.DataFrame({"y": [1, 2]}).to_excel(tmp_path / "f.xlsx", index=False)
    for path in (tmp_path / "f.xlsx", file("f.dta", example().replace(b">118<", b">120<"))):
        for output in (None, path):
            with refused(r"without losing information.*--output"):
                planned(path, output=output)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CSV)))
    with refused(r"standard input\. Give --output", UsageError):
        planned("-")


def test_a_wrong_place_is_refused_before_the_computation(either):
    path, *_ = either
    with pytest.raises(MoransiError, match="there is no folder"):
        planned(path, output=path.parent / "absent" / "out.csv")
    path.chmod(0o444)
    with refused(r"read-only.*--output"):
        planned(path)


def test_a_row_of_missing_values_stays_a_row_in_text(tmp_path):
    table = open_table(pd.DataFrame({"name": ["a", None, "c"], "y": [1, None, 3]}), ReadOptions(), Diagnostics())
    plan_destination(table, [], tmp_path / "a.csv", False, ReadOptions(), Diagnostics()).write([])
    assert (tmp_path / "a.csv").read_bytes() == b"name,y\na,1\n,NA\nc,3\n"
    assert open_table(tmp_path / "a.csv", ReadOptions(), Diagnostics()).column("y").texts() == ["1", "", "3"]


def test_a_converted_layer_says_where_its_shapes_are(samples, tmp_path):
    table, notes = open_table(samples / "columbus.shp", ReadOptions(), Diagnostics()), []
    plan_destination(table, [], tmp_path / "a.csv", False, ReadOptions(), Recorder(notes)).write([])
    assert notes[-1].endswith(f"--shape {samples / 'columbus.shp'}")
