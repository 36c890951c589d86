"""The tables of `getisord`."""

from collections.abc import Sequence
from dataclasses import replace

from moransi_cli.commands.getisord.results import GetisOrdResult
from moransi_cli.commands.local_inference import describe_pvalues
from moransi_cli.commands.place_lists import PlaceTest, place_table
from moransi_cli.rendering.paper_table import PaperTable, count
from moransi_cli.rendering.result_table import ResultTable, exact, fixed, significant, whole
from moransi_cli.report.paper_notes import alternative_name
from moransi_cli.report.row_table import ZTest, row_table, z_test_columns, z_test_notes
from moransi_cli.report.table_parts import (
    alternative_line,
    describe_weights,
    distance_tables,
    sample_lines,
    table_of_results,
)
from moransi_cli.results import layout_of, paper_layout_of

_BY_Z = ("z<=-2.58", "-2.58<z<=-1.96", "-1.96<z<1.96", "1.96<=z<2.58", "2.58<=z")
_BY_P = ("Cold 1%", "Cold 5%", "Neither", "Hot 5%", "Hot 1%")
_SIDES = {"greater": "greater (high values cluster)", "less": "less (low values cluster)"}


@layout_of(GetisOrdResult)
def getisord_tables(results: Sequence[GetisOrdResult]) -> list[ResultTable]:
    first = results[0]
    pvalues = describe_pvalues(first.pvalue, first.adjust)
    symbol, self_weight = ("G*i(d)", "with") if first.statistic == "Gi*" else ("Gi(d)", "without")
    permutations = [f"Permutations: {first.permutations} (seed {first.seed})"] if first.permutations else []
    if first._counts_by_z:
        header, lines = [*_BY_Z, "No z"], ["Counts of places by z-value: cold spots are negative, hot spots positive"]
    else:
        header = [*_BY_P, "No test"]
        lines = ["Counts of places: 1% is p < 0.01, and 5% is 0.01 <= p < 0.05", f"Source of {pvalues}"]
        lines += [_alternative_line(first.alternative), *permutations]
    lines += [
        f"Weights, {self_weight} a self weight: {describe_weights(results)}",
        *([f"Constant added to distances: {exact(first.constant)}"] if first.constant else []),
        *sample_lines(results),
    ]
    header = header if any(result.N_undefined for result in results) else header[:-1]
    cells = [list(map(whole, _hot_spot_counts(result)))[: len(header)] for result in results]
    table = table_of_results(f"Getis-Ord {symbol} Statistics", results, header, cells)
    overall = [_global_table(results, permutations)] if any(result.G is not None for result in results) else []
    lists = [
        place_table(
            f"Getis-Ord {result.statistic}",
            result,
            "G",
            [(place, PlaceTest(place.g, place.e, place.v, place.z, place.p, place.cat)) for place in result.places],
            {},
            pvalues,
        )
        for result in results
        if result.places is not None
    ]
    return [*distance_tables(results), *overall, replace(table, lines=lines), *lists]


@paper_layout_of(GetisOrdResult)
def getisord_paper_tables(results: Sequence[GetisOrdResult], digits: int | None) -> list[PaperTable]:
    alternatives = {"Alternative": [_SIDES.get(r.alternative) or alternative_name(r.alternative) for r in results]}
    tables = []
    if any(result.G is not None for result in results):
        tests = [ZTest(r.G, r.EG, r.seG, r.zG, r.pG, r.pG_perm) for r in results]
        notes = z_test_notes([result.permutations for result in results], [result.p_reliable for result in results])
        columns = z_test_columns("G", "G", tests, digits)
        tables.append(row_table("Getis and Ord's global G", results, columns, notes, alternatives))

    counts = {name: [count(_hot_spot_counts(r)[at]) for r in results] for at, name in enumerate(_BY_P)}
    counts["No test"] = [count(result.N_undefined or None) for result in results]
    settings = {
        "Statistic": [result.statistic for result in results],
        "Constant added to distances": [exact(result.constant) if result.constant else "" for result in results],
        "p-values": [describe_pvalues(r.pvalue, r.adjust).removeprefix("p-values: ") for r in results],
        **alternatives,
    }
    notes = ["The numbers count places. Those at the 5% level do not include those at the 1% level"]
    return [*tables, row_table("Getis-Ord hot and cold spots", results, counts, notes, settings)]


def _alternative_line(alternative: str) -> str:
    return alternative_line(_SIDES.get(alternative, alternative))


def _global_table(results: Sequence[GetisOrdResult], permutations: list[str]) -> ResultTable:
    header = ["G", "E(G)", "SE(G)", "Z(G)", "p-value"]
    if permutations:
        header.append("Perm. p")
    cells = [
        [*(significant(x, 5) for x in (r.G, r.EG, r.seG)), *map(fixed, (r.zG, r.pG, r.pG_perm))][: len(header)]
        for r in results
    ]
    lines = ["Null Hypothesis: Spatial Randomization", _alternative_line(results[0].alternative), *permutations]
    lines.append("A positive Z(G) says that high values cluster; no place is its own neighbor")
    return replace(table_of_results("Getis-Ord Global G Statistic", results, header, cells), lines=lines)


def _hot_spot_counts(result: GetisOrdResult) -> list[int | None]:
    """Counts in classes that do not overlap, then the places without a test."""
    if result.hot_p05 is None or result.hot_p01 is None or result.cold_p05 is None or result.cold_p01 is None:
        return [None] * (len(_BY_Z) + 1)
    undefined = result.N_undefined or 0
    cold = [result.cold_p01, result.cold_p05 - result.cold_p01]
    hot = [result.hot_p05 - result.hot_p01, result.hot_p01]
    return [*cold, result.N - sum(cold + hot) - undefined, *hot, undefined]
