"""Declared missing values, units, and the sample's say in what is a number."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from messages import Recorder, refused
from table_samples import extended, new_columns, read, values

from moransi_cli.data.open import open_table
from moransi_cli.data.table import ReadOptions
from moransi_cli.data.writing.destination import plan_destination
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError

SAVERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "frame": None,
}


@pytest.fixture(params=SAVERS)
def opened(request, tmp_path):
    def open_saved(columns, notes=None, **options):
        source = frame = pd.DataFrame(columns)
        if SAVERS[request.param]:
            SAVERS[request.param](frame, source := tmp_path / f"t.{request.param}")
        return open_table(source, ReadOptions(**options), Recorder(notes))

    return open_saved


def column(cells, notes=None, **options):
    return read("k|v\n" + "".join(f"1|{cell}\n" for cell in cells), notes, delimiter="|", header_row=1, **options)


def rows(*flags):
    return np.array(flags, dtype=bool)


def test_marks_and_codes_in_every_format(opened):
    columns = {
        "marked": ["1.5", "..", "(X)", "-9999.00"],
        "whole": [1, -9999, 99, 4],
        "single": np.array([-99.9, 2, 3, -9999], dtype=np.float32),
        "region": ["a", "..", "b", "c"],
    }
    table = opened(columns, missing=("..", "(X)", "-9999", "-99,9", "99.0"))
    assert values(table, "marked") == [1.5, None, None, None]
    assert values(table, "whole") == [1, None, None, 4]
    assert values(table, "single")[1:] == [2, 3, None]
    assert table.column("region").texts() == ["a", "", "b", "c"]
    assert table.column("whole").texts()[2] == "99"


def test_a_code_matches_a_float_at_its_precision():
    frame = pd.DataFrame({"v": np.array([-99.9, 2], dtype=np.float32)})
    assert values(open_table(frame, ReadOptions(missing=("-99.9",)), Diagnostics()), "v") == [None, 2]


def test_a_refusal_gives_the_option_that_ends_it(opened):
    columns = {"v": ["1", "..", "..", "..", "..", "2", "-", "no data", "x"]}
    with refused(r"'\.\.' in row 2") as caught:
        opened(columns, missing=("x",)).column("v").numbers()
    advice = re.search('--missing="(.*)"', str(caught.value))[1]
    assert values(opened(columns, missing=tuple(shlex.split(advice))), "v") == [1, *[None] * 4, 2, *[None] * 3]


def test_infinity_may_be_declared_or_left_out():
    frame = pd.DataFrame({"v": [1, np.inf]})
    table = open_table(frame, ReadOptions(), Diagnostics())
    with refused('--missing="inf"'):
        table.column("v").numbers()
    table.restrict(rows(1, 0))
    assert (
        values(table, "v") == values(open_table(frame, ReadOptions(missing=("Inf",)), Diagnostics()), "v") == [1, None]
    )


def test_only_the_sample_decides(opened):
    table = opened({"v": ["Estimate", "1.5", "2", "7", "see note"]})
    with pytest.raises(MoransiError, match="'Estimate' in row 1"):
        table.column("v").numbers()
    table.restrict(rows(0, 1, 1, 0, 0))
    assert values(table, "v") == [None, 1.5, 2, 7, None]
    assert table.column("v").holds_text and table.column("v").texts()[0] == "Estimate"
    table.restrict(rows(0, 1, 1, 1, 1))
    with pytest.raises(MoransiError, match="has 'see note' in row 5"):
        table.column("v").numbers()


@pytest.mark.parametrize(("cells", "advice"), [(["Rate", "1", "2"], "--in 2/l"), (["1", "2", "Source: x"], "--in 1/2")])
def test_labels_and_footnotes_are_pointed_out(cells, advice):
    with refused(advice):
        column(cells).column("v").numbers()


@pytest.mark.parametrize("size", [2, 40])
def test_the_sample_decides_the_decimal_mark(size):
    table = column(["1,5"] * size + ["3.5"])
    table.restrict(rows(*[1] * size, 0))
    assert values(table, "v") == [1.5] * size + [None]
    table = column(["7"] * size + ["1,234"] + ["7"] * size + ["2,345"])
    table.restrict(rows(*[1] * size, 0, *[1] * size, 0))
    assert values(table, "v")[0] == 7
    table.restrict(rows(*[1] * size, 0, *[1] * size, 1))
    with pytest.raises(MoransiError, match=r"'2,345' .* may be 2345 or 2\.345"):
        table.column("v").numbers()


def test_columns_under_labels_still_show_the_decimal_mark():
    table = read("lat;pop\nNorth;People\n1.5;1,234\n2.5;2,345\n")
    table.restrict(rows(0, 1, 1))
    assert values(table, "pop") == [None, 1234, 2345]
    assert extended(table, new_columns(z=[np.nan, 0.5, 1])) == b"lat;pop;z\nNorth;People;\n1.5;1,234;0.5\n2.5;2,345;1\n"


def test_namibia_alone_is_still_a_name():
    table = column(["FR", "NA"])
    table.restrict(rows(0, 1))
    assert table.column("v").texts() == ["FR", "NA"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12.5%", "-3 %", "0", "NA"], [12.5, -3, 0, None]),
        (["12,5\xa0%", "%7"], [12.5, 7]),
        (["$1,200", "$35", "4,100"], [1200, 35, 4100]),
        (["-$5.50", "$-2", "($1,000.25)", "$ (3)"], [-5.5, -2, -1000.25, -3]),
        (["1.200,50 €", "3 €"], [1200.5, 3]),
        (["R$ 1.200,50", "R$ 3"], [1200.5, 3]),
        (["TRUE", "false", "True", "", "0"], [1, 0, 1, None, 0]),
        (["WAHR", "FALSCH"], [1, 0]),
    ],
)
def test_units_are_dropped_with_one_note(cells, expected):
    notes = []
    table = column(cells, notes)
    assert table.column("v").texts()[0] == cells[0] and not notes
    assert values(table, "v") == values(table, "v") == expected
    assert len(notes) == 1 and f"{cells[0]!r}, which is read as {expected[0]}" in notes[0]


def test_units_in_every_format(opened):
    assert values(opened({"v": ["$1,200", "$3"]}), "v") == [1200, 3]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["12%", "0.12"], "one unit"),
        (["$5", "5 €"], "one unit"),
        (["TRUE", "7"], "one unit"),
        (["5%", "(3%)"], r"'\(3%\)' in row 2"),
        (["5%", "<1%"], "'<1%' in row 2"),
        (["1,200 €", "3 €"], r"may be 1200 or 1\.2"),
    ],
)
def test_units_that_leave_a_doubt(cells, message):
    with pytest.raises(MoransiError, match=message):
        column(cells).column("v").numbers()


CENSUS = "id,y,share\r\nPlace,Estimate,Share\r\n1,1.50,5%\r\n2,..,7%\r\n3,-99,TOP\r\n"


def generate(path, output, name, selected, **options):
    reading, notes = ReadOptions(**options), []
    table = open_table(path, reading, Recorder(notes))
    table.restrict(selected)
    new = new_columns(**{name: np.where(selected, table.column(table.names[1]).numbers(), np.nan)})[name]
    table.column(table.names[2]).numbers()
    plan_destination(table, [new.name], output, False, reading, Recorder(notes)).write([new])
    return notes


def test_writing_keeps_labels_marks_and_units(tmp_path):
    path, options = tmp_path / "t.csv", {"missing": ("..", "-99", "TOP")}
    path.write_bytes(CENSUS.encode())
    for name, output in (("a", tmp_path / "t.dta"), ("a", None), ("b", None)):
        generate(path, output, name, rows(0, 1, 1, 1), **options)
    assert (
        path.read_bytes()
        == b"id,y,share,a,b\r\nPlace,Estimate,Share,,\r\n1,1.50,5%,1.5,1.5\r\n2,..,7%,,\r\n3,-99,TOP,,\r\n"
    )
    generate(tmp_path / "t.dta", None, "b", rows(0, 1, 1, 1), **options)
    copy = pd.read_stata(tmp_path / "t.dta")
    assert list(copy.y) == ["Estimate", "1.50", "..", "-99"] and list(copy.share) == ["Share", "5%", "7%", "TOP"]
    assert copy.b[1] == 1.5


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "  "])
def test_no_header(tmp_path, delimiter):
    path = tmp_path / "t.txt"
    path.write_text("Cork|4|7\nMayo|5|8\n".replace("|", delimiter))
    assert "a is v4" in generate(path, None, "a", rows(1, 1), header_row=0)[0]
    assert "b is v5" in generate(path, None, "b", rows(1, 1), header_row=0)[0]
    new = delimiter[0]
    assert path.read_text() == f"Cork|4|7{new}4{new}4\nMayo|5|8{new}5{new}5\n".replace("|", delimiter)


def test_no_header_in_a_workbook_or_under_a_sep_line(tmp_path):
    pd.DataFrame([["Cork", 4], ["Mayo", 5]]).to_excel(tmp_path / "t.xlsx", header=False, index=False, startrow=2)
    sheet = open_table(tmp_path / "t.xlsx", ReadOptions(header_row=0), Diagnostics())
    for table in (sheet, read("sep=;\nCork;4;\nMayo;5;\n", header_row=0)):
        assert table.names == ("v1", "v2") and values(table, "v2") == [4, 5]
    with pytest.raises(MoransiError, match="3 cells in line 2, but 2 in most lines"):
        read("a,1\nb,c,2\nd,3\n", header_row=0)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("纬度", "gbk"), ("緯度", "big5"), ("위도", "cp949"), ("szerokość", "cp1250"), ("año", "cp850")],
)
def test_a_typed_name_settles_the_code_page(tmp_path, name, encoding):
    typed, notes = ("y", f"y, lat({name})", "données.csv"), []
    assert read(f"id,{name},y\n1,2,3\n".encode(encoding), notes, names=typed).names == ("id", name, "y")
    assert "not UTF-8" in notes[0]
    stand_in = "q" * len(name.encode(encoding))
    pd.DataFrame({stand_in: [1]}).to_stata(path := tmp_path / "t.dta", write_index=False, version=117)
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), name.encode(encoding)))
    assert open_table(path, ReadOptions(names=typed), Diagnostics()).names == (name,)


@pytest.mark.parametrize(("names", "encoding"), [("纬度,经度", "gbk"), ("緯度,經度", "big5"), ("위도,경도", "cp949")])
def test_the_names_of_coordinates_settle_it_too(names, encoding):
    assert read(f"{names}\n1,2\n".encode(encoding)).names == tuple(names.split(","))


def test_cells_are_found_again_after_a_wide_table_is_read():
    table = read("a," + "1.5," * 1100 + "\nb," + "2.5," * 1100, header_row=0)
    table.load(table.names[1:])
    assert table.column("v1").texts() == ["a", "b"] and values(table, "v1101") == [1.5, 2.5]


def test_wide_and_narrow_reading_agree():
    random = np.random.default_rng(0)
    kinds = ["{:.3f}", "{:.0f}", "{!r}", "{:e}", "{:05.0f}", '"{:,.0f}"', "{:.1f}%"]
    cells = [
        [kinds[at % 7].format(value) for at, value in enumerate(row)]
        for row in random.uniform(1, 2000, (60, 700)).tolist()
    ]
    for at in range(0, 700, 3):
        cells[at % 60][at] = ["NA", ".", "", "x", ".a"][at % 5]
    text = "\n".join(map(",".join, cells))
    table = read(text, header_row=0, missing=("x",))
    table.load(table.names)
    for name, column_cells in zip(table.names, zip(*cells, strict=True), strict=True):
        expected = [
            float(digits) if (digits := cell.strip('"%NA.ax').replace(",", "")) else None for cell in column_cells
        ]
        assert values(table, name) == expected


@pytest.mark.parametrize(("cell", "warns"), [("(1,017.8)", True), ("1,017.8-", False), ("$1,017.8-", False)])
def test_negatives_as_accounts_write_them(cell, warns):
    table, diagnostics = column(["2.5 ", cell, "0"]), Diagnostics()
    table.interpret((), diagnostics)
    assert list(table.column("v").numbers()) == [2.5, -1017.8, 0]
    assert [(message.is_warning, "-1017.8" in message.text) for message in diagnostics.messages] == [(warns, True)]


@pytest.mark.parametrize("cells", ["(0.5) (0.7)", "-2.5 (17.8)", "2.5 (3)", "1 2-", "12% (17.8%)", "2.5 (-17.8)"])
def test_brackets_and_dashes_that_mean_something_else(cells):
    with pytest.raises(MoransiError, match="is not numeric"):
        column(cells.split()).column("v").numbers()


def test_spaces_in_the_cells_of_a_file_with_tabs():
    table = read("Area name\ty\tSome thing\n" + "".join(f"District No {k}\t{k / 2}\tfoo\n" for k in range(10, 14)))
    assert list(table.column("y").numbers()) == [5, 5.5, 6, 6.5]
    assert list(read("name y\tx\na 1.5\t2\nb 2.5\t3\n").column("y").numbers()) == [1.5, 2.5]
