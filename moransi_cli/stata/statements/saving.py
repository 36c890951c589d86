"""`save` and `export delimited`. Over the file that the data came from, they only ever add columns."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from moransi_cli.data.open import open_table
from moransi_cli.data.paths import real_path, same_file
from moransi_cli.data.table import Column, ColumnName, NewColumn
from moransi_cli.data.tables.columns import MemoryTable
from moransi_cli.data.tables.delimited.write import write_delimited
from moransi_cli.data.tables.dta.append import append_variables
from moransi_cli.data.tables.dta.reader import DtaStrings, DtaTable
from moransi_cli.data.tables.dta.writer import write_dta
from moransi_cli.data.writing.conversion import with_dates_as_text
from moransi_cli.data.writing.output_formats import in_place_format
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, counted, first_few
from moransi_cli.stata.data_in_memory import DataInMemory, RowSubset, same_cells
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import FILE_IN_USE, Changes, with_extension
from moransi_cli.stata.statements.importing import DELIMITERS
from moransi_cli.stata.statements.use import typed_path


def save(session: Session, parsed: ParsedStatement) -> None:
    data = session.data
    data.require_complete()
    typed = typed_path(parsed)
    if not typed and data.file:
        typed = str(data.file.absolute())
    if not typed:
        raise UsageError("These data were not read by use, so save needs the name of a file.")

    def write(stream: BinaryIO) -> None:
        is_whole_dta = isinstance(data.source, DtaTable) and data.has_all_rows
        is_in_order = data.names[: len(data.source.names)] == data.source.names
        if is_whole_dta and is_in_order and not _what_would_be_lost(data) and not _has_new_text(data):
            _write_extended_source(session, data, stream)
        else:
            write_dta(data.fresh(), {}, stream, session.diagnostics)

    path = _write_file(session, data, typed, ".dta", parsed, write)
    session.data = session.saved[real_path(path)] = data.in_use_as(path)


def export_delimited(session: Session, parsed: ParsedStatement) -> None:
    data = session.data.keep_rows(session.selected(parsed))
    if parsed.arguments and parsed.using:
        data = data.keep_variables(session.variables(parsed.arguments))
    data.require_complete()
    if "nolabel" not in parsed.options:
        data.labels.require_value_labels(data.names)
    typed_delimiter = parsed.option("delimiter") or ","
    delimiter = DELIMITERS.get(typed_delimiter, typed_delimiter)
    if len(delimiter) != 1:
        raise UsageError('delimiter() takes tab or one character, as in delimiter(";").')

    if "datafmt" in parsed.options:
        session.diagnostics.warn("datafmt is not applied: numbers are written with all their digits. Leave it out.")

    def write(stream: BinaryIO) -> None:
        data.load(data.names)
        columns = [data.column(name) for name in data.names]
        if "nolabel" not in parsed.options:
            columns = [_with_labels_as_text(column) for column in columns]
        write_delimited(with_dates_as_text(MemoryTable(data.title, columns), (), Diagnostics()), {}, stream, delimiter)

    path = _write_file(session, data, typed_path(parsed), ".csv", parsed, write)
    session.saved.pop(real_path(path), None)


def _with_labels_as_text(column: Column) -> Column:
    labels = {str(code): label for code, label in column.value_labels.items()}
    return DtaStrings(column.name, [labels.get(text, text) for text in column.texts()], "") if labels else column


def _write_file(
    session: Session,
    data: DataInMemory,
    typed: str,
    extension: str,
    parsed: ParsedStatement,
    write: Callable[[BinaryIO], None],
) -> Path:
    session.require_setting("cd")
    files = session.files
    path = files.paths.output_path(typed, extension)
    in_place = data.source.path is not None and same_file(path, data.source.path) and not files.was_made_by_script(path)
    replacing = "replace" in parsed.options
    reason = files.reason_to_hold(path, replacing, in_place)
    if in_place and replacing and (loss := _what_would_be_lost(data)):
        reason = f"it is the file in use, and can only gain columns. But {loss}. Use another name"
    if reason:
        with files.holding(path) as temporary, temporary.open("wb") as stream:
            write(stream)
        session.diagnostics.warn(f"{path} is not written, as {reason}. The rest of the script sees the new data.")
        return path
    with (
        files.writing(typed, extension, replacing, in_place) as temporary,
        temporary.open("wb") as stream,
    ):
        if in_place:
            _write_extended_source(session, data, stream)
        else:
            write(stream)
    if in_place and not data.has_all_rows:
        session.diagnostics.note(f"{path} keeps its own order of rows.")
    session.say(f"file {path} saved")
    return path


def _what_would_be_lost(data: DataInMemory) -> str | None:
    """Why these data cannot be written over their source. None if they are the source with new columns."""
    if dropped := data.source.n_rows - data.n_rows:
        return f"rows would be lost: {dropped:,} of its {counted(data.source.n_rows, 'row')} were dropped"
    if gone := [old for old in data.source.names if data.read_as.get(old) not in data.variables]:
        return f"columns would be lost: {first_few(gone)} (dropped or renamed)"
    remade = {old: data.column(name) for old, name in data.read_as.items() if data.variables[name] != old}
    # A script that is run again makes the columns that it saved the first time.
    if changed := [
        old for old in remade if not same_cells(remade[old], RowSubset(data.source_column(old), old, data.rows))
    ]:
        return f"columns were changed: {first_few(changed)}"
    if in_place_format(data.source) is None or data.source.title.lower().endswith(".gz"):
        return "that takes uncompressed delimited text, or a .dta file of release 113 to 119"
    return None


def _relabelled(data: DataInMemory) -> list[str]:
    """The variables of the source that the script has labelled otherwise."""
    relabelled = []
    for old, name in data.read_as.items():
        if name in data.labels.of_variables or data.labels.set_names.get(name) in data.labels.sets:
            column = data.source_column(old)
            if data.labels.for_column(column, name) != (column.label, column.value_labels):
                relabelled.append(name)
    return relabelled


def _new_names(data: DataInMemory) -> list[str]:
    old = set(data.read_as.values())
    return [name for name in data.names if name not in old]


def _has_new_text(data: DataInMemory) -> bool:
    """A new file holds any text, which an old release may not."""
    return any(data.column(name).holds_text for name in _new_names(data))


def new_columns(data: DataInMemory) -> list[NewColumn]:
    """What statements have added, by the rows of the source."""
    positions = np.full(data.source.n_rows, -1)
    positions[data.rows] = np.arange(data.n_rows)
    return [_as_new_column(RowSubset(data.column(name), name, positions)) for name in _new_names(data)]


def _as_new_column(column: Column) -> NewColumn:
    name = ColumnName("", column.name, "")
    if not column.holds_text:
        return NewColumn(name, column.numbers(), column.label, column.value_labels, column.single_precision)
    texts = column.texts()
    labels = dict(enumerate(dict.fromkeys(filter(None, texts))))
    codes = {text: code for code, text in labels.items()}
    values = np.array([codes.get(text, np.nan) for text in texts], np.float64)
    return NewColumn(name, values, column.label, labels, is_text=True)


def _write_extended_source(session: Session, data: DataInMemory, stream: BinaryIO) -> None:
    """The source's own bytes, with the new columns."""
    source = data.source
    if taken := [name for name in _new_names(data) if name in source.names]:
        raise MoransiError(f"{source.title} has its own {first_few(taken)}. Rename the new column.")
    if isinstance(source, DtaTable) and source.path:
        # The file may be replaced now, or have been by an earlier save.
        source.load(source.names)
        session.files.check_unchanged(source.path)
        source = open_table(session.files.stored_path(source.path), data.read_options, Diagnostics())
    if relabelled := _relabelled(data):
        session.diagnostics.note(
            f"The file keeps the labels that {first_few(relabelled)} had in {source.title}. Only new variables are "
            "written with the labels of the script."
        )
    file_format = in_place_format(source)
    assert file_format
    columns = {file_format.final_name(column.name): column for column in new_columns(data)}
    if renamed := [f"{column.name} is {final}" for final, column in columns.items() if final != str(column.name)]:
        session.diagnostics.note(f"To suit Stata's rules for names, {first_few(renamed)}.")
    file_format.check(list(columns))
    with source.as_stored():
        if isinstance(source, DtaTable):
            old, new = source.characteristics, data.characteristics
            settings = {key: new.get(key, "") for key in {**old, **new} if old.get(key) != new.get(key)}
            append_variables(source, columns, stream, settings)
        else:
            file_format.write(columns, stream, session.diagnostics)


def _file_written(extension: str, parsed: ParsedStatement) -> Changes:
    """Without a name, it is the file in use."""
    return Changes(files=[with_extension(typed_path(parsed) or FILE_IN_USE, extension)])


STATEMENTS = (
    Statement(
        Syntax("SAve", options="replace NOLabel all Orphans EMPTYok"),
        save,
        changes=partial(_file_written, ".dta"),
        saves_data=True,
    ),
    Statement(
        Syntax("export DELIMited", Clause.IF_IN | Clause.USING, "replace DELIMiter() NOLabel DATAFmt Quote"),
        export_delimited,
        changes=partial(_file_written, ".csv"),
        saves_data=True,
    ),
)
