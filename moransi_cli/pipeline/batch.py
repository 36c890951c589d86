"""Running a command's analysis on all samples. One that cannot be tested gets a note, and the others go on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.diagnostics import Diagnostics, Message, RunDiagnostics
from moransi_cli.errors import MoransiError
from moransi_cli.pipeline.samples import Sample, VariableSample
from moransi_cli.pipeline.spatial_units import PlaceRows, SpatialUnits
from moransi_cli.pipeline.weights import PlacesError, WeightsInputs
from moransi_cli.report.plot_data import Panel
from moransi_cli.results import DetailKeys, GroupResult, WeightsKeys
from moransi_cli.runtime.task_runner import Runner

R = TypeVar("R", bound=GroupResult)
S = TypeVar("S", bound=Sample)
Task = TypeVar("Task")

_MAX_PLACES_PER_TASK = 2000
"""Smaller samples are spread over the workers whole; larger ones spread their own passes over the weights."""
_MAX_LIGHT_WORK = 200
"""Places times passes. Up to here a task is mostly Python, and threads would only wait for each other."""


@dataclass
class SampleResult(Generic[R]):
    """What an analysis gives for one sample. Arrays have an entry for each place in `kept`."""

    results: list[R] = field(default_factory=list)
    columns: dict[str, Floats] = field(default_factory=dict)
    """By the key of their `ColumnKind`."""
    panels: list[Panel] = field(default_factory=list)
    kept: Ints | None = None
    """The places that are left once islands are dropped; None for all."""
    weights_keys: tuple[WeightsKeys | DetailKeys, ...] = ()
    """What only the built weights know, such as the number of islands."""
    failure: str | None = None
    """Why there is no test."""


@dataclass(frozen=True, eq=False)
class WeightsGroup:
    """Samples that have the same weights, which are built once for all of them."""

    samples: list[VariableSample]

    @property
    def units(self) -> SpatialUnits:
        return self.samples[0].units

    @property
    def places(self) -> PlaceRows:
        return self.samples[0].places


@dataclass(frozen=True)
class GroupData:
    """All that an analysis gets of a weights group. It may be sent to another machine."""

    inputs: WeightsInputs
    n_samples: int
    read: Callable[[slice], Floats]
    """The values of some samples, as `sample_values` gives them. Many are read a few at a time, to spare memory."""


@dataclass(frozen=True)
class GroupOutcome(Generic[R]):
    """A result for each sample of a weights group, or the error that stopped them all."""

    sample_results: list[SampleResult[R]]
    error: MoransiError | None
    messages: list[Message]


Analysis: TypeAlias = Callable[[Task, Runner, Diagnostics], list[SampleResult[R]]]


def analyze_groups(
    analyze: Analysis[GroupData, R], samples: Sequence[VariableSample], runner: Runner, diagnostics: RunDiagnostics
) -> list[SampleResult[R]]:
    """Call `analyze` once for each weights group. The answer has an entry for each sample."""
    outcomes = run_groups(analyze, group_by_weights(samples), runner)
    return collect_outcomes(samples, [(group.samples, outcome) for group, outcome in outcomes.items()], diagnostics)


def analyze_each(
    analyze: Analysis[S, R], samples: Sequence[S], runner: Runner, diagnostics: RunDiagnostics
) -> list[SampleResult[R]]:
    """The same for an analysis that needs the table, as a regression does. It gets one sample at a time."""
    sizes = [len(sample.places) for sample in samples]
    outcomes = [([sample], attempt(analyze, sample, runner)) for sample in runner.track(samples, sizes)]
    return collect_outcomes(samples, outcomes, diagnostics)


def group_by_weights(samples: Sequence[VariableSample]) -> list[WeightsGroup]:
    """The samples that have not failed yet."""
    testable = [sample for sample in samples if sample.failure is None]
    units_of_places = {sample.places: sample.units for sample in testable}
    if len(units_of_places) == 1:
        return [WeightsGroup(testable)]
    fingerprints = {places: units.fingerprint(places) for places, units in units_of_places.items()}
    members: dict[tuple[SpatialUnits, bytes], list[VariableSample]] = {}
    for sample in testable:
        members.setdefault((sample.units, fingerprints[sample.places]), []).append(sample)
    return [WeightsGroup(group) for group in members.values()]


def are_many_and_small(groups: Sequence[WeightsGroup]) -> bool:
    return len(groups) > 1 and all(len(group.places) <= _MAX_PLACES_PER_TASK for group in groups)


def run_groups(
    analyze: Analysis[GroupData, R], groups: Sequence[WeightsGroup], runner: Runner, passes: float = 1
) -> dict[WeightsGroup, GroupOutcome[R]]:
    """`passes` is the cost of the analysis, in passes over the weights."""
    sizes = [len(group.places) for group in groups]
    if are_many_and_small(groups):
        tasks = [_group_data(group, read_now=True) for group in groups]
        outcomes = list(runner.map(attempt, analyze, tasks, light=max(sizes) * passes <= _MAX_LIGHT_WORK))
    else:
        outcomes = [attempt(analyze, _group_data(group), runner) for group in runner.track(groups, sizes)]
    return dict(zip(groups, outcomes, strict=True))


def attempt(analyze: Analysis[Task, R], task: Task | MoransiError, runner: Runner | None = None) -> GroupOutcome[R]:
    """Without a runner, as on a worker, the analysis does all its work in the calling thread."""
    if isinstance(task, MoransiError):
        return GroupOutcome([], task, [])
    diagnostics = Diagnostics()
    try:
        return GroupOutcome(analyze(task, runner or Runner(), diagnostics), None, diagnostics.messages)
    except MoransiError as error:
        return GroupOutcome([], error.with_traceback(None), diagnostics.messages)


def sample_values(samples: Sequence[VariableSample], part: slice = slice(None)) -> Floats:
    """Shape (1 + companions, places, samples): the variables, then each companion at the same places."""
    by_role = list(zip(*(sample.values() for sample in samples[part]), strict=True))
    return np.array(by_role).transpose(0, 2, 1)


def _group_data(group: WeightsGroup, read_now: bool = False) -> GroupData | MoransiError:
    try:
        inputs = group.units.weights_inputs(group.places)
    except MoransiError as error:
        return error
    if read_now:
        return GroupData(inputs, len(group.samples), partial(_some_samples, sample_values(group.samples)))
    return GroupData(inputs, len(group.samples), partial(sample_values, group.samples))


def _some_samples(values: Floats, part: slice) -> Floats:
    return values[:, :, part]


def collect_outcomes(
    samples: Sequence[Sample], outcomes: Sequence[tuple[Sequence[Sample], GroupOutcome[R]]], diagnostics: RunDiagnostics
) -> list[SampleResult[R]]:
    """A result for each sample. The messages and failures are reported, each with the sample that it concerns."""
    n_variables = len({sample.variable for sample in samples})
    # A threshold that is suggested against islands must suit all the samples.
    errors = [outcome.error for _, outcome in outcomes]
    threshold = max((error.threshold for error in errors if isinstance(error, PlacesError)), default=0.0)

    by_sample = {sample: SampleResult[R](failure=sample.failure) for sample in samples if sample.failure}
    messages = []
    for group, outcome in outcomes:
        if outcome.messages:
            has_all_variables = len({sample.variable for sample in group}) == n_variables
            labels = list(dict.fromkeys(sample.label(with_variable=not has_all_variables) for sample in group))
            for message in outcome.messages:
                # Samples that share their weights, as the years of a panel do, share the warnings about them.
                messages += [message.about(label) for label in (labels if message.is_warning else labels[:1])]
        if outcome.error:
            for sample in group:
                by_sample[sample] = SampleResult(failure=_failure_text(outcome.error, sample, threshold))
            continue
        for sample, sample_result in zip(group, outcome.sample_results, strict=True):
            by_sample[sample] = sample_result
            if sample_result.results and all(result.note for result in sample_result.results):
                sample_result.failure = sample_result.results[0].note
    diagnostics.add_similar(messages)

    sample_results = [by_sample[sample] for sample in samples]
    _report_failures(samples, sample_results, n_variables, diagnostics)
    return sample_results


def _failure_text(error: MoransiError, sample: Sample, threshold: float) -> str:
    return error.message(sample.places.first_rows, threshold) if isinstance(error, PlacesError) else str(error)


def _report_failures(
    samples: Sequence[Sample],
    sample_results: Sequence[SampleResult[Any]],
    n_variables: int,
    diagnostics: RunDiagnostics,
) -> None:
    """A failure among results is a note, unless the reader sees it in the table. With no result it is the error."""
    failures = [
        Message(result.failure).about(sample.label(with_variable=n_variables > 1))
        for sample, result in zip(samples, sample_results, strict=True)
        if result.failure
    ]
    if len(failures) < len(samples):
        if not diagnostics.table_is_visible:
            diagnostics.add_similar(failures)
    elif len(samples) == 1:
        raise MoransiError(failures[0].text)
    elif len({result.failure for result in sample_results}) == 1:
        raise MoransiError(f"{sample_results[0].failure} This holds for all {len(samples):,} tests.")
    else:
        raise MoransiError(f"None of the {len(samples):,} tests has a result. The first: {failures[0].text}")
