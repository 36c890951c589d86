import dense
import numpy as np
import pytest

from moransi_cli.geometry.box_pairs import measure_box_pairs
from moransi_cli.geometry.box_tree import build_tree
from moransi_cli.geometry.distances import squared_tile
from moransi_cli.geometry.places import WGS84, globe_places, plane_places


@pytest.mark.parametrize("layout", ["plane", "region", "cities", "date line", "pole", "world"])
def test_no_pair_of_places_is_outside_the_bounds_of_its_boxes(layout):
    """Boxes of two or three places have them in their corners, where the bounds are closest."""
    frame = dense.places(layout, 500)
    if layout == "plane":
        places = plane_places(frame.x.to_numpy(), frame.y.to_numpy())
    else:
        places = globe_places(frame.lat.to_numpy(), frame.lon.to_numpy(), WGS84)
    tree = build_tree(places, 3)
    distances = np.sqrt(squared_tile(tree.places.xyz, tree.places.xyz, places.surface))
    members = [slice(start, stop) for start, stop in zip(tree.boxes.start, tree.boxes.stop, strict=True)]

    def by_boxes(reduce):
        by_row = np.array([reduce(distances[rows], axis=0) for rows in members])
        return np.array([reduce(by_row[:, columns], axis=1) for columns in members]).ravel()

    with np.errstate(all="ignore"):
        pairs = measure_box_pairs(tree, np.indices((len(members), len(members))).reshape(2, -1))
    assert (pairs.nearest <= by_boxes(np.min) * (1 + 1e-9) + 1e-9).all()
    assert (by_boxes(np.max) <= pairs.farthest * (1 + 1e-9) + 1e-9).all()
    assert (pairs.nearest > 0).mean() > 0.5
