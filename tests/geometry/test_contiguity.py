import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import Queen, Rook, lat2W
from messages import refused
from shapely import affinity

from moransi_cli import moransi
from moransi_cli.data.matching.rows import RowsToMatch
from moransi_cli.data.matching.shapes import find_shapes
from moransi_cli.data.open import open_table
from moransi_cli.data.table import ReadOptions
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.geometry import contiguity as module
from moransi_cli.geometry.contiguity import contiguity, vertex_contiguity


def links(areas, rook, snap=0.0):
    matrix = contiguity(np.array(areas, dtype=object), rook, snap).by_borders
    assert matrix.dtype == np.float64 and matrix.has_sorted_indices and (matrix.data == 1).all()
    assert (matrix != matrix.T).nnz == 0
    return {(i, j) for i, j in zip(*matrix.nonzero(), strict=True) if i <= j}


def lattice(side, rook):
    return {(i, j) for i, others in lat2W(side, side, rook=rook).neighbors.items() for j in others if i < j}


@pytest.mark.parametrize("name", ["south/south.shp", "kondo/NAT.dta", "spdata/columbus.shp", "spdata/sids.shp"])
def test_equals_libpysal(shared, name):
    areas = find_shapes(
        RowsToMatch(open_table(shared / "data" / name, ReadOptions(), Diagnostics()), Diagnostics())
    ).areas
    frame = geopandas.GeoDataFrame(geometry=areas)
    for rook, peer in ((False, Queen), (True, Rook)):
        expected = peer.from_dataframe(frame, use_index=False, silence_warnings=True).sparse
        assert (contiguity(areas, rook, 0).by_borders != expected).nnz == 0


boxes = st.tuples(st.integers(0, 8), st.integers(0, 8), st.integers(1, 4), st.integers(1, 4))


@given(st.lists(boxes, min_size=1, max_size=9), st.sampled_from([0, 17, 45, 90]), st.sampled_from([0, 4e6]))
def test_rectangles_touch_as_integer_arithmetic_says(rectangles, angle, offset):
    """Turned and moved far out, their T-junctions no longer lie exactly on the borders."""
    queen, rook = set(), set()
    for j, (x, y, width, height) in enumerate(rectangles):
        for i, (u, v, across, up) in enumerate(rectangles[:j]):
            common = min(x + width, u + across) - max(x, u), min(y + height, v + up) - max(y, v)
            if min(common) >= 0:
                queen.add((i, j))
                if max(common) > 0:
                    rook.add((i, j))
    areas = [affinity.rotate(shapely.box(x, y, x + w, y + h), angle, origin=(0, 0)) for x, y, w, h in rectangles]
    areas = [affinity.translate(area, offset, offset) for area in areas]
    assert links(areas, rook=False) == queen
    assert links(areas, rook=True) == rook


@pytest.mark.parametrize("rook", [False, True])
@pytest.mark.parametrize("spacing", [1, 0.01])
@pytest.mark.parametrize("angle", [0, 30])
def test_snap_restores_a_carelessly_drawn_grid(rook, spacing, angle):
    random = np.random.default_rng(1)
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    cells = [shapely.Polygon(corners + at + random.uniform(-0.01, 0.01, (4, 2))) for at in np.ndindex(6, 6)]
    cells = [affinity.rotate(shapely.segmentize(cell, spacing), angle, origin=(0, 0)) for cell in cells]
    assert links(cells, rook, snap=0.03) == lattice(6, rook)
    assert links(cells, rook) != lattice(6, rook)


@pytest.mark.parametrize("spacing", [2, 0.01])
def test_snap_does_not_make_borders_at_the_center_of_a_pie(spacing):
    rim = [(np.cos(angle), np.sin(angle)) for angle in np.arange(12) * np.pi / 6]
    slices = [shapely.segmentize(shapely.Polygon([(0, 0), rim[k - 1], rim[k]]), spacing) for k in range(12)]
    assert links(slices, rook=True, snap=0.1) == {(k, k + 1) for k in range(11)} | {(0, 11)}
    assert len(links(slices, rook=False)) == 66


def test_a_gap_wider_than_the_snap_stays_open():
    apart = [shapely.box(0, 0, 1, 1), shapely.box(1.1, 0, 2, 1)]
    for rook in (False, True):
        assert links(apart, rook, 0.09) == set()
        assert links(apart, rook, 0.11) == {(0, 1)}


def test_snap_keeps_a_true_border_shorter_than_itself():
    assert links([shapely.box(0, 0, 1, 1), shapely.box(1, 0.99, 2, 2)], rook=True, snap=0.1) == {(0, 1)}


def test_two_separate_corners_are_no_border():
    first = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(0, 3, 1, 4)])
    second = shapely.MultiPolygon([shapely.box(1, 1, 2, 2), shapely.box(1, 2.5, 2, 3)])
    assert links([first, second], rook=False) == {(0, 1)}
    assert links([first, second], rook=True) == set()


@pytest.mark.parametrize("rook", [False, True])
def test_holes_overlaps_and_invalid_rings(rook):
    ring = shapely.box(0, 0, 10, 10).difference(shapely.box(2, 2, 8, 8))
    on_shore, in_lake, inside = shapely.box(2, 3, 3, 4), shapely.box(5, 5, 6, 6), shapely.box(0.5, 0.5, 1, 1)
    bow_tie = shapely.Polygon([(9, 4), (12, 6), (12, 4), (9, 6)])
    assert links([ring, on_shore, in_lake, inside, bow_tie], rook) == {(0, 1), (0, 3), (0, 4)}


@pytest.mark.parametrize("rook", [False, True])
def test_chunks_do_not_change_the_result(monkeypatch, rook):
    monkeypatch.setattr(module, "_VERTICES_PER_CHUNK", 4)
    assert links([shapely.box(x, y, x + 1, y + 1) for x, y in np.ndindex(7, 7)], rook) == lattice(7, rook)


def test_a_snap_that_links_more_than_memory_holds_is_refused(monkeypatch):
    monkeypatch.setattr("moransi_cli.runtime.memory.usable_memory", lambda: 10**6)
    cells = [shapely.box(x, y, x + 1, y + 1) for x, y in np.ndindex(20, 20)]
    assert links(cells, rook=True) == lattice(20, rook=True)
    with refused("smaller --snap"):
        links(cells, rook=False, snap=100)


def bricks():
    """Rows of two kinds of bricks, so that some borders share vertices and others meet in a T."""
    return np.array(
        [shapely.box(x + row // 2 / 2, row, x + 1 + row // 2 / 2, row + 1) for row in range(6) for x in range(5)]
    )


@pytest.mark.parametrize(("kind", "peer"), [("queen", Queen), ("rook", Rook)])
def test_touch_vertex_equals_libpysal_and_the_default_gives_both_counts(kind, peer):
    y = np.random.default_rng(0).normal(size=30)
    layer = geopandas.GeoDataFrame({"y": y}, geometry=bricks(), crs=32632)
    w = peer.from_dataframe(layer, use_index=False, silence_warnings=True).sparse
    assert (vertex_contiguity(bricks(), kind == "rook") != w).nnz == 0
    z = y - y.mean()
    assert moransi(layer, "y", swm=f"{kind} touch(vertex)", normalize="none")[0].I == pytest.approx(
        30 / w.sum() * (z @ w @ z) / (z @ z)
    )
    n_links = 2 * len(links(bricks(), kind == "rook"))
    panel = layer.iloc[np.tile(np.arange(30), 2)].assign(year=np.repeat([1, 2], 30))
    panel = panel.set_geometry(shapely.from_wkb(shapely.to_wkb(np.array(panel.geometry))))
    for notes in (moransi(layer, "y", swm=kind).notes, moransi(panel, "y", swm=kind, by="year").notes):
        assert any(f"{n_links} links" in note and f"and {w.nnz} by" in note for note in notes)
    assert not any("vertices" in note for note in moransi(layer[:10], "y", swm=kind).notes)


def test_zero_and_minus_zero_are_one_vertex():
    assert vertex_contiguity(np.array([shapely.box(-1, 0, -0.0, 1), shapely.box(0, 0, 1, 1)]), rook=True).nnz == 2
