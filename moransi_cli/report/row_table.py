"""The table for a paper that has a row for each result, such as Moran's I by year."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import NamedTuple

from moransi_cli.errors import first_few
from moransi_cli.rendering.paper_table import (
    Cell,
    Number,
    PaperTable,
    Section,
    as_note,
    count,
    decimals,
    number,
    p_value,
    stars_for,
    stars_note,
)
from moransi_cli.report.paper_notes import by_variables, group_text, normalization_name, weights_name
from moransi_cli.report.table_parts import distinct, dropped_lines, island_lines
from moransi_cli.results import VariableResult, WeightedResult, paper_layout_of

_MAX_LISTED = 10


class ZTest(NamedTuple):
    statistic: float | None
    expected: float | None
    se: float | None
    z: float | None
    p: float | None
    p_permutation: float | None


def row_table(
    title: str,
    results: Sequence[WeightedResult],
    columns: Mapping[str, Sequence[Cell]],
    notes: Iterable[str] = (),
    settings: Mapping[str, Sequence[str]] = {},
    stubs: Mapping[str, Sequence[Cell]] = {},
) -> PaperTable:
    """Each of the mappings has a heading, and under it an entry for each result. Empty columns are left out.

    `stubs` name the rows, after their groups and variables. One of `settings` does so if it differs between the rows,
    and otherwise goes into the footnote.
    """
    settings = {
        "Spatial weights": [weights_name(result) for result in results],
        "Normalization": [normalization_name(result) for result in results],
        **settings,
        "Sample": [result._condition for result in results],
    }
    varying = {name: texts for name, texts in settings.items() if len(set(texts)) > 1}
    common = {name: texts[0] for name, texts in settings.items() if name not in varying and texts[0]}

    named_columns = [*_group_columns(results), *varying.items(), *stubs.items()]
    variables = [r._labels.of_variable(r.varname) if isinstance(r, VariableResult) else "" for r in results]
    if len(set(variables)) > 1 or (variables[0] and not named_columns):
        named_columns.insert(len(by_variables(results)), ("Variable", variables))
    elif variables[0]:
        title += f": {variables[0]}"
    if not named_columns:
        named_columns.append(("Spatial weights", [common.pop("Spatial weights", "")] * len(results)))
    if len(set(zip(*(cells for _, cells in named_columns), strict=True))) < len(results):
        # The tests of a do-file may differ in nothing that a result holds.
        named_columns.insert(0, ("No.", [count(at) for at in range(1, len(results) + 1)]))

    sizes = ("N", [count(result.N) for result in results])
    filled = [(name, cells) for name, cells in columns.items() if any(cells)]
    header, all_columns = zip(*named_columns, sizes, *filled, strict=True)
    return PaperTable(
        title=title,
        header=[header],
        sections=[Section([[row] for row in zip(*all_columns, strict=True)])],
        n_stubs=len(named_columns),
        notes=distinct(map(as_note, filter(None, [*notes, *_setting_notes(common), *_sample_notes(results)]))),
    )


def z_test_columns(name: str, symbol: str, tests: Sequence[ZTest], digits: int | None) -> dict[str, list[Cell]]:
    """The stars go by the permutation p-value where there is one."""
    rounding = decimals(digits, [test.se for test in tests])
    stars = [stars_for(test.p if test.p_permutation is None else test.p_permutation) for test in tests]
    return {
        name: [number(test.statistic, rounding, own) for test, own in zip(tests, stars, strict=True)],
        f"E({symbol})": [number(test.expected, rounding) for test in tests],
        f"SE({symbol})": [number(test.se, rounding) for test in tests],
        "z": [number(test.z, decimals(digits)) for test in tests],
        "p-value": [p_value(test.p, digits) for test in tests],
        "Permutation p": [p_value(test.p_permutation, digits) for test in tests],
    }


def z_test_notes(permutations: Sequence[int | None], p_reliable: Sequence[bool | None]) -> list[str]:
    """The arguments are these keys of each result."""
    notes = [stars_note()]
    if any(permutations):
        numbers = " or ".join(distinct(f"{number:,}" for number in permutations if number))
        where = "" if all(permutations) else ", where there is one"
        notes.append(f"The stars go by the p-value from {numbers} random permutations{where}")
    if any(is_reliable is False for is_reliable in p_reliable):
        notes.append("The data have long tails, so a p-value from the normal distribution may be too small")
    return notes


def _group_columns(results: Sequence[WeightedResult]) -> list[tuple[str, Sequence[Cell]]]:
    return [(label, [_group_cell(result, name) for result in results]) for name, label in by_variables(results).items()]


def _group_cell(result: WeightedResult, variable: str) -> Cell:
    """A year is a number, and a value label or a code such as 01001 is text."""
    text, value = group_text(result, variable), (result.by or {}).get(variable)
    return Number(value, text) if isinstance(value, int | float) and text == str(value) else text


def _setting_notes(common: Mapping[str, str]) -> list[str]:
    others = dict(common)
    weights = ", ".join(filter(None, [others.pop("Spatial weights", ""), others.pop("Normalization", "")]))
    return [f"{name}: {text}" for name, text in {"Spatial weights": weights, **others}.items() if text]


def _sample_notes(results: Sequence[WeightedResult]) -> list[str]:
    """Rows that lack their test for the same reason share a note."""
    rows_by_reason: dict[str, list[int]] = {}
    for row, result in enumerate(results, start=1):
        if result.note:
            rows_by_reason.setdefault(as_note(result.note), []).append(row)
    reasons = [
        f"Missing in {'row' if len(rows) == 1 else 'rows'} {first_few(rows, _MAX_LISTED)} of this table: {reason}"
        for reason, rows in rows_by_reason.items()
    ]
    if len(reasons) > _MAX_LISTED:
        reasons[_MAX_LISTED:] = ["Further rows are empty for other reasons"]
    warnings = distinct(f"Warning: {text}" for result in results for text in result._table_warnings)
    return [*island_lines(results), *dropped_lines(results), *reasons, *warnings]


@paper_layout_of(WeightedResult)
def tables_of_own_keys(results: Sequence[WeightedResult], digits: int | None) -> list[PaperTable]:
    """For a command that has no layout of its own: a column for each key that its result adds."""
    shared = {key.name for key in fields(VariableResult)}
    keys = distinct(key.name for result in results for key in fields(result))
    names = [name for name in keys if name not in shared and not name.startswith("_")]
    columns = {name: [plain_cell(getattr(result, name, None), digits) for result in results] for name in names}
    return [row_table(f"Results of {' and '.join(distinct(r.cmd for r in results))}", results, columns)]


def plain_cell(value: object, digits: int | None) -> Cell:
    """Any value of a key. One that has parts leaves the cell empty."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return count(value)
    if isinstance(value, float):
        return number(value, decimals(digits, [value]))
    return value if isinstance(value, str) else ""
