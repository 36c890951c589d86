"""One run of a command: check the paths, compute, report the warnings, and only then write."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias, TypeVar
from zlib import crc32

from moransi_cli.data.table import Table
from moransi_cli.diagnostics import RunDiagnostics
from moransi_cli.errors import option
from moransi_cli.options.shared import Options, PipelineOptions
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.output_paths import check_output_paths, input_files, plots_by_option
from moransi_cli.pipeline.outputs import Output
from moransi_cli.pipeline.table_output import check_table_options, plan_table, table_warnings
from moransi_cli.rendering.labels import Labels
from moransi_cli.results import R, with_keys
from moransi_cli.runtime.task_runner import Runner, open_runner

O = TypeVar("O", bound=Options)

CommandFunction: TypeAlias = Callable[[Dataset, O, Runner, RunDiagnostics], Output[R]]


def run_command(
    name: str, command: CommandFunction[O, R], table: Table, options: O, diagnostics: RunDiagnostics, in_memory: bool
) -> Output[R]:
    """`name` becomes the key `cmd` of the results. A table that is `in_memory` is never changed."""
    # Options travel to other machines, which a callback cannot.
    progress, options = options.progress, options.changed(progress=None)
    shared = PipelineOptions.of(options)
    check_output_paths(table, shared)
    check_table_options(options, diagnostics)
    if shared.graph or shared.map:
        from moransi_cli.report.plots.save import check_plot_path, save_plots
    for keyword, (path, _) in plots_by_option(shared, ()).items():
        check_plot_path(path, is_map=keyword == "map")

    n_earlier_messages = len(diagnostics.messages)
    advice = diagnostics.spell(_advice_for_long_runs(shared))
    with open_runner(shared.threads, shared.scheduler, progress, advice) as runner:
        output = command(Dataset(table, options, diagnostics, in_memory), options, runner, diagnostics)
        if output.panels:
            check_output_paths(table, shared, output.panels)
        about_run = {
            "cmd": name,
            "_options_checksum": crc32(ascii(options.given()).encode()),
            "_labels": Labels.of_columns(table.loaded.values()),
            "_digits": options.digits,
            "_condition": _condition(options),
            "_inputs": input_files(table, options),
            "_table_warnings": table_warnings(diagnostics.messages[n_earlier_messages:]),
        }
        results = [with_keys(result, **about_run) for result in output.results]
        write_table = plan_table(results, options, diagnostics)
        diagnostics.report_warnings(shared.strict)
        for write in [*output.writes, write_table]:
            write()
    for path, panels in plots_by_option(shared, output.panels).values():
        save_plots(path, panels, diagnostics)
    diagnostics.report_warnings(shared.strict)

    warnings = diagnostics.warnings
    results = [with_keys(result, warnings=warnings) for result in results]
    return replace(output, results=results, took_stdout=shared.output == "-")


def _condition(options: Options) -> str:
    if options.typed_condition is not None:
        return options.typed_condition
    return ", ".join(filter(None, [options.if_, options.in_ and f"rows {options.in_}"]))


def _advice_for_long_runs(options: PipelineOptions) -> str:
    if options.method == "direct":
        return f"{option('method', 'tree')} is much faster, and agrees to seven digits."
    if options.permutations:
        return f"Fewer {option('permutations')}, or sparse weights such as knn, would be faster."
    return (
        f"A smaller {option('dist')} or knn weights would be faster, and {option('scheduler')} spreads the work over a "
        "cluster."
    )
