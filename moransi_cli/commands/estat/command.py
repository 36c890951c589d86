"""`estat`, from the dataset to its output."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from moransi_cli.commands.estat.ols_summary import model_keys, ols_summary
from moransi_cli.commands.estat.residual_tests import add_residual_tests
from moransi_cli.commands.estat.results import EstatResult
from moransi_cli.commands.estat.suggested_model import next_model_note
from moransi_cli.commands.estat.tables import estat_tables
from moransi_cli.commands.long_tails import warn_of_long_tails
from moransi_cli.commands.regression.driver import RegressionColumn, run_regressions
from moransi_cli.commands.regression.fitted_model import Observations
from moransi_cli.commands.regression.model import Model
from moransi_cli.commands.regression.ols import EarlierRegression, fit_model
from moransi_cli.commands.regression.samples import (
    RegressionSample,
    RegressionWeights,
    draw_regression_samples,
    lags_by_threshold,
)
from moransi_cli.diagnostics import Diagnostics, Message, RunDiagnostics
from moransi_cli.errors import UsageError, option
from moransi_cli.options.commands import EstatOptions
from moransi_cli.options.keywords import in_python
from moransi_cli.pipeline.batch import SampleResult
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.outlier_warnings import warn_of_outliers
from moransi_cli.pipeline.outputs import Output
from moransi_cli.results import with_keys
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.residual_tests import ResidualTestOptions
from moransi_cli.syntax.varlist import expand_varlist
from moransi_cli.syntax.weights_spec import parse_spec


def estat(
    dataset: Dataset,
    options: EstatOptions,
    runner: Runner,
    diagnostics: RunDiagnostics,
    reghdfe: bool = False,
    earlier: EarlierRegression | None = None,
) -> Output[EstatResult]:
    """A script gives the `earlier` regression, which is not fitted again where the weights leave it its sample."""
    if not options.errorlag:
        raise UsageError(
            f"Name the weights with {option('errorlag')}, as in {option('errorlag', 'contiguity')} or "
            f"{option('errorlag', 'idistance')}."
        )
    model = Model.parse(
        dataset.table, options.words(), options.absorb, options.aweight, options.vce, not options.noconstant, reghdfe
    )
    if earlier:
        # A pattern such as x* may match more variables by now.
        model = replace(model, regressors=earlier.regression.model.regressors)
    sweep = lags_by_threshold([parse_spec(text) for text in options.errorlag], options, diagnostics)
    if options.residuals and len(sweep) > 1 and options.islands == "drop":
        raise UsageError(
            f"Under {option('islands', 'drop')} each threshold of {option('dist')} has its own sample and residuals.",
            "Give one threshold.",
        )
    within = expand_varlist(options.within, dataset.table)
    template = replace(model_keys(model), alternative=options.alternative, within=" ".join(within) or None)
    samples = draw_regression_samples(dataset, model, sweep, diagnostics, within)
    columns = [RegressionColumn(options.residuals, f"Residuals of {model.depvar}")] if options.residuals else []
    tests = ResidualTestOptions(options.alternative, robust=model.vce is not None, lm=options.lm)
    test = partial(_fit_and_test, earlier, tests, columns, RegressionWeights(runner))
    unfitted = partial(_unfitted, template)
    output = run_regressions(samples, test, unfitted, columns, estat_tables, options, runner, diagnostics)

    if model.cluster:
        diagnostics.note(
            "The robust z allows for heteroskedasticity, but not for clustering. Only the standard errors of the "
            "coefficients are clustered."
        )
    if not model.vce:
        results, subject = output.results, f"the residuals of {model.depvar}"
        unreliable = [(subject, result) for result in results if result.p_reliable is False]
        advice = f"Add {option('vce', 'robust')}, and read the robust z"
        warn_of_long_tails(unreliable, len(results), diagnostics, advice)
    if options.lm:
        _suggest_models(samples, output.results, options, diagnostics)
    return output


def _unfitted(template: EstatResult, sample: RegressionSample) -> list[EstatResult]:
    """Stata's r(emat) has the names that a script gave the matrices, or else their specs."""
    specs = [units.settings.spec for units in sample.all_units]
    names = [spec.name for spec in specs if spec.name]
    texts = sample.sweep_label or "; ".join(spec.full_text for spec in specs)
    return [with_keys(template, emat=" ".join(names) if len(names) == len(specs) else texts)]


def _fit_and_test(
    earlier: EarlierRegression | None,
    tests: ResidualTestOptions,
    columns: Sequence[RegressionColumn],
    weights: RegressionWeights,
    sample: RegressionSample,
    runner: Runner,
    diagnostics: Diagnostics,
) -> list[SampleResult[EstatResult]]:
    model = sample.model
    lags = weights.build(sample, diagnostics)
    kept = lags[0].kept
    rows = sample.places.first_rows[kept]
    has_means_of_places = sample.places.place_of_row is not None
    reused = earlier.on_rows(model, rows, diagnostics) if earlier and not has_means_of_places else None
    regression = reused or fit_model(model, rows, diagnostics)
    summary = ols_summary(regression, diagnostics, Observations.of(model.table, sample.places, kept))
    warn_of_outliers(model.depvar, model.numbers(model.depvar)[rows], rows, diagnostics)
    keys = [units.weights_keys for units in sample.all_units]
    result = add_residual_tests(summary, regression, lags, keys, tests, runner, diagnostics)
    return [SampleResult([result], {column.name: regression.residuals for column in columns}, kept=kept)]


def _suggest_models(
    samples: Sequence[RegressionSample], results: Sequence[EstatResult], options: EstatOptions, diagnostics: Diagnostics
) -> None:
    notes, for_python = [], diagnostics.spell is in_python
    for sample, result in zip(samples, results, strict=True):
        file = sample.dataset.table.title if sample.dataset.table.path else "FILE"
        for lag, units in zip(result.errorlags or (), sample.all_units, strict=False):
            if lag.lm:
                text = next_model_note(lag.lm, units.settings, sample.model, options, file, for_python)
                notes.append(Message(text).about(sample.label(with_variable=False)))
    diagnostics.add_similar(notes)
