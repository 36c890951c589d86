"""Writing names beside points so that none covers another."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from moransi_cli.arrays import Floats
from moransi_cli.report.class_styles import GUIDE_COLOR, TEXT_COLOR, ClassStyle
from moransi_cli.report.plots.style import dots

FONT_SIZE = 7
PADDING = np.array([2, 1])
CIRCLE = ClassStyle("", "none", outline=TEXT_COLOR)
DISTANCES = (5, 11, 20, 32, 48)
"""Points between a place and its name. Beyond the first, a line joins them."""
# The four sides first, then diagonals of several slopes. 99 is straight up, with the name to one side.
DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), *product((1, -1), (1, -1, 0.4, -0.4, 2.5, -2.5, 99, -99))])
COST_OF_HIDING = 10
"""How many points farther a name will move to uncover one place or a piece of a line."""
MAX_HIDDEN_COUNTED = 5
CIRCLE_RADIUS = 3


class _LabelSpace(NamedTuple):
    """Where a name could go."""

    distance: int
    box: Bbox
    leader: Floats
    """Points along the line from the place to the box."""


def name_points(axes: Axes, points: Floats, names: Mapping[int, str], lines: Floats, dot_size: float) -> None:
    """Circle each named point, and give its name the best free space, or leave it out.

    The figure must have 72 pixels to the inch, so that a pixel is a typographic point.
    """
    pixels = axes.transData.transform(points)
    crowd = np.concatenate([pixels, axes.transData.transform(lines)])
    to_data = axes.transData.inverted().transform
    circles = [Bbox([pixels[row] - CIRCLE_RADIUS, pixels[row] + CIRCLE_RADIUS]) for row in names]
    leaders: list[Bbox] = []
    taken: list[Bbox] = []
    for row, name in names.items():
        text = axes.text(0, 0, name, fontsize=FONT_SIZE, color=TEXT_COLOR, ha="center", va="center")
        in_the_way = [
            *taken,
            *(circle for circle in circles if not circle.padded(CIRCLE_RADIUS).contains(*pixels[row])),
        ]
        free = [
            space
            for space in _spaces_around(pixels[row], text.get_window_extent().size + PADDING)
            if axes.bbox.count_contains(space.box.get_points()) == 2
            and not space.box.count_overlaps([*circles, *leaders, *taken])
            and not any(box.count_contains(space.leader) for box in in_the_way)
        ]
        if not free:
            text.remove()
            continue
        best = min(
            free,
            key=lambda space: (
                space.distance + COST_OF_HIDING * min(space.box.count_contains(crowd), MAX_HIDDEN_COUNTED)
            ),
        )
        text.set_position(tuple(to_data(best.box.get_points().mean(axis=0))))
        taken.append(best.box)
        leaders += [Bbox([step - 1, step + 1]) for step in best.leader]
        axes.add_line(dots(points[[row], 0], points[[row], 1], CIRCLE, dot_size + 2, zorder=2))
        if best.distance > DISTANCES[0]:
            axes.plot(*to_data(best.leader[[0, -1]]).T, color=GUIDE_COLOR, linewidth=0.4, scalex=False, scaley=False)


def _spaces_around(point: Floats, size: Floats) -> Iterator[_LabelSpace]:
    for distance, direction in product(DISTANCES, DIRECTIONS):
        step = direction / np.hypot(*direction)
        center = point + distance * step + np.sign(direction) * size / 2
        leader = point + np.arange(CIRCLE_RADIUS, distance + 1)[:, None] * step
        yield _LabelSpace(distance, Bbox([center - size / 2, center + size / 2]), leader)
