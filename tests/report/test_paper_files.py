"""The table for a paper in each file format, read back by a library other than the one that wrote it."""

import csv
import io
import re
import shutil
import subprocess
import time
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import html
from markdown_it import MarkdownIt
from pylatexenc.latex2text import LatexNodes2Text
from striprtf.striprtf import rtf_to_text

from moransi_cli.rendering.escapes import display_width, visible
from moransi_cli.rendering.paper_table import PaperTable, Section, count, decimals, number, p_value
from moransi_cli.rendering.paper_text import text_lines
from moransi_cli.rendering.table_files.formats import WRITERS, save_tables

WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
LABELS = [
    "人均收入（元）",
    "𠮷野家 😀",
    "=1+1",
    "+cmd|x",
    "-2+3",
    "@SUM(A1)",
    r"\input{x} \par \u8212?",
    "50% of a_b & #1 $x^2$ ~",
    "<b>x</b> &amp; </table>",
    "<r>x</r>",
    "_x0041_",
    "a|b *c* [d](e) `f`",
    "tab\there\x00\x1b\u202e",
    "line\nbreak",
    "1e5",
]
THREE = decimals(3)


def example(label="Income"):
    income = [
        [label, number(-1.07353, THREE, "***"), number(1234.5, THREE)],
        ["", number(0.31087, THREE, brackets="()"), number(-2.5, THREE, brackets="()")],
    ]
    test = [["Test", number(9.4, THREE, "*"), "none"], ["", p_value(1e-7, 3, "[]"), p_value(0.25, 3, "[]")]]
    return PaperTable(
        title=f"Title {label}",
        header=[["", "(1)", label]],
        sections=[Section([income]), Section([[["N", count(13291), count(49)]], test], "Fit")],
        notes=[f"Note {label}."],
    )


def expected_rows(label="Income"):
    return [
        ["", "(1)", label],
        [label, "-1.074***", "1234.500"],
        ["", "(0.311)", "(-2.500)"],
        ["Fit", "", ""],
        ["N", "13,291", "49"],
        ["Test", "9.400*", "none"],
        ["", "[<0.001]", "[0.250]"],
    ]


def read_word(content):
    body = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(content)).read("word/document.xml"))[0]

    def text(element):
        return "".join(piece.text for piece in element.iter(WORD + "t"))

    rows = [list(map(text, row.iter(WORD + "tc"))) for row in body.iter(WORD + "tr")]
    return rows, list(map(text, body.findall(WORD + "p")))


def read_rtf(content):
    assert content.isascii()
    # striprtf ends a cell with a bar, and leaves surrogate pairs as they are.
    text = rtf_to_text(content.replace("|", r"\u166?"), errors="strict")
    lines = text.encode("utf-16", "surrogatepass").decode("utf-16").splitlines()
    rows = [[cell.replace("¦", "|") for cell in line.split("|")[:-1]] for line in lines if "|" in line]
    return rows, [line.replace("¦", "|") for line in lines if "|" not in line]


def read_html(content):
    page = html.fromstring(content)
    rows = [[cell.text_content() for cell in row] for row in page.xpath("//thead/tr | //tbody/tr")]
    return rows, [element.text_content() for element in page.xpath("//caption | //tfoot | //h3 | //p")]


def read_markdown(content):
    return read_html(MarkdownIt("commonmark").enable("table").render(content))


READERS = {".docx": read_word, ".rtf": read_rtf, ".html": read_html, ".md": read_markdown}


@pytest.mark.parametrize("extension", READERS)
@pytest.mark.parametrize("label", LABELS)
def test_cells_title_and_notes_read_back(extension, label):
    rows, paragraphs = READERS[extension](WRITERS[extension]([example(label)]))
    assert rows == expected_rows(visible(label))
    assert paragraphs == [f"Title {visible(label)}", f"Notes: Note {visible(label)}."]


@settings(max_examples=25)
@given(st.text(st.characters() | st.sampled_from("\\{}<>&|*_\udc80"), min_size=1, max_size=12))
def test_any_label_stays_text(text):
    label = f"a{text}z"
    for extension in (".docx", ".html", ".md"):
        assert READERS[extension](WRITERS[extension]([example(label)]))[0] == expected_rows(visible(label))


@pytest.mark.parametrize("label", LABELS)
def test_a_workbook_has_text_for_labels_and_numbers_for_numbers(label):
    sheet = openpyxl.load_workbook(io.BytesIO(WRITERS[".xlsx"]([example(label)]))).active
    assert [(cell.value, cell.data_type) for cell in (sheet["A3"], sheet["C2"])] == [(visible(label), "s")] * 2
    assert sheet["A1"].value == f"Title {visible(label)}"
    assert [sheet[at].value for at in ("B3", "B4", "C4", "B6", "B8")] == [-1.07353, 0.31087, -2.5, 13291, 1e-7]
    assert sheet["B3"].number_format.count('0.000"***"') == 2
    assert '"("0.000")"' in sheet["B4"].number_format


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_a_spreadsheet_shows_the_numbers_as_the_other_formats_do(tmp_path):
    save_tables(tmp_path / "t.xlsx", [example("=1+1")])
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    as_shown = "csv:Text - txt - csv (StarCalc):44,34,76,1,,1033,false,true,true"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", as_shown, "t.xlsx"], cwd=tmp_path, check=True)
    rows = list(csv.reader(io.StringIO((tmp_path / "t.csv").read_text(encoding="utf-8"))))
    assert [[cell.strip() for cell in row] for row in rows[1:-1]] == expected_rows("=1+1")


@pytest.mark.parametrize("label", LABELS)
def test_csv_runs_no_label_and_marks_no_number(label, tmp_path):
    save_tables(tmp_path / "t.csv", [example(label)])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.reader(stream))
    expected = expected_rows("'" + label if label[0] in "=+-@" else visible(label))
    expected[4][1] = "13291"
    assert rows[:-2] == expected
    assert rows[-2:] == [[f"Title {visible(label)}", "", ""], [f"Notes: Note {visible(label)}.", "", ""]]


@pytest.mark.parametrize("label", ["人均收入", "=1+1", "50% of a_b & #1 $x$", "W × y (λ)", "Ελλάδα", "[x] *"])
def test_latex_reads_back(label):
    source = WRITERS[".tex"]([example(label)])
    row = next(line for line in source.splitlines() if "1.074" in line)
    name, *numbers = re.split(r" & ", row.removesuffix(r" \\"))
    assert LatexNodes2Text().latex_to_text(name) == label
    assert numbers == [r"$-$1.074\sym{***}", r"1234.500\sym{}"]
    assert ("XeLaTeX" in source) == (label in ("人均收入", "Ελλάδα"))


def long_and_wide(n_rows, n_columns):
    def entry(row):
        values = [row + column / 1000 for column in range(n_columns)]
        return [[f"x{row}", *(number(value, THREE, "**") for value in values)], ["", *["(.)"] * n_columns]]

    header = [["", *(f"({column + 1})" for column in range(n_columns))]]
    return PaperTable(title="T", header=header, sections=[Section(list(map(entry, range(n_rows))))], notes=["End."])


def every_number(n_rows, n_columns):
    return sorted(f"{row + column / 1000:.3f}" for row in range(n_rows) for column in range(n_columns))


@pytest.mark.parametrize("extension", [".docx", ".rtf", ".tex"])
def test_a_table_that_no_page_holds_loses_nothing(extension):
    content = WRITERS[extension]([long_and_wide(30, 25)])
    if extension == ".tex":
        text = "\n".join(line for line in content.splitlines() if line.startswith("x") or "Notes" in line)
    else:
        rows, paragraphs = READERS[extension](content)
        assert max(map(len, rows)) < 15
        text = str([rows, paragraphs])
    assert sorted(re.findall(r"\d+\.\d{3}", text)) == every_number(30, 25)
    assert text.count("Notes: End.") == 1


def test_eight_models_share_one_page():
    rows, _ = read_word(WRITERS[".docx"]([long_and_wide(5, 8)]))
    assert {len(row) for row in rows} == {9}


@pytest.mark.parametrize("width", [40, 80, 200])
def test_text_keeps_within_the_terminal(width):
    table = replace(long_and_wide(3, 25), title="区域 " * 40, notes=["A long note. " * 30])
    lines = [line for line, _ in text_lines(table, width)]
    assert max(map(display_width, lines)) <= width
    assert sorted(re.findall(r"\d+\.\d{3}", "\n".join(lines))) == every_number(3, 25)


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="TeX is not installed")
def test_latex_compiles_with_booktabs_alone_and_fits_its_pages(tmp_path):
    labels = [label for label in LABELS if label.isascii()] + ["W × y (λ), R², χ², ≤ é"]
    save_tables(tmp_path / "t.tex", [*map(example, labels), long_and_wide(60, 12)])
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\end{document}"
    (tmp_path / "paper.tex").write_text(document)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout
    assert not re.search(rb"Overfull|Float too large", done.stdout)
    text = subprocess.run(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, capture_output=True, encoding="utf-8").stdout
    assert set(every_number(60, 12)) <= set(re.findall(r"\d+\.\d{3}", text))
    assert r"\input{x} \par" in text


@pytest.mark.parametrize("extension", [".docx", ".xlsx"])
def test_the_same_table_gives_the_same_bytes(extension, monkeypatch):
    first, tomorrow = WRITERS[extension]([example()]), time.time() + 86400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    assert WRITERS[extension]([example()]) == first


@pytest.mark.parametrize(
    ("digits", "sizes", "value", "text"),
    [
        (None, [0.3], -0.0004, "0.000"),
        (None, [0.3, 0.00042], 0.00123, "0.00123"),
        (None, [3e-12], 1.5e-11, "1.50e-11"),
        (None, [0.0, None], 2, "2.000"),
        (2, [0.00042], 0.00123, "0.00"),
        (0, [], 12.6, "13"),
    ],
)
def test_rounding(digits, sizes, value, text):
    assert decimals(digits, sizes)(value) == text
