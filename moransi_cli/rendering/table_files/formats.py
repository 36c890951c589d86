"""The formats in which the table for a paper is saved, by the extension of its path."""

from collections.abc import Callable, Sequence
from pathlib import Path

from moransi_cli.data.writing.safe_write import atomic_write, check_writable
from moransi_cli.errors import UsageError
from moransi_cli.rendering.paper_table import PaperTable
from moransi_cli.rendering.table_files.delimited import write_csv
from moransi_cli.rendering.table_files.latex import write_latex
from moransi_cli.rendering.table_files.markdown import write_markdown
from moransi_cli.rendering.table_files.rtf import write_rtf
from moransi_cli.rendering.table_files.web_page import write_web_page
from moransi_cli.rendering.table_files.word import write_word
from moransi_cli.rendering.table_files.workbook import write_workbook

WRITERS: dict[str, Callable[[Sequence[PaperTable]], str | bytes]] = {
    ".docx": write_word,
    ".rtf": write_rtf,
    ".xlsx": write_workbook,
    ".tex": write_latex,
    ".html": write_web_page,
    ".md": write_markdown,
    ".csv": write_csv,
}


def check_table_path(path: Path) -> None:
    """Raise now what `save_tables` would raise later."""
    if path.suffix.lower() not in WRITERS:
        *others, last = WRITERS
        raise UsageError(
            f"A table cannot be saved as {path}.", f"End the name in {', '.join(others)} or {last} to choose a format."
        )
    check_writable(path)


def save_tables(path: Path, tables: Sequence[PaperTable]) -> None:
    """The caller has made sure that the path is no input."""
    check_table_path(path)
    content = WRITERS[path.suffix.lower()](tables)
    with atomic_write(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
