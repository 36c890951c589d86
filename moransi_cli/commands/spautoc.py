"""`spautoc`: Moran's I and Geary's C from neighbor lists, under both null hypotheses."""

from dataclasses import replace
from functools import partial

from moransi_cli.commands.local_inference import PASSES_PER_PERMUTATION
from moransi_cli.commands.moran.global_tests import (
    add_permutation_p,
    global_formulas,
    global_results,
    warn_if_unreliable,
    with_fdr,
)
from moransi_cli.commands.moran.results import MoranResult
from moransi_cli.commands.moran.tables import moran_tables
from moransi_cli.diagnostics import Diagnostics, RunDiagnostics
from moransi_cli.errors import UsageError, option
from moransi_cli.options.commands import SpautocOptions
from moransi_cli.pipeline.batch import SampleResult
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.lagged_variables import VariableBlock, analyze_blocks
from moransi_cli.pipeline.outputs import ColumnKind, Output, OutputPlan
from moransi_cli.pipeline.samples import draw_samples
from moransi_cli.pipeline.weights import NO_VARIANCE
from moransi_cli.pipeline.weights_settings import weights_settings
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.moments import row_sums_or_nan
from moransi_cli.stats.neighbor_median import neighbor_median
from moransi_cli.stats.permutation import permutation_tails
from moransi_cli.syntax.weights_spec import WeightsSpec
from moransi_cli.weights.sparse import SparseWeights


def spautoc(
    dataset: Dataset, options: SpautocOptions, runner: Runner, diagnostics: RunDiagnostics
) -> Output[MoranResult]:
    names = dataset.variables(options.words())
    if len(names) != 2:
        raise UsageError(f"spautoc takes two variables, the values and the neighbor lists, not {len(names)}.")
    if options.lmean and options.lmean == options.lmedian:
        raise UsageError(f"{option('lmean')} and {option('lmedian')} need different names.")
    variable, neighbors = names
    lists = (neighbors, options.weight) if options.weight else (neighbors,)
    spec = WeightsSpec("neighbors", " ".join(["neighbors", *lists]), variables=lists)
    samples = draw_samples(dataset, weights_settings([spec], options, diagnostics), [variable], diagnostics)
    new_names = {"mean": options.lmean, "median": options.lmedian}
    column_kinds = [ColumnKind(key, f"Neighbors' {key} of", name=name) for key, name in new_names.items() if name]
    plan = OutputPlan(samples, column_kinds, options, runner, diagnostics)

    passes = options.permutations * PASSES_PER_PERMUTATION
    sample_results = analyze_blocks(partial(_test_block, options), samples, runner, diagnostics, passes=passes)
    output = plan.output(sample_results, _templates(options), moran_tables)
    warn_if_unreliable(output.results, diagnostics)
    return replace(output, results=with_fdr(output.results))


def _templates(options: SpautocOptions) -> list[MoranResult]:
    return [MoranResult(null=null, alternative=options.alternative) for null in ("normality", "randomization")]


def _test_block(
    options: SpautocOptions, block: VariableBlock, runner: Runner, _: Diagnostics
) -> list[SampleResult[MoranResult]]:
    weights, (y, z, lag) = block.weights, block.variables
    assert isinstance(weights, SparseWeights)
    normal, randomized = (
        global_results(template, z, lag, weights.sums, geary=True) for template in _templates(options)
    )
    if options.permutations:
        formulas = global_formulas(geary=True)
        tails = permutation_tails(weights, z, lag, options.permutations, options.seed, runner, overall=formulas)
        randomized = add_permutation_p(randomized, tails.overall, options)

    sample_results = []
    for k, both in enumerate(zip(normal, randomized, strict=True)):
        sample_result = SampleResult([replace(one, note=NO_VARIANCE) if one.I is None else one for one in both])
        if options.lmean:
            sample_result.columns["mean"] = weights.lag(y[:, k]) / row_sums_or_nan(weights.sums)
        if options.lmedian:
            sample_result.columns["median"] = neighbor_median(weights.matrix, y[:, k])
        sample_results.append(sample_result)
    return sample_results
