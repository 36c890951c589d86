"""What the main command's options ask for, once their defaults and their clashes are settled."""

from dataclasses import dataclass, replace

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.commands.local_inference import PASSES_PER_PERMUTATION, LocalInference, choose_inference
from moransi_cli.commands.moran.results import MoranResult
from moransi_cli.commands.wanted_plots import NO_PLOTS, WantedPlots, can_name_places
from moransi_cli.data.table import Table
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import UsageError, option
from moransi_cli.options.commands import MoranOptions
from moransi_cli.pipeline.lagged_variables import VariableBlock
from moransi_cli.pipeline.outputs import ColumnKind
from moransi_cli.stats.moran import QUADRANTS, lag_threshold
from moransi_cli.syntax.varlist import resolve_name

GEARY_CLASSES = {1: "High-High", 2: "Low-Low", 3: "Other alike", 4: "Unlike"}
_ROUNDING_IN_FILES = 1e-3


@dataclass(frozen=True)
class MoranRequest:
    options: MoranOptions
    template: MoranResult
    """The keys that every result has, tested or not: the hypotheses, and the full names of --rate and --against."""
    local_moran: LocalInference | None
    local_geary: LocalInference | None
    is_sweep: bool
    plots: WantedPlots = NO_PLOTS

    @property
    def plots_each_test(self) -> bool:
        """A sweep puts all tests into one plot."""
        return self.plots.graph and not self.is_sweep

    @property
    def companions(self) -> list[tuple[str, str]]:
        """The variables that go with each tested one, each after the word that joins them in a caption."""
        named = [("per", self.template.rate), ("against", self.template.against)]
        return [(word, name) for word, name in named if name]

    @property
    def permutation_passes(self) -> float:
        """The cost for one variable, in passes over the weights."""
        return self.options.permutations * PASSES_PER_PERMUTATION

    @property
    def local_passes(self) -> float:
        return sum(inference.passes for inference in (self.local_moran, self.local_geary) if inference)

    def lag_threshold(self, lag: Floats, block: VariableBlock) -> float:
        """Where the quadrants divide one variable's lags. Supplied weights may come row-normalized."""
        normalize, sums = block.inputs.settings.normalize, block.weights.sums
        came_normalized = normalize == "none" and np.allclose(sums.rows[sums.rows > 0], 1, atol=_ROUNDING_IN_FILES)
        return lag_threshold(lag, sums, (normalize == "row" or came_normalized) and not self.options.split_at_zero)

    def for_default_map(self) -> "MoranRequest | None":
        """Python's `map()` shows local I even if the call did not ask for it, unless that needs permutations."""
        if not self.plots.map or self.local_moran or self.local_geary or self.options.permutations:
            return None
        options = self.options.changed(generate=False)
        return replace(
            self,
            options=options,
            template=replace(self.template, moments=_moments(options)),
            local_moran=_local_moran_inference(options, Diagnostics()),
        )

    def column_kinds(self) -> list[ColumnKind]:
        if not self.options.generate:
            return []
        kinds = [ColumnKind("splag", "Spatial lag of")]
        # The names of columns do not tell the forms of I apart, so their labels do.
        against = f" against {self.template.against}" if self.template.against else ""
        if self.local_moran:
            kinds += [
                ColumnKind("lmoran_i", f"Local Moran's I{against} of"),
                *_test_columns("lmoran", f"local I{against}"),
                ColumnKind("lmoran_cat", f"Moran quadrant{against} of", QUADRANTS),
                *self.local_moran.column_kinds("lmoran", f"local I{against}"),
            ]
        if self.local_geary:
            kinds += [
                ColumnKind("lgeary_c", "Local Geary's c of"),
                *_test_columns("lgeary", "local c"),
                ColumnKind("lgeary_cat", "Class by local c of", GEARY_CLASSES),
                *self.local_geary.column_kinds("lgeary", "local c"),
            ]
        if self.template.rate:
            kinds = [replace(kind, label=f"{kind.label} the rate index of") for kind in kinds]
            kinds.append(ColumnKind("ebindex", f"Rate index per {self.template.rate} of"))
        return kinds


def moran_request(options: MoranOptions, table: Table, is_sweep: bool, diagnostics: Diagnostics) -> MoranRequest:
    _refuse_clashes(options)
    _warn_of_unused_options(options, is_sweep, diagnostics)
    moments = local_moran = local_geary = None
    if _asks_for_local_moran(options):
        moments = _moments(options)
        local_moran = _local_moran_inference(options, diagnostics)
    if options.local_geary:
        local_geary = _local_geary_inference(options, diagnostics)
    either = local_moran or local_geary
    template = MoranResult(
        null=options.null,
        alternative=options.alternative,
        moments=moments,
        adjust=either.adjust if either else None,
        pvalue=either.pvalue if either else None,
        pvalue_geary=local_geary.pvalue if local_geary else None,
        rate=resolve_name(options.rate, table) if options.rate else None,
        against=resolve_name(options.against, table) if options.against else None,
    )
    return MoranRequest(options, template, local_moran, local_geary, is_sweep)


def _asks_for_local_moran(options: MoranOptions) -> bool:
    """An option that means something only for a local statistic asks for local I, unless local c has a use for it."""
    if options.local or options.moments or options.pvalue or options.list:
        return True
    return bool(options.adjust or options.map) and not options.local_geary


def _moments(options: MoranOptions) -> str:
    return options.moments or ("conditional" if options.against else "moransi")


def _local_moran_inference(options: MoranOptions, diagnostics: Diagnostics) -> LocalInference:
    pvalue = options.pvalue
    if not pvalue and options.moments and not options.permutations:
        pvalue = "normal"
    inference = choose_inference(options, pvalue, options.alternative, options.generate)
    inference.caution_if_normal("local I", option("pvalue", "calibrated"), bool(options.pvalue), diagnostics)
    return inference


def _local_geary_inference(options: MoranOptions, diagnostics: Diagnostics) -> LocalInference:
    pvalue = "permutation" if options.permutations and options.pvalue != "normal" else "normal"
    inference = choose_inference(options, pvalue, options.alternative, options.generate)
    hint = f"{option('permutations')} ({option('pvalue')} cannot calibrate them)"
    inference.caution_if_normal("local c", hint, options.pvalue == "normal", diagnostics)
    return inference


def _test_columns(prefix: str, name: str) -> list[ColumnKind]:
    labels = {"e": f"E({name})", "v": f"Var({name})", "z": f"z-value of {name}", "p": f"p-value of {name}"}
    return [ColumnKind(f"{prefix}_{key}", f"{label} of") for key, label in labels.items()]


def _refuse_clashes(options: MoranOptions) -> None:
    univariate = {
        option("geary"): options.geary,
        option("local_geary"): options.local_geary,
        option("joins"): options.joins,
    }
    for marked, given in univariate.items():
        if given and options.against:
            raise UsageError(f"{marked} has no bivariate form.", f"Run it without {option('against')}.")
    if options.against and options.moments == "moransi":
        raise UsageError(
            f"{option('moments', 'moransi')} has no bivariate form.",
            f"Use conditional or total with {option('against')}.",
        )
    if options.rate and options.joins:
        raise UsageError(
            f"{option('joins')} takes a variable with two values, and {option('rate')} takes counts.",
            "Keep one of the two.",
        )


def _warn_of_unused_options(options: MoranOptions, is_sweep: bool, diagnostics: Diagnostics) -> None:
    has_scatter_plot = options.graph and not (is_sweep or options.joins)
    if options.label and not (can_name_places(options) or has_scatter_plot):
        diagnostics.warn(
            f"{option('label')} had no effect, as only {option('list')}, the scatter plot and an .html map "
            "name places.",
            "Leave it out.",
        )
    if options.against and options.null == "normality":
        diagnostics.warn(
            f"{option('null')} had no effect, as the test of {option('against')} always permutes the other variable.",
            "Leave it out.",
        )
    if options.local_geary and options.pvalue == "calibrated" and not options.permutations:
        diagnostics.warn(
            f"{option('pvalue', 'calibrated')} had no effect on local c, whose p-values remain normal approximations.",
            f"Add {option('permutations')} for Monte Carlo p-values.",
        )
