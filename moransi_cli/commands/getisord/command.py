"""`getisord`, from the dataset to its output."""

from dataclasses import replace
from functools import partial

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.commands.getisord.hot_spots import HotSpots, scatter_panel
from moransi_cli.commands.getisord.results import GetisOrdPlace, GetisOrdResult
from moransi_cli.commands.getisord.self_weights import self_weights
from moransi_cli.commands.getisord.tables import getisord_tables
from moransi_cli.commands.local_inference import (
    PASSES_PER_PERMUTATION,
    LocalInference,
    LocalPValues,
    choose_inference,
    tails_of_column,
)
from moransi_cli.commands.long_tails import is_p_reliable, warn_of_long_tails
from moransi_cli.commands.place_labels import PlaceLabeler
from moransi_cli.commands.place_lists import place_tests, places_to_list
from moransi_cli.commands.wanted_plots import WantedPlots, can_name_places, wanted_plots, with_kept_plots
from moransi_cli.diagnostics import Diagnostics, RunDiagnostics
from moransi_cli.errors import MoransiError, UsageError, option, with_hints
from moransi_cli.options.commands import GetisOrdOptions
from moransi_cli.pipeline.batch import SampleResult
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.lagged_variables import VariableBlock, analyze_blocks
from moransi_cli.pipeline.outputs import ColumnKind, Output, OutputPlan
from moransi_cli.pipeline.samples import draw_samples, refuse_rows
from moransi_cli.pipeline.weights_settings import WeightsSettings, swm_specs, weights_settings
from moransi_cli.report.plot_data import MapClass
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.getis_ord import global_g_tests, local_g, relative_g
from moransi_cli.stats.moments import LocalStatistic, kurtosis, row_sums_or_nan, scaled_mean
from moransi_cli.stats.permutation import LocalTerms, permutation_tails
from moransi_cli.stats.pvalues import Tails

_CLASS_NAMES = {
    MapClass.HOT_P01.value: "Hot",
    MapClass.HOT_P05.value: "Hot",
    MapClass.COLD_P01.value: "Cold",
    MapClass.COLD_P05.value: "Cold",
}
_NO_VARIANCE = with_hints(
    "{} has no variance when every place is an equal neighbor of every other.", f"Set a smaller {option('dist')}."
)


def getisord(
    dataset: Dataset, options: GetisOrdOptions, runner: Runner, diagnostics: RunDiagnostics
) -> Output[GetisOrdResult]:
    options = options.changed(generate=options.generate or options.genallbin)
    sweep = _raw_weights_settings(options, diagnostics)
    inference = choose_inference(options, options.pvalue, options.alternative, options.generate)
    template = _template(options, sweep, inference)
    inference.caution_if_normal(template.statistic, option("pvalue", "calibrated"), bool(options.pvalue), diagnostics)
    _warn_of_unused_options(options, inference, template._counts_by_z, diagnostics)
    validate = partial(_require_amounts, dataset) if options.global_ else None
    samples = draw_samples(dataset, sweep, dataset.variables(options.words()), diagnostics, validate=validate)
    labeler = PlaceLabeler(dataset, options, diagnostics, options.label)
    column_kinds = _column_kinds(options, inference, f"Getis-Ord {template.statistic}")
    plan = OutputPlan(samples, column_kinds, options, runner, diagnostics)

    plots = wanted_plots(options, samples)
    test = partial(_test_block, options, inference, template, plots)
    passes = options.permutations * PASSES_PER_PERMUTATION + inference.passes
    sample_results = analyze_blocks(test, samples, runner, diagnostics, y_lag=plots.page, passes=passes)
    labeler.label(samples, sample_results)
    output = plan.output(sample_results, [template], getisord_tables)
    if not options.permutations:
        unreliable = [(result.varname, result) for result in output.results if result.p_reliable is False]
        warn_of_long_tails(unreliable, len(output.results), diagnostics)
    return with_kept_plots(output, plots, labeler)


def _test_block(
    options: GetisOrdOptions,
    inference: LocalInference,
    template: GetisOrdResult,
    plots: WantedPlots,
    block: VariableBlock,
    runner: Runner,
    diagnostics: Diagnostics,
) -> list[SampleResult[GetisOrdResult]]:
    """Gi* or Gi, and the global G if it is wanted, of some variables that have the same weights."""
    permuting, calibrating, testing_globally = runner.progress_parts(
        inference.permutations * PASSES_PER_PERMUTATION,
        inference.passes,
        options.permutations * PASSES_PER_PERMUTATION if options.global_ else 0,
    )
    with permuting:
        permuted = _local_permutation_tails(block, inference.permutations, options.seed, runner)
    with calibrating:
        calibrated = inference.calibrated_tails(block.weights, block.variables, runner)
    with testing_globally:
        if options.global_:
            sample_results = _global_tests(options, template, block, runner, diagnostics)
        else:
            sample_results = [SampleResult([template]) for _ in block.variables.z.T]

    sums = block.weights.sums
    self_weight = None if options.exclude_self else self_weights(block.inputs, diagnostics)
    for k, sample_result in enumerate(sample_results):
        y, z, lag = block.variables.column(k)
        statistic = local_g(z, lag, sums, self_weight, scaled_mean(y, z))
        if np.isnan(statistic.z).all():
            sample_results[k] = SampleResult(failure=_NO_VARIANCE.format(template.statistic))
            continue
        if (options.genallbin or options.list) and np.isnan(statistic.value).all():
            diagnostics.note(
                f"{template.statistic} is a share of a total that is not positive, so only its z and p exist."
            )
        p_values = inference.p_values(
            statistic.z, tails_of_column(permuted, k), tails_of_column(calibrated, k), diagnostics
        )
        hot_spots = HotSpots(template, inference, statistic, p_values, is_island=sums.rows == 0)
        _record(sample_result, hot_spots.classes(), statistic, p_values, options)
        if plots.map:
            scatter = scatter_panel(z, lag, sums)
            details = (
                hot_spots.page_details(y, block.y_lag[:, k] / row_sums_or_nan(sums), scatter) if plots.page else None
            )
            sample_result.panels = [hot_spots.map_panel(details), *([scatter] if plots.graph else [])]
    return sample_results


def _local_permutation_tails(block: VariableBlock, permutations: int, seed: int, runner: Runner) -> Tails | None:
    if not permutations:
        return None
    _, z, lag = block.variables
    return permutation_tails(block.weights, z, lag, permutations, seed, runner, local=[LocalTerms(lag=1.0)]).local[0]


def _global_tests(
    options: GetisOrdOptions, template: GetisOrdResult, block: VariableBlock, runner: Runner, diagnostics: Diagnostics
) -> list[SampleResult[GetisOrdResult]]:
    weights, y = block.weights, block.variables.y / block.variables.y.mean(axis=0)
    lag = weights.lag(y)
    permutation_p = [None] * y.shape[1]
    if options.permutations:
        tails = permutation_tails(weights, y, lag, options.permutations, options.seed, runner, overall=[relative_g])
        permutation_p = tails.overall[0].p(options.alternative).tolist()
    sample_results = []
    for k, test in enumerate(global_g_tests(y, lag, weights.sums, options.alternative)):
        if test is None:
            diagnostics.note("G has no variance, or fewer than two values above zero, so there is no global test.")
            sample_results.append(SampleResult([template]))
            continue
        result = replace(
            template, G=test.value, EG=test.expected, seG=test.se, zG=test.z, pG=test.p, pG_perm=permutation_p[k]
        )
        is_reliable = is_p_reliable(float(kurtosis(block.variables.z[:, k])), [(test.z, test.p)])
        sample_results.append(SampleResult([replace(result, p_reliable=is_reliable)]))
    return sample_results


def _record(
    sample_result: SampleResult[GetisOrdResult],
    classes: Ints,
    statistic: LocalStatistic,
    p_values: LocalPValues,
    options: GetisOrdOptions,
) -> None:
    """Add the counts, the list and the columns."""
    counts = np.bincount(classes, minlength=len(MapClass) + 1).tolist()
    listed = None
    if options.list:
        places = places_to_list(options.list, np.isin(classes, list(_CLASS_NAMES)))
        tests = place_tests(statistic, p_values.p, classes, _CLASS_NAMES, places)
        listed = tuple(GetisOrdPlace(place, None, *test) for place, test in zip(places.tolist(), tests, strict=True))
    sample_result.results[0] = replace(
        sample_result.results[0],
        hot_p01=counts[MapClass.HOT_P01.value],
        hot_p05=counts[MapClass.HOT_P01.value] + counts[MapClass.HOT_P05.value],
        cold_p01=counts[MapClass.COLD_P01.value],
        cold_p05=counts[MapClass.COLD_P01.value] + counts[MapClass.COLD_P05.value],
        N_undefined=counts[MapClass.NO_TEST.value],
        places=listed,
    )
    if options.generate:
        columns = {"z": statistic.z, **p_values.columns}
        if options.genallbin:
            columns |= {"u": statistic.value, "e": statistic.expected, "sd": np.sqrt(np.maximum(statistic.variance, 0))}
        sample_result.columns = {f"go_{key}": values for key, values in columns.items()}


def _raw_weights_settings(options: GetisOrdOptions, diagnostics: Diagnostics) -> list[WeightsSettings]:
    sweep = weights_settings(swm_specs(options), options, diagnostics)
    specs = [settings.spec for settings in sweep]
    infinite = [spec for spec in specs if spec.is_power and not spec.order]
    if infinite and not (options.constant or options.mindist or options.exclude_self):
        raise UsageError(
            f"Under {infinite[0].text} a place's weight on itself is infinite.",
            f"Add {option('constant', 'C')}, which adds C to every distance, or use {option('exclude_self')}.",
        )
    if options.constant is not None and not any(spec.is_power for spec in specs):
        diagnostics.warn(
            f"{option('constant')} does not apply to {specs[0].kind} weights, so it had no effect.", "Leave it out."
        )
    if any(spec.normalize not in (None, "none") for spec in specs):
        raise UsageError(
            "getisord uses raw weights, which are not row-standardized. Leave normalize() out of the spec."
        )
    islands, constant = options.islands or "keep", options.constant or 0.0
    return [
        replace(settings, normalize="none", islands=islands, constant=constant if settings.spec.is_power else 0.0)
        for settings in sweep
    ]


def _template(options: GetisOrdOptions, sweep: list[WeightsSettings], inference: LocalInference) -> GetisOrdResult:
    """The keys that every result has, tested or not."""
    # Stata's classes of z know neither adjustments nor sides.
    is_plain = inference.pvalue == "normal" and inference.adjust == "none"
    wants_one_side = options.alternative != "two-sided" and bool(options.pvalue or options.list)
    return GetisOrdResult(
        constant=options.constant if any(settings.spec.is_power for settings in sweep) else None,
        statistic="Gi" if options.exclude_self else "Gi*",
        pvalue=inference.pvalue,
        adjust=inference.adjust,
        alternative=options.alternative,
        permutations=options.permutations or None,
        seed=options.seed if options.permutations else None,
        _counts_by_z=is_plain and not wants_one_side,
    )


def _column_kinds(options: GetisOrdOptions, inference: LocalInference, name: str) -> list[ColumnKind]:
    if not options.generate:
        return []
    labels = {"z": f"z-value of {name}", "p": f"p-value of {name}"}
    if options.genallbin:
        labels |= {"u": name, "e": f"E({name})", "sd": f"SD({name})"}
    kinds = [ColumnKind(f"go_{key}", f"{label} of") for key, label in labels.items()]
    return kinds + inference.column_kinds("go", name)


def _require_amounts(dataset: Dataset, name: str, rows: Ints) -> Floats:
    """The global G is a share of cross-products, which needs values of zero or more."""
    values = dataset.numbers(name)[rows]
    refuse_rows(
        rows[values < 0],
        f"{option('global_')} takes no value below zero, but {name} is negative",
        f"Leave {option('global_')} out",
    )
    if np.count_nonzero(values) == 1:
        raise MoransiError(
            f"{option('global_')} takes two or more values above zero, but {name} has one.",
            f"Leave {option('global_')} out.",
        )
    return values


def _warn_of_unused_options(
    options: GetisOrdOptions, inference: LocalInference, counts_by_z: bool, diagnostics: Diagnostics
) -> None:
    if options.label and not can_name_places(options):
        diagnostics.warn(
            f"{option('label')} had no effect, as only {option('list')} and an .html map name places.",
            f"Add {option('list')}, or leave it out.",
        )
    if options.permutations and not (inference.permutations or options.global_):
        diagnostics.warn(
            f"{option('permutations')} had no effect, because hot and cold spots are classified by "
            f"{option('pvalue', options.pvalue)}.",
            "Keep one of the two.",
        )
    if counts_by_z and options.alternative != "two-sided" and not (options.generate or options.global_):
        diagnostics.warn(
            f"{option('alternative')} had no effect, because hot and cold spots are classified by their z-values.",
            f"Add {option('pvalue')} to classify them by p-values.",
        )
