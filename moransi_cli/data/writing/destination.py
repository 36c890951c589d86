"""Where generated columns go: checked before the computation, written after it."""

import errno
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from moransi_cli.data.change_detection import check_unchanged, file_changed_error, file_stamp
from moransi_cli.data.file_bytes import GZIP_MAGIC, extension_of, packed
from moransi_cli.data.layers.layer import Layer, Shapes
from moransi_cli.data.open import open_table
from moransi_cli.data.paths import expanded, same_entry
from moransi_cli.data.table import MAX_NAMES_LISTED, Column, ColumnName, NewColumn, ReadOptions, Table
from moransi_cli.data.writing.output_formats import (
    LAYER_EXTENSIONS,
    OutputFormat,
    in_place_format,
    stream_format,
    table_format,
)
from moransi_cli.data.writing.safe_write import atomic_write, check_writable, is_device
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, counted, either, first_few, option

_MAX_ATTEMPTS = 8
"""How often to start again when a writer that our lock does not reach, as on another computer, gets in first."""


class _ConcurrentWriteError(Exception):
    """The file was saved by someone else while its successor was being written."""


@dataclass(frozen=True)
class Destination:
    """The file or stream that receives a table with its generated columns, and the format to write it in."""

    format: OutputFormat
    path: Path | None
    """None is standard output."""
    in_place: bool
    final_names: Mapping[ColumnName, str]
    replace: bool
    options: ReadOptions
    diagnostics: Diagnostics

    def write(self, columns: Sequence[NewColumn]) -> None:
        """Write all, some or none of the planned columns."""
        with self.format.table.as_stored():
            self._write(columns)

    def _write(self, columns: Sequence[NewColumn]) -> None:
        table = self.format.table
        named = {self.final_names[column.name]: column for column in columns}
        _check_names_are_free(table, table.names, list(named), self.replace)
        if self.path is None:
            with _standard_output() as stream:
                self.format.write(named, stream, self.diagnostics)
        elif not self.in_place:
            self.format.save(named, self.path, self.diagnostics)
        elif named:
            self._extend(self.path, named)
        self._report(list(named))

    def _extend(self, path: Path, columns: Mapping[str, NewColumn]) -> None:
        """Add the columns to the table's own file, under a lock. Start again if another program saves it first."""
        from moransi_cli.data.writing.locking import write_lock

        with write_lock(path, self.diagnostics):
            for _ in range(_MAX_ATTEMPTS):
                with suppress(_ConcurrentWriteError):
                    self._extend_current_version(path, columns)
                    return
        raise file_changed_error(self.format.table, "another program keeps writing to it")

    def _extend_current_version(self, path: Path, columns: Mapping[str, NewColumn]) -> None:
        try:
            with path.open("rb") as old:
                status = os.fstat(old.fileno())
                compressed = old.read(len(GZIP_MAGIC)) == GZIP_MAGIC
        except OSError as error:
            raise file_changed_error(self.format.table, f"it can no longer be opened ({error.strerror})") from error

        def check_not_saved_meanwhile() -> None:
            if file_stamp(path.stat()) != file_stamp(status):
                raise _ConcurrentWriteError

        current = self._reopen(path, list(columns))
        with atomic_write(path, check_not_saved_meanwhile) as file, packed(file, compressed) as stream:
            current.write(columns, stream, self.diagnostics)
        if status.st_nlink > 1:
            self.diagnostics.note(f"{path} had hard links. Under its other names, the file keeps the old content.")

    def _reopen(self, path: Path, names: Sequence[str]) -> OutputFormat:
        """The format of the file as it is now. Raises unless the file still holds all that this run has read."""
        table = self.format.table
        current = open_table(path, self.options, Diagnostics())
        output_format = in_place_format(current)
        if output_format is None or any(
            output_format.final_name(name) != final for name, final in self.final_names.items()
        ):
            raise file_changed_error(table, "it is now in another format")

        def read(wanted: Sequence[str]) -> list[Column]:
            current.load(wanted)
            return [current.loaded[name] for name in wanted]

        check_unchanged(table, current.n_rows, current.names, read)
        _check_names_are_free(table, current.names, names, self.replace)
        return output_format

    def _report(self, written: Sequence[str]) -> None:
        """Note what was written, and where."""
        table = self.format.table
        place = self.path or "standard output"
        names = first_few(written, MAX_NAMES_LISTED)
        if not self.in_place:
            ending = f", with {names}." if written else "."
            self.diagnostics.note(f"Wrote {counted(table.n_rows, 'row')} to {place}{ending}")
        elif written:
            self.diagnostics.note(f"Wrote {names} to {place}.")
        if isinstance(table, Layer) and table.path and not self.format.holds_shapes:
            self.diagnostics.note(
                f"{place} holds the variables, but not the shapes.",
                f"To use them with it: {option('shape', table.title)}",
            )
        if stale := [name for name in self.final_names.values() if name in table.names and name not in written]:
            self.diagnostics.note(f"This run computed no values for {first_few(stale)}, so the old ones remain.")


def plan_destination(
    table: Table,
    names: Sequence[ColumnName],
    output: str | os.PathLike[str] | None,
    replace: bool,
    options: ReadOptions,
    diagnostics: Diagnostics,
    shapes: Callable[[], Shapes | None] = lambda: None,
) -> Destination:
    """The destination of columns with these names, after every check that can be made before they are computed.

    `output` None means the table's own file, and `-` standard output. `shapes` gives the shape of each row, and is
    called only for a format that holds shapes.
    """
    output_format, path, in_place = _choose_target(table, output, shapes)
    final_names = _final_names(output_format, names, diagnostics)
    _check_names_are_free(table, table.names, list(final_names.values()), replace)
    output_format.check(list(final_names.values()))
    if path and (names or not in_place):
        try:
            check_writable(path)
        except MoransiError as error:
            raise MoransiError(error, f"{option('output', 'PATH')} writes a copy." if in_place else "") from error
    return Destination(output_format, path, in_place, final_names, replace, options, diagnostics)


def _choose_target(
    table: Table, output: str | os.PathLike[str] | None, shapes: Callable[[], Shapes | None]
) -> tuple[OutputFormat, Path | None, bool]:
    """The format, the path (None for standard output), and whether that is the table's own file."""
    if output == "-":
        return stream_format(table), None, False
    if output is not None:
        path = expanded(output)
        if is_device(path):
            output_format = _format_for_path(table, path, shapes) if extension_of(path) else stream_format(table)
            return output_format, path, False
        if not (table.path and same_entry(path, table.path)):
            return _format_for_path(table, path, shapes), path, False
    if table.path is None or is_device(table.path):
        raise UsageError(
            f"Columns cannot be added to {table.title}.",
            either(f"Give {option('output', 'PATH')}", f"{option('output', '-')} for a pipe"),
        )
    if (lossless_format := in_place_format(table)) is None:
        raise MoransiError(
            f"Columns cannot be added to {table.title} without losing information. Columns can be added only to "
            "delimited text or a .dta file of release 113 to 119.",
            f"Give {option('output')} with another file name, such as result.dta, .csv or .gpkg.",
        )
    return lossless_format, table.path, True


def _format_for_path(table: Table, path: Path, shapes: Callable[[], Shapes | None]) -> OutputFormat:
    """The format that the path's extension asks for."""
    if path.suffix.lower() in LAYER_EXTENSIONS:
        from moransi_cli.data.writing.layer_formats import layer_format

        return layer_format(table, path, shapes)
    return table_format(table, path)


def _final_names(
    output_format: OutputFormat, names: Sequence[ColumnName], diagnostics: Diagnostics
) -> dict[ColumnName, str]:
    """The name that each new column gets in the format. Raises if two would get the same."""
    by_final_name: dict[str, ColumnName] = {}
    for name in names:
        if (final := output_format.final_name(name)) in by_final_name:
            raise UsageError(f"Two new columns would both be named {final}. Give one another name, or run twice.")
        by_final_name[final] = name
    if renamed := [f"{name} is {final}" for final, name in by_final_name.items() if final != str(name)]:
        diagnostics.note(f"To suit Stata's rules for names, {first_few(renamed)}.")
    return {name: final for final, name in by_final_name.items()}


def _check_names_are_free(table: Table, existing: Sequence[str], names: Sequence[str], replace: bool) -> None:
    """Raise if a name is one that the run reads, or if it exists and `replace` was not given."""
    if used := [name for name in names if name in table.loaded]:
        raise MoransiError(
            f"{first_few(used)} in {table.title} would be overwritten, but this run reads it. "
            "Leave it out of the variables, or choose another name."
        )
    if not replace and (taken := sorted(set(existing).intersection(names))):
        verb = "exists" if len(taken) == 1 else "exist"
        raise MoransiError(
            f"{first_few(taken)} already {verb} in {table.title}.", f"Give {option('replace')} to overwrite."
        )


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    if not hasattr(sys.stdout, "buffer"):
        raise UsageError(
            "Standard output is closed or does not accept binary data here.", f"Give {option('output')} a file name."
        )
    try:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # as Windows reports a closed pipe
            raise BrokenPipeError(errno.EPIPE, "Broken pipe") from error
        raise MoransiError(f"Cannot write to standard output: {error.strerror or error}.") from error
