"""A statistic over the band that chance would keep it in: against distance, or against the settings of a sweep."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from moransi_cli.arrays import Floats
from moransi_cli.rendering.escapes import visible
from moransi_cli.report.class_styles import CLASS_STYLES, GUIDE_COLOR, ClassStyle
from moransi_cli.report.plot_data import CorrelogramPanel, MapClass, SweepPanel, distance_axis
from moransi_cli.report.plots.style import LEGEND_LETTER_WIDTH, axes_size_in_points, dots
from moransi_cli.stats.pvalues import Z_95

COLOR = CLASS_STYLES[MapClass.LOW_LOW].color
BAR_EDGES = np.array([-0.35, 0.35, np.nan])
"""The sides of a bar, as shares of the spacing of the settings. NaN breaks the band between two bars."""
POINTS_PER_NAME = 14
"""The least room for a name on the axis. With less, only some of the settings are named."""


def draw_correlogram(axes: Axes, panel: CorrelogramPanel) -> list[Artist]:
    middles = (panel.edges[:-1] + panel.edges[1:]) / 2
    steps = np.repeat(panel.edges, 2)[1:-1]  # The start and the end of each band.
    band = _draw_band(axes, steps, np.repeat(panel.expected, 2), np.repeat(panel.standard_error, 2), "E(I)")
    axes.plot(middles, panel.moran, color=COLOR, linewidth=1.2)
    markers = _draw_dots(axes, middles, panel.moran, panel.expected, panel.standard_error)
    axes.set(xlim=panel.edges[[0, -1]], xlabel=distance_axis("Distance", panel.unit), ylabel="Moran's I")
    return [*band, *markers]


def draw_sweep(axes: Axes, panel: SweepPanel) -> list[Artist]:
    order = np.argsort(panel.at, kind="stable")
    at, values, expected, se = (a[order] for a in (panel.at, panel.values, panel.expected, panel.standard_error))
    if panel.names or not np.isfinite(se[1:] + se[:-1]).any():
        # Settings that are no scale, and a lone one, get a bar each.
        spacing = np.diff(at).min(initial=at[-1] or 1) or 1
        bars = (at[:, None] + BAR_EDGES * spacing).ravel()
        band = _draw_band(axes, bars, np.repeat(expected, 3), np.repeat(se, 3), panel.expectation)
    else:
        band = _draw_band(axes, at, expected, se, panel.expectation)
    series = np.zeros_like(order) if panel.series is None else panel.series[order]
    breaks = np.flatnonzero(np.diff(series)) + 1
    axes.plot(np.insert(at, breaks, np.nan), np.insert(values, breaks, np.nan), color=COLOR, linewidth=1.2)
    markers = _draw_dots(axes, at, values, expected, se)
    axes.set(xlabel=panel.axis, ylabel=panel.statistic)
    if panel.names:
        _name_settings(axes, [visible(name) for name in panel.names])
    elif (at == at.round()).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return [*band, *markers]


def _name_settings(axes: Axes, names: list[str]) -> None:
    room = axes_size_in_points(axes)[0] / len(names)
    every = int(POINTS_PER_NAME / room) + 1
    axes.set_xticks(range(0, len(names), every), names[::every])
    if LEGEND_LETTER_WIDTH * (max(map(len, names)) + 2) > room:
        for label in axes.get_xticklabels():
            label.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")


def _draw_band(axes: Axes, x: Floats, expected: Floats, se: Floats, name: str) -> list[Artist]:
    lower, upper = expected - Z_95 * se, expected + Z_95 * se
    gray = CLASS_STYLES[MapClass.NOT_SIGNIFICANT].color
    band = axes.fill_between(x, lower, upper, color=gray, linewidth=0, label=f"95% band around {name}")
    return [band, *axes.plot(x, expected, color=GUIDE_COLOR, linewidth=0.8, linestyle=(0, (4, 3)), label=name)]


def _draw_dots(axes: Axes, x: Floats, values: Floats, expected: Floats, se: Floats) -> list[Artist]:
    outside = np.abs(values - expected) > Z_95 * se
    class_styles = [
        (ClassStyle("Outside the band", COLOR), outside),
        (ClassStyle("Inside the band", "white", outline=COLOR), ~outside),
    ]
    return [
        axes.add_line(
            dots(x[chosen], values[chosen], class_style, 5, markeredgewidth=1, zorder=3, markeredgecolor=COLOR)
        )
        for class_style, chosen in class_styles
    ]
