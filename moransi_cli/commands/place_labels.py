"""Adding to plots and lists what only the table knows: captions, the places' rows and names, and where they lie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moransi_cli.arrays import Areas, Floats, Ints
from moransi_cli.commands.place_lists import Place
from moransi_cli.data.layers.layer import Layer
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError
from moransi_cli.options.keywords import in_python
from moransi_cli.options.shared import Options, PipelineOptions
from moransi_cli.pipeline.batch import SampleResult
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.samples import Sample, VariableSample
from moransi_cli.report.plot_data import MapClass, MapPanel, PageDetails, Panel, ScatterPanel, is_web_page
from moransi_cli.report.table_parts import describe_weights
from moransi_cli.syntax.varlist import resolve_name

_DROPPED, _ISLAND, _MERGED = -1, -2, -3
"""Why a row is no tested place: a value is missing, it was dropped as an island, or it shares a place with another."""
_MAX_COLUMNS_SEARCHED = 200
"""In a wider table, the search for a column of polygons would take longer than the test."""
_UNTESTED_CLASSES = [MapClass.DROPPED.value, MapClass.ISLAND.value]


@dataclass(frozen=True)
class _BaseMap:
    """Where each row of the table is drawn."""

    x: Floats
    y: Floats
    geographic: bool
    areas: Areas | None = None


class PlaceLabeler:
    """Finds the names and shapes before the computation, so that their absence stops the run early."""

    def __init__(
        self,
        dataset: Dataset,
        options: Options,
        diagnostics: Diagnostics,
        label: str | None = None,
        companions: Sequence[tuple[str, str]] = (),
    ) -> None:
        """`label` names the places. `companions` extend a caption, each with a word and a variable: `per births`."""
        options = PipelineOptions.of(options)
        self._dataset, self._table, self._companions = dataset, dataset.table, companions
        self._shapes_were_named = bool(options.shape)
        if not label and options.map and is_web_page(options.map):
            label = dataset.id_variable
        self._names = dataset.table.column(resolve_name(label, dataset.table)) if label else None
        self._base_map = _base_map(dataset, self._shapes_were_named, diagnostics) if options.map else None
        self.map_error = ""
        """Why a map that is only kept for Python cannot be drawn."""
        self.map_warnings: tuple[str, ...] = ()

    def label(self, samples: Sequence[VariableSample], sample_results: Sequence[SampleResult[Any]]) -> None:
        """Completes the panels and the lists of places, in place."""
        panels = (panel for sample_result in sample_results for panel in sample_result.panels)
        if self._base_map is None and any(isinstance(panel, MapPanel) for panel in panels):
            self._find_base_map_aside()
        for sample, sample_result in zip(samples, sample_results, strict=True):
            kept = sample_result.kept
            sample_result.panels = [
                self.captioned(self._located(panel, sample, kept), sample.variable) for panel in sample_result.panels
            ]
            for k, result in enumerate(sample_result.results):
                if places := getattr(result, "places", None):
                    sample_result.results[k] = replace(result, places=self._named(places, _tested_rows(sample, kept)))

    def captioned(self, panel: Panel, variable: str) -> Panel:
        """With variable labels and, in case that is too long, without."""
        long, short = self._described(variable), variable
        for word, name in self._companions:
            long += f" {word} {self._described(name)}"
            short += f" {word} {name}"
        return replace(panel, captions=(long, short))

    def _find_base_map_aside(self) -> None:
        """The caller may never ask for this map, so it must not stop the run or add to its messages."""
        diagnostics = Diagnostics(in_python)
        table = self._table
        has_known_shapes = self._shapes_were_named or isinstance(table, Layer) or sp_settings(table)
        try:
            with table.peeking():
                dataset = self._dataset.reporting_to(diagnostics)
                if has_known_shapes or len(table.names) <= _MAX_COLUMNS_SEARCHED or dataset.coordinate_source.shapes:
                    self._base_map = _base_map(dataset, self._shapes_were_named, diagnostics)
                else:
                    self._base_map = _points(dataset)
        except MoransiError as error:
            self.map_error = str(error)
        self.map_warnings = diagnostics.warnings

    def _described(self, variable: str) -> str:
        """Labels need not differ from each other, so the name stays beside its label."""
        label = self._table.column(variable).label
        return variable if label in ("", variable) else f"{label} ({variable})"

    def _names_of(self, rows: Ints) -> list[str] | None:
        if self._names is None:
            return None
        texts, value_labels = self._names.texts(), self._names.value_labels
        if not value_labels:
            return [texts[row] for row in rows]
        numbers = self._names.numbers()
        return [value_labels.get(numbers[row], texts[row]) for row in rows]

    def _named(self, places: Sequence[Place], tested_rows: Ints) -> tuple[Place, ...]:
        """In the order of the file."""
        rows = tested_rows[[place.row for place in places]]
        names = self._names_of(rows)
        return tuple(
            replace(places[k], row=int(rows[k]) + 1, label=names[k] if names else None) for k in np.argsort(rows)
        )

    def _located(self, panel: Panel, sample: VariableSample, kept: Ints | None) -> Panel:
        if isinstance(panel, ScatterPanel):
            return replace(panel, labels=self._names_of(_tested_rows(sample, kept)))
        if not (isinstance(panel, MapPanel) and self._base_map):
            return panel
        base, (rows, places) = self._base_map, _map_rows(sample, kept)
        classes = np.select([places == _DROPPED, places == _ISLAND], _UNTESTED_CLASSES, panel.classes[places.clip(0)])
        return replace(
            panel,
            x=base.x[rows],
            y=base.y[rows],
            geographic=base.geographic,
            areas=None if base.areas is None else base.areas[rows],
            classes=classes,
            details=panel.details and self._completed(panel.details, sample, rows, places),
        )

    def _completed(self, details: PageDetails, sample: VariableSample, rows: Ints, places: Ints) -> PageDetails:
        lines = (f"Weights: {describe_weights([sample.units.weights_keys])}", *details.lines)
        return replace(details, lines=lines, places=places, rows=rows, labels=self._names_of(rows))


def _map_rows(sample: Sample, kept: Ints | None) -> tuple[Ints, Ints]:
    """A row for each place of the group, and its index among the tested places; `_DROPPED` or `_ISLAND` if none."""
    places = np.full(sample.dataset.table.n_rows, _DROPPED)
    places[sample.places.rows] = _MERGED
    places[sample.places.first_rows] = _ISLAND
    tested = _tested_rows(sample, kept)
    places[tested] = np.arange(len(tested))
    rows = sample.group.rows[places[sample.group.rows] != _MERGED]
    return rows, places[rows]


def _tested_rows(sample: Sample, kept: Ints | None) -> Ints:
    rows = sample.places.first_rows
    return rows if kept is None else rows[kept]


def _points(dataset: Dataset) -> _BaseMap:
    coordinates = dataset.coordinates
    return _BaseMap(coordinates.x, coordinates.y, coordinates.geographic)


def _base_map(dataset: Dataset, shapes_were_named: bool, diagnostics: Diagnostics) -> _BaseMap:
    """Areas if there are any, and else points."""
    points = _points(dataset)
    try:
        shapes = dataset.shapes
    except MoransiError as error:
        if shapes_were_named:
            raise
        diagnostics.note(f"The map shows points, not polygons. {error}")
        return points
    if shapes is None or shapes.areas is None:
        return points
    x, y = shapes.centers()
    # A shapefile without a .prj is in degrees if it lies where the latitudes and longitudes are.
    lies_at_the_degrees = points.geographic and np.nanmedian(np.abs(x - points.x) + np.abs(y - points.y)) < 1
    return _BaseMap(x, y, shapes.geographic or bool(lies_at_the_degrees), shapes.areas)
