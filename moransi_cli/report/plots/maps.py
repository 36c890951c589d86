"""Cluster and hot-spot maps."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.report.class_styles import CLASS_STYLES, PAINTING_ORDER, UNTESTED, ClassStyle
from moransi_cli.report.map_geometry import Outlines, east_west_scale, mesh_cells, outlines_and_points, typical_spacing
from moransi_cli.report.plot_data import MapPanel
from moransi_cli.report.plots.style import DATA_LAYER, axes_size_in_points, dots, legend_columns

MARGIN = 0.03
MIN_SIDE = 0.3
"""The shorter side of the frame, as a share of the longer."""
MAX_BORDERED_AREAS = 10_000
BORDER_WIDTHS_PER_AREA = 55
"""A typical area is so many times as wide as its border."""
# Points.
MAX_BORDER_WIDTH = 0.5
HAIRLINE = 0.1
MIN_DOT_SIZE = 0.8
MAX_DOT_SIZE = 6.5
TICK_SPACING = (55, 40)
"""Points, across and up."""
LEGEND_DROP_WITH_AXIS, LEGEND_DROP = 0.5, 0.08
"""Inches between the frame and the legend."""


def draw_map(axes: Axes, panel: MapPanel) -> list[Artist]:
    """Each map has a legend of its own, with its counts, so none is returned."""
    full_width = axes_size_in_points(axes)[0]  # Before the frame shrinks to the shape of the map.
    areas, points, point_rows = outlines_and_points(panel.areas, panel.x, panel.y, panel.geographic)
    on_map = np.isin(np.arange(len(panel.classes)), np.concatenate([areas.rows, point_rows]))

    # Points on a mesh are drawn as its cells, without borders.
    cells = mesh_cells(points, point_rows) if len(points) and not len(areas.rows) else None
    if cells is None:
        border = _border_width(areas, len(panel.classes), full_width)
        _draw_places(axes, panel, areas, border, points, point_rows)
    else:
        _draw_places(axes, panel, cells, border=0, points=points[:0], point_rows=point_rows[:0])
    _add_legend(axes, panel, on_map, full_width)
    _label_axes(axes, panel.geographic)
    axes.set_title(panel.title)
    return []


def _border_width(areas: Outlines, n_places: int, map_width: float) -> float:
    """In points. Borders get thinner as the areas get smaller, and are left out where they would hide the colors."""
    if len(areas.rows) > MAX_BORDERED_AREAS:
        return 0
    # A map has about as many areas across as the square root of their number.
    return min(MAX_BORDER_WIDTH, map_width / BORDER_WIDTHS_PER_AREA / math.sqrt(n_places))


def _draw_places(
    axes: Axes, panel: MapPanel, outlines: Outlines, border: float, points: Floats, point_rows: Ints
) -> None:
    """Frame the outlines and the points, and paint each in the color of its class."""
    if len(outlines.rows) or len(points):
        _set_frame(axes, np.concatenate([outlines.vertices, points]), panel.geographic)
    size = _dot_size(axes, points)
    for map_class in PAINTING_ORDER:
        chosen = panel.classes == map_class.value
        if chosen[outlines.rows].any():
            axes.add_artist(_filled_patch(outlines.of_rows(chosen), CLASS_STYLES[map_class], border))
        if chosen[point_rows].any():
            x, y = points[chosen[point_rows]].T
            axes.add_line(dots(x, y, replace(CLASS_STYLES[map_class], marker="o"), size))


def _set_frame(axes: Axes, places: Floats, geographic: bool) -> None:
    """Set the limits, and shrink the axes until distances east and north have one scale."""
    low, high = places.min(axis=0), places.max(axis=0)
    center = (low + high) / 2
    scale = np.array([east_west_scale(center[1]) if geographic else 1, 1])
    sides = (high - low) * scale
    # Places at one location, or apart by rounding noise alone, still need a frame.
    longer = sides.max() if sides.max() > 1e-9 * (1 + np.abs(center).max()) else 1.0
    sides = np.maximum(sides, MIN_SIDE * longer) + 2 * MARGIN * longer
    xlim, ylim = np.transpose([center - sides / scale / 2, center + sides / scale / 2])
    axes.set(xlim=xlim, ylim=ylim)
    shares = sides / axes_size_in_points(axes)
    width, height = shares / shares.max()
    axes.set_position((0, 0, width, height))
    for axis, n_ticks in zip((axes.xaxis, axes.yaxis), np.divide(axes_size_in_points(axes), TICK_SPACING), strict=True):
        axis.set_major_locator(MaxNLocator(max(2, round(n_ticks)), steps=[1, 2, 5, 10]))


def _label_axes(axes: Axes, geographic: bool) -> None:
    if not geographic:
        # The numbers of a projection tell a reader nothing.
        axes.set(xticks=[], yticks=[], frame_on=False)
        return
    axes.set(xlabel="Longitude", ylabel="Latitude")
    axes.xaxis.set_major_formatter(lambda value, _: _degrees((value + 180) % 360 - 180, "W", "E"))
    axes.yaxis.set_major_formatter(lambda value, _: _degrees(value, "S", "N") if abs(value) <= 90 else "")


def _degrees(value: float, negative: str, positive: str) -> str:
    value = round(value, 7)
    degrees = f"{abs(value):.10g}°"
    if value % 180 == 0:
        return degrees
    return degrees + (positive if value > 0 else negative)


def _dot_size(axes: Axes, points: Floats) -> float:
    """A little more than the usual distance between neighbors, in points, or larger if places are few."""
    if not len(points):
        return 0
    touching = 1.25 * typical_spacing(axes.transData.transform(points))
    legible = 0.26 * max(axes_size_in_points(axes)) / math.sqrt(len(points))
    return float(np.clip(max(touching, legible), MIN_DOT_SIZE, MAX_DOT_SIZE))


def _filled_patch(outlines: Outlines, class_style: ClassStyle, border: float) -> PathPatch:
    codes = np.full(len(outlines.vertices), Path.LINETO)
    codes[outlines.starts] = Path.MOVETO
    codes[outlines.starts + outlines.sizes - 1] = Path.CLOSEPOLY
    # Without borders, a hairline of the fill's own color closes the seams between cells.
    edge = class_style.outline or ("white" if border else class_style.color)
    style = {"facecolor": class_style.color, "edgecolor": edge, "linewidth": border or HAIRLINE, "joinstyle": "round"}
    return PathPatch(Path(outlines.vertices, codes), zorder=DATA_LAYER, snap=False, **style)


def _add_legend(axes: Axes, panel: MapPanel, on_map: Bools, width: float) -> None:
    present = [
        map_class
        for map_class in UNTESTED
        if map_class not in panel.legend and (panel.classes == map_class.value).any()
    ]
    handles: list[Artist] = []
    for map_class in (*panel.legend, *present):
        class_style, chosen = CLASS_STYLES[map_class], panel.classes == map_class.value
        hidden = np.count_nonzero(chosen & ~on_map)
        label = f"{class_style.name} ({np.count_nonzero(chosen):,}" + (f"; {hidden:,} not shown)" if hidden else ")")
        handles.append(
            Patch(
                facecolor=class_style.color,
                edgecolor=class_style.outline or class_style.color,
                linewidth=0.5,
                label=label,
            )
        )
    drop = LEGEND_DROP_WITH_AXIS if panel.geographic else LEGEND_DROP
    below = axes.transAxes + ScaledTranslation(0, -drop, axes.figure.dpi_scale_trans)
    axes.legend(
        handles=handles,
        title=panel.criterion,
        alignment="left",
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=below,
        ncols=legend_columns(width, handles),
        handlelength=1,
        handleheight=1,
        borderaxespad=0,
        borderpad=0,
    )
