import csv
import io

import pandas as pd
import pytest
from messages import refused
from table_samples import extended, new_columns, read, values

from moransi_cli.errors import MoransiError, UsageError

CLEAN = "name,lat,v\nCôte,-1.5,1234.5\nNA,2.25,\nChad,3,7\nPeru,4.5,8\n"
SEMICOLONS = CLEAN.replace(",", ";")
COMMAS = SEMICOLONS.replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "accent apart": CLEAN.replace("ô", "o\u0302"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no final newline": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "semicolons": SEMICOLONS,
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": COMMAS,
    "thousands points": COMMAS.replace("1234", "1.234"),
    "thousands spaces": COMMAS.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "swiss thousands": SEMICOLONS.replace("1234", "1'234"),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in COMMAS.splitlines()),
    "sep line": "sep=;\n" + COMMAS,
    "aligned": "  name   lat \t     v \n" + CLEAN.partition("\n")[2].replace(",\n", ",.\n").replace(",", "    "),
    "aligned with commas": COMMAS.replace(";\n", ";NA\n").replace(";", "  "),
    "titles": "Table 1\nExported,2024-01-05\nRows,4\n\n" + CLEAN,
    "padded title": "Table 1;\n;\n" + COMMAS,
    "title with commas": "Rates, by country, in percent\n\n" + CLEAN,
    "comment": "# rates, by country, in percent\n" + CLEAN,
    "group names": ",Place,Place\n" + CLEAN,
    "markdown fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("Chad", '\n,,\n \n"","",""\nChad') + ",,\n\n",
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "empty cells past the header": CLEAN.replace("7\n", "7, ,\n"),
    "short row": CLEAN.replace("2.25,", "2.25"),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "space before a quote": CLEAN.replace(",7", ', "7"'),
    "unicode minus": CLEAN.replace("-", "−"),
    "full width": CLEAN.replace("2.25", "２．２５"),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    **{mark: CLEAN.replace("2.25,", f"2.25,{mark}") for mark in [".", ".a", "NA", "NaN", "#N/A", "n/a", "NULL"]},
}


def assert_clean(table):
    assert values(table, "lat") == [-1.5, 2.25, 3, 4.5]
    assert values(table, "v") == [1234.5, None, 7, 8]
    assert table.column("name").texts() == ["Côte", "NA", "Chad", "Peru"]


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_every_way_of_saving_reads_as_the_clean_file_before_and_after_appending(content):
    table = read(content)
    assert table.names == ("name", "lat", "v")
    assert_clean(table)

    once = extended(table, new_columns(a=[0.1, None, -2, 1e-7]))
    remaining = iter(once)
    assert all(byte in remaining for byte in (content.encode() if isinstance(content, str) else content))
    twice = read(extended(read(once), new_columns(b=[1, 2, 3, 4], a=[None, 1 / 3, 5, 6])))
    assert twice.names == ("name", "lat", "v", "a", "b")
    assert_clean(twice)
    assert values(read(once), "a") == [0.1, None, -2, 1e-7]
    assert (values(twice, "a"), values(twice, "b")) == ([None, 1 / 3, 5, 6], [1, 2, 3, 4])


@pytest.mark.parametrize("name", ["eire", "elect80", "world"])
def test_samples_agree_with_pandas(samples, name):
    path = samples / f"{name}.csv"
    table, frame = read(path.read_bytes()), pd.read_csv(path, engine="pyarrow")
    assert table.names == tuple(frame)
    for column in frame.select_dtypes("number"):
        assert values(table, column) == [None if pd.isna(value) else value for value in frame[column]]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp932", ["失業率", "東京都", "ポート①", "表"]),
        ("cp932", ["v", "Tokyo", "大阪"]),
        ("euc_jp", ["しつぎょう率", "東京都の千代田区", "さいたま市", "北海道札幌市"]),
        ("cp1252", ["Größe", "Côte d’Ivoire", "São Tomé"]),
        ("cp1252", ["€", "Aa", "Bb"]),
        ("cp1252", ["lat", *(f"3{digit}°54'25,2''N" for digit in range(10))]),
        ("cp1252", ["lat", "35º41’22”N", "36º1’2”N", "37º11’20”S"]),
        ("cp1252", ["area", "12 m²", "£5", "±3", "20 °C"]),
        ("cp932", ["lat", "35度41分22秒", "36°1′2″"]),
        ("cp1251", ["Область", "Москва", "Новосибирская область", "Республика Татарстан"]),
    ],
)
def test_code_pages_are_guessed_with_a_note(encoding, words):
    notes = []
    content = f"{words[0]}|n\n" + "".join(f"{word}|1\n" for word in words[1:])
    assert read(content.encode(encoding), notes).column(words[0]).texts() == words[1:]
    assert encoding in notes[0]


def test_a_stated_encoding_is_followed_and_checked():
    content = "city,n\nŁódź,1\n".encode("cp1250")
    assert read(content, encoding="windows-1250").column("city").texts() == ["Łódź"]
    with refused(r"not utf-8 text in line 2.*--encoding"):
        read(content, encoding="utf8")


def test_one_pasted_byte_leaves_a_file_utf8():
    assert read("a,n\n東京都,1\n".encode() + b"caf\xe9,2\n").column("a").texts() == ["東京都", "café"]


@pytest.mark.parametrize("options", [{"encoding": "klingon"}, {"encoding": "hex"}, {"delimiter": "ab"}])
def test_wrong_options_are_usage_errors(options):
    with refused(f"--{next(iter(options))}", UsageError):
        read(CLEAN, **options)


@pytest.mark.parametrize("word", ["abc", "inf", "1_000", "1e999", "0x10", "10²", "12%", "#DIV/0!", "1-2", "1e", "-"])
@pytest.mark.parametrize("row", [1, 60])
def test_a_stray_word_names_its_row(word, row):
    cells = [word if number == row else "1.5" for number in range(1, 81)]
    column = read("id,v\n\n" + "".join(f"7,{cell}\r\n" for cell in cells)).column("v")
    assert column.kind == "text"
    with pytest.raises(MoransiError) as error:
        column.numbers()
    assert f"v in t.csv is not numeric: it has {word!r} in row {row} (line {row + 2})." in str(error.value)


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [("a;v\n1;1.234\n2;5\n", 1.234, 1234), ('a,v\n1,"1,234"\n2,5\n', 1234, 1.234), ("a\tv\n1\t1,234\n", 1234, 1.234)],
)
def test_what_reads_both_ways_asks_for_the_decimal_mark(content, point, comma):
    with refused(r"row 1 .*--decimal"):
        values(read(content), "v")
    assert [values(read(content, decimal=mark), "v")[0] for mark in ".,"] == [point, comma]


@pytest.mark.parametrize(
    ("content", "expected"),
    [("a;v\n0,5;1.234\n", 1234), ("a;v\n0.5;1.234\n", 1.234), ("a;v\n0,5;1,234\n", 1.234), ("a,v\n1,1.234\n", 1.234)],
)
def test_the_rest_of_the_file_settles_the_decimal_mark(content, expected):
    assert values(read(content), "v") == [expected]


def test_one_mistyped_mark_does_not_multiply_a_column_by_a_thousand():
    with refused("--decimal"):
        values(read("lat\tv\n" + "0.5\t7\n" * 30 + "0.5\t1.234\n" * 30 + "0.5\t1,5\n"), "v")
    with refused(r"'2,5' in row 3.*--decimal"):
        values(read("a;v\n1;1.5\n1;1.5\n1;2,5\n"), "v")


def test_codes_keep_their_digits():
    table = read("fips,long,n\n" + "10001,1,0\n" * 30 + "01001,12345678901234567890,0.50\n")
    assert [table.column(name).kind for name in table.names] == ["code", "code", "number"]
    assert [table.column(name).texts()[-1] for name in table.names] == ["01001", "12345678901234567890", "0.50"]
    assert values(table, "fips")[-1] == 1001


def test_lettered_missing_values():
    column = read("a,v\n1,.a\n1,.\n1,3\n1,.z\n").column("v")
    assert column.missing_letters().tolist() == [1, 0, 0, 26]
    assert column.texts() == ["", "", "3", ""]


def test_empty_and_repeated_names():
    notes = []
    table = read(',x,x,x_2,"two\nlines",\n0,1,2,3,4,\n', notes)
    assert {name: values(table, name)[0] for name in table.names} == {
        "v1": 0,
        "x": 1,
        "x_3": 2,
        "x_2": 3,
        "two lines": 4,
    }
    assert notes == ["t.csv repeats names, so column 3 is called x_3."]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (",x\n0,1.5\n1,2.5\n", ("v1", "x")),
        ("Rates\nname,2000,2005\nA,1.5,2\nB,3,4\n", ("name", "2000", "2005")),
        ("lat,lon,1,2,3\n1,2,3,4,5\n", ("lat", "lon", "1", "2", "3")),
        ("Lat, deg;Lon, deg\n1,5;2,5\n3,5;4,5\n", ("Lat, deg", "Lon, deg")),
        ("a,b\nx,y\nz,w\n", ("a", "b")),
        ("unemployment rate\n1.5\n2.5\n", ("unemployment rate",)),
        ("place name,the rate\nNew York,1\nSan Jose,2\n", ("place name", "the rate")),
        ('"x" "y"\n"1" 5 6\n"2" 7 8\n', ("v1", "x", "y")),
    ],
)
def test_headers(content, names):
    table = read(content)
    assert table.names == names
    assert read(extended(table, new_columns(new=[1] * table.n_rows))).names == (*names, "new")


def test_the_header_row_is_a_line_of_the_file():
    content = "a,b\r\n\r\nc,d\r\n1,2\r\n"
    assert read(content, header_row=3).names == ("c", "d")
    assert read(content, header_row=1).n_rows == 2
    with pytest.raises(MoransiError, match="no names in line 2"):
        read(content, header_row=2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,4\nKorea, South,5\n", "3 cells in line 4, but 2 in its header"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "4 cells in line 2, but 2 in its header"),
        ("a b c\n1 2 3\n4   6\n7 8 9\n", "2 cells in line 3, but 3 in its header"),
        ("a,b\n\n,\n", "no rows of data"),
        (" \n,,\n", "is empty"),
        (bytes(range(256)), "neither text nor a known format"),
    ],
)
def test_what_is_not_a_table_is_refused(content, message):
    with pytest.raises(MoransiError, match=message):
        read(content)


def test_quotes():
    cells = ['a, "b"', "two\r\nlines", '"', ""]
    text = io.StringIO()
    csv.writer(text).writerows([["t", "n"], *([cell, 1] for cell in cells)])
    assert read(text.getvalue()).column("t").texts() == cells
    stray = read('t,n\n35°41\'22"N,1\n"open,2\n"a, b",3\n')
    assert stray.column("t").texts() == ["35°41'22\"N", '"open', "a, b"]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ('t,n\nA,1\n",2\n",3\nB,4\n', "lines 3 to 4"),
        ("t,n\nA,1\nB,2\nTotal,3\n", "--in 1/2"),
        ("1.5,2\n3,4\n", "--header-row 0"),
        ("Title\n\nt,n\nA,1\n", "names are taken from line 3"),
    ],
)
def test_doubts_get_a_note(content, note):
    notes = []
    read(content, notes)
    assert len(notes) == 1
    assert note in notes[0]
