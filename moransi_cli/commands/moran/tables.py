"""The tables of Moran's I, Geary's C, the join counts and the local statistics."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from moransi_cli.commands.local_inference import describe_pvalues
from moransi_cli.commands.moran.paper_tables import moran_paper_tables
from moransi_cli.commands.moran.results import MoranGearyPlace, MoranResult, QuadrantCounts
from moransi_cli.commands.place_lists import PlaceTest, number_format, place_table
from moransi_cli.rendering.result_table import ResultTable, fixed, whole
from moransi_cli.report.table_parts import (
    MORAN_HEADER,
    alternative_line,
    describe_weights,
    distance_tables,
    distinct,
    dropped_lines,
    island_lines,
    moran_cells,
    note_lines,
    table_of_results,
    titled,
)
from moransi_cli.results import layout_of, paper_layout_of

_GEARY_HEADER = ("Geary's C", "E(C)", "SE(C)", "Z(C)", "p-value")
_NULLS = {"randomization": "Spatial Randomization", "normality": "Spatial Independence under Normality"}
_SHORT_QUADRANTS = {"High-High": "HH", "High-Low": "HL", "Low-High": "LH", "Low-Low": "LL"}
_SHORT_CLASSES = {"High-High": "HH", "Low-Low": "LL", "Other alike": "OA", "Unlike": "U"}

paper_layout_of(MoranResult)(moran_paper_tables)


@layout_of(MoranResult)
def moran_tables(results: Sequence[MoranResult]) -> list[ResultTable]:
    first = results[0]
    title = "Summary of Bivariate {} Statistic" if first.against else "Summary of Global {} Statistic"
    stubs = {"Null": [result.null for result in results]} if first.cmd == "spautoc" else {}
    lines = [*_form_lines(first), *hypothesis_lines(results, describe_weights(results)), *note_lines(results)]
    return [
        *distance_tables(results),
        *global_tables(title, results, stubs, lines),
        *_join_tables(results),
        *(table for result in results if result.local or result.local_geary for table in _local_tables(result)),
    ]


def global_tables(
    title: str, results: Sequence[MoranResult], stubs: Mapping[str, Sequence[str]], lines: Sequence[str]
) -> list[ResultTable]:
    """The table of I, that of C if there is one, and `lines` under the last.

    The statistic's name fills the braces of `title`. `stubs` are further columns that tell the rows apart.
    """
    cells_by_header = {MORAN_HEADER: [[*moran_cells(result), fixed(result.pI_perm)] for result in results]}
    if any(result.C is not None for result in results):
        cells_by_header[_GEARY_HEADER] = [
            [fixed(value) for value in (result.C, result.EC, result.seC, result.zC, result.pC, result.pC_perm)]
            for result in results
        ]
    tables = []
    for names, cells in cells_by_header.items():
        header = [*stubs, *names]
        if any(result.pI_perm is not None for result in results):
            header.append("Perm. p")
        rows = [[*(stub[k] for stub in stubs.values()), *row][: len(header)] for k, row in enumerate(cells)]
        tables.append(table_of_results(title.format(names[0]), results, header, rows, len(stubs)))
    tables[-1] = replace(tables[-1], lines=lines)
    return tables


def hypothesis_lines(results: Sequence[MoranResult], weights: str) -> list[str]:
    return [
        "Null Hypothesis: " + "; ".join(distinct(_NULLS[result.null] for result in results)),
        alternative_line(results[0].alternative),
        *distinct(f"Permutations: {r.permutations} (seed {r.seed})" for r in results if r.permutations),
        f"Weights: {weights}",
        *island_lines(results),
        *dropped_lines(results),
    ]


def _form_lines(result: MoranResult) -> Iterator[str]:
    if result.rate:
        yield f"Rates: empirical Bayes index of the counts in the population {result.rate}"
    if result.against:
        yield f"Bivariate: against the neighbors' {result.against}, which the null shuffles"


def _join_tables(results: Sequence[MoranResult]) -> list[ResultTable]:
    rows = [(result, kind, join) for result in results for kind, join in (result.joins or {}).items()]
    if not rows:
        return []
    owners = [result for result, _, _ in rows]
    header = ["Pair", "Joins", "E(J)", "SE(J)", "Z(J)", "p-value"]
    if owners[0].permutations:
        header.append("Perm. p")
    number = number_format([join.E for _, _, join in rows], 3)
    cells = [
        [kind, number(join.n), number(join.E), number(join.se), fixed(join.z, 3), fixed(join.p), fixed(join.p_perm)]
        for _, kind, join in rows
    ]
    cells = [row[: len(header)] for row in cells]
    table = table_of_results("Summary of Join Counts", owners, header, cells, n_own_stubs=1)
    return [replace(table, lines=["Clustering makes the joins 00 and 11 many, and 01 few"])]


def _local_tables(result: MoranResult) -> Iterator[ResultTable]:
    name = "Bivariate Local I" if result.against else "Local Moran's I"
    moran_pvalues = describe_pvalues(result.pvalue, result.adjust)
    geary_pvalues = describe_pvalues(result.pvalue_geary, result.adjust)
    if result.local:
        yield _count_table(name, result, result.local, f"Moments: {result.moments}; {moran_pvalues}")
    if result.local_geary:
        yield _count_table("Local Geary's c", result, result.local_geary, f"Moments: total; {geary_pvalues}")
    if result.places is None:
        return
    moran = [(at, PlaceTest(at.i, at.e, at.v, at.z, at.p, at.cat)) for at in result.places]
    yield place_table(name, result, "Ii", moran, _SHORT_QUADRANTS, moran_pvalues)
    geary = [
        (at, PlaceTest(at.c, at.c_e, at.c_v, at.c_z, at.c_p, at.c_cat))
        for at in result.places
        if isinstance(at, MoranGearyPlace)
    ]
    if geary:
        yield place_table("Local Geary's c", result, "ci", geary, _SHORT_CLASSES, geary_pvalues)


def _count_table(name: str, result: MoranResult, classes: Mapping[str, QuadrantCounts], line: str) -> ResultTable:
    name_width = max(map(len, classes))
    return ResultTable(
        title=titled(f"Summary of {name} Statistics", result),
        facts=[("Number of Obs", whole(result.N))],
        header=[result.varname, "Obs", "p < 0.10", "p < 0.05", "p < 0.01"],
        rows=[
            [f"{code}: {kind:<{name_width}}", *map(whole, (counts.n, counts.p10, counts.p05, counts.p01))]
            for code, (kind, counts) in enumerate(classes.items(), start=1)
        ],
        lines=[line],
    )
