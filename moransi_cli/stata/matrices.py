"""Named weights, and how they are matched to data that have changed since: Sp's by `_ID`, and Pisati's by position."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Ints
from moransi_cli.data.ids import id_keys
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, counted, first_few
from moransi_cli.results import WeightsKeys
from moransi_cli.stata.data_in_memory import DataInMemory, RowSubset, same_cells
from moransi_cli.syntax.weights_spec import WeightsSpec

_MAX_VARIABLES_COMPARED = 30
_SINGLE_PRECISION = 1e-6


class MatrixKind(Enum):
    """The value is the statement that makes such a matrix."""

    SP = "spmatrix"
    PISATI = "spatwmat"
    SPMAT = "spmat"


class MatchedData(NamedTuple):
    """Data that carry all that a matrix needs, and the options that point a command to it."""

    data: DataInMemory
    selected: Bools
    spec: WeightsSpec
    options: dict[str, Any]
    keys_of_whole: WeightsKeys | None = None
    """If `spec` has the bare values of a matrix that is cut to the sample, these keys tell how it was made."""


class MatchedLags(NamedTuple):
    """The same for all lags of a test or model."""

    data: DataInMemory
    selected: Bools
    specs: Mapping[str, WeightsSpec]
    """By the text of the lag."""
    options: dict[str, Any]
    keys_of_whole: Mapping[str, WeightsKeys]
    """By the text of each lag whose matrix is cut."""


@dataclass
class NamedMatrix:
    spec: WeightsSpec
    places: DataInMemory | None
    """The rows that it was made from. None if it was read from a file."""
    coordinates: tuple[str, ...] = ()
    """Pisati's x and y."""
    by_id: bool = False
    ids: Sequence[str] = ()
    """Without them, a matrix that goes by ID fits only the file that it was made from."""
    on_sphere: bool = False
    """Its distances are between degrees, which Stata's Sp commands measure on a sphere."""
    first_matched: DataInMemory | None = None
    """The first rows that it was matched to by position. Later ones should be in the same order."""

    @property
    def size(self) -> int:
        if self.spec.supplied:
            return int(self.spec.supplied.matrix.shape[0])
        return self.places.n_rows if self.places else 0

    def match(self, data: DataInMemory, selected: Bools, diagnostics: Diagnostics) -> MatchedData:
        if self.by_id:
            return self._match_by_id(data, selected, diagnostics)
        return self._match_by_position(data, selected, diagnostics)

    def _match_by_id(self, data: DataInMemory, selected: Bools, diagnostics: Diagnostics) -> MatchedData:
        positions = self._positions_by_id(data, selected)
        options: dict[str, Any] = {"islands": "keep"}
        if self.on_sphere:
            options["approx"] = True
        places = self.places
        if places is None:
            sp = sp_settings(data)
            assert sp and sp.id
            return MatchedData(data, selected, self.spec, options | {"id": sp.id, "match": "id"})
        data = data.with_shapes_of(places, positions)
        sp = sp_settings(places)
        if not (sp and sp.x and sp.y):
            return MatchedData(data, selected, self.spec, options)
        if data.source is not places.source and _coordinates_differ(data, places, positions, (sp.x, sp.y), selected):
            diagnostics.warn(
                f"{self.spec.name} was made from {places.title}, where each _ID has other coordinates. Create it again."
            )
        if self.spec.by_distance:
            system = {key: text for key, text in places.characteristics.items() if "sp__coord" in key}
            data, x, y = _with_coordinates(data, places, positions, (sp.x, sp.y))
            data = data.with_characteristics({"sp__coord_sys_dunit": "", **system, "sp__CX": x, "sp__CY": y})
        return MatchedData(data, selected, self.spec, options)

    def _positions_by_id(self, data: DataInMemory, selected: Bools) -> Ints:
        """Each row's place in the matrix, or -1 for a row outside the sample that has none."""
        name = self.spec.name
        sp = sp_settings(data)
        if self.ids and sp and sp.id:
            matrix_ids, row_ids = self.ids, id_keys(data.column(sp.id).texts())
        elif self.places and self.places.source is data.source:
            matrix_ids, row_ids = list(map(str, self.places.rows)), list(map(str, data.rows))
        else:
            raise MoransiError(f"{name} is matched by _ID. Declare it with spset, before spmatrix and after each use.")
        position_of_id = {key: position for position, key in enumerate(matrix_ids)}
        positions = np.array([position_of_id.get(key, -1) for key in row_ids], dtype=np.int64)
        if len(absent := np.flatnonzero(selected & (positions < 0))):
            raise MoransiError(
                f"{name} has no place for {counted(len(absent), 'row')} of the sample ({first_few(absent + 1)}). "
                "Create it for these rows, or leave them out."
            )
        n_used = len(set(positions[selected].tolist()))
        if n_used < int(selected.sum()):
            raise MoransiError(f"The sample has places of {name} several times. In a panel, choose a period with if.")
        return positions

    def _match_by_position(self, data: DataInMemory, selected: Bools, diagnostics: Diagnostics) -> MatchedData:
        name, size = self.spec.name, self.size
        if data.n_rows != size and selected.sum() == size:
            data = data.keep_rows(selected)
            selected = np.ones(size, np.bool_)
        if data.n_rows != size:
            raise MoransiError(
                f"{name} is {size:,} x {size:,}, but the data have {counted(data.n_rows, 'row')}. They are matched by "
                "position: keep the rows that it was made for, such as one year of a panel."
            )
        self.first_matched = self.places or self.first_matched or data
        if evidence := self.evidence_of_wrong_order(data, selected, self.first_matched):
            hint = "Put the rows in its order, and run spatwmat after that."
            cause = f"{name} is matched to the rows by position, but {evidence}."
            diagnostics.warn(cause, hint, topic=f"order of {name}")
        if self.places is None:
            return MatchedData(data, selected, self.spec, {"islands": "keep"})
        data, x, y = _with_coordinates(data, self.places, np.arange(size), self.coordinates)
        return MatchedData(data, selected, self.spec, {"islands": "keep", "x": x, "y": y})

    def evidence_of_wrong_order(self, data: DataInMemory, selected: Bools, before: DataInMemory) -> str | None:
        """The end of a sentence that says why these rows may be the matrix's places in another order."""
        if self.places and set(self.coordinates) <= set(data.names):
            if _coordinates_differ(data, self.places, np.arange(self.size), self.coordinates, selected):
                return f"{' and '.join(self.coordinates)} are not what they were when it was made"
            return None

        def ids_before(name: str) -> Sequence[str]:
            return id_keys(before.column(name).texts()) if name in before.names else ()

        if before.source is data.source and np.array_equal(np.sort(before.rows), np.sort(data.rows)):
            if not (np.array_equal(before.rows, data.rows) or _is_same_panel_order(before, data)):
                return "they have been sorted since it met them"
        elif variable := _reordered_id_variable(data, ids_before):
            return f"{variable} lists the places in another order than when it first met them"
        if self.places is None and (variable := _fractional_sort_key(data)):
            return f"they are sorted by {variable}, which is no ID"
        return self.evidence_from_file_ids(data)

    def evidence_from_file_ids(self, data: DataInMemory) -> str | None:
        """A file may name its places, if only in its header."""
        variable = _reordered_id_variable(data, lambda _: self.ids)
        return f"{variable} lists the places in another order than the file does" if variable else None


def _is_same_panel_order(before: DataInMemory, data: DataInMemory) -> bool:
    """The panel has been sorted by place and period, as `xtset` does, and its places have kept their order.

    Whether the matrix is made for that layout is checked when it is matched.
    """
    panel = tuple(data.characteristics.get(key, "") for key in ("_TSpanel", "_TStvar"))
    if data.sorted_by != panel or not set(panel) <= set(data.names):
        return False
    places = data.ranks(panel[:1])
    first_rows_before = np.unique(places[data.positions_of(before)], return_index=True)[1]
    return len(first_rows_before) < data.n_rows and bool((np.diff(first_rows_before) > 0).all())


def _reordered_id_variable(data: DataInMemory, expected_ids: Callable[[str], Sequence[str]]) -> str | None:
    """A variable that has the expected IDs in a new order, unless another has them in the old one."""
    reordered = None
    from_file = [name for name in data.names if isinstance(data.variables[name], str)]
    for name in from_file[:_MAX_VARIABLES_COMPARED]:
        expected = list(expected_ids(name))
        if not expected:
            continue
        ids = id_keys(data.column(name).texts())
        if len(set(ids)) == len(ids) and set(ids) == set(expected):
            if ids == expected:
                return None
            reordered = reordered or name
    return reordered


def _fractional_sort_key(data: DataInMemory) -> str | None:
    """The variable that the rows were sorted by, if that moved them and it has fractions."""
    if not ((np.diff(data.rows) < 0).any() and data.sorted_by and data.sorted_by[0] in data.names):
        return None
    key = data.column(data.sorted_by[0])
    return key.name if key.kind == "number" and (np.nan_to_num(key.numbers()) % 1).any() else None


def _coordinates_differ(
    data: DataInMemory, places: DataInMemory, positions: Ints, names: tuple[str, ...], selected: Bools
) -> bool:
    """The data have the matrix's coordinates under their names, with other values."""
    if not set(names) <= set(data.names):
        return False
    for name in names:
        now = data.column(name).numbers()[selected]
        then = places.column(name).numbers()[positions[selected]]
        if not np.allclose(now, then, rtol=_SINGLE_PRECISION, atol=0, equal_nan=True):
            return True
    return False


def _with_coordinates(
    data: DataInMemory, places: DataInMemory, positions: Ints, names: tuple[str, ...]
) -> tuple[DataInMemory, str, str]:
    """The data with the matrix's coordinates, and their names. They get new names if the old ones hold other values."""
    columns = [RowSubset(places.column(name), name, positions) for name in names]
    for column in columns:
        if column.name in data.names and not same_cells(column, data.column(column.name)):
            column.name += " (of the matrix)"
    return data.assign(*columns), columns[0].name, columns[1].name
