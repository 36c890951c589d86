"""No output may land on an input or on another output."""

from collections.abc import Sequence
from itertools import combinations, product
from pathlib import Path

from moransi_cli.data.layers.sidecar_files import files_of
from moransi_cli.data.layers.stata_sp import linked_file
from moransi_cli.data.paths import AnyPath, expanded, folded, real_path, same_file
from moransi_cli.data.table import Table
from moransi_cli.data.writing.safe_write import is_device
from moransi_cli.errors import UsageError, option
from moransi_cli.options.shared import Options, PipelineOptions
from moransi_cli.report.plot_data import MapPanel, Panel


def check_output_paths(table: Table, options: PipelineOptions, panels: Sequence[Panel] = ()) -> None:
    """The names of the plots are known only once there are `panels` to fill in {var} and {group}."""
    outputs = _outputs(options, panels)
    if outputs:
        _refuse_overwriting_inputs(outputs, table, options)
        _refuse_shared_outputs(outputs)


def input_files(table: Table, options: Options) -> tuple[str, ...]:
    """All that a run reads, by paths that stay right if the working folder changes."""
    return tuple(str(real_path(file)) for file in [*_data_files(table), *_other_files(table, options)])


def other_inputs(options: Options) -> list[AnyPath]:
    """The files that the options name for reading."""
    options = PipelineOptions.of(options)
    matrices = [path for path in (options.distances, *(spec.path for spec in options.all_specs())) if path]
    inputs: list[AnyPath] = []
    if matrices:
        from moransi_cli.data.weights_files.read import file_and_variable

        inputs += [file_and_variable(path)[0] for path in matrices]
    if options.shape:
        inputs.append(options.shape)
    return inputs


def plots_by_option(options: PipelineOptions, panels: Sequence[Panel]) -> dict[str, tuple[str, list[Panel]]]:
    """The path and the panels of --graph and of --map, where they are given."""
    plots = {}
    if options.graph:
        plots["graph"] = options.graph, [panel for panel in panels if not isinstance(panel, MapPanel)]
    if options.map:
        plots["map"] = options.map, [panel for panel in panels if isinstance(panel, MapPanel)]
    return plots


def _outputs(options: PipelineOptions, panels: Sequence[Panel]) -> list[tuple[str, Path]]:
    """Each file that will be written, with the keyword of the option that names it."""
    single_files = {"save_w": options.save_w, "save_d": options.save_d, "table": options.table}
    outputs = [(keyword, expanded(path)) for keyword, path in single_files.items() if path]
    for keyword, (pattern, own_panels) in plots_by_option(options, panels).items():
        from moransi_cli.report.plots.file_names import assign_files

        paths = assign_files(expanded(pattern), own_panels) if panels else [expanded(pattern)]
        outputs += [(keyword, path) for path in paths]
    if options.output and options.output != "-":
        outputs += [("output", path) for path in files_of(options.output)]
    return outputs


def _data_files(table: Table) -> list[Path]:
    if table.title == "standard input":
        return [Path("/dev/stdin")]
    return files_of(table.path) if table.path else []


def _other_files(table: Table, options: Options) -> list[Path]:
    return [file for path in (*other_inputs(options), linked_file(table)) if path for file in files_of(path)]


def _refuse_overwriting_inputs(outputs: Sequence[tuple[str, Path]], table: Table, options: PipelineOptions) -> None:
    data_files, other_files = _data_files(table), _other_files(table, options)
    # --output may name the data file, which then means in place.
    is_in_place = bool(data_files and options.output and same_file(options.output, data_files[0]))
    for (keyword, path), source in product(outputs, data_files + other_files):
        if is_in_place and keyword == "output" and source not in other_files:
            continue
        is_terminal_or_pipe = is_device(path) and is_device(real_path(source))
        if same_file(path, source) and not is_terminal_or_pipe:
            raise UsageError(
                f"{option(keyword)} would overwrite {source}, which this run reads.", "Choose another path."
            )


def _refuse_shared_outputs(outputs: Sequence[tuple[str, Path]]) -> None:
    # There may be thousands of plots, so only files of like names are compared.
    by_name: dict[str, list[tuple[str, Path]]] = {}
    for keyword, path in outputs:
        by_name.setdefault(folded(real_path(path).name), []).append((keyword, path))
    for alike in by_name.values():
        for (keyword, path), (other_keyword, other_path) in combinations(alike, 2):
            if keyword != other_keyword and same_file(path, other_path):
                raise UsageError(
                    f"{option(keyword)} and {option(other_keyword)} both name {path}.", "Give each its own file."
                )
