"""What each command takes: shared groups, and options of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from moransi_cli.options import shared
from moransi_cli.options.declaring import Choice, Flag, Number, Option, Text, Texts, Whole, Words, argument
from moransi_cli.options.shared import FILES, OUTPUT, RUNNING, SAMPLE, STATISTICS, TEST, WEIGHTS
from moransi_cli.syntax.weights_objects import GivenWeights, Specs
from moransi_cli.syntax.words import read_number


class GlobalTestOptions(shared.Options):
    null: Choice = TEST.choice(
        ("randomization", "normality"),
        "The null hypothesis under which the variance of the global statistic is computed.",
        "randomization",
    )
    geary: Flag = STATISTICS.flag("Add Geary's C.")


class StataMemoryOptions(shared.Options):
    nomatsave: Flag = RUNNING.flag("Accepted so that Stata commands run unchanged. It has no effect.", "nomat")
    largesize: Flag = RUNNING.flag("Accepted so that Stata commands run unchanged. It has no effect.", "large")


class GenerateOptions(shared.WritingOptions, StataMemoryOptions):
    generate: Flag = FILES.flag(
        "Add columns to the data: the spatial lag and any local results. A data file is changed in place, unless you "
        "give --output.",
        "gen",
    )


class LocalTestOptions(shared.PermutationOptions, shared.MapOptions):
    pvalue: Text = TEST.choice(
        ("normal", "calibrated"),
        "How local p-values are computed. calibrated approximates the permutation p-value without simulation, and is "
        "more accurate than normal when p is small. Default: permutation p-values with --permutations, "
        "otherwise calibrated with --adjust, and otherwise normal.",
    )
    adjust: Text = TEST.choice(
        ("none", "fdr", "bonferroni"),
        "Adjust local p-values for multiple testing. fdr controls the false discovery rate. Default: none.",
    )
    list: Text = OUTPUT.choice(
        ("all", "significant"), "List the local results of all places, or of the significant ones."
    )
    label: Text = OUTPUT.text("VAR", "The variable that names the places in lists and plots.")


class MoranOptions(
    GlobalTestOptions,
    shared.HypothesisOptions,
    shared.VariableOptions,
    GenerateOptions,
    shared.GraphOptions,
    LocalTestOptions,
    shared.ExportOptions,
):
    local: Flag = STATISTICS.flag("Add local Moran's I (LISA, local indicators of spatial association).")
    moments: Text = TEST.choice(
        ("moransi", "total", "conditional"),
        "The mean and variance of local Moran's I: as in Stata's moransi, or under total or conditional "
        "randomization. Default: moransi.",
    )
    local_geary: Flag = STATISTICS.flag("Add local Geary's c.")
    joins: Flag = STATISTICS.flag("Add join count tests for a binary variable.")
    rate: Text = STATISTICS.text(
        "VAR",
        "Treat the variables as counts of events, and test their empirical Bayes rates. This variable is the "
        "population at risk.",
    )
    against: Text = STATISTICS.text(
        "VAR", "Compute bivariate Moran's I, of each variable against the spatial lag of this one."
    )
    split_at_zero = False
    """No option: `xtmoran` and `spatlsa` divide the quadrants at a lag of zero, whatever the weights."""


class SpautocOptions(
    shared.NormalizeOptions,
    shared.IslandOptions,
    shared.HypothesisOptions,
    shared.PermutationOptions,
    shared.WritingOptions,
):
    xvar: Option[str | int, list[str]] = argument("The variable to test.", kw_only=False)
    neivar: Words = argument("The variable that lists the neighbors of each row.", kw_only=False, default=None)
    weight: Text = WEIGHTS.text("VAR", "The variable with lists of weights, one for each listed neighbor.", "w")
    lmean: Text = FILES.text("NEW", "Add a column of this name with the weighted mean of the neighbors.", "lmea")
    lmedian: Text = FILES.text("NEW", "Add a column of this name with the weighted median of the neighbors.", "lmed")


class EstatOptions(
    shared.WithinOptions, shared.ErrorLagOptions, shared.ScalingOptions, shared.HypothesisOptions, shared.WritingOptions
):
    depvar: Option[str | int, list[str]] = argument("The dependent variable.", kw_only=False)
    indepvars: Words = argument(
        "The regressors. Stata's factor notation, such as i.region or c.x#c.x, is allowed.", kw_only=False, default=()
    )
    noconstant: Flag = STATISTICS.flag("Fit the regression without a constant.", "nocons")
    absorb: Texts = STATISTICS.texts(
        "VARLIST", "Include fixed effects for these variables, and do not print them.", "a"
    )
    aweight: Text = STATISTICS.text("VAR", "Fit weighted least squares, with this variable as the analytic weight.")
    vce: Text = STATISTICS.text(
        "TYPE",
        'robust or "cluster VAR": heteroskedasticity-robust or clustered standard errors. It also adds a robust z '
        "test for each set of weights.",
    )
    lm: Flag = STATISTICS.flag(
        "Add the Lagrange multiplier (LM) tests, which choose between a spatial lag and a spatial error model."
    )
    residuals: Text = FILES.text("NEW", "Add a column of this name with the residuals.")


def _level(given: object) -> float:
    level = read_number(str(given))
    if level is None or not 10 <= level <= 99.99:
        raise ValueError("a percentage from 10 to 99.99, such as 90")
    return level


class SpatialModelOptions(shared.SpatialLagOptions, shared.ScalingOptions, shared.ByOptions, shared.WritingOptions):
    """What `spregress` and `spxtregress` share."""

    depvar: Option[str | int, list[str]] = argument("The dependent variable.", kw_only=False)
    indepvars: Words = argument(
        "The regressors. Stata's factor notation, such as i.region or c.x#c.x, is allowed.", kw_only=False, default=()
    )
    model: Texts = STATISTICS.texts(
        "LIST",
        "Fit these models under the weights of --swm, and test them against each other: all, or some of ols, slx, "
        "sar, sem, sdm, sdem, sac and gns.",
    )
    swm: Option[GivenWeights | Sequence[GivenWeights] | None, Specs | None] = replace(
        shared.SwmOptions.declared()["swm"],
        help='The weights of all lags in the models of --model, such as queen or "knn 8". They are written as for the '
        "main command.",
    )
    durbin: Texts = STATISTICS.texts("VARLIST", "With --model, lag only these regressors. Default: all.")
    impact: Flag = STATISTICS.flag("Add the average direct, indirect (spillover) and total impacts of each regressor.")
    noconstant: Flag = STATISTICS.flag("Fit the model without a constant.", "nocons")
    level: Number[float] = OUTPUT.value("N", "The level of the confidence intervals, in percent.", _level, 95, "l")
    residuals: Text = FILES.text(
        "NEW", "Add a column of this name with the residuals, net of any spatial lag of the error."
    )
    predict: Text = FILES.text("NEW", "Add a column of this name with the predicted values.")
    prediction: Choice = FILES.choice(
        ("rform", "naive", "xb", "residuals", "uncorrelated"),
        "What --predict saves: the reduced-form mean; the prediction from the neighbors' actual y; the part of the "
        "regressors alone; y less the naive prediction; or those residuals net of the error's lag.",
        "rform",
    )


class SpregressOptions(SpatialModelOptions):
    gs2sls: Flag = STATISTICS.flag(
        "Fit by generalized spatial two-stage least squares. This is the default, except with --model."
    )
    ml: Flag = STATISTICS.flag("Fit by maximum likelihood.")
    heteroskedastic: Flag = STATISTICS.flag(
        "With --gs2sls, allow for heteroskedasticity (errors with unequal variances).", "het"
    )
    vce: Choice = STATISTICS.choice(
        ("oim", "robust"),
        "The standard errors under --ml: from the observed information matrix, or robust to errors that are not "
        "normal. robust does not allow for heteroskedasticity.",
        "oim",
    )


class SpxtregressOptions(SpatialModelOptions):
    panel: Text = SAMPLE.text(
        "VAR", "The ID of the places, by which the weights are matched. Default: as xtset has declared it."
    )
    time: Text = SAMPLE.text("VAR", "The variable with the periods. Default: as xtset has declared it.")
    balance: Flag = SAMPLE.flag("Drop the places that lack a period or a value.")
    fe: Flag = STATISTICS.flag("Fit fixed effects. This is the default.")
    re: Flag = STATISTICS.flag("Fit random effects.")
    effects: Choice = STATISTICS.choice(
        ("individual", "time", "both"), "Fixed effects for the places, for the periods, or for both.", "individual"
    )
    likelihood: Choice = STATISTICS.choice(
        ("transformed", "direct"),
        "The likelihood of fixed effects. transformed is Lee and Yu's. direct is that of xsmle, which is biased with "
        "few places or periods.",
        "transformed",
    )
    sarpanel: Flag = STATISTICS.flag("With --re, let the random effects be part of the spatial error process.")
    dlag: Whole[int | None] = STATISTICS.whole(
        "1|2|3", "Fit a dynamic model. Add y of the period before (1), its spatial lag (2), or both (3).", 1, 3
    )
    hausman: Flag = STATISTICS.flag("Add the Hausman test of random against fixed effects.")
    vce: Choice = STATISTICS.choice(
        ("oim", "robust"),
        "The standard errors: from the observed information matrix, or clustered by place (robust).",
        "oim",
    )
    ml: Flag = STATISTICS.flag("Fit by maximum likelihood, which is the only estimator for panels.")


class GetisOrdOptions(
    shared.VarlistOptions,
    shared.SwmOptions,
    shared.HypothesisOptions,
    shared.DetailOptions,
    LocalTestOptions,
    GenerateOptions,
):
    constant: Number[float | None] = WEIGHTS.length(
        "C",
        "With pow weights, add a constant C to each distance d, so that the weight is (C + d)^-DECAY.",
        short="cons",
    )
    global_: Flag = STATISTICS.flag("Add Getis and Ord's global G.")
    exclude_self: Flag = STATISTICS.flag("Compute Gi, which leaves out each place's own value, in place of Gi*.")
    genallbin: Flag = FILES.flag("Add the columns of --generate, and also the statistic itself and its moments.")


class CorrelogramOptions(
    shared.VarlistOptions,
    shared.PlaceOptions,
    GlobalTestOptions,
    shared.HypothesisOptions,
    shared.DetailOptions,
    shared.GraphOptions,
):
    bands: Text = WEIGHTS.text("NUMLIST", 'The limits of the distance bands, such as "0(100)500". Default: ten bands.')
    cumulative: Flag = WEIGHTS.flag("Let every band start at the first limit.", "cum")
    closed: Flag = WEIGHTS.flag(
        "Let each band include its upper limit and not its lower one: lower < distance <= upper."
    )


class SpmatrixOptions(shared.SwmOptions, shared.ScalingOptions, shared.DetailOptions, shared.ExportOptions):
    line: Words = argument("Options in Stata's syntax, as an alternative to keywords.", kw_only=False, default=None)


class SpgenOptions(shared.VariableOptions, shared.WritingOptions, StataMemoryOptions):
    order: Whole[int] = WEIGHTS.whole(
        "K", "The order of the spatial lag, which is how many times the weights are applied.", 1, 100, 1, "o"
    )
    nostd: Flag = WEIGHTS.flag("Do not normalize (row-standardize) the weights.")
    suffix: Text = FILES.text("TEXT", "Add this text to the names of the new columns.", "suf")


_TAKEN = (
    "args match coincident islands mindist snap method permutations seed pvalue encoding decimal missing strict "
    "threads scheduler progress table digits"
)


class DoOptions(shared.NeighborOptions, LocalTestOptions):
    """Those that Stata's statements have no words for. Each holds for every statement that can use it."""

    args: Words = argument(kw_only=False, default=())
    encoding: Text = shared.READING.text("NAME", "The text encoding of the script, such as gbk. Default: detected.")

    @classmethod
    def declared(cls) -> Mapping[str, Option[Any, Any]]:  # type: ignore[override]
        return {name: option for name, option in super().declared().items() if name in _TAKEN.split()}
