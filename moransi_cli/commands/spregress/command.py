"""`spregress`, from the dataset to its output."""

from moransi_cli.commands.regression.driver import run_regressions
from moransi_cli.commands.regression.samples import RegressionWeights, draw_regression_samples
from moransi_cli.commands.spregress.analysis import ModelAnalysis
from moransi_cli.commands.spregress.fitting import Estimator
from moransi_cli.commands.spregress.request import model_request
from moransi_cli.commands.spregress.results import SpregressResult
from moransi_cli.commands.spregress.tables import spregress_tables
from moransi_cli.diagnostics import RunDiagnostics
from moransi_cli.errors import UsageError, option
from moransi_cli.options.commands import SpregressOptions
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.outputs import Output
from moransi_cli.runtime.task_runner import Runner


def spregress(
    dataset: Dataset,
    options: SpregressOptions,
    runner: Runner,
    diagnostics: RunDiagnostics,
    keeps_weights: bool = False,
) -> Output[SpregressResult]:
    """With `keeps_weights`, the impacts of each result can be added later."""
    estimator = _estimator(options)
    request = model_request(dataset.table, options, diagnostics)
    samples = draw_regression_samples(dataset, request.terms, request.sweep, diagnostics)
    template = SpregressResult(
        depvar=request.terms.depvar,
        estimator="ml" if estimator.ml else "gs2sls",
        heteroskedastic=estimator.heteroskedastic,
        vce="robust" if estimator.robust else None,
        level=float(options.level),
    )
    analysis = ModelAnalysis(request, template, estimator, options.impact, keeps_weights, RegressionWeights(runner))
    columns = [wanted.column for wanted in request.columns]
    return run_regressions(
        samples, analysis.analyze, analysis.unfitted, columns, spregress_tables, options, runner, diagnostics
    )


def _estimator(options: SpregressOptions) -> Estimator:
    ml = options.ml or bool(options.model and not options.gs2sls)
    if options.ml and options.gs2sls:
        raise UsageError(f"Choose one estimator, {option('gs2sls')} or {option('ml')}.")
    if ml and options.heteroskedastic:
        raise UsageError(
            "Maximum likelihood assumes equal variances (no heteroskedasticity).",
            f"Use {option('heteroskedastic')} with {option('gs2sls')}.",
        )
    if options.vce == "robust" and not ml:
        raise UsageError(
            f"{option('vce', 'robust')} is for maximum likelihood.",
            f"Add {option('ml')}, or for unequal variances use {option('heteroskedastic')} in its place.",
        )
    return Estimator(ml, options.heteroskedastic, robust=options.vce == "robust")
