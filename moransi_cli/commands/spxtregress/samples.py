"""The samples of a panel model: a row for each place in each period, and one set of weights for all periods."""

from collections.abc import Sequence

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.commands.regression.model import Model
from moransi_cli.commands.regression.samples import Block, RegressionSample, sweep_labels, warn_of_codes_in_regressors
from moransi_cli.commands.spxtregress.panel import Grid, Panel, check_spacing, require_ids
from moransi_cli.diagnostics import Diagnostics, Message
from moransi_cli.errors import MoransiError, option
from moransi_cli.options.commands import SpxtregressOptions
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.spatial_units import PlaceRows, SpatialUnits
from moransi_cli.pipeline.weights import MIN_ROWS
from moransi_cli.pipeline.weights_settings import WeightsSettings


def draw_panel_samples(
    dataset: Dataset,
    panel: Panel,
    model: Model,
    sweep: Sequence[Sequence[WeightsSettings]],
    options: SpxtregressOptions,
    diagnostics: Diagnostics,
) -> list[RegressionSample]:
    """One for each set of weights and group. Its rows are in the order of the places, and then of the periods."""
    samples, messages = [], list[Message]()
    require_ids(panel, dataset.selected)
    # Weights and shapes are matched by the panel's ID, unless --id names another variable.
    matching = options.changed(id=options.id or panel.place, within=(panel.period,))
    dataset = Dataset(dataset.table, matching, diagnostics, dataset.in_memory, panel.places)
    complete = model.usable(dataset.selected)
    warn_of_codes_in_regressors(model, np.flatnonzero(complete), diagnostics)
    if len(dataset.groups) == 1:
        # A fault of the panel would otherwise show as a mismatch with the weights.
        Grid(panel, dataset.groups[0].rows).balanced(complete, options.balance, Diagnostics())
    for lags, label in zip(sweep, sweep_labels(sweep), strict=True):
        all_units = [SpatialUnits(dataset, settings, model.variables, diagnostics) for settings in lags]
        usable = np.all([complete, *(units.usable for units in all_units)], axis=0)
        for group in dataset.groups:
            of_group, failure, rows = Diagnostics(), None, np.empty((0, 1), np.int64)
            try:
                rows = Grid(panel, group.rows).balanced(usable, options.balance, of_group)
                rows = _in_spatial_order(panel, all_units, rows, of_group)
                if options.dlag:
                    check_spacing(panel, rows[0], of_group)
            except MoransiError as error:
                failure = str(error)
            sample = RegressionSample(
                dataset=dataset,
                group=group,
                variable=model.depvar,
                places=PlaceRows(group.rows if failure else rows.ravel()),
                sweep_label=label,
                failure=failure,
                model=model,
                all_units=all_units,
                blocks=[Block("", PlaceRows(rows[:, 0]))],
                n_periods=rows.shape[1],
            )
            samples.append(sample)
            messages += [message.about(sample.label(with_variable=False)) for message in of_group.messages]
    diagnostics.add_similar(messages)
    return samples


def _in_spatial_order(panel: Panel, all_units: Sequence[SpatialUnits], rows: Ints, diagnostics: Diagnostics) -> Ints:
    """The weights are those of the first period, so what they rest on may not change."""
    if not all_units:
        return rows
    if len(rows) < MIN_ROWS:
        raise MoransiError(f"A spatial panel model needs at least {MIN_ROWS} places, and the sample has {len(rows)}.")
    for units in all_units:
        subject = "The coordinates change" if units.measures_distances else "The place's area or ID changes"
        _require_constant(panel, subject, units.locations(rows), rows)
    if wvar := all_units[0].weights_keys.weight:
        _require_constant(panel, f"{wvar} changes", all_units[0].dataset.numbers(wvar)[rows, None], rows)
    first_rows = all_units[0].in_spatial_order(rows[:, 0])
    if all_units[0].as_places(first_rows, diagnostics).place_of_row is not None:
        raise MoransiError(
            "Some places of the panel have the same location, and a panel model cannot merge them.",
            f"Use {option('coincident', 'skip')} or {option('mindist')}.",
        )
    by_row = np.argsort(rows[:, 0])
    return rows[by_row[np.searchsorted(rows[by_row, 0], first_rows)]]


def _require_constant(panel: Panel, subject: str, values: Floats, rows: Ints) -> None:
    """`values` has the axes of `rows`, and one more."""
    differs = (values != values[:, :1]).any(axis=2)
    if differs.any():
        places = np.flatnonzero(differs.any(axis=1))
        changed = rows[places, differs[places].argmax(axis=1)]
        raise MoransiError(
            f"{subject} over time, for {panel.named(changed, changed)}. The weights must be the same in all periods.",
            "Give each place one value, such as that of its first period.",
        )
