"""Pairs of boxes of a tree, and bounds on the distances between their places."""

from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.geometry.box_tree import BoxTree
from moransi_cli.geometry.distances import pair_distances
from moransi_cli.geometry.places import Places


class BoxPairs(NamedTuple):
    """Many pairs at once. What belongs to one box has shape (2, pairs), so `[::-1]` gives that of its partner."""

    boxes: Ints
    radii: Floats
    toward: Floats
    """How far each box extends from its center in the direction of its partner."""
    distance: Floats
    """Between the centers."""
    chord_to_antipode: Floats
    """From one center to the antipode of the other."""
    nearest: Floats
    farthest: Floats
    """No two places are nearer, or farther apart."""


def measure_box_pairs(tree: BoxTree, pairs: Ints) -> BoxPairs:
    """`pairs` are numbers of boxes, shape (2, pairs). A box that spans several charts may give NaN on the way."""
    boxes, surface = tree.boxes, tree.places.surface
    distance = pair_distances(Places(boxes.center, surface), pairs[0], pairs[1])
    first, second = boxes.center.take(pairs[0], axis=1), boxes.center.take(pairs[1], axis=1)
    radii = boxes.radius[pairs]

    sides = (np.einsum("xsp,xp->sp", side.take(pairs, axis=1), second - first) for side in (boxes.across, boxes.along))
    reach = sum(map(np.abs, sides))
    if earth_radius := surface.radius:
        # The margins are for the flattening, and for the curvature of the sides.
        extent = 1.02 * reach / (earth_radius * np.sin(distance / earth_radius)) + 2 * radii * radii / earth_radius
    else:
        extent = reach / distance
    # The direction between centers that nearly coincide is lost in rounding.
    has_direction = (distance > 1e3 * surface.zero) & (distance <= (earth_radius or np.inf))
    toward = np.where(has_direction, np.minimum(radii, extent + 0.01 * radii), radii)

    lengthwise, both_radii = toward.sum(axis=0), radii.sum(axis=0)
    nearest = np.maximum(distance - lengthwise, 0.0)
    farthest = np.minimum(np.sqrt((distance + lengthwise) ** 2 + both_radii**2), distance + both_radii)
    return BoxPairs(pairs, radii, toward, distance, np.linalg.norm(first + second, axis=0), nearest, farthest)
