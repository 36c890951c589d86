"""A table's rows as places: which rows the weights can use, in what order, and which of them are one place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.diagnostics import Diagnostics, Message
from moransi_cli.errors import MoransiError, first_few, option, with_hints
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.supplied_links import supplied_links
from moransi_cli.pipeline.weights import PANEL_HINT, WeightsInputs
from moransi_cli.pipeline.weights_settings import WeightsSettings
from moransi_cli.results import WeightsKeys
from moransi_cli.syntax.varlist import resolve_name
from moransi_cli.syntax.weights_spec import WeightsSpec

_MAX_COINCIDENT_SHARE = 0.2
_MAX_TIED_LINKS = 500_000


@dataclass(frozen=True, eq=False)
class PlaceRows:
    """The rows of some places, in the order of the places. Only under `--coincident mean` has a place several."""

    rows: Ints
    place_of_row: Ints | None = None
    """Counts from 0. None where each row is a place of its own."""

    def __len__(self) -> int:
        return len(self.rows) if self.place_of_row is None else int(self.place_of_row[-1]) + 1

    @property
    def first_rows(self) -> Ints:
        """One row for each place."""
        if self.place_of_row is None:
            return self.rows
        return self.rows[np.diff(self.place_of_row, prepend=-1) > 0]

    def means(self, column: Floats) -> Floats:
        """A value for each place, from a column of the table."""
        if self.place_of_row is None:
            return column[self.rows]
        return np.bincount(self.place_of_row, column[self.rows]) / np.bincount(self.place_of_row)

    def for_each_row(self, values: Floats | Ints, kept: Ints | None, dropped: float = np.nan) -> Floats:
        """A value for each of `rows`, from one for each place in `kept`, or in all."""
        by_place = np.full(len(self), dropped, dtype=np.float64)
        by_place[slice(None) if kept is None else kept] = values
        return by_place if self.place_of_row is None else by_place[self.place_of_row]


def joined_places(parts: Sequence[PlaceRows]) -> PlaceRows:
    """The places of all parts, numbered through."""
    rows = np.concatenate([part.rows for part in parts])
    if all(part.place_of_row is None for part in parts):
        return PlaceRows(rows)
    numbers, start = [], 0
    for part in parts:
        numbers.append(start + (np.arange(len(part)) if part.place_of_row is None else part.place_of_row))
        start += len(part)
    return PlaceRows(rows, np.concatenate(numbers))


class SpatialUnits:
    """The rows of a dataset under one set of weights settings."""

    def __init__(
        self, dataset: Dataset, settings: WeightsSettings, variables: Sequence[str], diagnostics: Diagnostics
    ) -> None:
        """The run's `variables` are read from the file in the same pass as the coordinates."""
        self.dataset, self.settings = dataset, settings
        self._wvar = resolve_name(settings.wvar, dataset.table) if settings.wvar else None
        needed = [*variables, *dataset.by_variables]
        if settings.needs_coordinates:
            needed += dataset.coordinate_source.names
        if self._wvar:
            needed.append(self._wvar)
        dataset.table.load(needed)

        self._column_factors = settings.spec.scale * _column_factors(dataset, self._wvar)
        usable = dataset.selected & ~np.isnan(self._column_factors)
        self._links = supplied_links(dataset, settings, usable, diagnostics)
        self.usable: Bools = self._links.usable if self._links else usable & dataset.coordinates.known
        """The selected rows that have all that the weights need."""
        if settings.needs_coordinates:
            dataset.check_distances(settings.uses_distance_units)

    @property
    def measures_distances(self) -> bool:
        """The weights come from distances between coordinates."""
        return self._links is None

    def locations(self, rows: Ints) -> Floats:
        """One or two numbers for each row, along the last axis. They are equal for rows at one location."""
        if self._links:
            return self._links.locations[rows][..., None].astype(np.float64)
        return np.stack([self.dataset.coordinates.x[rows], self.dataset.coordinates.y[rows]], axis=-1)

    def in_spatial_order(self, rows: Ints) -> Ints:
        """An order that comes from the places and not from the file, so that row order cannot change a result."""
        if self._links:
            return rows[np.argsort(self._links.positions[rows], kind="stable")]
        coordinates = self.dataset.coordinates
        # Complex numbers sort by their real part, then by their imaginary part.
        return rows[np.argsort(coordinates.y[rows] + 1j * coordinates.x[rows], kind="stable")]

    def as_places(self, rows: Ints, diagnostics: Diagnostics) -> PlaceRows:
        """`rows` are in spatial order. Rows at one location become one place if the user asks for that."""
        repeats = self.repeats_previous_location(rows)
        if not repeats.any():
            return PlaceRows(rows)
        settings = self.settings
        if settings.coincident == "mean":
            return PlaceRows(rows, np.r_[0, np.cumsum(~repeats)])
        n_sharing = int((np.r_[repeats, False] | np.r_[False, repeats]).sum())
        sharing = f"{n_sharing:,} of {len(rows):,} rows have the same location as other rows"
        n_tied_links = _tied_links(repeats, settings.spec)
        is_slow = n_tied_links > _MAX_TIED_LINKS
        advice = f"Use {option('coincident', 'mean')} to merge the rows at each location, or {PANEL_HINT}."
        if settings.coincident == "skip" and not settings.spec.is_power:
            diagnostics.warn(
                f"{option('coincident', 'skip')} had no effect on {settings.spec.kind} weights.",
                f"Use {option('coincident', 'mean')}.",
                topic="coincident skip",
            )
        elif n_sharing > _MAX_COINCIDENT_SHARE * len(rows) and not (settings.expects_coincident or is_slow):
            diagnostics.warn(f"{sharing}, so places count as their own neighbors.", advice, topic="coincident rows")
        if is_slow:
            cause = (
                f"{sharing}, so places count as their own neighbors. As all ties are kept, {settings.spec.text} gives "
                f"them {n_tied_links:,} links among themselves, which takes much time and memory."
            )
            diagnostics.add(Message(with_hints(cause, advice), is_warning=True, topic="tied links", is_urgent=True))
        return PlaceRows(rows)

    def fingerprint(self, places: PlaceRows) -> bytes:
        """Equal for samples that have the same weights, such as the years of a panel."""
        from hashlib import sha256

        rows = places.first_rows
        location = self._links.positions[rows] if self._links else self.dataset.coordinates.places.take(rows).xyz
        return sha256(location.tobytes() + places.means(self._column_factors).tobytes()).digest()

    def weights_inputs(self, places: PlaceRows) -> WeightsInputs:
        rows = places.first_rows
        return WeightsInputs(
            self.settings,
            places=self.dataset.coordinates.places.take(rows) if self.settings.needs_coordinates else None,
            matrix=self._links.among(rows) if self._links else None,
            column_factors=places.means(self._column_factors),
            rows=rows,
            diagonal=self._links.diagonal_of(rows) if self._links else None,
        )

    @cached_property
    def weights_keys(self) -> WeightsKeys:
        """What every result under these settings says of its weights."""
        settings, spec = self.settings, self.settings.spec
        parameter = 1.0 if spec.kind == "idistance" else spec.parameter
        unit, dist_type = None, "supplied" if settings.distances else None
        if settings.needs_coordinates:
            unit, dist_type = self.dataset.coordinates.unit, self.dataset.coordinates.dist_type
        return WeightsKeys(
            swm=spec.swm,
            spec=spec.text,
            td=None if settings.threshold == math.inf else settings.threshold,
            dd=int(parameter) if parameter and spec.kind == "knn" else parameter,
            dunit=unit,
            dist_type=dist_type,
            weight=self._wvar,
            normalize=settings.normalize,
            _sweep_label=settings.sweep_label,
        )

    def repeats_previous_location(self, rows: Ints) -> Bools:
        """For each row but the first."""
        if self._links:
            locations = self._links.locations[rows]
            return np.asarray((locations[1:] == locations[:-1]) & (locations[1:] >= 0))
        x, y = self.dataset.coordinates.x[rows], self.dataset.coordinates.y[rows]
        return np.asarray((x[1:] == x[:-1]) & (y[1:] == y[:-1]))


def _tied_links(repeats: Bools, spec: WeightsSpec) -> int:
    """Under knn, the links within those locations that have so many rows that each gets more than K neighbors."""
    if spec.kind != "knn":
        return 0
    sizes = np.bincount(np.r_[0, np.cumsum(~repeats)])
    crowded = sizes[sizes - 1 > (spec.parameter or 0)]
    return int((crowded * (crowded - 1)).sum())


def _column_factors(dataset: Dataset, wvar: str | None) -> Floats:
    """What each row's weight as a neighbor is multiplied by."""
    if wvar is None:
        return np.ones(dataset.table.n_rows)
    factors = dataset.table.column(wvar).numbers()
    negative = np.flatnonzero(dataset.selected & (factors < 0))
    if len(negative):
        raise MoransiError(
            f"{option('wvar')} may not be negative, but {wvar} is in rows {first_few(negative + 1)}.",
            f"Choose another variable, or leave those rows out with {option('if_')}.",
        )
    return factors
