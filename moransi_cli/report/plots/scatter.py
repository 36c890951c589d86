"""The Moran scatter plot."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from moransi_cli.arrays import Floats
from moransi_cli.rendering.escapes import visible
from moransi_cli.rendering.result_table import fixed
from moransi_cli.report.class_styles import CLASS_STYLES, GUIDE_COLOR, TEXT_COLOR
from moransi_cli.report.plot_data import MapClass, ScatterPanel
from moransi_cli.report.plots.point_labels import name_points
from moransi_cli.report.plots.style import axes_size_in_points, dots

N_OUTLIERS = 8
MAX_NAME_LENGTH = 28


def draw_scatter(axes: Axes, panel: ScatterPanel) -> list[Artist]:
    n = len(panel.values)
    # Markers shrink slowly as places are added, within what can be seen and told apart.
    size = float(np.clip(0.06 * axes_size_in_points(axes)[0] * n**-0.27, 1.5, 5.5))
    handles: list[Artist] = []
    for map_class in map(MapClass, np.unique(panel.classes)):
        chosen = panel.classes == map_class.value
        axes.add_line(
            dots(panel.values[chosen], panel.lags[chosen], CLASS_STYLES[map_class], size, alpha=0.9 if n < 500 else 0.7)
        )
        # A shared legend is sorted by z-order.
        handles.append(dots([], [], CLASS_STYLES[map_class], 5, zorder=map_class.value - len(MapClass)))
    axes.margins(0.07)
    axes.axhline(0, color=GUIDE_COLOR, linewidth=0.6)
    axes.axvline(0, color=GUIDE_COLOR, linewidth=0.6)
    handles += [
        axes.axline(
            (panel.values.mean(), panel.lags.mean()),
            slope=panel.moran,
            color=TEXT_COLOR,
            linewidth=1.2,
            label="Slope = I",
        ),
        axes.axhline(panel.lag_mean, color=TEXT_COLOR, linewidth=0.7, linestyle=(0, (4, 3)), label="Mean lag"),
    ]
    axes.set(xlabel=panel.x_label, ylabel=visible(panel.y_label), title=f"Moran's I = {fixed(panel.moran, 3)}")
    axes.autoscale_view()
    name_points(
        axes, np.column_stack([panel.values, panel.lags]), outlier_names(panel), _line_points(axes, panel), size
    )
    return handles


def _line_points(axes: Axes, panel: ScatterPanel) -> Floats:
    """Points along the lines of the plot, for names to keep off."""
    x, y = np.linspace(*axes.get_xlim(), 120), np.linspace(*axes.get_ylim(), 60)
    fitted = panel.lags.mean() + panel.moran * (x - panel.values.mean())
    lines = [(x, fitted), (x, np.zeros_like(x)), (x, np.full_like(x, panel.lag_mean)), (np.zeros_like(y), y)]
    return np.hstack(lines).T


def outlier_names(panel: ScatterPanel) -> dict[int, str]:
    """The names of the places farthest from the cloud by Mahalanobis distance, farthest first."""
    if panel.labels is None:
        return {}
    values = panel.values - panel.values.mean()
    residuals = panel.lags - panel.lags.mean() - panel.moran * values
    distance = np.hypot(values / values.std(), residuals / max(residuals.std(), 1e-9))
    distance[panel.classes == MapClass.ISLAND.value] = 0
    farthest = np.argsort(-distance, kind="stable")[:N_OUTLIERS].tolist()
    names = {row: visible(panel.labels[row].strip()) for row in farthest if distance[row] > 0}
    return {row: _shortened(name) for row, name in names.items() if name}


def _shortened(name: str) -> str:
    return name if len(name) <= MAX_NAME_LENGTH else name[: MAX_NAME_LENGTH - 1] + "…"
