"""The samples of a regression, and their weights.

A regression may have several sets of weights, all on one sample. Under --within the sample falls into blocks, such as
the years of a panel, which have no links between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Ints
from moransi_cli.commands.regression.model import Model
from moransi_cli.data.categories import Categories
from moransi_cli.diagnostics import Diagnostics, Message
from moransi_cli.errors import MoransiError
from moransi_cli.options.shared import NeighborOptions
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.outlier_warnings import warn_of_missing_codes
from moransi_cli.pipeline.samples import Sample
from moransi_cli.pipeline.spatial_units import PlaceRows, SpatialUnits, joined_places
from moransi_cli.pipeline.weights import PlacesError, SampleWeights, build_joint_weights, require_rows
from moransi_cli.pipeline.weights_settings import WeightsSettings, weights_settings
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.syntax.weights_spec import WeightsSpec
from moransi_cli.weights.block_diagonal import block_weights


class Block(NamedTuple):
    label: str
    """Its values of --within, for messages; empty without that option."""
    places: PlaceRows


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionSample(Sample):
    """The complete rows of one group."""

    model: Model
    all_units: Sequence[SpatialUnits]
    """For each set of weights. The first orders the places. A model without spatial terms has none."""
    blocks: Sequence[Block]
    n_periods: int = 1
    """In a panel model each place has this many rows in `places`, one after another, and one row in `blocks`."""


def lags_by_threshold(
    specs: Sequence[WeightsSpec], options: NeighborOptions, diagnostics: Diagnostics
) -> list[tuple[WeightsSettings, ...]]:
    """The settings of each spec. The specs belong to one model, so only a list in --dist makes a sweep."""
    if not specs:
        return [()]
    sweep = []
    for one_threshold in [options.changed(dist=(dist,)) for dist in options.dist] or [options]:
        lags = tuple(replace(lag, sweep_label="") for lag in weights_settings(specs, one_threshold, diagnostics))
        if lags not in sweep:
            sweep.append(lags)
    return sweep


def sweep_labels(sweep: Sequence[Sequence[WeightsSettings]]) -> list[str]:
    """What tells the members apart. It is empty where there is only one."""
    return ["; ".join(lag.spec_with_threshold.full_text for lag in lags) if sweep[1:] else "" for lags in sweep]


def draw_regression_samples(
    dataset: Dataset,
    model: Model,
    sweep: Sequence[Sequence[WeightsSettings]],
    diagnostics: Diagnostics,
    within: Sequence[str] = (),
) -> list[RegressionSample]:
    """One for each member of the sweep and each group, with the rows that the model and all the weights can use."""
    samples = []
    for lags, label in zip(sweep, sweep_labels(sweep), strict=True):
        samples += _samples_of_groups(dataset, model, lags, tuple(within), label, diagnostics)
    return samples


def _samples_of_groups(
    dataset: Dataset,
    model: Model,
    lags: Sequence[WeightsSettings],
    within: tuple[str, ...],
    sweep_label: str,
    diagnostics: Diagnostics,
) -> list[RegressionSample]:
    all_units = [SpatialUnits(dataset, settings, [*model.variables, *within], diagnostics) for settings in lags]
    has_weights = np.all([dataset.selected, *(units.usable for units in all_units)], axis=0)
    usable = model.usable(has_weights & (model.categories.codes(within) >= 0))
    warn_of_codes_in_regressors(model, np.flatnonzero(usable), diagnostics)

    def as_places(rows: Ints, of_group: Diagnostics) -> PlaceRows:
        return all_units[0].as_places(all_units[0].in_spatial_order(rows), of_group) if all_units else PlaceRows(rows)

    samples, messages = [], list[Message]()
    for group in dataset.groups:
        of_group = Diagnostics()
        blocks = [
            Block(label, as_places(rows, of_group))
            for label, rows in _split_within(model.categories, within, group.rows[usable[group.rows]])
        ]
        places = joined_places([block.places for block in blocks])
        sample = RegressionSample(
            dataset=dataset,
            group=group,
            variable=model.depvar,
            places=places,
            sweep_label=sweep_label,
            model=model,
            all_units=all_units,
            blocks=blocks,
        )
        samples.append(sample)
        messages += [message.about(sample.label(with_variable=False)) for message in of_group.messages]
    diagnostics.add_similar(messages)

    all_places = joined_places([sample.places for sample in samples])
    if all_places.place_of_row is None:
        return samples
    pooled = model.with_place_means(all_places.rows, all_places.place_of_row)
    return [replace(sample, model=pooled) for sample in samples]


class RegressionWeights:
    """Builds the weights of one sample after another. Blocks that are alike, also in the next sample, share theirs."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner.silently()
        self._recent: dict[tuple[object, ...], tuple[list[SampleWeights], list[Message]]] = {}

    def build(self, sample: RegressionSample, diagnostics: Diagnostics) -> list[SampleWeights]:
        """Each set of weights among the sample's places."""
        require_rows(len(sample.places))
        earlier, self._recent = self._recent, {}
        built_blocks, refusals, start = [], [], 0
        for block in sample.blocks:
            key = (sample.all_units[0], *(units.fingerprint(block.places) for units in sample.all_units))
            prefix = f"{block.label}: " if block.label else ""
            try:
                self._recent[key] = self._recent.get(key) or earlier.get(key) or self._build_block(sample, block)
            except PlacesError as error:
                refusals.append(
                    replace(error, cause=prefix + error.cause, places=(start + error.places) * sample.n_periods)
                )
            except MoransiError as error:
                raise type(error)(f"{prefix}{error}") from None
            else:
                built, messages = self._recent[key]
                built_blocks.append((np.arange(start, start + len(block.places)), built))
                for message in messages:
                    diagnostics.add(message.about(block.label))
            start += len(block.places)
        if refusals:
            # The threshold that this one suggests suits all blocks.
            raise max(refusals, key=lambda error: error.threshold)
        if len(built_blocks) == 1 and built_blocks[0][1]:
            return built_blocks[0][1]
        return _block_diagonal(built_blocks, len(sample.places))

    def _build_block(self, sample: RegressionSample, block: Block) -> tuple[list[SampleWeights], list[Message]]:
        diagnostics = Diagnostics()
        all_inputs = [units.weights_inputs(block.places) for units in sample.all_units]
        built = build_joint_weights(all_inputs, self._runner, diagnostics, is_block=bool(block.label))
        return built, diagnostics.messages


def _block_diagonal(blocks: Sequence[tuple[Ints, list[SampleWeights]]], n: int) -> list[SampleWeights]:
    """From each block's places and its sets of weights. A block that was dropped whole has no weights."""
    n_lost = sum(len(places) for places, built in blocks if not built)
    kept_by_block = [places[built[0].kept] for places, built in blocks if built]
    require_rows(sum(map(len, kept_by_block)), before_dropping=n)
    kept = np.concatenate(kept_by_block)
    positions = [np.searchsorted(kept, places) for places in kept_by_block]
    joined = []
    for by_block in zip(*(built for _, built in blocks if built), strict=True):
        weights = block_weights(len(kept), [(at, one.weights) for at, one in zip(positions, by_block, strict=True)])
        n_islands = n_lost + sum(one.n_islands for one in by_block)
        joined.append(SampleWeights(weights, kept, by_block[0].inputs, n_islands))
    return joined


def _split_within(categories: Categories, names: tuple[str, ...], rows: Ints) -> list[tuple[str, Ints]]:
    """A label and the rows of each combination of values, or one entry for all rows."""
    if not (names and len(rows)):
        return [("", rows)]
    codes = categories.codes(names)
    rows = rows[np.argsort(codes[rows], kind="stable")]
    blocks = []
    for block_rows in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
        values = [categories.values(name)[categories.codes((name,))[block_rows[0]]] for name in names]
        blocks.append((", ".join(f"{name} = {value}" for name, value in zip(names, values, strict=True)), block_rows))
    return blocks


def warn_of_codes_in_regressors(model: Model, rows: Ints, diagnostics: Diagnostics) -> None:
    """A regressor may well be unusual in one row, so only codes for missing count."""
    of_regressors = Diagnostics()
    for name in model.numeric_variables:
        if name != model.depvar and len(rows):
            warn_of_missing_codes(name, model.numbers(name)[rows], rows, of_regressors)
    diagnostics.add_similar(of_regressors.messages)
