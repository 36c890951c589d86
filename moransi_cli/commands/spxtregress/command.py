"""`spxtregress`, from the dataset to its output."""

from moransi_cli.commands.regression.driver import run_regressions
from moransi_cli.commands.regression.samples import RegressionWeights
from moransi_cli.commands.spregress.fitting import Estimator
from moransi_cli.commands.spregress.request import LAGS_OF_MODEL, ModelRequest, model_request
from moransi_cli.commands.spregress.results import SpxtregressResult
from moransi_cli.commands.spregress.tables import spregress_tables
from moransi_cli.commands.spxtregress.analysis import PanelAnalysis
from moransi_cli.commands.spxtregress.panel import Panel
from moransi_cli.commands.spxtregress.samples import draw_panel_samples
from moransi_cli.diagnostics import Diagnostics, RunDiagnostics
from moransi_cli.errors import UsageError, option
from moransi_cli.options.commands import SpxtregressOptions
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.outputs import Output
from moransi_cli.runtime.task_runner import Runner


def spxtregress(
    dataset: Dataset,
    options: SpxtregressOptions,
    runner: Runner,
    diagnostics: RunDiagnostics,
    keeps_weights: bool = False,
    hausman_as_in_xsmle: bool = False,
) -> Output[SpxtregressResult]:
    """With `keeps_weights`, the impacts of each result can be added later.

    `hausman_as_in_xsmle` also compares λ and period dummies, and fits the random effects without time effects.
    """
    _refuse_clashes(options)
    if options.hausman and options.effects == "time" and not hausman_as_in_xsmle:
        raise UsageError(
            "The Hausman test is about the effects of the places, and this model has none.",
            f"Use {option('effects', 'both')}, or leave out {option('hausman')}.",
        )
    if options.re and "likelihood" in options.given() and not options.hausman:
        diagnostics.note(f"{option('likelihood')} applies only to fixed effects, so it had no effect.")
    request = model_request(dataset.table, options, diagnostics)
    _check_against_lags(request, options, diagnostics)
    panel = Panel.of(dataset.table, options)
    samples = draw_panel_samples(dataset, panel, request.terms, request.sweep, options, diagnostics)
    estimator = Estimator(ml=True, robust=options.vce == "robust")
    template = SpxtregressResult(
        depvar=request.terms.depvar,
        estimator="ml",
        vce="robust" if estimator.robust else None,
        level=float(options.level),
        effects="random" if options.re else options.effects,
        sarpanel=options.sarpanel and options.re,
    )
    weights = RegressionWeights(runner)
    analysis = PanelAnalysis(
        request, template, estimator, options.impact, keeps_weights, weights, options, hausman_as_in_xsmle
    )
    columns = [wanted.column for wanted in request.columns]
    if options.predict and options.prediction in ("rform", "naive", "xb") and not options.re:
        diagnostics.note("The predictions do not hold the fixed effects, so their level differs from that of y.")
    return run_regressions(
        samples, analysis.analyze, analysis.unfitted, columns, spregress_tables, options, runner, diagnostics
    )


def _refuse_clashes(options: SpxtregressOptions) -> None:
    if options.fe and options.re:
        raise UsageError(f"Choose either fixed effects ({option('fe')}) or random effects ({option('re')}).")
    if options.re and options.effects != "individual":
        raise UsageError(
            "Only the effects of the places can be random.",
            f"For time effects, put period dummies among the regressors, or use {option('fe')}.",
        )
    if options.sarpanel and not (options.re or options.hausman):
        raise UsageError(f"{option('sarpanel')} is a kind of random effects.", f"Add {option('re')}, or leave it out.")
    if options.dlag and (options.re or options.hausman):
        raise UsageError(
            "A dynamic model needs fixed effects, as random ones would be correlated with the time lag of y.",
            f"Leave out {option('re' if options.re else 'hausman')} or {option('dlag')}.",
        )


def _check_against_lags(request: ModelRequest, options: SpxtregressOptions, diagnostics: Diagnostics) -> None:
    if options.dlag in (2, 3) and "dvarlag" not in request.positions:
        raise UsageError(
            f"{option('dlag', options.dlag)} adds a spatial lag of y in the period before, which needs weights.",
            f"Add {option('dvarlag')}, or use {option('dlag', 1)}.",
        )
    if options.sarpanel and not any("errorlag" in LAGS_OF_MODEL[name] for name in request.names):
        diagnostics.warn(f"{option('sarpanel')} had no effect, as the model has no lag of the error.", "Leave it out.")
