"""Moran's I, Geary's C, the join counts and the local clusters as tables for a paper."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from moransi_cli.commands.local_inference import describe_pvalues
from moransi_cli.commands.moran.results import MoranResult, QuadrantCounts
from moransi_cli.rendering.paper_table import Cell, PaperTable, count
from moransi_cli.report.paper_notes import alternative_name
from moransi_cli.report.row_table import ZTest, row_table, z_test_columns, z_test_notes
from moransi_cli.report.table_parts import distinct


def moran_paper_tables(
    results: Sequence[MoranResult], digits: int | None, stubs: Mapping[str, Sequence[Cell]] = {}
) -> list[PaperTable]:
    """`stubs` are further columns that tell the rows apart."""
    name = "Bivariate Moran's I" if all(result.against for result in results) else "Moran's I"
    moran = [ZTest(r.I, r.EI, r.seI, r.zI, r.pI, r.pI_perm) for r in results]
    tables = [_test_table(name, results, z_test_columns("Moran's I", "I", moran, digits), stubs)]
    # In a do-file, only some of the statements may have asked for C.
    with_c = [at for at, result in enumerate(results) if result.C is not None]
    if with_c:
        owners = [results[at] for at in with_c]
        geary = [ZTest(r.C, r.EC, r.seC, r.zC, r.pC, r.pC_perm) for r in owners]
        own_stubs = {heading: [cells[at] for at in with_c] for heading, cells in stubs.items()}
        tables.append(_test_table("Geary's C", owners, z_test_columns("Geary's C", "C", geary, digits), own_stubs))
    return [*tables, *_join_tables(results, digits), *_local_tables(results)]


def _test_table(
    title: str,
    results: Sequence[MoranResult],
    columns: Mapping[str, Sequence[Cell]],
    stubs: Mapping[str, Sequence[Cell]],
) -> PaperTable:
    settings = {
        **_variant_settings(results),
        "Null hypothesis": [result.null for result in results],
        "Alternative": [alternative_name(result.alternative) for result in results],
    }
    notes = z_test_notes([result.permutations for result in results], [result.p_reliable for result in results])
    return row_table(title, results, columns, notes, settings, stubs)


def _variant_settings(results: Sequence[MoranResult]) -> dict[str, list[str]]:
    return {
        "Against the spatial lag of": [result._labels.of_variable(result.against or "") for result in results],
        "Population of the empirical Bayes rates": [
            result._labels.of_variable(result.rate or "") for result in results
        ],
    }


def _join_tables(results: Sequence[MoranResult], digits: int | None) -> Iterator[PaperTable]:
    rows = [(result, pair, join) for result in results for pair, join in (result.joins or {}).items()]
    if rows:
        owners, pairs, joins = zip(*rows, strict=True)
        tests = [ZTest(join.n, join.E, join.se, join.z, join.p, join.p_perm) for join in joins]
        yield _test_table("Join counts", owners, z_test_columns("Joins", "J", tests, digits), {"Pair": pairs})


def _local_tables(results: Sequence[MoranResult]) -> Iterator[PaperTable]:
    moran = [(result, result.local, result.pvalue) for result in results if result.local]
    geary = [(result, result.local_geary, result.pvalue_geary) for result in results if result.local_geary]
    for name, rows in (("local Moran's I", moran), ("local Geary's c", geary)):
        if rows:
            owners, counts, pvalues = zip(*rows, strict=True)
            sources = [describe_pvalues(kind, result.adjust) for result, kind in zip(owners, pvalues, strict=True)]
            settings = {
                **_variant_settings(owners),
                "p-values": [source.removeprefix("p-values: ") for source in sources],
                "Alternative": [alternative_name(result.alternative) for result in owners],
            }
            notes = ["The numbers count the places with p < 0.05"]
            yield row_table(f"Places with a significant {name}", owners, _count_columns(counts), notes, settings)


def _count_columns(counts: Iterable[Mapping[str, QuadrantCounts]]) -> dict[str, list[Cell]]:
    counts = list(counts)
    classes = distinct(name for own in counts for name in own)
    return {name: [count(own[name].p05) if name in own else "" for own in counts] for name in classes}
