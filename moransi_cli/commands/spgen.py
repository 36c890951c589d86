"""`spgen`: spatial lags as new columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from moransi_cli.diagnostics import Diagnostics, RunDiagnostics
from moransi_cli.errors import UsageError, option
from moransi_cli.options.commands import SpgenOptions
from moransi_cli.pipeline.batch import GroupData, SampleResult, analyze_groups
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.outputs import ColumnKind, Output, OutputPlan
from moransi_cli.pipeline.samples import draw_samples
from moransi_cli.pipeline.weights import build_weights, distance_keys
from moransi_cli.pipeline.weights_settings import WeightsSettings, swm_specs, weights_settings
from moransi_cli.python_help import with_attribute_help
from moransi_cli.rendering.paper_table import PaperTable
from moransi_cli.rendering.result_table import MISSING, ResultTable
from moransi_cli.report.row_table import plain_cell, row_table
from moransi_cli.report.table_parts import simple_tables
from moransi_cli.results import VariableResult, key, layout_of, paper_layout_of
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.scalar_normalization import scale_factor

_CELLS_PER_BLOCK = 2**24


@with_attribute_help
@dataclass(frozen=True, kw_only=True)
class SpgenResult(VariableResult):
    """A lag that was made."""

    order: int = key("The order of the spatial lag.", 1)
    column: str | None = key("The name of the new column.", None)


def spgen(dataset: Dataset, options: SpgenOptions, runner: Runner, diagnostics: RunDiagnostics) -> Output[SpgenResult]:
    sweep, order = _settings(options, diagnostics), options.order
    samples = draw_samples(dataset, sweep, dataset.variables(options.words()), diagnostics, allow_constant=True)
    kind = ColumnKind(f"splag{order}", "Spatial lag of" if order == 1 else f"Spatial lag of order {order} of")
    plan = OutputPlan(samples, [kind], options, runner, diagnostics)

    sample_results = analyze_groups(partial(_lag_group, order, kind.key), samples, runner, diagnostics)
    for sample, sample_result in zip(samples, sample_results, strict=True):
        if not sample_result.failure:
            name = kind.name_for(sample.variable, sample.units.settings.suffix)
            sample_result.results = [SpgenResult(order=order, column=str(name))]
    return plan.output(sample_results, [SpgenResult(order=order)], spgen_tables)


def _settings(options: SpgenOptions, diagnostics: Diagnostics) -> list[WeightsSettings]:
    specs, suffix = swm_specs(options), options.suffix or ""
    if not re.fullmatch(r"\w*", suffix):
        raise UsageError(f"{option('suffix')} may hold only letters, digits and underscores.")
    if options.nostd:
        if {options.normalize, *(spec.normalize for spec in specs)} - {None, "none"}:
            raise UsageError(
                f"{option('nostd')} leaves the weights as they are, so it cannot go with normalize. Keep one."
            )
        specs = [replace(spec, normalize="none") for spec in specs]
    sweep = weights_settings(specs, options, diagnostics)
    return [replace(settings, suffix=settings.suffix + suffix) for settings in sweep]


def _lag_group(
    order: int, key: str, data: GroupData, runner: Runner, diagnostics: Diagnostics
) -> list[SampleResult[SpgenResult]]:
    """W^order · y for each variable."""
    built = build_weights(data.inputs, runner, diagnostics)
    weights, normalize = built.weights, data.inputs.settings.normalize
    scale, width = scale_factor(weights, normalize), max(_CELLS_PER_BLOCK // weights.n, 1)
    lags = []
    for start in range(0, data.n_samples, width):
        block = data.read(slice(start, start + width))[0, built.kept]
        for _ in runner.track(range(order)):
            block = scale * weights.lag(block)
        if normalize == "row":
            # A sum over no neighbor is 0, but there is no mean.
            block = np.where(weights.sums.rows[:, None] > 0, block, np.nan)
        lags += list(block.T)
    keys = built.weights_keys(), distance_keys(built.inputs, runner)
    return [SampleResult(columns={key: lag}, kept=built.kept, weights_keys=keys) for lag in lags]


@layout_of(SpgenResult)
def spgen_tables(results: Sequence[SpgenResult]) -> list[ResultTable]:
    return simple_tables("Spatial Lags", results, ["New column"], [[result.column or MISSING] for result in results])


@paper_layout_of(SpgenResult)
def spgen_paper_tables(results: Sequence[SpgenResult], digits: int | None) -> list[PaperTable]:
    orders = [plain_cell(result.order, digits) for result in results]
    names = [result.column or "" for result in results]
    return [row_table("Spatial lags", results, {"Order": orders, "New column": names})]
