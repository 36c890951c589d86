"""`import delimited`, `insheet` and `import excel`, which name and type the variables as Stata does."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from moransi_cli.data.file_bytes import read_file
from moransi_cli.data.numerals import OTHER_MARK
from moransi_cli.data.open import open_table
from moransi_cli.data.table import ReadOptions
from moransi_cli.data.tables.columns import MemoryTable, SourceLocation
from moransi_cli.data.tables.columns_from_values import column_from_values
from moransi_cli.data.tables.delimited.table import DelimitedTable
from moransi_cli.data.tables.dta.names import MAX_NAME_LENGTH
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, counted
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.imported_columns import ColumnImport
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.stata.statements.use import load_table, open_data, script_read_options, typed_path
from moransi_cli.syntax.numlist import parse_numlist
from moransi_cli.syntax.words import NUMBER, shown, unquoted

DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "space": " ", "whitespace": " "}
_CASES: dict[str, Callable[[str], str]] = {"preserve": str, "lower": str.lower, "upper": str.upper}
_CELL_RANGE = re.compile(
    r"(?:(?P<left>[A-Z]{1,3})(?P<top>[1-9]\d{0,6}))?(?::(?P<right>[A-Z]{1,3})(?P<bottom>[1-9]\d{0,6}))?"
)
_MATRIX_START = re.compile(rb" *(?P<size>\d{1,9}) *\r?\n(?P<row>[-+.\deE ]+)\r?\n")
_INSHEET_OPTIONS = {
    "tab": ("delimiters", "tab"),
    "comma": ("delimiters", "comma"),
    "names": ("varnames", "1"),
    "nonames": ("varnames", "nonames"),
    "case": ("case", "preserve"),
    "nodouble": ("asfloat", ""),
}
"""Each with the option and the value that mean the same to `import delimited`."""
_DELIMITED_OPTIONS = (
    "clear DELIMiters() VARNames() case() ENCoding() ROWRange() COLRange() DECIMALSEParator() GROUPSEParator() "
    "asdouble asfloat STRINGCols() NUMERICCols() BINDQuotes() STRIPQuotes() MAXQUOTEDrows()"
)


def import_delimited(session: Session, parsed: ParsedStatement) -> None:
    options = _delimited_read_options(session, parsed)
    path = session.files.read(typed_path(parsed), ".csv")
    matrix = _exported_matrix(session.files.current_path(path), options)
    if options.header_row is None and (matrix or _starts_with_numbers(session.files.current_path(path), options)):
        options = replace(options, header_row=0)
    elif options.header_row is None and "rowrange" in parsed.options:
        options = replace(options, header_row=1)
    if matrix:
        options = replace(options, delimiter=" ")
        data = load_table(session, DelimitedTable(matrix, str(path), None, options, session.diagnostics), options)
    else:
        data = open_data(session, path, options)
    by_position = [f"v{number}" for number in range(1, len(data.names) + 1)]
    names = _stata_names(data.names, parsed.option("case") or "lower", by_position)
    columns = _parse_range(parsed.option("colrange"))
    rows = _parse_range(parsed.option("rowrange"), skipped=options.header_row or 0)
    data = data.renamed(dict(zip(data.names[columns], names[columns], strict=True)))
    _finish_import(session, parsed, data.take(np.arange(data.n_rows)[rows]), _column_imports(parsed, data))
    _warn_of_quote_options(session, parsed, path)


def insheet(session: Session, parsed: ParsedStatement) -> None:
    """The forerunner of `import delimited`, with other names for its options."""
    if not parsed.using:
        raise UsageError("insheet needs using before the name of the file.")
    options: dict[str, Sequence[str]] = {}
    for name, values in parsed.options.items():
        if name == "delimiter":
            options["delimiters"] = values
        elif name in _INSHEET_OPTIONS:
            new_name, value = _INSHEET_OPTIONS[name]
            options[new_name] = [value]
    import_delimited(session, replace(parsed, options=options))


def _exported_matrix(path: Path, options: ReadOptions) -> bytes | None:
    """A file of `spmatrix export` or `spmat export`, with missing values after the number of places in its first line.

    None for any other file.
    """
    content = read_file(path, str(path))
    start = _MATRIX_START.match(content)
    if start is None or options.delimiter not in (None, " "):
        return None
    n_places, width = int(start["size"]), len(start["row"].split())
    if width < 2 or width not in (n_places, n_places + 1):
        return None
    return start["size"] + b" ." * (width - 1) + content[start.end("size") :]


def _column_imports(parsed: ParsedStatement, data: DataInMemory) -> dict[str, ColumnImport]:
    """By the names in the file. As in Stata, a header becomes the label unless it has become the name."""
    headers = data.source.names
    as_text = _column_numbers(parsed.option("stringcols"), len(headers))
    as_numbers = _column_numbers(parsed.option("numericcols"), len(headers))
    has_headers = data.read_options.header_row != 0
    return {
        header: ColumnImport(
            label=header if has_headers and data.variables.get(header) != header else "",
            as_text=number in as_text,
            as_numbers=number in as_numbers,
            codes_are_numbers=True,
            as_float="asfloat" in parsed.options,
            decimal=data.read_options.decimal,
            group_separator=parsed.option("groupseparator") or "",
        )
        for number, header in enumerate(headers, 1)
    }


def _column_numbers(typed: str | None, n_columns: int) -> Sequence[float]:
    if typed == "_all":
        return range(1, n_columns + 1)
    return parse_numlist(typed) if typed else ()


def _warn_of_quote_options(session: Session, parsed: ParsedStatement, path: Path) -> None:
    """Quotes always hold a cell together, and are then removed."""
    asks_otherwise = {
        "bindquotes": (parsed.option("bindquotes") or "").startswith("no"),
        "stripquotes": parsed.option("stripquotes") in ("yes", "no"),
    }
    for name in filter(asks_otherwise.get, asks_otherwise):
        if b'"' in read_file(session.files.current_path(path), str(path)):
            session.diagnostics.warn(
                f"{name}({parsed.option(name)}) is not applied: the quotes in {path} hold their cells together, and "
                "are removed. Check the variables that have quotes."
            )


def _delimited_read_options(session: Session, parsed: ParsedStatement) -> ReadOptions:
    options = replace(script_read_options(session), encoding=parsed.option("encoding"))
    if varnames := parsed.option("varnames"):
        if not (varnames.startswith("non") or varnames.isdecimal()):
            raise UsageError("varnames() takes the number of the line that holds the names, or nonames.")
        options = replace(options, header_row=int(varnames[:9]) if varnames.isdecimal() else 0)
    if typed := parsed.option("delimiters"):
        delimiter = unquoted(re.sub(r"(?<=.),\s*(?:collapse|asstring)$", "", typed))
        options = replace(options, delimiter=DELIMITERS.get(delimiter, delimiter))
        if typed.endswith("collapse") and options.delimiter != " ":
            session.diagnostics.warn(
                "collapse is not applied: two delimiters in a row have an empty cell between them. Check the columns."
            )
    # If points group the digits, then the comma is the decimal mark, and the reverse.
    implied = OTHER_MARK.get(parsed.option("groupseparator") or "")
    return replace(options, decimal=parsed.option("decimalseparator") or implied or options.decimal)


def _starts_with_numbers(path: Path, options: ReadOptions) -> bool:
    """Stata takes a first line of numbers for data, as in a matrix."""
    return all(re.fullmatch(rf"{NUMBER}(_\d+)?", name) for name in open_table(path, options, Diagnostics()).names)


def _parse_range(text: str | None, skipped: int = 0) -> slice:
    """`first:last` counts in the file. The slice counts in what is left once the first lines are `skipped`."""
    match = re.fullmatch(r"\s*(?:f|(?P<first>\d{1,12}))?\s*(?::\s*(?:l|(?P<last>\d{1,12}))?\s*)?", text or "")
    if match is None:
        raise UsageError(f"{shown(text or '')} is not a range. Write it as in 2:100, 2 or :100.")
    start = max(int(match["first"] or 1) - 1 - skipped, 0)
    return slice(start, max(int(match["last"]) - skipped, 0) if match["last"] else None)


def import_excel(session: Session, parsed: ParsedStatement) -> None:
    """It takes the cells as they stand, since a script counts on their letters and numbers."""
    from moransi_cli.data.tables.workbook import read_sheet, row_texts

    cell_range = _CELL_RANGE.fullmatch((parsed.option("cellrange") or "").upper().replace(" ", ""))
    if cell_range is None:
        raise UsageError("Write cellrange() as in A2:F32, A2 or :F32.")
    path = session.files.read(typed_path(parsed), ".xls", ".xlsx")
    sheet = read_sheet(read_file(path, str(path)), str(path), parsed.option("sheet") or "1")
    rows, letters = _cells_in_range(sheet.rows, cell_range)
    names = letters
    headers = [""] * len(letters)
    if rows and "firstrow" in parsed.options:
        headers = row_texts(rows.pop(0))
        names = _stata_names(headers, parsed.option("case") or "preserve", letters)
    if not (rows and letters):
        raise MoransiError(f"{path} has no data there. Check sheet() and cellrange().")
    options = script_read_options(session)
    location = SourceLocation(str(path), options.decimal)
    columns = [column_from_values(name, [row[index] for row in rows], location) for index, name in enumerate(names)]
    as_text = "allstring" in parsed.options
    imports = {name: ColumnImport(header, as_text) for name, header in zip(names, headers, strict=True)}
    _finish_import(session, parsed, load_table(session, MemoryTable(str(path), columns, path), options), imports)


def _cells_in_range(
    sheet: Mapping[int, Sequence[object]], cell_range: re.Match[str]
) -> tuple[list[Sequence[object]], list[str]]:
    """The rows within the range, and the letters of its columns. An open end is that of the filled cells."""
    from moransi_cli.data.tables.workbook import is_filled

    width = max(map(len, sheet.values()), default=0)
    filled = [index + 1 for index in range(width) if any(is_filled(row[index]) for row in sheet.values())] or [1]
    left = _column_number(cell_range["left"]) or filled[0]
    right = min(_column_number(cell_range["right"]) or width, filled[-1])
    last_row = max(sheet, default=0)
    top = int(cell_range["top"] or min(sheet, default=1))
    bottom = min(int(cell_range["bottom"] or last_row), last_row)
    rows = [sheet.get(number, [""] * width)[left - 1 : right] for number in range(top, bottom + 1)]
    return rows, [_column_letters(number) for number in range(left, right + 1)]


def _column_number(letters: str | None) -> int:
    """1 for A, 27 for AA, and 0 for none."""
    number = 0
    for letter in letters or "":
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _column_letters(number: int) -> str:
    letters = ""
    while number:
        number, index = divmod(number - 1, 26)
        letters = chr(ord("A") + index) + letters
    return letters


def _stata_names(headers: Sequence[str], case: str, by_position: Sequence[str]) -> list[str]:
    """Without signs and spaces, and by position where no new name is left."""
    change_case = next((change_case for name, change_case in _CASES.items() if name.startswith(case)), None)
    if change_case is None:
        raise UsageError("case() takes preserve, lower or upper.")
    names: dict[str, None] = {}
    for header, fallback in zip(headers, by_position, strict=True):
        name = re.sub(r"\W", "", change_case(header))[:MAX_NAME_LENGTH]
        name = name if name.isidentifier() and name not in names else fallback
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def _finish_import(
    session: Session, parsed: ParsedStatement, data: DataInMemory, imports: Mapping[str, ColumnImport]
) -> None:
    if parsed.using and (given := parsed.arguments.split()):
        if not all(map(str.isidentifier, given)) or len(set(given)) != len(given) or len(given) > len(data.names):
            raise UsageError("Before using, give one new name for each of the first columns.")
        data = data.renamed(dict(zip(data.names, given, strict=False)))
    session.data = data.as_imported(lambda column: imports[column.name].apply(column))
    session.say(f"({counted(len(data.names), 'var')}, {data.n_rows:,} obs)")


STATEMENTS = (
    Statement(
        Syntax("import DELIMited", Clause.USING, _DELIMITED_OPTIONS),
        import_delimited,
        changes=Changes(dataset=True),
        clears_r=True,
    ),
    Statement(
        Syntax("insheet", Clause.USING, "clear Tab Comma DELIMiter() Names NONames case Double NODouble"),
        insheet,
        changes=Changes(dataset=True),
    ),
    Statement(
        Syntax("import EXCel", Clause.USING, "clear SHeet() FIRSTrow CELLRAnge() case() ALLstring locale()"),
        import_excel,
        changes=Changes(dataset=True),
    ),
)
