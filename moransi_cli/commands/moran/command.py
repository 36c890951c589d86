"""The main command, from the dataset to its output."""

from dataclasses import replace
from functools import partial

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.commands.long_tails import is_p_reliable
from moransi_cli.commands.moran.binary_recoding import recode_to_zero_and_one
from moransi_cli.commands.moran.global_tests import (
    add_permutation_p,
    bivariate_results,
    global_formulas,
    global_results,
    join_count_tests,
    warn_if_unreliable,
    with_fdr,
)
from moransi_cli.commands.moran.local_tests import add_local_tests, local_terms
from moransi_cli.commands.moran.plots import joins_panel, scatter_panel, sweep_panels
from moransi_cli.commands.moran.request import MoranRequest, moran_request
from moransi_cli.commands.moran.results import MoranResult
from moransi_cli.commands.moran.tables import moran_tables
from moransi_cli.commands.place_labels import PlaceLabeler
from moransi_cli.commands.wanted_plots import wanted_plots, with_kept_plots
from moransi_cli.diagnostics import Diagnostics, RunDiagnostics
from moransi_cli.errors import MoransiError, option, with_hints
from moransi_cli.options.commands import MoranOptions
from moransi_cli.pipeline.batch import SampleResult
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.lagged_variables import LaggedVariables, VariableBlock, analyze_blocks
from moransi_cli.pipeline.outlier_warnings import warn_of_outliers
from moransi_cli.pipeline.outputs import Output, OutputPlan
from moransi_cli.pipeline.samples import draw_samples, refuse_rows, require_variation
from moransi_cli.pipeline.weights import NO_VARIANCE
from moransi_cli.pipeline.weights_settings import swm_specs, weights_settings
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.empirical_bayes import rate_index
from moransi_cli.stats.moments import kurtosis, standardized
from moransi_cli.stats.permutation import PermutationTails, permutation_tails

_MIXED_LOCATIONS = with_hints(
    f"{option('joins')} takes two values, but {option('coincident', 'mean')} gives shares where rows at one "
    "location differ.",
    f"Use {option('by')}.",
)


def moran(dataset: Dataset, options: MoranOptions, runner: Runner, diagnostics: RunDiagnostics) -> Output[MoranResult]:
    sweep = weights_settings(swm_specs(options), options, diagnostics)
    request = moran_request(options, dataset.table, len(sweep) > 1, diagnostics)
    companions = [name for _, name in request.companions]
    validate = partial(_validate, dataset, request, diagnostics) if companions or options.joins else None
    variables = dataset.variables(options.words())
    if options.joins:
        recode_to_zero_and_one(dataset, variables, options.missing, diagnostics)
    samples = draw_samples(dataset, sweep, variables, diagnostics, companions, validate)
    if options.joins and any(settings.normalize != "none" for settings in sweep):
        diagnostics.note(
            "Joins are counted with their normalized (such as row-standardized) weights.",
            f"With {option('normalize', 'none')}, each pair of neighbors counts as 1.",
        )
    request = replace(request, plots=wanted_plots(options, samples))
    labeler = PlaceLabeler(dataset, options, diagnostics, options.label, request.companions)
    plan = OutputPlan(samples, request.column_kinds(), options, runner, diagnostics)

    sample_results = analyze_blocks(
        partial(_test_block, request),
        samples,
        runner,
        diagnostics,
        y_lag=bool(options.generate or options.list or options.joins or request.plots.page),
        passes=request.permutation_passes + request.local_passes,
        transform=_rate_indices if options.rate else None,
    )

    labeler.label(samples, sample_results)
    # The caller lays out `moran_tables` later, unless the format is JSON or CSV.
    output = plan.output(sample_results, [request.template], moran_tables)
    warn_if_unreliable(output.results, diagnostics)
    output = replace(output, results=with_fdr(output.results))
    if request.plots.graph and request.is_sweep:
        panels = [labeler.captioned(panel, panel.variable) for panel in sweep_panels(sweep, output.results)]
        output = replace(output, panels=[*output.panels, *panels])
    return with_kept_plots(output, request.plots, labeler)


def _test_block(
    request: MoranRequest, block: VariableBlock, runner: Runner, diagnostics: Diagnostics
) -> list[SampleResult[MoranResult]]:
    """All tests of some variables that have the same weights."""
    options = request.options
    against = _lagged_companion(block) if options.against else None
    permuting, counting_joins, testing_places = runner.progress_parts(
        request.permutation_passes, request.permutation_passes if options.joins else 0, request.local_passes
    )
    with permuting:
        tails = _permute(request, block, against, runner)
    sample_results = _global_tests(request, block, against, tails)
    if options.joins:
        with counting_joins:
            sample_results = _with_join_counts(sample_results, block, options, runner)
    if request.local_moran or request.local_geary:
        with testing_places:
            add_local_tests(sample_results, request, block, against, tails.local, runner, diagnostics)
    if for_map := request.for_default_map():
        # These copies share only their panels, so the counts and the notes of local I are not reported.
        copies = [SampleResult(list(tested.results), panels=tested.panels) for tested in sample_results]
        add_local_tests(copies, for_map, block, against, [], runner, Diagnostics())
    for k, sample_result in enumerate(sample_results):
        if sample_result.results:
            _add_lag_and_plot(sample_result, request, block, against, k)
    return sample_results


def _permute(
    request: MoranRequest, block: VariableBlock, against: LaggedVariables | None, runner: Runner
) -> PermutationTails:
    """I, C, local I and local c share their permutations. Bivariate I permutes only the other variable."""
    options, permuted = request.options, against or block.variables
    if not options.permutations:
        return PermutationTails([], [])
    return permutation_tails(
        block.weights,
        permuted.z,
        permuted.lag,
        options.permutations,
        options.seed,
        runner,
        overall=global_formulas(options.geary),
        local=local_terms(request, block.variables.z),
        fixed=block.variables.z if against else None,
    )


def _global_tests(
    request: MoranRequest, block: VariableBlock, against: LaggedVariables | None, tails: PermutationTails
) -> list[SampleResult[MoranResult]]:
    options, variables = request.options, block.variables
    if against:
        results = bivariate_results(request.template, variables.z, against, block.weights)
    else:
        results = global_results(request.template, variables.z, variables.lag, block.weights.sums, options.geary)
    if options.permutations:
        results = add_permutation_p(results, tails.overall, options)
    return [SampleResult(failure=NO_VARIANCE) if result.I is None else SampleResult([result]) for result in results]


def _with_join_counts(
    sample_results: list[SampleResult[MoranResult]], block: VariableBlock, options: MoranOptions, runner: Runner
) -> list[SampleResult[MoranResult]]:
    y, z, _ = block.variables
    for k, joins in enumerate(join_count_tests(block, options, runner)):
        if not np.isin(y[:, k], (0, 1)).all():
            sample_results[k] = SampleResult(failure=_MIXED_LOCATIONS)
        elif results := sample_results[k].results:
            are_reliable = is_p_reliable(float(kurtosis(z[:, k])), [(join.z, join.p) for join in joins.values()])
            results[0] = replace(results[0], joins=joins, p_reliable=results[0].p_reliable and are_reliable)
    return sample_results


def _add_lag_and_plot(
    sample_result: SampleResult[MoranResult],
    request: MoranRequest,
    block: VariableBlock,
    against: LaggedVariables | None,
    k: int,
) -> None:
    """For the variable in column `k`."""
    result = sample_result.results[0]
    if request.options.generate:
        sample_result.columns["splag"] = block.y_lag[:, k]
        if result.rate:
            sample_result.columns["ebindex"] = block.variables.y[:, k]
    if request.plots_each_test and result.joins:
        sample_result.panels.append(joins_panel(result.joins))
    elif request.plots_each_test:
        sample_result.panels.append(scatter_panel(request, block, against, k, result))


def _lagged_companion(block: VariableBlock) -> LaggedVariables:
    """The variable of --against, once beside each variable of the block."""
    y = block.companions[-1]
    if not np.ptp(y, axis=0).all():
        raise MoransiError(
            f"The variable of {option('against')} is the same at all places that are left.", "Choose another."
        )
    z = standardized(y)
    return LaggedVariables(y, z, block.weights.lag(z))


def _rate_indices(values: Floats) -> Floats:
    counts, population = values[0], values[1]
    return rate_index(counts, population)


def _validate(dataset: Dataset, request: MoranRequest, diagnostics: Diagnostics, name: str, rows: Ints) -> Floats:
    """Refuse what --joins, --against or --rate cannot take, and give the values that are tested."""
    values = dataset.numbers(name)[rows]
    if request.options.joins:
        is_other = (values != 0) & (values != 1)
        refuse_rows(
            rows[is_other], f"{option('joins')} takes a variable with two values, but {name} is not 0 or 1", "Recode it"
        )
    if against := request.template.against:
        other = dataset.numbers(against)[rows]
        require_variation(other, against)
        warn_of_outliers(against, other, rows, diagnostics)
    if rate := request.template.rate:
        population, hint = dataset.numbers(rate)[rows], f"Declare any codes with {option('missing')}"
        refuse_rows(
            rows[population <= 0],
            f"{option('rate')} takes a population above zero, but {rate} is zero or negative",
            hint,
        )
        refuse_rows(rows[values < 0], f"{option('rate')} takes counts, but {name} is negative", hint)
        if (values % 1).any():
            diagnostics.note(
                f"{option('rate')} takes counts, and some values are fractions.",
                f"If they are rates already, leave {option('rate')} out.",
            )
        values = rate_index(values, population)
        if not values.any():
            raise MoransiError(f"{name} per {rate} is the same throughout the sample, so there is nothing to test.")
    return values
