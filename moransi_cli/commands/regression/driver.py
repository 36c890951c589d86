"""The steps of every regression command, from its samples to its output."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from moransi_cli.commands.regression.samples import RegressionSample
from moransi_cli.data.table import ColumnName, NewColumn
from moransi_cli.diagnostics import RunDiagnostics
from moransi_cli.options.shared import Options
from moransi_cli.pipeline.batch import Analysis, R, analyze_each
from moransi_cli.pipeline.outputs import Output, column_values, plan_columns, sample_keys
from moransi_cli.rendering.result_table import ResultTable
from moransi_cli.results import merge_keys
from moransi_cli.runtime.task_runner import Runner


class RegressionColumn(NamedTuple):
    """A column to add to the data. `SampleResult.columns` holds its values under its name."""

    name: str
    label: str


def run_regressions(
    samples: Sequence[RegressionSample],
    analyze: Analysis[RegressionSample, R],
    unfitted: Callable[[RegressionSample], Sequence[R]],
    columns: Sequence[RegressionColumn],
    tables: Callable[[Sequence[R]], list[ResultTable]],
    options: Options,
    runner: Runner,
    diagnostics: RunDiagnostics,
) -> Output[R]:
    """`unfitted` gives a sample's results with the keys that are known before any fit. `analyze` gives as many."""
    names = [ColumnName("", column.name, "") for column in columns]
    write_columns = plan_columns(samples[0].dataset, names, options, diagnostics)
    sample_results = analyze_each(analyze, samples, runner, diagnostics)

    results = []
    for sample, sample_result in zip(samples, sample_results, strict=True):
        templates, of_sample = unfitted(sample), sample_keys(sample, sample_result)
        for result, template in zip(sample_result.results or templates, templates, strict=True):
            results.append(merge_keys(result, template, of_sample))
    new_columns = [
        NewColumn(name, column_values(column.name, samples, sample_results), column.label)
        for name, column in zip(names, columns, strict=True)
    ]
    return Output(results, tables, new_columns, writes=[partial(write_columns, new_columns)])
