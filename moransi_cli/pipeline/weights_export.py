"""--save-w and --save-d: Stata's r(W) and r(D), written a block of rows at a time, in the file's row order.

Python gets the same weights as a sparse array or as libpysal's Graph.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, first_few, option
from moransi_cli.geometry.distances import squared_tile
from moransi_cli.geometry.neighbors import NeighborSearch
from moransi_cli.geometry.places import Places
from moransi_cli.options.shared import Options, PipelineOptions
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.spatial_units import PlaceRows, SpatialUnits
from moransi_cli.pipeline.weights import SampleWeights, WeightsInputs, build_weights
from moransi_cli.runtime.memory import BYTES_PER_LINK, require_memory
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.scalar_normalization import scale_factor
from moransi_cli.weights.sparse import SparseWeights

_CELLS_PER_BLOCK = 2**18


def plan_export(
    samples: Sequence[tuple[SpatialUnits, PlaceRows]], options: Options, runner: Runner, diagnostics: Diagnostics
) -> list[Callable[[], None]]:
    """Refuse now what could not be written later, and give the write. `samples` all differ in their weights."""
    options = PipelineOptions.of(options)
    if not (samples and (options.save_w or options.save_d)):
        return []
    if len(samples) > 1:
        raise MoransiError(
            f"{option('save_w')} and {option('save_d')} write one matrix, but this run has {len(samples):,} samples "
            "with weights of their own. Run one variable, group or set of weights at a time."
        )

    from moransi_cli.data.weights_files.write import check_export

    units, places = samples[0]
    inputs = units.weights_inputs(places)
    if options.save_w:
        check_export(Path(options.save_w), inputs.n, _expected_links(inputs))
    if options.save_d:
        check_export(Path(options.save_d), inputs.n, _n_pairs(inputs.n), distances=True)
        if options.distances:
            raise MoransiError(
                f"{option('save_d')} measures distances between coordinates.",
                f"With {option('distances')}, leave it out.",
            )
        if inputs.places and np.isnan(inputs.places.xyz).any():
            raise MoransiError(
                f"{option('save_d')} needs coordinates in every row of the sample.",
                f"Leave the others out with {option('if_')}.",
            )
    return [partial(_write, units.dataset, inputs, places.first_rows, options, runner.silently(), diagnostics)]


def _write(
    dataset: Dataset,
    inputs: WeightsInputs,
    first_rows: Ints,
    options: PipelineOptions,
    runner: Runner,
    diagnostics: Diagnostics,
) -> None:
    from moransi_cli.data.weights_files.write import MatrixToWrite, write_weights

    built = build_weights(inputs, runner, Diagnostics())
    rows = first_rows[built.kept]
    file_order, n = np.argsort(rows), len(rows)
    id_variable, ids = _ids(dataset, rows[file_order])
    layer = dataset.table.path.stem if dataset.table.path else "data"
    if options.save_w:
        links = _n_links(built)
        blocks = partial(_weights_blocks, built, scale_factor(built.weights, inputs.settings.normalize), file_order)
        write_weights(Path(options.save_w), MatrixToWrite(n, links, blocks, ids, id_variable, layer), diagnostics)
    if options.save_d and built.inputs.places:
        blocks = partial(_distance_blocks, built.inputs.places.take(file_order))
        write_weights(Path(options.save_d), MatrixToWrite(n, _n_pairs(n), blocks, ids, id_variable, layer), diagnostics)


@dataclass(frozen=True, eq=False)
class WeightsForPython:
    """What it takes to build a sample's weights again. They are built only on request, as they may be dense."""

    inputs: WeightsInputs
    labels: Any
    """The IDs of the table's rows, or a DataFrame's index; None if the rows are just numbered from 0."""
    labels_are_numerals: bool = False

    @classmethod
    def of(cls, dataset: Dataset, inputs: WeightsInputs) -> "WeightsForPython":
        name = _id_variable(dataset)
        if name is None:
            return cls(inputs, dataset.table.index)
        column = dataset.table.column(name)
        return cls(inputs, np.array(column.texts(), dtype=object), not column.holds_text)

    def to_sparse(self) -> Sparse:
        from scipy import sparse

        built = build_weights(self.inputs, Runner(), Diagnostics())
        require_memory(BYTES_PER_LINK * _n_links(built), "The weights matrix", "Use a distance threshold, or knn.")
        scale = scale_factor(built.weights, self.inputs.settings.normalize)
        blocks = _weights_blocks(built, scale, np.argsort(built.inputs.rows))
        matrix = sparse.csr_array(sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr"))
        matrix.eliminate_zeros()
        return matrix

    def to_graph(self) -> Any:
        import pandas as pd

        try:
            from libpysal.graph import Graph  # type: ignore[import-untyped]
        except ImportError:
            raise MoransiError("to_graph needs libpysal 4.12 or later. Install it: pip install -U libpysal") from None

        rows = np.sort(self.inputs.rows)
        ids = (rows if self.labels is None else self.labels[rows]).tolist()
        if self.labels_are_numerals and all(text.removeprefix("-").isdecimal() for text in ids):
            ids = [int(text) for text in ids]
        if repeats := [place for place, count in Counter(ids).items() if count > 1]:
            raise MoransiError(
                f"A Graph needs an ID for each place, but these are repeated: {first_few(repeats)}.",
                f"Give {option('id')} a variable that tells rows apart.",
            )
        # As an array, so that the tuples of a MultiIndex stay whole.
        return Graph.from_sparse(self.to_sparse(), ids=pd.Index(ids, tupleize_cols=False).to_numpy())


def _n_links(built: SampleWeights) -> int:
    return built.weights.matrix.nnz if isinstance(built.weights, SparseWeights) else _expected_links(built.inputs)


def _id_variable(dataset: Dataset) -> str | None:
    """The variable of --id, or else an Sp dataset's."""
    sp = sp_settings(dataset.table)
    return dataset.id_variable or (sp.id if sp else None)


def _ids(dataset: Dataset, rows: Ints) -> tuple[str | None, list[str] | None]:
    name = _id_variable(dataset)
    if not name:
        return None, None
    texts = dataset.table.column(name).texts()
    return name, [texts[row] for row in rows]


def _weights_blocks(built: SampleWeights, scale: float, file_order: Ints) -> Iterator[Floats | Sparse]:
    weights = built.weights
    if isinstance(weights, SparseWeights):
        for rows in _row_blocks(weights.n, weights.matrix.nnz / weights.n):
            yield (weights.row_block(file_order[rows])[:, file_order] * scale).sorted_indices()
    else:
        for rows in _row_blocks(weights.n, weights.n):
            yield weights.row_block(file_order[rows])[:, file_order] * scale


def _distance_blocks(places: Places) -> Iterator[Floats]:
    """Of the lower triangle."""
    for rows in _row_blocks(len(places), len(places)):
        distances = np.sqrt(squared_tile(places.xyz[:, rows], places.xyz, places.surface))
        yield np.tril(distances, rows[0] - 1)


def _row_blocks(n: int, cells_per_row: float) -> Iterator[Ints]:
    size = max(int(_CELLS_PER_BLOCK / max(cells_per_row, 1)), 1)
    for first in range(0, n, size):
        yield np.arange(first, min(first + size, n))


def _expected_links(inputs: WeightsInputs) -> int:
    """Enough to judge the size of the file. Weights that do not go by a threshold are few."""
    spec, n = inputs.settings.spec, inputs.n
    if inputs.places is None or not spec.takes_threshold:
        return n
    reach = min(inputs.settings.threshold, spec.band[1] if spec.band else np.inf)
    if reach == np.inf:
        return n * (n - 1)
    return int(n * NeighborSearch(inputs.places, np.arange(n)).typical_count(reach))


def _n_pairs(n: int) -> int:
    return n * (n - 1) // 2
