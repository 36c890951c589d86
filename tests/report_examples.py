"""Results of every class, for the tests of the report."""

from dataclasses import replace

from moransi_cli.commands.correlogram import CorrelogramResult, correlogram_tables
from moransi_cli.commands.estat.results import Coefficient, ErrorLag, EstatResult
from moransi_cli.commands.estat.tables import estat_tables
from moransi_cli.commands.getisord.results import GetisOrdResult
from moransi_cli.commands.getisord.tables import getisord_tables
from moransi_cli.commands.moran.results import MoranResult, QuadrantCounts
from moransi_cli.commands.moran.tables import moran_tables
from moransi_cli.commands.spmatrix import SpmatrixResult, spmatrix_tables
from moransi_cli.errors import in_shell
from moransi_cli.report.formats import render as rendered

TABLES = {
    MoranResult: moran_tables,
    CorrelogramResult: correlogram_tables,
    GetisOrdResult: getisord_tables,
    EstatResult: estat_tables,
    SpmatrixResult: lambda results: [table.spelled(in_shell) for table in spmatrix_tables(results)],
}

POWER = {
    "swm": "power", "spec": "pow 2", "dd": 2.0, "dunit": "km", "dist_type": "exact", "normalize": "row",
    "method": "direct", "N_islands": 0,
}  # fmt: skip
TEST = {"null": "randomization", "alternative": "two-sided"}
# From the log of Stata's moransi on the unemployment rates of Japanese municipalities.
MORAN = {
    "I": 0.496291169249097,
    "EI": -0.0005733944954128,
    "seI": 0.0101943221592161,
    "zI": 48.73934293859071,
    "pI": 0.0,
}
DETAIL = {
    "dist_n": 1521640, "dist_mean": 603.9508562999802, "dist_sd": 432.6339867114237,
    "dist_min": 0.8536509706109272, "dist_max": 2961.184699140176,
}  # fmt: skip
LOCAL = {
    "High-High": QuadrantCounts(526, 205, 188, 156),
    "High-Low": QuadrantCounts(256, 5, 3, 3),
    "Low-High": QuadrantCounts(157, 20, 14, 9),
    "Low-Low": QuadrantCounts(806, 245, 206, 130),
}
GEARY = {"C": 0.5, "EC": 1.0, "seC": 0.125, "zC": -4.0, "pC": 6.3e-5}

JAPAN = MoranResult(cmd="moransi", varname="ur2005", N=1745, **POWER, **TEST, **MORAN)
UNTESTED = MoranResult(cmd="moransi", varname="flat", N=3, note="Fewer than 4 rows.", **POWER, **TEST)
EVERYTHING = replace(
    JAPAN, **DETAIL, **GEARY, pI_perm=0.002, pC_perm=0.004, permutations=999, seed=7, local=LOCAL, moments="total",
    adjust="fdr", pvalue="permutation",
)  # fmt: skip
SPAUTOC = [
    replace(JAPAN, **GEARY, cmd="spautoc", null=null, spec="neighbors nei", normalize="none", dist_type=None)
    for null in ("normality", "randomization")
]
BANDS = [
    CorrelogramResult(cmd="correlogram", varname="ur", N=40, lower=0.0, upper=100.0, **POWER, **TEST, **MORAN),
    CorrelogramResult(
        cmd="correlogram", varname="ur", N=40, lower=100.0, upper=250.5, note="No pairs.", **TEST,
        **POWER | {"N_islands": 40, "islands": "keep"},
    ),
]  # fmt: skip
HOT_SPOTS = GetisOrdResult(
    cmd="getisord", varname="ur", N=100, hot_p05=20, hot_p01=5, cold_p05=9, cold_p01=2, N_undefined=1, **POWER
)
# The regression is Stata's `regress gift mailsyear` from a published log, with a collinear term added.
REGRESSION = EstatResult(
    cmd="estat", depvar="gift", N=4268, chi2=265.8412, df=1, p=1e-59, emat="pow 2", alternative="two-sided",
    r2=0.01379, r2_a=0.01356, rmse=14.9601, F=59.649, pF=1e-14, mss=13349.7251, rss=954750.114, df_m=1, df_r=4266,
    coefficients={
        "mailsyear": Coefficient(2.649546, 0.3430598, 7.7233, 1e-14, 1.976971, 3.322122),
        "twice": Coefficient(0.0),
        "_cons": Coefficient(2.01408, 0.7394696, 2.7237, 0.0065 - 2e-5, 0.5643347, 3.463825),
    },
    errorlags=(ErrorLag(**POWER, **MORAN),),
)  # fmt: skip
WEIGHTS = SpmatrixResult(
    cmd="spmatrix", N=49, links=236, neighbors_min=2, neighbors_mean=236 / 49, neighbors_max=10, components=1,
    symmetric=False, symmetric_links=True, td_no_islands=3.3742713791279, **POWER,
)  # fmt: skip


def render(results, output_format, terminal=False):
    return rendered(results, TABLES[type(results[0])], output_format, terminal)


def in_group(result, name, value):
    return replace(result, by={name: value}, _group_texts=(str(value),))


def every_kind(text):
    """One call's results for each command, with `text` wherever the data can put it."""
    weights = {"spec": f"file {text}", "weight": text}
    regression = replace(
        REGRESSION, depvar=text, emat=text, coefficients={text: Coefficient(1.0, 2.0), "_cons": Coefficient(0.0)},
        errorlags=(replace(REGRESSION.errorlags[0], **weights),),
    )  # fmt: skip
    named = [[EVERYTHING, UNTESTED], SPAUTOC, BANDS, [HOT_SPOTS]]
    calls = [[replace(result, varname=text, **weights) for result in results] for results in named]
    calls += [[regression], [replace(WEIGHTS, **weights)]]
    return [[replace(in_group(result, text, text), note=text) for result in results] for results in calls]
