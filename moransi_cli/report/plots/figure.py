"""Laying panels out in a figure, and turning it into the bytes of a file."""

import io
import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from moransi_cli.arrays import Floats
from moransi_cli.rendering.escapes import display_width, visible
from moransi_cli.report.plot_data import CorrelogramPanel, MapPanel, Panel, ScatterPanel, SweepPanel
from moransi_cli.report.plots.fonts import choose_fonts
from moransi_cli.report.plots.line_plots import draw_correlogram, draw_sweep
from moransi_cli.report.plots.maps import draw_map
from moransi_cli.report.plots.scatter import draw_scatter, outlier_names
from moransi_cli.report.plots.style import POINTS_PER_INCH, RASTER_LAYER, SETTINGS, axes_size_in_points, legend_columns

DPI = 300
SCREEN_DPI = 120
MAX_PIXELS_ACROSS = 4500
MAX_VECTOR_VERTICES = 60_000
VERTICES_PER_MARKER = 10
MAX_TITLE_LINES = 3
MAX_PANELS_ACROSS = 4
# Inches. The margins are cut to what they hold when the file is written.
SINGLE_WIDTH = 5.4
PANEL_WIDTH = 3.1
SIDE_GAP = 0.8
LINE_HEIGHT = 0.17
AXIS_HEIGHT = 0.5
MARGIN = 0.1
CHARACTERS_PER_INCH = 11
_LEGEND_ANCHOR = (0.5, 0)
_PDF_TRUETYPE = 42
_PDF_TYPE_3 = 3
_METADATA_WITHOUT_DATE: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class _PlotKind:
    draw: Callable[[Axes, Any], list[Artist]]
    """Returns the legend entries that all panels share."""
    max_height: float
    """As a share of the width."""


_PLOT_KINDS: dict[type[Panel], _PlotKind] = {
    ScatterPanel: _PlotKind(draw_scatter, 0.85),
    CorrelogramPanel: _PlotKind(draw_correlogram, 0.62),
    SweepPanel: _PlotKind(draw_sweep, 0.62),
    MapPanel: _PlotKind(draw_map, 1.1),
}


class NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot is in use."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi="figure")
        return stream.getvalue()


def draw_picture(panels: Sequence[Panel], file_format: str) -> tuple[bytes, set[str]]:
    """The file's content, and the characters in it that no font has."""
    stream = io.BytesIO()
    with _own_style(panels) as missing:
        figure = build_figure(panels)
        dpi = min(DPI, MAX_PIXELS_ACROSS / max(figure.get_size_inches()))
        figure.savefig(
            stream, format=file_format, dpi=dpi, bbox_inches="tight", metadata=_METADATA_WITHOUT_DATE[file_format]
        )
    return stream.getvalue(), missing


def draw_figure(panels: Sequence[Panel]) -> Figure:
    """A figure for the caller to show, change or save."""
    with _own_style(panels):
        figure = build_figure(panels)
        _add_margins(figure)
    figure.set_dpi(SCREEN_DPI)
    return figure


@contextmanager
def _own_style(panels: Sequence[Panel]) -> Iterator[set[str]]:
    """Set aside the user's settings of matplotlib. Gives the characters that no font has."""
    families, missing = choose_fonts("".join(visible(text) for panel in panels for text in _texts(panel)))
    # Journals ask for TrueType in a PDF, but matplotlib cannot embed every fallback font that way.
    fonts = {
        "font.family": families,
        "pdf.fonttype": _PDF_TRUETYPE if len(families) == 1 and not missing else _PDF_TYPE_3,
    }
    with style.context(["default", SETTINGS | fonts]):
        yield missing


def _add_margins(figure: Figure) -> None:
    """Make the figure as large as all that it holds, so that a plain `savefig` cuts off no label."""
    figure.draw_without_rendering()
    whole = figure.get_tightbbox().padded(MARGIN)
    old_size = figure.get_size_inches()

    def moved(shares: Floats) -> Floats:
        return np.asarray((shares * old_size - whole.p0) / whole.size)

    figure.set_size_inches(whole.width, whole.height)
    for axes in figure.axes:
        axes.set_position(Bbox(moved(axes.get_position().get_points())))
    for legend in figure.legends:
        legend.set_bbox_to_anchor(tuple(moved(np.array(_LEGEND_ANCHOR))))


def build_figure(panels: Sequence[Panel]) -> Figure:
    """Sizes are fixed in inches before anything is drawn, since markers and names are fitted to them."""
    kind = _PLOT_KINDS[type(panels[0])]
    n_columns = min(MAX_PANELS_ACROSS, math.ceil(math.sqrt(len(panels))))
    width = SINGLE_WIDTH if len(panels) == 1 else PANEL_WIDTH
    figure = NotebookFigure(figsize=(width, width * kind.max_height), dpi=SCREEN_DPI)
    figure.set_dpi(POINTS_PER_INCH)  # For the layout. A plain `savefig` goes by the first value.
    legend_entries: dict[object, Artist] = {}
    for panel in panels:
        axes = figure.add_axes((0, 0, 1, 1))
        legend_entries |= {handle.get_label(): handle for handle in kind.draw(axes, panel)}
        axes.set_title("\n".join([*_heading(panel, width), *filter(None, [axes.get_title("left")])]))
    _arrange_in_grid(figure, n_columns, width)
    if legend_entries:
        handles = sorted(legend_entries.values(), key=lambda handle: handle.get_zorder())
        n_legend_columns = legend_columns(figure.bbox.width, handles)
        figure.legend(handles=handles, loc="upper center", bbox_to_anchor=_LEGEND_ANCHOR, ncols=n_legend_columns)
    if sum(map(_vertex_count, figure.axes)) > MAX_VECTOR_VERTICES:
        for axes in figure.axes:
            axes.set_rasterization_zorder(RASTER_LAYER)
    return figure


def _arrange_in_grid(figure: Figure, n_columns: int, width: float) -> None:
    """Move the axes, each at the size it has, into a grid with room for its title and legend."""
    column_step = width + SIDE_GAP
    # In inches, measured down from the top of the figure.
    row_tops = []
    total_height = 0.0
    for start in range(0, len(figure.axes), n_columns):
        title_heights, body_heights = zip(*map(_vertical_extent, figure.axes[start : start + n_columns]), strict=True)
        room_above = max(title_heights) + LINE_HEIGHT
        row_tops.append(total_height + room_above)
        total_height += room_above + max(body_heights)
    total_width = n_columns * column_step - SIDE_GAP

    # Resizing the figure stretches the axes, so their sizes are taken first.
    sizes = [np.divide(axes_size_in_points(axes), POINTS_PER_INCH) for axes in figure.axes]
    figure.set_size_inches(total_width, total_height)
    for position, (axes, (axes_width, axes_height)) in enumerate(zip(figure.axes, sizes, strict=True)):
        row, column = divmod(position, n_columns)
        left = column * column_step
        bottom = total_height - row_tops[row] - axes_height
        # matplotlib takes shares of the figure, measured from its lower left corner.
        axes.set_position(
            (left / total_width, bottom / total_height, axes_width / total_width, axes_height / total_height)
        )


def _vertical_extent(axes: Axes) -> tuple[float, float]:
    """Inches needed above the top of the plotting area, and below it."""
    legend = axes.get_legend()
    legend_height = legend.get_window_extent().height if legend else 0
    title_height = LINE_HEIGHT * (axes.get_title("left").count("\n") + 1.5)
    slanted = [label.get_window_extent().height for label in axes.get_xticklabels() if label.get_rotation()]
    axis_height = AXIS_HEIGHT if axes.get_frame_on() else MARGIN
    return title_height, (axes.bbox.height + legend_height + max(slanted, default=0)) / POINTS_PER_INCH + axis_height


def _heading(panel: Panel, width: float) -> list[str]:
    """The variable and the group, broken into lines that fit `width` inches."""
    limit = int(width * CHARACTERS_PER_INCH)
    for caption in panel.captions or [panel.variable]:
        text = visible(", ".join([caption, *(f"{name} = {value}" for name, value in panel.group)]))
        # textwrap counts characters, and a Japanese one is twice as wide.
        characters_per_line = limit * len(text) // max(1, display_width(text))
        lines = textwrap.wrap(text, max(1, characters_per_line), break_on_hyphens=False)
        if len(lines) <= MAX_TITLE_LINES:
            return lines
    return [*lines[: MAX_TITLE_LINES - 1], lines[MAX_TITLE_LINES - 1] + "…"]


def _texts(panel: Panel) -> list[str]:
    """All text from the data that the panel shows."""
    names = outlier_names(panel).values() if isinstance(panel, ScatterPanel) else []
    settings = panel.names if isinstance(panel, SweepPanel) else []
    return [panel.variable, *panel.captions, *(text for pair in panel.group for text in pair), *names, *settings]


def _vertex_count(axes: Axes) -> int:
    markers = sum(np.size(line.get_xdata()) for line in axes.lines)
    return VERTICES_PER_MARKER * markers + sum(len(patch.get_path()) for patch in axes.patches)
