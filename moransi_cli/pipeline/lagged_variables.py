"""Standardized variables with their spatial lags, in blocks that share each pass over the weights.

Every test of a variable starts here: a command gives `analyze_blocks` a function that tests one block. For each
`WeightsGroup`, the samples that have the same weights, `_build_weights_and_test` builds the weights once. It cuts the
variables into blocks, and `_lag_and_test` hands each `VariableBlock` to the command's function.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Floats
from moransi_cli.diagnostics import Diagnostics, RunDiagnostics
from moransi_cli.errors import MoransiError
from moransi_cli.pipeline.batch import (
    Analysis,
    GroupData,
    GroupOutcome,
    R,
    SampleResult,
    WeightsGroup,
    are_many_and_small,
    collect_outcomes,
    group_by_weights,
    run_groups,
    sample_values,
)
from moransi_cli.pipeline.dataset import RowGroup
from moransi_cli.pipeline.samples import VariableSample
from moransi_cli.pipeline.spatial_units import PlaceRows, SpatialUnits
from moransi_cli.pipeline.weights import (
    SampleWeights,
    WeightsInputs,
    build_weights,
    distance_keys,
    note_ties,
    why_no_test,
)
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.moments import standardized
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.scalar_normalization import scale_factor
from moransi_cli.weights.subsamples import SubsampleWeights, subsample_knn_weights, subsample_weights

_CELLS_IN_CACHE = 2**17
_MIN_SAMPLES_SHARING, _CELLS_SHARING = 3, 2**23
_CONSTANT = "The variable is constant once islands are dropped."


class LaggedVariables(NamedTuple):
    """One variable in each column."""

    y: Floats
    z: Floats
    """y with mean 0 and standard deviation 1."""
    lag: Floats
    """W·z"""

    def column(self, k: int) -> "LaggedVariables":
        """One of the variables, as vectors."""
        return LaggedVariables(*(np.ascontiguousarray(array[:, k]) for array in self))


@dataclass(frozen=True)
class VariableBlock:
    """Variables that have the same weights. None of them is constant."""

    variables: LaggedVariables
    companions: Floats
    """Shape (companions, places, variables)."""
    weights: Weights
    inputs: WeightsInputs
    y_lag: Floats
    """W·y as it is written to a file, missing for islands. Empty unless it was asked for."""
    scale: float
    """What spectral or minmax normalization multiplies W by. No test depends on it, so it is 1 without `y_lag`."""


@dataclass(frozen=True)
class _BlockTest(Generic[R]):
    """The arguments of `analyze_blocks` that go to the workers."""

    test: Analysis[VariableBlock, R]
    y_lag: bool
    passes: float
    transform: Callable[[Floats], Floats] | None


def analyze_blocks(
    test: Analysis[VariableBlock, R],
    samples: Sequence[VariableSample],
    runner: Runner,
    diagnostics: RunDiagnostics,
    *,
    y_lag: bool = False,
    passes: float = 0.0,
    transform: Callable[[Floats], Floats] | None = None,
) -> list[SampleResult[R]]:
    """Build the weights, lag the variables, and call `test` for each block. The answer has an entry for each sample.

    `passes` is what `test` costs for one variable, in passes over the weights. `transform` makes the variables to test
    from the samples' values and their companions, once islands are dropped.
    """
    block_test = _BlockTest(test, y_lag, passes, transform)
    groups = group_by_weights(samples)
    sharing = [] if transform or are_many_and_small(groups) else _groups_that_can_share(groups)
    n_sharing = sum(map(len, sharing))
    shortcut, ordinary = runner.progress_parts(n_sharing, len(groups) - n_sharing)

    outcomes: dict[WeightsGroup, GroupOutcome[R]] = {}
    with shortcut:
        # Only for several variables that each have their own missing values.
        for some_groups in runner.track(sharing):
            outcomes.update(_test_in_shared_passes(block_test, some_groups, runner))
    with ordinary:
        remaining = [group for group in groups if group not in outcomes]
        outcomes.update(run_groups(partial(_build_weights_and_test, block_test), remaining, runner, 1 + passes))
    return collect_outcomes(samples, [(group.samples, outcomes[group]) for group in groups], diagnostics)


def _build_weights_and_test(
    block_test: _BlockTest[R], data: GroupData, runner: Runner, diagnostics: Diagnostics
) -> list[SampleResult[R]]:
    settings = data.inputs.settings
    building, testing, summarizing = runner.progress_parts(
        1 if settings.spec.kind == "knn" else 0, 2 + block_test.passes * data.n_samples, 1 if settings.detail else 0
    )
    with building:
        built = build_weights(data.inputs, runner, diagnostics)

    sample_results = []
    width = _variables_per_block(built.weights, block_test.passes)
    with testing:
        for start in runner.track(range(0, data.n_samples, width)):
            values = data.read(slice(start, start + width))
            if len(built.kept) < data.inputs.n:
                values = values[:, built.kept]
            sample_results += _lag_and_test(block_test, built, values, runner, diagnostics)

    with summarizing:
        keys = built.weights_keys(), distance_keys(built.inputs, runner)
    for sample_result in sample_results:
        sample_result.kept, sample_result.weights_keys = built.kept, keys
    return sample_results


def _variables_per_block(weights: Weights, passes: float) -> int:
    """A block shares its passes over the distances, and its permutations. With neither, it should fit the cache."""
    if weights.method != "sparse":
        cells = 128 * _CELLS_IN_CACHE
    elif passes:
        cells = 8 * _CELLS_IN_CACHE
    else:
        cells = _CELLS_IN_CACHE
    return max(cells // weights.n, 1)


def _lag_and_test(
    block_test: _BlockTest[R],
    built: SampleWeights,
    values: Floats,
    runner: Runner,
    diagnostics: Diagnostics,
    known_lag: Floats | None = None,
) -> list[SampleResult[R]]:
    y = block_test.transform(values) if block_test.transform else values[0]
    companions = values[1:]
    varies = np.ptp(y, axis=0) > 0
    if not varies.all():
        y, companions = y[:, varies], companions[:, :, varies]

    lagging, testing = runner.progress_parts(2, block_test.passes * len(varies))
    with lagging:
        block = _lag_block(built, y, companions, block_test.y_lag, known_lag)
    with testing:
        tested = iter(block_test.test(block, runner, diagnostics))
    return [next(tested) if has_variation else SampleResult(failure=_CONSTANT) for has_variation in varies]


def _lag_block(
    built: SampleWeights, y: Floats, companions: Floats, with_y_lag: bool, known_lag: Floats | None
) -> VariableBlock:
    weights, z = built.weights, standardized(y)
    if not with_y_lag:
        lag = weights.lag(z) if known_lag is None else known_lag
        y_lag = y[:, :0]
    elif known_lag is None or weights.method == "sparse":
        lag, y_lag = np.hsplit(weights.lag(np.hstack([z, y])), 2)
    else:
        # W·y follows from W·z without another pass over the distances.
        lag = known_lag
        y_lag = lag * y.std(axis=0, ddof=1) + np.outer(weights.sums.rows, y.mean(axis=0))
    if weights.sums.vanish:
        raise MoransiError(why_no_test(built))
    scale = scale_factor(weights, built.inputs.settings.normalize) if with_y_lag else 1.0
    y_lag = np.where(weights.sums.rows[:, None] > 0, scale * y_lag, np.nan)
    return VariableBlock(LaggedVariables(y, z, lag), companions, weights, built.inputs, y_lag, scale)


def _groups_that_can_share(groups: Sequence[WeightsGroup]) -> list[list[WeightsGroup]]:
    """Variables that each lack other places have weights of their own, but can share the passes over all places.

    Neighbors of a higher order change with the places that are left, and supplied weights are quick to cut anyway.
    """
    alike: dict[tuple[SpatialUnits, RowGroup], list[WeightsGroup]] = {}
    for group in groups:
        is_one_plain_sample = len(group.samples) == 1 and group.places.place_of_row is None
        if is_one_plain_sample and group.units.measures_distances and not group.units.settings.spec.order:
            alike.setdefault((group.units, group.samples[0].group), []).append(group)
    return [some_groups for some_groups in alike.values() if len(some_groups) >= _MIN_SAMPLES_SHARING]


def _test_in_shared_passes(
    block_test: _BlockTest[R], groups: Sequence[WeightsGroup], runner: Runner
) -> Iterator[tuple[WeightsGroup, GroupOutcome[R]]]:
    """Each sample's weights are cut from those among all places. One that this does not suit is left out."""
    units = groups[0].units
    in_any_sample = np.zeros(len(units.usable), dtype=np.bool_)
    for group in groups:
        in_any_sample[group.places.rows] = True
    rows = units.in_spatial_order(np.flatnonzero(in_any_sample))
    all_inputs = units.weights_inputs(PlaceRows(rows))
    place_of_row = np.empty(len(in_any_sample), dtype=np.int64)
    place_of_row[rows] = np.arange(len(rows))

    width = max(_CELLS_SHARING // len(rows), _MIN_SAMPLES_SHARING)
    for start in runner.track(range(0, len(groups), width)):
        some_groups = groups[start : start + width]
        values = [sample_values(group.samples) for group in some_groups]
        present = np.zeros((len(some_groups), len(rows)), dtype=np.bool_)
        z = np.zeros(present.shape)
        for k, group in enumerate(some_groups):
            places = place_of_row[group.places.rows]
            present[k, places] = True
            z[k, places] = standardized(values[k][0, :, 0])
        for k, subsample in enumerate(_cut_weights(all_inputs, present.T, z.T, runner)):
            if subsample:
                inputs = all_inputs.take(np.flatnonzero(present[k]))
                with suppress(MoransiError):
                    yield some_groups[k], _test_subsample(block_test, inputs, subsample, values[k], runner.silently())


def _cut_weights(
    all_inputs: WeightsInputs, present: Bools, z: Floats, runner: Runner
) -> Iterator[SubsampleWeights | None]:
    """None at all if the weights among all places have islands, or are refused."""
    assert all_inputs.places
    spec, by_row = all_inputs.settings.spec, all_inputs.settings.normalize == "row"
    with suppress(MoransiError):
        if spec.kind == "knn":
            k = int(spec.parameter or 0)
            if k < all_inputs.n:
                factors = all_inputs.column_factors
                yield from subsample_knn_weights(all_inputs.places, k, factors, present, z, by_row, runner)
        else:
            built = build_weights(all_inputs, runner.silently(), Diagnostics())
            if not built.n_islands:
                yield from subsample_weights(built.weights, present, z, by_row, runner)


def _test_subsample(
    block_test: _BlockTest[R], inputs: WeightsInputs, subsample: SubsampleWeights, values: Floats, runner: Runner
) -> GroupOutcome[R]:
    diagnostics = Diagnostics()
    note_ties(subsample.tied, int(inputs.settings.spec.parameter or 0), diagnostics)
    built = SampleWeights(subsample.weights, np.arange(inputs.n), inputs, n_islands=0)
    sample_results = _lag_and_test(block_test, built, values, runner, diagnostics, subsample.lag[:, None])
    sample_results[0].weights_keys = built.weights_keys(), distance_keys(inputs, runner)
    return GroupOutcome(sample_results, None, diagnostics.messages)
