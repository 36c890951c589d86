"""Weights that Python passes as an object: libpysal's W or Graph, a SciPy sparse array, an array or a DataFrame.

The values are copied, and the object is only read. libpysal is never imported.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from hashlib import sha256
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from moransi_cli.arrays import Sparse
from moransi_cli.data.ids import id_keys, repeated
from moransi_cli.data.tables.columns_from_values import cell_text
from moransi_cli.data.weights_files.square_matrix import MatrixLabels, read_array, read_sparse, with_ids
from moransi_cli.data.weights_files.supplied_weights import SuppliedWeights, WeightsSource, split_off_diagonal
from moransi_cli.errors import MoransiError, first_few


def read_object(given: Any, kind: str) -> SuppliedWeights:
    """`kind` is the name of its type in results, such as `libpysal Graph`."""
    source = WeightsSource("the DataFrame of weights" if kind == "DataFrame" else f"the {kind}", "row")
    weights = split_off_diagonal(_READERS[kind](given, source), source.diagnostics)
    return replace(weights, is_object=True, messages=tuple(source.diagnostics.messages))


def checksum(weights: SuppliedWeights) -> bytes:
    """Equal for equal weights, so that a model knows when two of its lags have the same."""
    digest = sha256(ascii(weights.ids).encode())
    for part in (weights.matrix.indptr, weights.matrix.indices, weights.matrix.data, weights.diagonal):
        if part is not None:
            digest.update(part.astype(np.float64).tobytes())
    return digest.digest()


def label_texts(labels: Iterable[object]) -> list[str]:
    """IDs or the labels of an index, as a column with the same values would give them."""
    return [" ".join(map(cell_text, label)) if isinstance(label, tuple) else cell_text(label) for label in labels]


def _read_w(w: Any, source: WeightsSource) -> SuppliedWeights:
    ids = list(w.id_order)
    position = {place: at for at, place in enumerate(ids)}
    neighbors = [w.neighbors[place] for place in ids]
    values = [w.weights[place] for place in ids]
    for place, ends, weights in zip(ids, neighbors, values, strict=True):
        if len(ends) != len(weights):
            raise MoransiError(f"In {source.title}, {place} does not have one weight for each neighbor.")
    starts = np.repeat(np.arange(len(ids)), [len(ends) for ends in neighbors])
    ends = np.array([position.get(place, -1) for place in chain.from_iterable(neighbors)], dtype=np.int64)
    if (ends < 0).any():
        unknown = dict.fromkeys(place for place in chain.from_iterable(neighbors) if place not in position)
        raise MoransiError(f"{source.title} has neighbors that are not among its IDs: {first_few(unknown)}.")
    links = np.fromiter(chain.from_iterable(values), np.float64), (starts, ends)
    return _with_labels(sparse.coo_array(links, shape=(len(ids), len(ids))), ids, source)


def _read_graph(graph: Any, source: WeightsSource) -> SuppliedWeights:
    """A Graph lists an island as its own neighbor with the weight 0, so every place is a focal one."""
    adjacency = copy(graph).adjacency  # The property is cached, and so would be stored in the caller's object.
    focal, neighbor = (adjacency.index.get_level_values(level) for level in (0, 1))
    ids = focal.append(neighbor).unique()
    links = adjacency.to_numpy(np.float64), (ids.get_indexer(focal), ids.get_indexer(neighbor))
    return _with_labels(sparse.coo_array(links, shape=(len(ids), len(ids))), ids, source)


def _with_labels(matrix: Sparse, ids: Iterable[object], source: WeightsSource) -> SuppliedWeights:
    return with_ids(read_sparse(matrix, source).matrix, MatrixLabels(rows=label_texts(ids)), source)


def _read_sparse(matrix: Sparse, source: WeightsSource) -> SuppliedWeights:
    _require_matrix(matrix, source)
    return read_sparse(matrix, source)


def _read_array(array: Any, source: WeightsSource) -> SuppliedWeights:
    _require_matrix(array, source)
    if np.ma.is_masked(array):
        raise MoransiError(f"{source.title} has masked cells. Fill them, with 0 where there is no link.")
    return read_array(np.asarray(array), source)


def _read_frame(frame: Any, source: WeightsSource) -> SuppliedWeights:
    """Columns go with rows by their labels. An axis that pandas has merely numbered follows the other one."""
    if not_numeric := [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]:
        raise MoransiError(
            f"{source.title} has columns that are not numeric: {first_few(not_numeric)}. "
            "If one holds the IDs, make it the index with set_index."
        )
    rows, columns = label_texts(frame.index), label_texts(frame.columns)
    row_keys, column_keys = id_keys(rows), id_keys(columns)
    if len(rows) == len(columns) and set(row_keys) == set(column_keys) and not repeated(row_keys):
        position = {key: at for at, key in enumerate(column_keys)}
        frame = frame.iloc[:, [position[key] for key in row_keys]]
        labels = MatrixLabels(rows=rows)
    elif row_keys == [str(at) for at in range(len(rows))]:
        labels = MatrixLabels(columns=columns)
    else:
        labels = MatrixLabels(columns=columns, rows=rows)
    matrix = read_array(frame.to_numpy(np.float64, na_value=np.nan), source).matrix
    return with_ids(matrix, labels, source)


def _require_matrix(matrix: Any, source: WeightsSource) -> None:
    if len(matrix.shape) != 2 or matrix.dtype.kind not in "biuf":
        raise MoransiError(
            f"{source.title} is not a matrix of real numbers: it has the shape {matrix.shape} and the type "
            f"{matrix.dtype}."
        )


_READERS = {
    "libpysal W": _read_w,
    "libpysal Graph": _read_graph,
    "sparse array": _read_sparse,
    "NumPy array": _read_array,
    "DataFrame": _read_frame,
}
