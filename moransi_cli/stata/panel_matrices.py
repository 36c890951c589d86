"""Matching a named matrix to a panel, in which each of its places has a row for each period."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Ints
from moransi_cli.data.ids import row_numbers
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.data.tables.columns import NumberColumn
from moransi_cli.errors import MoransiError, counted
from moransi_cli.stata.cut_matrices import Cutting, match_as_stored
from moransi_cli.stata.data_in_memory import DataInMemory, RowSubset
from moransi_cli.stata.matrices import MatchedData, NamedMatrix
from moransi_cli.stata.session import Session

_ROW_OF_MATRIX = "(row of the matrix)"
_COORDINATES = ("(x of the matrix)", "(y of the matrix)")


class PanelPlaces(NamedTuple):
    variable: str
    """The ID of the panel."""
    in_order: bool
    """As in `xsmle`, the rows of a matrix stand for the IDs in ascending order, even if it has IDs of its own."""


def match_to_panel(
    session: Session, matrix: NamedMatrix, data: DataInMemory, selected: Bools, panel: PanelPlaces, cutting: Cutting
) -> MatchedData:
    first_rows = first_rows_of_places(data, panel.variable, selected)
    if panel.in_order or not (matrix.by_id and matrix.ids):
        _check_order(session, matrix, data.take(first_rows), panel.variable)
        matrix, data = _with_numbered_rows(matrix), _with_numbered_places(data, panel.variable, first_rows)
    elif not ((sp := sp_settings(data)) and sp.id):
        data = data.with_characteristics({"sp__ID": panel.variable})
    one_row_each = np.isin(np.arange(data.n_rows), first_rows)
    return match_as_stored(session, matrix, data, one_row_each, cutting)._replace(selected=selected)


def first_rows_of_places(data: DataInMemory, variable: str, selected: Bools) -> Ints:
    """In ascending order of the ID."""
    rows = np.flatnonzero(selected)
    rows = rows[np.unique(data.ranks([variable])[rows], return_index=True)[1]]
    if data.column(variable).kind == "code":
        # Stata's panel IDs are numbers, so 05 comes before 100.
        rows = rows[np.argsort(data.column(variable).numbers()[rows], kind="stable")]
    return rows


def _check_order(session: Session, matrix: NamedMatrix, places: DataInMemory, variable: str) -> None:
    name, size = matrix.spec.name, matrix.size
    if places.n_rows != size:
        raise MoransiError(
            f"{name} is {size:,} x {size:,}, but {variable} has {counted(places.n_rows, 'place')} in the sample.",
            f"Give a matrix with one row for each, in ascending order of {variable}.",
        )
    if matrix.coordinates and matrix.places:
        evidence = matrix.evidence_of_wrong_order(places, np.ones(size, np.bool_), matrix.places)
    else:
        evidence = matrix.evidence_from_file_ids(places)
    if evidence:
        session.diagnostics.warn(
            f"{name} is matched to the places in ascending order of {variable}, but {evidence}.",
            f"Make the matrix from rows that are sorted by {variable}.",
            topic=f"order of {name}",
        )


def _with_numbered_rows(matrix: NamedMatrix) -> NamedMatrix:
    ids, spec, places = row_numbers(matrix.size), matrix.spec, matrix.places
    if spec.supplied:
        supplied = replace(spec.supplied, ids=ids, id_variable=None, unlisted=0, column_names=())
        spec = replace(spec, supplied=supplied)
    if places and matrix.coordinates:
        rows = np.arange(places.n_rows)
        x, y = (
            RowSubset(places.column(old), new, rows) for old, new in zip(matrix.coordinates, _COORDINATES, strict=True)
        )
        planar = {**dict.fromkeys(places.characteristics, ""), "sp__coord_sys": "planar"}
        places = places.assign(x, y).with_characteristics({**planar, "sp__CX": x.name, "sp__CY": y.name})
    return replace(matrix, spec=spec, places=places, by_id=True, ids=ids)


def _with_numbered_places(data: DataInMemory, variable: str, first_rows: Ints) -> DataInMemory:
    ranks = data.ranks([variable])
    numbers = np.full(data.n_rows, np.nan)
    numbers[ranks[first_rows]] = np.arange(1, len(first_rows) + 1)
    data = data.assign(NumberColumn(_ROW_OF_MATRIX, numbers[ranks]))
    others = {key: "" for key in data.characteristics if key.endswith("sp__ID")}
    return data.with_characteristics({**others, "sp__ID": _ROW_OF_MATRIX})
