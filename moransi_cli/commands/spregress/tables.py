"""The tables of Stata's `spregress`, `spxtregress` and `estat impact`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from itertools import groupby

from moransi_cli.commands.regression.model_tests import ModelTest
from moransi_cli.commands.spregress.comparison_table import side_by_side
from moransi_cli.commands.spregress.results import Estimate, Impacts, SpregressResult, SpxtregressResult
from moransi_cli.commands.spregress.summary import log_interval
from moransi_cli.rendering.plain_text import NUMBER_WIDTH
from moransi_cli.rendering.result_table import ResultTable, fixed, significant, whole
from moransi_cli.report.table_parts import (
    describe_weights,
    distance_lines,
    distinct,
    dropped_lines,
    island_lines,
    note_lines,
    titled,
)
from moransi_cli.results import WeightsKeys, layout_of

_ESTIMATORS = {"gs2sls": "GS2SLS estimates", "ml": "Maximum likelihood estimates"}
_EFFECTS = {
    "individual": "Fixed effects of the places",
    "time": "Fixed effects of the periods",
    "both": "Fixed effects of the places and the periods",
    "random": "Random effects",
}


@layout_of(SpregressResult)
@layout_of(SpxtregressResult)
def spregress_tables(results: Sequence[SpregressResult]) -> list[ResultTable]:
    """The models of one list stand side by side."""
    tables = []
    for _, of_one_sample in groupby(results, lambda result: (result._sweep_label, result._group_texts)):
        first, *others = of_one_sample
        if others and first._is_listed:
            tables += side_by_side([first, *others])
        else:
            tables += [table for one in (first, *others) for table in (*model_tables(one), *impact_tables(one))]
    return tables


def model_tables(result: SpregressResult) -> list[ResultTable]:
    title = "Spatial autoregressive model" + (" for a panel" if isinstance(result, SpxtregressResult) else "")
    title = titled(f"{title} ({str(result.model).upper()})" if result._is_listed else title, result)
    if result.coefficients is None:
        return [ResultTable(title=title, facts=[("Number of obs", whole(result.N))], lines=note_lines([result]))]
    return [_summary_table(title, result), _coefficient_table(result)]


def impact_tables(result: SpregressResult) -> list[ResultTable]:
    by_title = {"Average impacts": result.impacts}
    if isinstance(result, SpxtregressResult) and (result.timelag or result.spacetimelag):
        by_title = {"Average short-run impacts": result.impacts, "Average long-run impacts": result.impacts_long_run}
    return [_impact_table(title, impacts, result) for title, impacts in by_title.items() if impacts]


def line_of_test(test: ModelTest, title: str) -> str:
    return f"{title}: chi2({whole(test.df)}) = {fixed(test.chi2, 2)}, Prob > chi2 = {fixed(test.p, 4)}"


def _impact_table(title: str, impacts: Mapping[str, Impacts], result: SpregressResult) -> ResultTable:
    rows = []
    for kind in fields(Impacts):
        rows += section_rows(kind.name, [(name, getattr(three, kind.name)) for name, three in impacts.items()])
    return ResultTable(
        title=titled(title, result),
        facts=[("Number of obs", whole(result.N))],
        header=_header("dy/dx", result),
        rows=rows,
        lines=["Standard errors by the delta method"],
    )


def _header(heading: str, result: SpregressResult) -> list[str]:
    return [result.depvar, heading, "Std. err.", "z", "P>|z|", f"[{result.level:g}% conf.", "interval]"]


def _summary_table(title: str, result: SpregressResult) -> ResultTable:
    facts = [
        ("Number of obs", whole(result.N)),
        (f"Wald chi2({whole(result.df_m)})", fixed(result.chi2, 2)),
        ("Prob > chi2", fixed(result.p, 4)),
        ("Pseudo R2", fixed(result.r2_p, 4)),
    ]
    lines = [_ESTIMATORS[result.estimator]]
    if isinstance(result, SpxtregressResult):
        facts[1:1] = [("Number of places", whole(result.N_g)), ("Number of periods", whole(result.T))]
        facts += [("Within R2", fixed(result.r2_within, 4)), ("Between R2", fixed(result.r2_between, 4))]
        lines += _panel_lines(result)
    elif result.vce:
        lines.append("Standard errors allow for non-normal errors, but not for heteroskedasticity")
    if result.heteroskedastic:
        lines.append("Standard errors allow for heteroskedasticity")
    if result.ll is not None:
        lines += [
            f"Log likelihood = {fixed(result.ll, 4)}",
            f"AIC = {fixed(result.aic, 3)}, BIC = {fixed(result.bic, 3)}",
        ]
    return ResultTable(title=title, facts=facts, lines=lines)


def _panel_lines(result: SpxtregressResult) -> list[str]:
    effects = _EFFECTS[str(result.effects)]
    if result.likelihood:
        effects += f", {result.likelihood} likelihood"
    if result.sarpanel:
        effects += ", as part of the spatial error process"
    lines = [effects]
    if result._is_bias_corrected:
        lines.append("Corrected for the bias of a dynamic panel (Yu, de Jong and Lee 2008)")
    if result.vce:
        lines.append("Standard errors clustered by place")
    return lines


def _coefficient_table(result: SpregressResult) -> ResultTable:
    """As in Stata, the spatial terms are listed under the name of their matrix."""
    by_matrix: dict[str, list[tuple[str, Estimate]]] = {}
    names = result._matrix_names
    if result.ivarlag:
        by_matrix[names["ivarlag"]] = list(result.ivarlag.items())
    if result.dvarlag:
        by_matrix.setdefault(names["dvarlag"], []).append((result.depvar, result.dvarlag))
    if result.errorlag:
        by_matrix.setdefault(names["errorlag"], []).append((f"e.{result.depvar}", result.errorlag))

    own = list((result.coefficients or {}).items())
    panel = result if isinstance(result, SpxtregressResult) else None
    if panel and panel.timelag:
        own.insert(0, (f"L.{result.depvar}", panel.timelag))
    if panel and panel.spacetimelag:
        by_matrix.setdefault(names["dvarlag"], []).append((f"L.{result.depvar}", panel.spacetimelag))

    rows = section_rows(result.depvar, own)
    for matrix, estimates in by_matrix.items():
        rows += section_rows(matrix, estimates)
    if result.sigma2:
        rows.append(["variance:", *[""] * 6])
        if panel and panel.sigma_u:
            rows.append(["sigma_u", *_variance_cells(panel.sigma_u.b, panel.sigma_u.se, result.level)])
        rows.append([f"var(e.{result.depvar})", *_variance_cells(result.sigma2.b, result.sigma2.se, result.level)])
    return ResultTable(header=_header("Coefficient", result), rows=rows, lines=_closing_lines(result))


def _closing_lines(result: SpregressResult) -> list[str]:
    lines = []
    if result.df_c:
        chi2 = f"chi2({whole(result.df_c)}) = {fixed(result.chi2_c, 2)}"
        lines.append(f"Wald test of spatial terms: {chi2}, Prob > chi2 = {fixed(result.p_c, 4)}")
    for name, test in (result.tests or {}).items():
        if name == "hausman":
            lines.append(line_of_test(test, "Hausman test of random effects"))
        elif name.startswith("wald") and (result._is_listed or isinstance(result, SpxtregressResult)):
            lines.append(line_of_test(test, f"Wald test against {name.removeprefix('wald_').upper()}"))
    weights: dict[str, WeightsKeys] = {}
    for lag in fields(result.weights) if result.weights else ():
        if keys := getattr(result.weights, lag.name):
            weights[result._matrix_names[lag.name]] = keys
    for name, keys in weights.items():
        lines += [f"Weights {name}: {describe_weights([keys])}", *island_lines([keys])]
    return distinct([*lines, *distance_lines(weights.values()), *dropped_lines([result])])


def section_rows(heading: str, estimates: Iterable[tuple[str, Estimate]]) -> list[list[str]]:
    return [[f"{heading}:", *[""] * 6], *([name, *_estimate_cells(estimate)] for name, estimate in estimates)]


def _estimate_cells(estimate: Estimate) -> list[str]:
    if not estimate.se:
        return [_number(estimate.b), "." if estimate.b else "(omitted)", "", "", "", ""]
    b, se, lower, upper = map(_number, (estimate.b, estimate.se, estimate.ci_lower, estimate.ci_upper))
    return [b, se, fixed(estimate.z, 2), fixed(estimate.p, 3), lower, upper]


def _variance_cells(b: float, se: float | None, level: float) -> list[str]:
    if not se:
        return [_number(b), ".", "", "", "", ""]
    return [_number(b), _number(se), "", "", *map(_number, log_interval(b, se, level))]


def _number(value: float | None) -> str:
    """Seven digits. As in Stata, a small number gets fewer, so that the table keeps within 80 columns."""
    texts = [significant(value, digits) for digits in range(7, 2, -1)]
    return next((text for text in texts if len(text) <= NUMBER_WIDTH), texts[-1])
