"""Checking where a picture goes, and writing it there."""

import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from moransi_cli.data.writing.safe_write import atomic_write, check_writable
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, first_few
from moransi_cli.report.plot_data import MapPanel, Panel, is_web_page
from moransi_cli.report.plots.file_names import PLACEHOLDER, assign_files, fixed_part

EXTENSIONS = (".png", ".svg", ".pdf")
MAX_PANELS = 24


def check_plot_path(path: str | os.PathLike[str], n_panels: int = 1, is_map: bool = False) -> None:
    """Refuse, before the computation, a path that `save_plots` could not write."""
    pattern = Path(path)
    if not (is_map and is_web_page(pattern)):
        _check_picture_format(pattern, is_map)
    if not PLACEHOLDER.search(str(pattern)):
        _check_panel_count(pattern, n_panels)
    check_writable(fixed_part(pattern))


def save_plots(path: str | os.PathLike[str], panels: Sequence[Panel], diagnostics: Diagnostics) -> None:
    """Draw panels of one class into one file, or into one for each `{var}` and `{group}` in the path."""
    check_plot_path(path, is_map=all(isinstance(panel, MapPanel) for panel in panels))
    if not panels:
        diagnostics.note(f"There is nothing to draw, so {path} was not written.")
        return
    files = assign_files(Path(path), panels)
    for file, members in files.items():
        _check_panel_count(file, len(members))

    missing_characters: set[str] = set()
    for file, members in files.items():
        if is_web_page(file):
            from moransi_cli.report.page.document import web_page

            content = web_page([panel for panel in members if isinstance(panel, MapPanel)], str(file), diagnostics)
        else:
            with quiet_matplotlib():
                from moransi_cli.report.plots.figure import draw_picture

                content, characters = draw_picture(members, file.suffix[1:].lower())
            missing_characters |= characters
        _make_folder(file.parent)
        with atomic_write(file) as stream:
            stream.write(content)
    if missing_characters:
        diagnostics.note(
            f"No installed font has {first_few(sorted(missing_characters))}, so {path} shows boxes for them. "
            "Install one that does (such as Noto Sans CJK), then delete matplotlib's font list, fontlist-*.json."
        )


@contextmanager
def quiet_matplotlib() -> Iterator[None]:
    """matplotlib logs remarks on its font list and its cache, some on import, and warns of each missing character."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("matplotlib", "fontTools"))}
    try:
        for logger in levels:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _check_picture_format(path: Path, is_map: bool) -> None:
    if path.suffix.lower() not in EXTENSIONS:
        raise UsageError(
            f"The extension of {path} names no picture format.",
            "Use a name that ends in .png, .svg or .pdf.",
            "For an interactive map, use .html." if is_map else "",
        )


def _check_panel_count(path: Path, n_panels: int) -> None:
    """A web page shows one panel at a time."""
    if n_panels > MAX_PANELS and not is_web_page(path):
        raise MoransiError(
            f"{path} would hold {n_panels:,} panels, and more than {MAX_PANELS} cannot be read. Put {{var}} and "
            f'{{group}} in the path to get one file for each, as in "picture_{{var}}_{{group}}{path.suffix}".'
        )


def _make_folder(folder: Path) -> None:
    """Only a folder named by a placeholder can be missing by now."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MoransiError(f"The folder {folder} cannot be made: {error.strerror}. Choose another path.") from error
