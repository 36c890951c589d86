"""Links that are not measured between coordinates: from a file or an object, neighbor lists or shared borders."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from moransi_cli.arrays import Areas, Bools, Floats, Ints, Sparse
from moransi_cli.data.matching.rows import match_by_position
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, first_few, hinting, option
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.weights_settings import WeightsSettings
from moransi_cli.syntax.varlist import resolve_name

_MIN_NOTED_DIFFERENCE = 0.01


@dataclass(frozen=True)
class SuppliedLinks:
    """A matrix of weights or distances, and how the table's rows meet it."""

    positions: Ints
    """Each row's position in the matrix."""
    locations: Ints
    """Equal for rows that are one place; such rows are next to each other by position. Negative where unknown."""
    usable: Bools
    """The rows that can be part of a sample."""
    among: Callable[[Ints], Sparse]
    """Gives the matrix among some rows."""
    diagonal: Floats | None = None
    """The supplied weights of places on themselves, by position."""

    def diagonal_of(self, rows: Ints) -> Floats | None:
        positions = self.positions[rows]
        return None if self.diagonal is None else np.where(positions >= 0, self.diagonal[positions], 0.0)


def supplied_links(
    dataset: Dataset, settings: WeightsSettings, usable: Bools, diagnostics: Diagnostics
) -> SuppliedLinks | None:
    """None if the weights are measured between coordinates."""
    spec = settings.spec
    if settings.distances or spec.is_supplied:
        return _from_file(dataset, settings, usable, diagnostics)
    if spec.variables:
        return _from_neighbor_lists(dataset, spec.variables, usable, diagnostics)
    if spec.by_distance:
        return None
    return _from_borders(dataset, settings, usable, diagnostics)


def _from_file(dataset: Dataset, settings: WeightsSettings, usable: Bools, diagnostics: Diagnostics) -> SuppliedLinks:
    from moransi_cli.data.matching.weights import match_rows
    from moransi_cli.data.weights_files.read import read_weights

    spec = settings.spec
    if settings.distances:
        distances = read_weights(settings.distances, diagnostics, distances=True)
        match = match_rows(distances, dataset.rows_to_match, "distances")
    else:
        weights = spec.supplied or read_weights(str(spec.path), diagnostics)
        diagnostics.add_similar(weights.messages)
        match = match_rows(weights, dataset.rows_to_match, "weights" if spec.as_weights else None)
    return SuppliedLinks(match.positions, match.positions, usable, match.submatrix, match.weights.diagonal)


def _from_neighbor_lists(
    dataset: Dataset, variables: tuple[str, ...], usable: Bools, diagnostics: Diagnostics
) -> SuppliedLinks:
    from moransi_cli.data.matching.weights import check_neighbor_lists
    from moransi_cli.data.weights_files.neighbor_lists import read_neighbor_lists

    table = dataset.table
    neighbors = resolve_name(variables[0], table)
    weights = resolve_name(variables[1], table) if len(variables) > 1 else None
    if (places := dataset.panel_places) is None:
        supplied = read_neighbor_lists(table, neighbors, weights, diagnostics)
        check_neighbor_lists(supplied.matrix, dataset.rows_to_match, neighbors)
        positions = np.arange(table.n_rows)
    else:
        # In a panel the lists count the places, and each place's first row gives its list.
        positions = match_by_position(
            dataset.rows_to_match, int(places.max()) + 1, neighbors, "lists", "use a weights file with IDs"
        )
        listed = np.flatnonzero(positions >= 0)
        first_rows = listed[np.unique(positions[listed], return_index=True)[1]]
        with hinting("In a panel, the lists must count the places and not the rows."):
            supplied = read_neighbor_lists(table, neighbors, weights, diagnostics, first_rows.tolist())
    return SuppliedLinks(
        positions, positions, usable, partial(_submatrix, supplied.matrix, positions), supplied.diagonal
    )


def _from_borders(
    dataset: Dataset, settings: WeightsSettings, usable: Bools, diagnostics: Diagnostics
) -> SuppliedLinks:
    from moransi_cli.geometry.contiguity import contiguity, vertex_contiguity

    shapes = dataset.shapes
    area_of_row = shapes.areas if shapes else None
    if shapes is None or area_of_row is None:
        raise MoransiError(
            f"{settings.spec.text} needs areas, and {(shapes or dataset.table).title} has none.",
            f'Give them with {option("shape")}, or use weights by distance, such as "knn 8".',
        )
    usable = usable & np.array([area is not None for area in area_of_row])
    if not usable.any():
        raise MoransiError(
            f"No selected row has an area in {shapes.title}.", f"Check {option('shape')} and {option('id')}."
        )
    positions, locations = np.full((2, len(usable)), -1)
    areas, positions[usable], outlines = _distinct_areas(area_of_row[usable])
    locations[usable] = outlines[positions[usable]]
    if (places := dataset.panel_places) is not None:
        # The copies of an area in T periods would have T² times as many links, so one stands for them all.
        copies = np.stack([locations[usable], places[usable]])
        _, firsts, copy_of_row = np.unique(copies, axis=1, return_index=True, return_inverse=True)
        kept, positions[usable] = np.unique(positions[usable][firsts][copy_of_row.ravel()], return_inverse=True)
        areas, outlines = areas[kept], outlines[kept]
    one_of_each = np.unique(outlines, return_index=True)[1]
    if settings.spec.by_vertex:
        matrix = vertex_contiguity(areas, settings.spec.rook)
    else:
        matrix, by_vertices = contiguity(areas, settings.spec.rook, settings.snap, shapes.geographic)
        _note_link_counts(matrix, by_vertices, one_of_each, settings, diagnostics)
        # An area touches its own copies, which do not count here.
        touches_no_other = np.diff(matrix.indptr) < np.bincount(outlines)[outlines]
        if touches_no_other.mean() > 0.5:
            _report_gaps(areas[one_of_each], touches_no_other.mean(), shapes.title, settings, diagnostics)
    return SuppliedLinks(positions, locations, usable, partial(_submatrix, matrix, positions))


def _note_link_counts(
    by_borders: Sparse, by_vertices: Sparse, counted_areas: Ints, settings: WeightsSettings, diagnostics: Diagnostics
) -> None:
    """Other programs link areas only by identical vertices, so their results differ where these counts do."""
    if by_borders.nnz == by_vertices.nnz:
        return
    n_links, n_vertex_links = (matrix[counted_areas][:, counted_areas].nnz for matrix in (by_borders, by_vertices))
    if n_links - n_vertex_links > _MIN_NOTED_DIFFERENCE * n_vertex_links:
        diagnostics.note(
            f"{settings.spec.kind} finds {n_links:,} links between polygons that touch, and {n_vertex_links:,} by "
            "identical vertices. Stata, spdep, GeoDa and libpysal use only identical vertices, as does "
            f'"{settings.spec.kind} touch(vertex)".'
        )


def _report_gaps(areas: Areas, share: float, title: str, settings: WeightsSettings, diagnostics: Diagnostics) -> None:
    """Areas that were meant to touch may be a hair apart, as after careless digitizing."""
    from moransi_cli.geometry.contiguity import closing_snap

    snap = closing_snap(areas)
    if not snap or snap <= settings.snap:
        return
    text = (
        f"{share:.0%} of the areas in {title} touch no other, but lie close. {option('snap', f'{snap:g}')} would "
        "close the gaps."
    )
    if settings.islands == "error":
        raise MoransiError(
            text, f"If they are true islands, use {option('islands', 'keep')} or {option('islands', 'drop')}."
        )
    diagnostics.warn(text, topic=f"gaps in {title}")


def _distinct_areas(areas: Areas) -> tuple[Areas, Ints, Ints]:
    """Each shape once and sorted by location, each row's position among them, and a number for each one's outline.

    The rows of a panel that were matched to one shape hold the very same object. A layer that repeats its polygons,
    year after year, has several shapes of one outline.
    """
    import shapely

    _, first_rows, shape_of_row = np.unique([id(area) for area in areas], return_index=True, return_inverse=True)
    shapes = areas[first_rows]
    bounds = shapely.bounds(shapes)
    # Only shapes with equal bounding boxes can be equal, and irrational factors make one number of a box.
    boxes = np.unique((bounds * np.sqrt([2, 3, 5, 7])).sum(axis=1), return_inverse=True)[1]
    candidates = np.flatnonzero(np.bincount(boxes)[boxes] > 1)
    outlines, first_with_outline = first_rows.copy(), dict[bytes, int]()
    for at in candidates[np.argsort(first_rows[candidates])].tolist():
        outlines[at] = first_with_outline.setdefault(shapes[at].normalize().wkb, first_rows[at])
    order = np.lexsort([first_rows, outlines, *bounds.T])
    return shapes[order], np.argsort(order)[shape_of_row], outlines[order]


def _submatrix(matrix: Sparse, positions: Ints, rows: Ints) -> Sparse:
    wanted = positions[rows]
    sharing = rows[np.bincount(wanted)[wanted] > 1]
    if len(sharing):
        raise MoransiError(
            f"Rows {first_few(np.sort(sharing) + 1)} share their area with others.", f"In a panel, use {option('by')}."
        )
    return matrix[wanted][:, wanted]
