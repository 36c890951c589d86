"""Colors, type and the settings that make a picture the same on every run."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from moransi_cli.arrays import Floats
from moransi_cli.report.class_styles import ClassStyle

POINTS_PER_INCH = 72
DATA_LAYER = 0.4
"""The z-order of places. Everything below `RASTER_LAYER` becomes pixels when there is too much of it."""
RASTER_LAYER = 0.5
# Estimates in points, as the columns of a legend are chosen before it is drawn.
LEGEND_KEY_WIDTH = 26
LEGEND_LETTER_WIDTH = 4.3

SETTINGS: dict[str, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "text.parse_math": False,
    "svg.hashsalt": "moransi",
}


def axes_size_in_points(axes: Axes) -> tuple[float, float]:
    """Width and height of the plotting area, in points."""
    scale = POINTS_PER_INCH / axes.figure.dpi
    return axes.bbox.width * scale, axes.bbox.height * scale


def dots(
    x: Floats | list[float], y: Floats | list[float], class_style: ClassStyle, size: float, **style: Any
) -> Line2D:
    """Markers `size` points across. One line without a stroke draws far faster than a scatter collection."""
    width = min(0.5, size / 8) if class_style.outline else 0
    edge: dict[str, Any] = {"markeredgecolor": class_style.outline or class_style.color, "markeredgewidth": width}
    plain: dict[str, Any] = {
        "marker": class_style.marker,
        "label": class_style.name,
        "zorder": DATA_LAYER,
        "linestyle": "none",
    }
    return Line2D(x, y, markersize=size, color=class_style.color, **(plain | edge | style))


def legend_columns(width: float, handles: list[Artist]) -> int:
    """The columns of the legend with the fewest rows that fits into `width` points."""
    widths = [LEGEND_KEY_WIDTH + LEGEND_LETTER_WIDTH * len(str(handle.get_label())) for handle in handles]
    for n_rows in range(1, len(handles)):
        n_columns = math.ceil(len(handles) / n_rows)
        if sum(column.max() for column in np.array_split(widths, n_columns)) <= width:
            return n_columns
    return 1
