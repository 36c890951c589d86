"""The columns and lines that several commands' tables share."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from moransi_cli.rendering.result_table import ResultTable, exact, fixed, significant, whole
from moransi_cli.results import GroupResult, MoranKeys, VariableResult, WeightedResult, WeightsKeys

MORAN_HEADER = ("Moran's I", "E(I)", "SE(I)", "Z(I)", "p-value")
_DISTANCES = {
    "exact": "Distance by Vincenty formula",
    "approximation": "Distance by simplified version of Vincenty formula",
    "planar": "Distance in the plane",
    "supplied": "Distance as supplied",
}
_NORMALIZATIONS = {"none": "not normalized", "row": "row-normalized"}
ISLAND_TREATMENTS = {
    "keep": "kept in the sample",
    "drop": "left out of the sample",
    "nearest": "linked to the nearest place",
}
_ALTERNATIVES = {
    "greater": "greater (more clustering than chance)",
    "less": "less (less clustering than chance)",
    "directed": "directed (the tail on the side of the statistic)",
}


def distinct(texts: Iterable[str]) -> list[str]:
    """Each text once, in order."""
    return list(dict.fromkeys(texts))


def moran_cells(keys: MoranKeys) -> list[str]:
    return [fixed(value) for value in (keys.I, keys.EI, keys.seI, keys.zI, keys.pI)]


def group_name(result: GroupResult) -> str:
    """`region = East, year = 2005`, after the weights of a sweep; nothing without either."""
    return ", ".join(f"{name} = {text}" for name, text in _groups(result))


def _groups(result: GroupResult) -> list[tuple[str, str]]:
    sweep_label = getattr(result, "_sweep_label", "")
    setting = [("Weights", sweep_label)] if sweep_label else []
    return [*setting, *zip(result.by or (), result._group_texts, strict=True)]


def titled(title: str, result: GroupResult) -> str:
    return f"{title}: {group_name(result)}" if _groups(result) else title


def stubs(result: GroupResult) -> list[tuple[str, str]]:
    """The heading and the cell of each column that says whose row this is."""
    groups = _groups(result)
    return [*groups, ("Variable", result.varname)] if isinstance(result, VariableResult) else groups


def table_of_results(
    title: str,
    results: Sequence[WeightedResult],
    header: Sequence[str],
    cells: Sequence[Sequence[str]],
    n_own_stubs: int = 0,
) -> ResultTable:
    """One row of `cells` per result, after its group and variable. Counts that differ by row become columns.

    The first `n_own_stubs` of the cells are names too, so they go before the counts.
    """
    counts = _count_columns(results)

    def row(names: Iterable[str], sizes: Iterable[str], row_cells: Sequence[str]) -> list[str]:
        return [*names, *row_cells[:n_own_stubs], *sizes, *row_cells[n_own_stubs:]]

    return ResultTable(
        title=title,
        facts=() if "Obs" in counts else [("Number of Obs", whole(results[0].N))],
        header=row((name for name, _ in stubs(results[0])), counts, header),
        rows=[
            row((cell for _, cell in stubs(result)), (whole(column[i]) for column in counts.values()), cells[i])
            for i, result in enumerate(results)
        ],
        n_stubs=len(stubs(results[0])) + n_own_stubs,
    )


def simple_tables(
    title: str, results: Sequence[WeightedResult], header: Sequence[str], cells: Sequence[Sequence[str]]
) -> list[ResultTable]:
    """One table, with the distances above it and the weights below."""
    lines = [f"Weights: {describe_weights(results)}", *sample_lines(results)]
    return [*distance_tables(results), replace(table_of_results(title, results, header, cells), lines=lines)]


def _count_columns(results: Sequence[WeightedResult]) -> dict[str, list[int | None]]:
    columns: dict[str, list[int | None]] = {
        "Obs": [result.N for result in results],
        "Dropped": [result.N_dropped for result in results],
        "Islands": [result.N_islands for result in results],
    }
    return {
        name: column
        for name, column in columns.items()
        if len({*column} - {None}) > 1 or (name == "Obs" and results[0].by)
    }


def island_lines(keys: Sequence[WeightsKeys]) -> list[str]:
    """What became of the islands, and how many there are unless that differs by row."""
    counts = {key.N_islands for key in keys} - {None}
    parts = [str(*counts)] if len(counts) == 1 else []
    parts += distinct(ISLAND_TREATMENTS[key.islands] for key in keys if key.islands)
    return [f"Islands (places without a neighbor): {', '.join(parts)}"] if any(counts) and parts else []


def dropped_lines(results: Sequence[GroupResult]) -> list[str]:
    """Nothing where the count differs by row, since `table_of_results` then has a column for it."""
    counts = {result.N_dropped for result in results}
    return [f"Rows dropped for missing values: {results[0].N_dropped}"] if len(counts) == 1 and any(counts) else []


def note_lines(results: Sequence[GroupResult], subjects: Sequence[str] = ()) -> list[str]:
    """Each result's note, after its group, its variable and whatever more `subjects` says of it."""
    lines = []
    for i, result in enumerate(results):
        variable = result.varname if isinstance(result, VariableResult) else ""
        subject = ", ".join(filter(None, [group_name(result), variable, *subjects[i : i + 1]]))
        if result.note:
            lines.append(f"Note ({subject}): {result.note}" if subject else f"Note: {result.note}")
    return distinct(lines)


def sample_lines(results: Sequence[WeightedResult]) -> list[str]:
    """The lines under most tables: islands, dropped rows and notes."""
    return [*island_lines(results), *dropped_lines(results), *note_lines(results)]


def alternative_line(alternative: str) -> str:
    return f"Alternative: {_ALTERNATIVES.get(alternative, alternative)}"


def describe_weights(keys: Sequence[WeightsKeys]) -> str:
    """`pow 2, distance < 50 km, row-normalized; method: direct`, or what the weights of a sweep have in common."""
    first = keys[0]
    is_sweep = len({key._sweep_label for key in keys}) > 1
    parts = ["as listed" if is_sweep else first.spec]
    if first.td is not None and not is_sweep:
        parts.append(f"distance < {exact(first.td)} {first.dunit or ''}".rstrip())
    if first.weight:
        parts.append(f"weighted by {first.weight}")
    parts.append(" or ".join(distinct(map(_normalization, keys))))
    methods = distinct(key.method for key in keys if key.method)
    return ", ".join(parts) + (f"; method: {', '.join(methods)}" if methods else "")


def _normalization(keys: WeightsKeys) -> str:
    # An object from Python often comes with normalized rows.
    if keys.normalize == "none" and keys.swm == "matrix":
        return "as given"
    return _NORMALIZATIONS.get(keys.normalize, f"{keys.normalize} normalization")


def distance_lines(keys: Iterable[WeightsKeys]) -> list[str]:
    return distinct(f"{_DISTANCES[key.dist_type]} ({_unit(key)})" for key in keys if key.dist_type)


def _unit(keys: WeightsKeys) -> str:
    if keys.dunit:
        return f"unit: {keys.dunit}"
    return "unit of the file" if keys.dist_type == "supplied" else "unit of the coordinates"


def distance_tables(results: Sequence[WeightedResult]) -> list[ResultTable]:
    """How distance was measured and, with `--detail`, a summary of the distances in each sample."""
    lines = distance_lines(results)
    detailed = [result for result in results if result.dist_n is not None]
    if not detailed:
        return [ResultTable(lines=lines)] if lines else []
    table = ResultTable(
        title="; ".join(lines),
        header=["", "Pairs", "Mean", "S.D.", "Min.", "Max."],
        rows=[["Distance", *_distance_cells(detailed[0])]],
        lines=[f"Distance threshold ({_unit(detailed[0])}): {', '.join(distinct(exact(r.td) for r in detailed))}"],
    )
    if all(_distance_cells(result) == _distance_cells(detailed[0]) for result in results):
        return [table]
    names = [name for name, _ in stubs(detailed[0])]
    rows = dict.fromkeys((*(cell for _, cell in stubs(result)), *_distance_cells(result)) for result in detailed)
    return [replace(table, header=[*names, *table.header[1:]], rows=list(rows), n_stubs=len(names))]


def _distance_cells(result: WeightedResult) -> list[str]:
    values = (result.dist_mean, result.dist_sd, result.dist_min, result.dist_max)
    # Three decimals would show a short distance in degrees as zero.
    cells = [significant(value, 3) if value and value < 0.01 else fixed(value, 3) for value in values]
    return [whole(result.dist_n), *cells]
