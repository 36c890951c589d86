"""The samples of a run. A sample is the rows of one variable in one group, under one set of weights."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, option
from moransi_cli.pipeline.dataset import Dataset, RowGroup
from moransi_cli.pipeline.outlier_warnings import warn_of_outliers
from moransi_cli.pipeline.spatial_units import PlaceRows, SpatialUnits
from moransi_cli.pipeline.weights import listed_rows, require_rows
from moransi_cli.pipeline.weights_settings import WeightsSettings

Validator: TypeAlias = Callable[[str, Ints], Floats]
"""Takes a variable's name and rows. It refuses values that the test cannot take, and gives those that are tested."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """What the samples of tests and of regressions have in common."""

    dataset: Dataset
    group: RowGroup
    variable: str
    places: PlaceRows
    sweep_label: str = ""
    failure: str | None = None
    """Why it cannot be tested, if that is plain before any weights are built."""

    def label(self, with_variable: bool) -> str:
        """For messages: `knn 4, year = 2005: income`."""
        group = ", ".join(filter(None, [self.sweep_label, self.group.label]))
        return ": ".join(filter(None, [group, self.variable if with_variable else ""]))


@dataclass(frozen=True, eq=False, kw_only=True)
class VariableSample(Sample):
    units: SpatialUnits
    companions: Sequence[str] = ()
    """Variables that are needed at the same rows, as a population is beside counts."""

    def values(self) -> list[Floats]:
        """The variable and then each companion, with one value for each place."""
        return [self.places.means(self.dataset.numbers(name)) for name in (self.variable, *self.companions)]


def draw_samples(
    dataset: Dataset,
    sweep: Sequence[WeightsSettings],
    variables: Sequence[str],
    diagnostics: Diagnostics,
    companions: Sequence[str] = (),
    validate: Validator | None = None,
    allow_constant: bool = False,
) -> list[VariableSample]:
    """In the order of the output: by weights, then by group, then by variable."""
    all_units = [SpatialUnits(dataset, settings, [*variables, *companions], diagnostics) for settings in sweep]
    samples: list[VariableSample] = []
    for units in all_units:
        usable = units.usable.copy()
        for name in companions:
            usable &= ~np.isnan(dataset.numbers(name))
        messages = []
        for group in dataset.groups:
            of_group = Diagnostics()
            samples += _group_samples(units, group, usable, variables, companions, validate, allow_constant, of_group)
            messages += [message.about(group.label) for message in of_group.messages]
        diagnostics.add_similar(messages)
    return samples


def _group_samples(
    units: SpatialUnits,
    group: RowGroup,
    usable: Bools,
    variables: Sequence[str],
    companions: Sequence[str],
    validate: Validator | None,
    allow_constant: bool,
    diagnostics: Diagnostics,
) -> Iterator[VariableSample]:
    rows = units.in_spatial_order(group.rows[usable[group.rows]])
    all_places = units.as_places(rows, diagnostics)
    for variable in variables:
        places, failure = PlaceRows(rows[:0]), None
        try:
            column = units.dataset.numbers(variable)
            values, places = column[rows], all_places
            present = ~np.isnan(values)
            if not present.all():
                values, places = values[present], units.as_places(rows[present], diagnostics)
            require_rows(len(places), variable=variable)
            if validate:
                values = validate(variable, places.rows)
            if not allow_constant:
                require_variation(values if places.place_of_row is None else places.means(column), variable)
            warn_of_outliers(variable, values, places.rows, diagnostics)
        except MoransiError as error:
            failure = str(error)
        yield VariableSample(
            dataset=units.dataset,
            group=group,
            variable=variable,
            places=places,
            sweep_label=units.settings.sweep_label,
            failure=failure,
            units=units,
            companions=companions,
        )


def require_variation(values: Floats, name: str) -> None:
    if values.min() == values.max():
        raise MoransiError(f"{name} is constant in the sample ({values[0]:g}), so there is nothing to test.")


def refuse_rows(bad_rows: Ints, cause: str, hint: str) -> None:
    """For validators: an error if there are any."""
    if len(bad_rows):
        raise MoransiError(
            f"{cause} in {listed_rows(bad_rows)}.", f"{hint}, or leave out such rows with {option('if_')}."
        )
