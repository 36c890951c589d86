"""`spmatrix`: building, summarizing and exporting weights."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from moransi_cli.diagnostics import Diagnostics, RunDiagnostics
from moransi_cli.errors import MoransiError, UsageError, option, spelling_errors
from moransi_cli.options.commands import SpmatrixOptions
from moransi_cli.options.keywords import in_python
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.outputs import Output
from moransi_cli.pipeline.spatial_units import PlaceRows, SpatialUnits
from moransi_cli.pipeline.weights import (
    PlacesError,
    SampleWeights,
    build_weights,
    distance_keys,
    threshold_without_islands,
)
from moransi_cli.pipeline.weights_export import WeightsForPython, plan_export
from moransi_cli.pipeline.weights_settings import swm_specs, weights_settings
from moransi_cli.python_help import with_attribute_help
from moransi_cli.rendering.paper_table import PaperTable
from moransi_cli.rendering.result_table import ResultTable, exact, fixed, whole
from moransi_cli.report.row_table import plain_cell, row_table
from moransi_cli.report.table_parts import describe_weights, distance_tables, sample_lines, titled
from moransi_cli.results import WeightedResult, key, layout_of, merge_keys, paper_layout_of
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.connectivity import Connectivity, stored_connectivity, streamed_connectivity
from moransi_cli.weights.distance_weights import DistanceWeightsBuilder
from moransi_cli.weights.sparse import SparseWeights

_PAPER_HEADINGS = {
    "links": "Links",
    "neighbors_min": "Fewest neighbors",
    "neighbors_mean": "Mean neighbors",
    "neighbors_max": "Most neighbors",
    "N_islands": "Islands",
    "components": "Components",
    "symmetric": "Symmetric",
}


@with_attribute_help
@dataclass(frozen=True, kw_only=True)
class SpmatrixResult(WeightedResult):
    """A summary of weights."""

    links: int = key("The number of weights above zero. A pair of mutual neighbors counts twice.")
    neighbors_min: int = key("The smallest number of neighbors of a place.")
    neighbors_mean: float = key("The mean number of neighbors.")
    neighbors_max: int = key("The largest number of neighbors.")
    components: int = key("The number of connected components, which are groups of places with no link to the others.")
    symmetric: bool = key("Whether the normalized weights matrix equals its transpose.")
    symmetric_links: bool = key("Whether every link is mutual.")
    td_no_islands: float | None = key("The smallest distance threshold that leaves no island.", None)
    _weights: WeightsForPython | None = field(default=None, repr=False, compare=False)

    def to_sparse(self) -> Any:
        """The normalized weights as a SciPy CSR array, with the sample's places in the order of the data."""
        assert self._weights
        with spelling_errors(in_python):
            return self._weights.to_sparse()

    def to_graph(self) -> Any:
        """The same as libpysal's Graph. Its IDs are those of `id=`, or else the index or the row numbers from 0."""
        assert self._weights
        with spelling_errors(in_python):
            return self._weights.to_graph()


def spmatrix(
    dataset: Dataset, options: SpmatrixOptions, runner: Runner, diagnostics: RunDiagnostics
) -> Output[SpmatrixResult]:
    if words := options.words():
        raise UsageError(
            f"spmatrix takes no variable, but {words[0]} follows the file.",
            f"If it is part of the weights, put all their words in quotes, as in {option('swm', 'knn 8')}.",
        )
    samples = []
    for settings in weights_settings(swm_specs(options), options, diagnostics):
        # A summary is where islands are looked for, so it shows them.
        units = SpatialUnits(dataset, replace(settings, islands=options.islands or "keep"), [], diagnostics)
        rows = units.in_spatial_order(np.flatnonzero(units.usable))
        samples.append((units, units.as_places(rows, diagnostics)))
    writes = plan_export(samples, options, runner, diagnostics)
    results = [_summarize(units, places, runner, diagnostics) for units, places in runner.track(samples)]
    return Output(results, spmatrix_tables, writes=writes)


def _summarize(units: SpatialUnits, places: PlaceRows, runner: Runner, diagnostics: Diagnostics) -> SpmatrixResult:
    try:
        built = build_weights(units.weights_inputs(places), runner.silently(), diagnostics)
    except PlacesError as error:
        raise MoransiError(error.message(places.first_rows)) from None
    connectivity = _connectivity(built, runner.silently())
    counts = connectivity.neighbor_counts
    result = SpmatrixResult(
        N=built.weights.n,
        N_dropped=int(units.dataset.selected.sum() - units.usable.sum()),
        links=int(counts.sum()),
        neighbors_min=int(counts.min()),
        neighbors_mean=float(counts.mean()),
        neighbors_max=int(counts.max()),
        components=connectivity.components,
        symmetric=connectivity.symmetric,
        symmetric_links=connectivity.symmetric_links,
        td_no_islands=threshold_without_islands(built.inputs, runner.silently()),
        _weights=WeightsForPython.of(units.dataset, built.inputs),
    )
    return merge_keys(result, units.weights_keys, built.weights_keys(), distance_keys(built.inputs, runner))


def _connectivity(built: SampleWeights, runner: Runner) -> Connectivity:
    if isinstance(built.weights, SparseWeights):
        return stored_connectivity(built.weights.matrix)
    inputs = built.inputs
    assert inputs.places
    builder = DistanceWeightsBuilder(inputs.places, inputs.decay(), inputs.column_factors, runner)
    return streamed_connectivity(builder, built.weights.sums, inputs.settings.method)


@layout_of(SpmatrixResult)
def spmatrix_tables(results: Sequence[SpmatrixResult]) -> list[ResultTable]:
    return [*distance_tables(results), *map(_summary_table, results)]


@paper_layout_of(SpmatrixResult)
def spmatrix_paper_tables(results: Sequence[SpmatrixResult], digits: int | None) -> list[PaperTable]:
    columns = {
        heading: [plain_cell(getattr(result, name), digits) for result in results]
        for name, heading in _PAPER_HEADINGS.items()
    }
    return [row_table("Summary of the spatial weights", results, columns)]


def _summary_table(result: SpmatrixResult) -> ResultTable:
    rows = [
        ["Links (weights above zero)", whole(result.links)],
        ["Neighbors, minimum", whole(result.neighbors_min)],
        ["Neighbors, mean", fixed(result.neighbors_mean)],
        ["Neighbors, maximum", whole(result.neighbors_max)],
        ["Islands", whole(result.N_islands)],
        ["Connected components", whole(result.components)],
        ["Every link is mutual", "yes" if result.symmetric_links else "no"],
        ["Weights are symmetric", "yes" if result.symmetric else "no"],
    ]
    if result.td_no_islands is not None:
        rows.append([f"Smallest {option('dist')} without islands", exact(result.td_no_islands)])
    return ResultTable(
        title=titled("Summary of Spatial Weights", result),
        facts=[("Number of Obs", whole(result.N))],
        header=["Property", "Value"],
        rows=rows,
        lines=[f"Weights: {describe_weights([result])}", *sample_lines([result])],
    )
