"""`correlogram`: Moran's I by distance band (Sokal and Oden 1978)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.commands.long_tails import warn_of_long_tails
from moransi_cli.commands.moran.global_tests import global_results, with_fdr
from moransi_cli.commands.moran.paper_tables import moran_paper_tables
from moransi_cli.commands.moran.plots import moran_series
from moransi_cli.commands.moran.results import MoranResult
from moransi_cli.commands.moran.tables import global_tables, hypothesis_lines
from moransi_cli.commands.place_labels import PlaceLabeler
from moransi_cli.commands.wanted_plots import wanted_plots, with_kept_plots
from moransi_cli.diagnostics import Diagnostics, RunDiagnostics
from moransi_cli.errors import MoransiError, UsageError, option, with_hints
from moransi_cli.options.commands import CorrelogramOptions
from moransi_cli.pipeline.batch import GroupData, SampleResult, analyze_groups
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.outputs import Output, OutputPlan
from moransi_cli.pipeline.samples import draw_samples
from moransi_cli.pipeline.weights import WeightsInputs, distance_keys
from moransi_cli.pipeline.weights_settings import weights_settings
from moransi_cli.python_help import with_attribute_help
from moransi_cli.rendering.paper_table import PaperTable, number
from moransi_cli.rendering.result_table import MISSING, ResultTable, exact, significant
from moransi_cli.report.plot_data import CorrelogramPanel, Panel, SweepPanel, distance_axis
from moransi_cli.report.table_parts import describe_weights, distance_tables, note_lines
from moransi_cli.results import WeightsKeys, added, key, layout_of, paper_layout_of
from moransi_cli.runtime.memory import require_memory
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.moments import standardized
from moransi_cli.syntax.numlist import parse_numlist
from moransi_cli.syntax.weights_spec import parse_spec
from moransi_cli.weights.distance_bands import Bands, band_lags
from moransi_cli.weights.distance_summary import long_distance
from moransi_cli.weights.protocol import WeightSums
from moransi_cli.weights.supplied_distances import supplied_band_lags

_DEFAULT_BANDS = 10
_BYTES_PER_CELL = 48
"""For each place, band and variable."""
_EMPTY_BAND = with_hints("No two places are this far apart.", f"Choose other {option('bands')}.")
_FULL_BAND = with_hints(
    "Moran's I has no variance in this band, as when it holds every pair.", f"Choose narrower {option('bands')}."
)


@with_attribute_help
@dataclass(frozen=True, kw_only=True)
class CorrelogramResult(MoranResult):
    """Moran's I of one variable among places at least `lower` and less than `upper` apart."""

    lower: float | None = key("The lower limit of the distance band.")
    upper: float | None = key("The upper limit of the distance band.")
    cumulative: bool = added("Whether every band starts at the first limit.", False)
    closed: bool = added("Whether the band includes `upper`, and not `lower`.", False)


def correlogram(
    dataset: Dataset, options: CorrelogramOptions, runner: Runner, diagnostics: RunDiagnostics
) -> Output[CorrelogramResult]:
    edges = None if options.bands is None else _parse_edges(options.bands)
    settings = replace(weights_settings([parse_spec("bin")], options, diagnostics)[0], has_bands=True)
    samples = draw_samples(dataset, [settings], dataset.variables(options.words()), diagnostics)
    unit = None if options.distances else dataset.coordinates.unit
    labeler = PlaceLabeler(dataset, options, diagnostics)
    plan = OutputPlan(samples, [], options, runner, diagnostics)

    sample_results = analyze_groups(partial(_test_bands, options, edges, unit), samples, runner, diagnostics)
    labeler.label(samples, sample_results)
    output = plan.output(sample_results, _templates(options, edges), correlogram_tables)
    _warn_if_unreliable(output.results, diagnostics)
    return with_kept_plots(replace(output, results=with_fdr(output.results)), wanted_plots(options, samples), labeler)


def _test_bands(
    options: CorrelogramOptions, edges: Floats | None, unit: str | None, data: GroupData, runner: Runner, _: Diagnostics
) -> list[SampleResult[CorrelogramResult]]:
    """Every band of some variables that have the same places."""
    inputs, z = data.inputs, standardized(data.read(slice(None))[0])
    if edges is None:
        edges = _default_edges(inputs)
    n_cells = inputs.n * len(edges) * (data.n_samples + 1)
    require_memory(_BYTES_PER_CELL * n_cells, "This correlogram", "Use fewer bands or variables.")
    lagging, summarizing = runner.progress_parts(4, 1 if options.detail else 0)
    with lagging:
        bands = _band_lags(inputs, edges, z, options, runner)
    with summarizing:
        keys = WeightsKeys(method=bands.method), distance_keys(inputs, runner)

    by_band = [
        _band_results(template, z, bands.lags[:, band], bands.sums[band], options.geary)
        for band, template in enumerate(_templates(options, edges))
    ]
    sample_results = []
    for results in zip(*by_band, strict=True):
        sample_result = SampleResult(list(results), weights_keys=keys)
        if any(result.I is not None for result in results):
            sample_result.panels = [_panel(results, edges, unit)]
        sample_results.append(sample_result)
    return sample_results


def _band_lags(inputs: WeightsInputs, edges: Floats, z: Floats, options: CorrelogramOptions, runner: Runner) -> Bands:
    if inputs.places:
        return band_lags(inputs.places, edges, z, options.method, runner, options.closed, options.cumulative)
    return supplied_band_lags(inputs.matrix, edges, z, options.closed, options.cumulative)


def _band_results(
    template: CorrelogramResult, z: Floats, lag: Floats, sums: WeightSums, geary: bool
) -> list[CorrelogramResult]:
    """One band, for each variable."""
    n_islands = int((sums.rows == 0).sum())
    template = replace(template, N_islands=n_islands, islands="keep" if n_islands else None)
    if not sums.s0:
        return [replace(template, note=_EMPTY_BAND)] * z.shape[1]
    results = global_results(template, z, lag, sums, geary)
    return [replace(result, note=_FULL_BAND) if result.I is None else result for result in results]


def _warn_if_unreliable(results: Sequence[CorrelogramResult], diagnostics: Diagnostics) -> None:
    unreliable = [(result.varname, result) for result in results if result.p_reliable is False]
    if unreliable:
        first = unreliable[0][1]
        spec = option("swm", f"bin band({exact(first.lower)} {exact(first.upper)})")
        hint = (
            f"Test such a band with the main command, as in {spec} {option('islands', 'keep')} "
            f"{option('permutations', '9999')}"
        )
        warn_of_long_tails(unreliable, len(results), diagnostics, hint)


def _parse_edges(bands: str) -> Floats:
    edges = np.array(parse_numlist(bands))
    if len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise UsageError(
            f"{option('bands')} takes two or more increasing distances that are not negative, such as "
            f'"0(100)500", not "{bands}".'
        )
    return edges


def _default_edges(inputs: WeightsInputs) -> Floats:
    """Up to about half the longest distance, beyond which only the fringes are paired."""
    longest = long_distance(inputs.places) if inputs.places else float(inputs.matrix.data.max(initial=0))
    if longest <= inputs.surface.zero:
        raise MoransiError(
            "All places are at the same location, so there are no distances to divide into bands. Check the "
            "coordinates."
        )
    step = float(f"{longest / 2 / _DEFAULT_BANDS:.2g}")
    return np.array([float(f"{step * band:.6g}") for band in range(_DEFAULT_BANDS + 1)])


def _templates(options: CorrelogramOptions, edges: Floats | None) -> list[CorrelogramResult]:
    """An untested result for each band. Without edges there is one, which has no bounds."""
    bounds = [None, None] if edges is None else edges.tolist()
    return [
        CorrelogramResult(
            null=options.null,
            alternative=options.alternative,
            lower=bounds[0] if options.cumulative else lower,
            upper=upper,
            td=upper,
            cumulative=options.cumulative,
            closed=options.closed,
        )
        for lower, upper in pairwise(bounds)
    ]


def _panel(results: Sequence[CorrelogramResult], edges: Floats, unit: str | None) -> Panel:
    moran, expected, se = moran_series(results)
    if results[0].cumulative:
        axis = distance_axis("Distances up to" if edges[0] == 0 else f"Distances from {exact(edges[0])} up to", unit)
        return SweepPanel(values=moran, expected=expected, standard_error=se, axis=axis, at=edges[1:])
    return CorrelogramPanel(edges=edges, moran=moran, expected=expected, standard_error=se, unit=unit)


@layout_of(CorrelogramResult)
def correlogram_tables(results: Sequence[CorrelogramResult]) -> list[ResultTable]:
    first = results[0]
    lower = [significant(result.lower, 8) for result in results]
    upper = [significant(result.upper, 8) for result in results]
    bands = ["" if MISSING in bounds else " to ".join(bounds) for bounds in zip(lower, upper, strict=True)]
    any_band = [_with_any_band(result) for result in results]
    title = "{} by Cumulative Distance Band" if first.cumulative else "{} by Distance Band"
    lines = [*hypothesis_lines(results, describe_weights(any_band)), *note_lines(results, bands)]
    return [*distance_tables(any_band), *global_tables(title, results, {"Lower": lower, "Upper": upper}, lines)]


@paper_layout_of(CorrelogramResult)
def correlogram_paper_tables(results: Sequence[CorrelogramResult], digits: int | None) -> list[PaperTable]:
    unit = f" ({results[0].dunit})" if results[0].dunit else ""
    rounding = partial(significant, digits=8)
    bands = {
        f"Lower{unit}": [number(result.lower, rounding) for result in results],
        f"Upper{unit}": [number(result.upper, rounding) for result in results],
    }
    return moran_paper_tables([_with_any_band(result) for result in results], digits, bands)


def _with_any_band(result: CorrelogramResult) -> CorrelogramResult:
    """With the weights described in words that fit every band."""
    spec = "binary on lower < distance <= upper" if result.closed else "binary on lower <= distance < upper"
    return replace(result, spec=spec, td=None)
