"""Reading an SPSS or SAS file as a Table, through pyreadstat."""

import datetime
import math
import mmap
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyreadstat

from moransi_cli.data.table import Column, ReadOptions, Table
from moransi_cli.data.tables.columns import SourceLocation
from moransi_cli.data.tables.delimited.encoding import codec_name
from moransi_cli.data.tables.frame import column_from_series
from moransi_cli.data.tables.header import require_data_rows
from moransi_cli.errors import MoransiError, either, option

_XPORT_RECORD_BYTES = 80
_XPORT_ROWS_HEADER = b"HEADER RECORD*******OBS"

_PYREADSTAT_ERROR = getattr(pyreadstat, "PyreadstatError", Exception)
"""Versions up to 1.3.3 have no such class."""


class SpssSasTable(Table):
    """An SPSS or SAS file. `file_format` is pyreadstat's name for its format: sav, por, sas7bdat or xport."""

    def __init__(
        self, file_format: str, content: bytes | Path, title: str, path: Path | None, options: ReadOptions
    ) -> None:
        self.title = title
        self._format = file_format
        self._content = content
        self._location = SourceLocation(title, options.decimal)
        self._encoding = (
            {"encoding": _iconv_name(options.encoding)} if options.encoding and file_format != "por" else {}
        )
        _, self._metadata = self._parse(metadataonly=True)
        super().__init__(title, self._metadata.column_names, path)
        if file_format == "xport":
            self._check_last_row()
        # Portable and transport files do not record their number of rows.
        self._n_rows: int = self._metadata.number_rows or len(self._parse(usecols=list(self.names[:1]))[0])
        require_data_rows(self._n_rows, title)

    @property
    def n_rows(self) -> int:
        return self._n_rows

    def _read(self, names: Sequence[str]) -> Sequence[Column]:
        frame, _ = self._parse(usecols=list(names))
        if len(frame) != self.n_rows:
            raise MoransiError(f"{self.title} holds {len(frame):,} of its {self.n_rows:,} rows. Copy or save it again.")
        # pyreadstat makes a time of day of every duration, so that 25 hours come back as one.
        if durations := [name for name in names if _holds_times(frame[name])]:
            seconds, _ = self._parse(usecols=durations, disable_datetime_conversion=True)
            for name in durations:
                frame[name] = seconds[name].map(_duration_text)
        return [self._with_labels(column_from_series(name, frame[name], self._location)) for name in names]

    def _check_last_row(self) -> None:
        """Raise if a transport file ends within a row or a record. pyreadstat would stop there in silence."""
        row_size = sum(self._metadata.variable_storage_width.values()) or 1
        with (
            self._on_disk() as path,
            path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
        ):
            size = len(content)
            start = content.find(_XPORT_ROWS_HEADER) + _XPORT_RECORD_BYTES
            rest = content[size - (size - start) % row_size :]
        if size % _XPORT_RECORD_BYTES or rest.strip(b" \0"):
            raise MoransiError(f"{self.title} is cut off, after {size:,} bytes. Copy or save it again.")

    def _with_labels(self, column: Column) -> Column:
        column.label = self._metadata.column_names_to_labels.get(column.name) or ""
        labels = self._metadata.variable_value_labels.get(column.name, {})
        column.value_labels = {
            int(code): label for code, label in labels.items() if not isinstance(code, str) and code % 1 == 0
        }
        return column

    def _parse(self, **options: object) -> Any:
        """The DataFrame and the metadata that pyreadstat reads with these options."""
        read = getattr(pyreadstat, f"read_{self._format}")
        try:
            with self._on_disk() as path:
                return read(str(path), **self._encoding, **options)
        except (pyreadstat.ReadstatError, _PYREADSTAT_ERROR, OSError, ValueError, OverflowError) as error:
            program = "an SPSS" if self._format in ("sav", "por") else "a SAS"
            raise MoransiError(
                f"Cannot read {self.title} as {program} file ({error}).",
                either("Copy or save it again", f"give {option('encoding')} if its text is the cause"),
            ) from error

    @contextmanager
    def _on_disk(self) -> Iterator[Path]:
        """A path to the content, temporary if need be. Older versions of pyreadstat read only from a path."""
        if isinstance(self._content, Path):
            yield self._content
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table")
            path.write_bytes(self._content)
            yield path


def _iconv_name(stated: str) -> str:
    """The name of an encoding as iconv spells it, since pyreadstat hands it to that library."""
    name = codec_name(stated).replace("_", "-").replace("iso8859", "iso-8859")
    return "macintosh" if name == "mac-roman" else name


def _holds_times(series: Any) -> bool:
    return isinstance(next(iter(series.dropna()), None), datetime.time)


def _duration_text(seconds: float) -> str:
    """A duration as hours:minutes:seconds, where the hours may exceed 24."""
    if math.isnan(seconds):
        return ""
    minutes, microseconds = divmod(round(abs(seconds) * 1e6), 60_000_000)
    text = f"{minutes // 60:02}:{minutes % 60:02}:{microseconds / 1e6:09.6f}".rstrip("0").removesuffix(".")
    return f"-{text}" if seconds < 0 else text
