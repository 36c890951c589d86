"""Matching the rows of the data to shapes: those of --shape, of a linked `_shp.dta`, or the table's own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.data.ids import id_keys, repeated, variable_named
from moransi_cli.data.layers.geometry_column import table_shapes
from moransi_cli.data.layers.layer import Layer, Shapes
from moransi_cli.data.layers.stata_sp import linked_file, read_sp_shapes, recorded_file_name, sp_settings
from moransi_cli.data.matching.key_columns import find_key, shared_keys
from moransi_cli.data.matching.row_order_checks import check_row_order, nearest_neighbors
from moransi_cli.data.matching.rows import RowsToMatch, match_by_position
from moransi_cli.data.matching.sequential_ids import aligned_numbering, positions_by_number, sequence_start
from moransi_cli.data.open import open_table
from moransi_cli.data.paths import AnyPath
from moransi_cli.data.table import ReadOptions, Table
from moransi_cli.data.tables.columns import MemoryTable, TextColumn
from moransi_cli.errors import MoransiError, UsageError, counted, either, first_few, hint, option

SP_ID = "_ID"


def find_shapes(
    rows: RowsToMatch,
    shape: AnyPath | None = None,
    shape_id: str | None = None,
    reading: ReadOptions | None = None,
    points_of: Callable[[Table], Shapes] | None = None,
) -> Shapes | None:
    """Shapes from the file `shape`, else the table's own, else its linked `_shp.dta`; None if there is no source.

    If `shape` is a plain table, `points_of` makes points of its coordinates.
    """
    table = rows.table
    sp = sp_settings(table)
    if shape is None:
        if not (sp and sp.shape_file):
            return table_shapes(table, rows.diagnostics)
        if (shape := linked_file(table)) is None:
            raise MoransiError(
                f"{table.title} is linked to the shape file {recorded_file_name(sp.shape_file)}, which is not in its "
                "folder.",
                either("Put it there", f"give its path with {option('shape')}"),
            )
        # The link is Stata's word that the IDs belong together.
        if sp.id:
            rows = replace(rows, match="id")
        shape_id = reading = points_of = None
    source = open_table(shape, reading or ReadOptions(), rows.diagnostics)
    is_sp_file = {SP_ID, "_X", "_Y"} <= set(source.names) and not isinstance(source, Layer)
    shapes = None if is_sp_file else table_shapes(source, rows.diagnostics)
    if shapes is None and points_of and not is_sp_file:
        shapes = points_of(source)
    elif shapes is None:
        if isinstance(source, Layer):
            raise MoransiError(
                f"{source.title} holds no shapes.", f"Give {option('shape')} a layer of areas or points."
            )
        ids, geometries = read_sp_shapes(source)
        shapes = Shapes(source.title, sp is not None and sp.geographic, geometries)
        source = MemoryTable(source.title, [TextColumn(SP_ID, list(ids))])
    positions = _positions(rows, shapes, source, shape_id)
    return replace(shapes, geometries=np.append(shapes.geometries, np.array([None]))[positions], column=None)


def _positions(rows: RowsToMatch, shapes: Shapes, source: Table, shape_id: str | None) -> Ints:
    """Each row's shape, or -1."""
    if rows.match == "position":
        if shape_id:
            raise UsageError(
                f"{option('shape_id')} matches by IDs, and {option('match', 'position')} does not. Keep one."
            )
        return _by_position(rows, shapes)
    variable = rows.id_variable
    title = shapes.title
    if pair := _key_by_name(rows, source, shape_id):
        return _by_id(rows, shapes, source, *pair)
    if variable is None:
        if rows.match:
            raise UsageError(
                f"{option('match', 'id')} needs the variable that holds the IDs of {title}.",
                f"Name it with {option('id')}.",
            )
        return _by_position_checked(rows, shapes, source)
    key, why_not, is_sequential = find_key(rows, variable, source)
    if key and not is_sequential:
        return _by_found_key(rows, shapes, source, variable, key, is_sequential)
    if pair := _key_by_name(replace(rows, id_variable=None), source, None):
        rows.diagnostics.note(f"{title} has no key for {variable}, so it is matched by {pair[0]}.")
        return _by_id(rows, shapes, source, *pair)
    if key:
        return _by_found_key(rows, shapes, source, variable, key, is_sequential)
    way_out = f"name its key with {option('shape_id')} (it has {first_few(source.names, 8) or 'no columns'})"
    if rows.match:
        raise MoransiError(f"{title} cannot be matched by {variable}: {why_not}. Instead, {way_out}.")
    positions = _by_position(rows, shapes, f"{way_out}; {why_not}")
    if len(shapes.geometries) == rows.table.n_rows:
        rows.warn_unless_confirmed(
            f"{title} is matched by position, not by {variable}: {why_not}.",
            f"If the rows are in its order, say so with {option('match', 'position')}; otherwise {way_out}.",
        )
    return positions


def _by_found_key(
    rows: RowsToMatch, shapes: Shapes, source: Table, variable: str, key: str, is_sequential: bool
) -> Ints:
    """Match by a column that was found by its values. Where the order of the rows agrees, there is nothing to say."""
    positions = _by_id(rows, shapes, source, variable, key)
    in_order = np.arange(len(shapes.geometries))
    if np.array_equal(positions, in_order):
        return positions
    periods = rows.cross_sections(rows.selected_rows)
    if all(np.array_equal(positions[period], in_order) for period in periods):
        return positions
    if is_sequential:
        rows.diagnostics.warn(
            f"{variable} is matched to {key} in {shapes.title}, which has the same numbers in another order. These "
            "are only running numbers, so they may stand for different places.",
            either(f"Confirm the match with {option('shape_id', key)}", f"give {option('match', 'position')}"),
        )
    else:
        rows.diagnostics.note(f"{variable} is matched to {key} in {shapes.title}.")
    return positions


def _key_by_name(rows: RowsToMatch, source: Table, shape_id: str | None) -> tuple[str, str] | None:
    """The data's variable and the shapes' key, where names alone tell them."""
    table = rows.table
    sp = sp_settings(table)
    sp_id = sp.id if sp else None
    if shape_id:
        if not (key := variable_named(source, shape_id)):
            raise UsageError(
                f"{option('shape_id')}: {source.title} has no {shape_id}. It has {first_few(source.names, 12)}."
            )
        if not (variable := rows.id_variable or variable_named(table, key) or sp_id):
            raise UsageError(
                f"Which variable of {table.title} holds the values of {key}?", f"Name it with {option('id')}."
            )
        return variable, key
    if source.names == (SP_ID,):
        variable = sp_id or variable_named(table, SP_ID)
        if not variable and rows.id_variable and set(rows.keys(rows.id_variable)) <= {"", *_column_keys(source, SP_ID)}:
            variable = rows.id_variable
        return (variable, SP_ID) if variable else None
    variable = rows.id_variable or sp_id
    return (variable, key) if variable and (key := variable_named(source, variable)) else None


def _column_keys(source: Table, name: str) -> list[str]:
    return id_keys(source.column(name).texts())


def _by_id(rows: RowsToMatch, shapes: Shapes, source: Table, variable: str, key: str) -> Ints:
    """Match the data's `variable` to the shapes' column `key`."""
    title = shapes.title
    n_shapes = len(shapes.geometries)
    keys = rows.keys(variable)
    shape_ids = aligned_numbering(rows, variable, _column_keys(source, key), n_shapes, title)
    wanted = dict.fromkeys(filter(None, keys))
    if duplicates := repeated(shape_id for shape_id in shape_ids if shape_id in wanted):
        raise MoransiError(
            f"{title} has several shapes for the same {variable}: {first_few(duplicates)}.",
            either(
                "Dissolve them into one shape each",
                f"name other variables with {option('id')} and {option('shape_id')}",
            ),
        )
    index = {shape_id: position for position, shape_id in enumerate(shape_ids) if shape_id in wanted}
    if not index:
        raise MoransiError(
            f"None of the IDs in {title} ({first_few(shape_ids, 3)}) is a value of {variable} "
            f"({first_few(wanted, 3)}).",
            f"Name the variables that hold the same IDs with {option('id')} and {option('shape_id')}.",
        )
    if absent := [row_id for row_id in wanted if row_id not in index]:
        rows.diagnostics.note(
            f"{title} has no shape for {counted(len(absent), 'ID')} of {variable}: {first_few(absent)}."
        )
    if 2 * len(index) < min(len(wanted), n_shapes):
        rows.warn_unless_confirmed(
            f"{variable} and the {key} of {title} have only {len(index):,} IDs in common, so they may be different "
            "codes.",
            either(
                f"Name others with {option('id')} and {option('shape_id')}",
                f"confirm these with {option('match', 'id')}",
            ),
        )
    positions = np.array([index.get(row_id, -1) for row_id in keys], dtype=np.int64)
    if sequence_start(wanted) is not None:
        _check_row_order(rows, shapes, positions, positions_by_number(shape_ids, n_shapes), variable)
    return positions


def _by_position_checked(rows: RowsToMatch, shapes: Shapes, source: Table) -> Ints:
    """Match by position, and look for anything that confirms or contradicts it."""
    positions = _by_position(rows, shapes)
    title = shapes.title
    if len(shapes.geometries) != rows.table.n_rows:
        return positions
    matched = f"The shapes in {title} are taken in the order of the rows."
    if shared := min(shared_keys(rows.table, source), key=lambda key: key.same_order, default=None):
        variable, key, same_order = shared
        if same_order:
            rows.diagnostics.note(f"{matched} {variable} confirms that.")
        else:
            rows.warn_unless_confirmed(
                f"{title} is matched by position, but its {key} holds the values of {variable} in another order.",
                f"Give {option('id', variable)} {option('shape_id', key)}; or, if the order is right, "
                f"{option('match', 'position')}.",
            )
        return positions
    checked = _check_row_order(rows, shapes, positions, positions)
    rows.diagnostics.note(
        matched
        if checked
        else matched + " Nothing confirms that" + hint(f"; to match them by a variable, give {option('id')}") + "."
    )
    return positions


def _by_position(
    rows: RowsToMatch, shapes: Shapes, way_out: str = f"name a variable that both files have with {option('id')}"
) -> Ints:
    n_shapes = len(shapes.geometries)
    return match_by_position(rows, n_shapes, shapes.title, counted(n_shapes, "shape"), way_out)


def _check_row_order(
    rows: RowsToMatch, shapes: Shapes, positions: Ints, numbered: Ints, variable: str | None = None
) -> bool:
    def centers() -> Floats:
        return np.array(shapes.centers())

    return check_row_order(rows, positions, numbered, nearest_neighbors(centers), shapes.title, variable)
