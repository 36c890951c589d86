"""`merge` 1:1, m:1 and 1:m. As in Stata, the data in memory are the master, and the file is the using data."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Ints
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.data.paths import real_path
from moransi_cli.data.table import Column
from moransi_cli.data.tables.columns import MemoryTable
from moransi_cli.errors import MoransiError, NotSupported, UsageError, counted
from moransi_cli.stata.data_after_skip import require_known_names
from moransi_cli.stata.data_in_memory import DataInMemory, RowSubset
from moransi_cli.stata.imported_columns import with_text_as_in_file
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.stata.statements.generate import parse_new_variable
from moransi_cli.stata.statements.use import load_table, open_data, script_read_options
from moransi_cli.stata.storage_types import promoted_type, storage_type_of, stored_column, with_labels_of
from moransi_cli.syntax.expression_values import MISSING, Array, ColumnValue, as_array, missing_cells
from moransi_cli.syntax.varlist import expand_varlist, spell_out
from moransi_cli.syntax.words import shown

_MASTER_ONLY, _USING_ONLY, _MATCHED, _UPDATED, _CONFLICT = range(1, 6)
_RESULT_LABELS = {
    _MASTER_ONLY: "Master only (1)",
    _USING_ONLY: "Using only (2)",
    _MATCHED: "Matched (3)",
    _UPDATED: "Missing updated (4)",
    _CONFLICT: "Nonmissing conflict (5)",
}
_RESULT_WORDS = {
    _MASTER_ONLY: "1|mas|mast|maste|masters?",
    _USING_ONLY: "2|us|usi|usin|usings?",
    _MATCHED: "3|mat|matc|match|matche[sd]?",
    _UPDATED: "4|match_up[a-z]*",
    _CONFLICT: "5|match_con[a-z]*",
}
_KIND_AND_KEYS = re.compile(r"(?P<kind>1:1|[mn]:1|1:[mn])\s+(?P<keys>.+)")
_OPTIONS = "KEEPUSing() GENerate() NOGENerate keep() assert() update replace force NOREPort NONOTEs NOLabel sorted"


class _Pairs(NamedTuple):
    """For each row of the result, its row in the master and in the using data, or -1."""

    master: Ints
    using: Ints


def _kind_and_keys(parsed: ParsedStatement) -> tuple[str, str]:
    match = _KIND_AND_KEYS.fullmatch(parsed.arguments)
    if match is None:
        raise NotSupported("Only merge 1:1, m:1 and 1:m are supported, each with its key variables.")
    if not parsed.using:
        raise UsageError("merge needs a file, as in merge 1:1 id using other.")
    if match["keys"] == "_n" and match["kind"] != "1:1":
        raise UsageError("A merge by row number is written merge 1:1 _n.")
    if "replace" in parsed.options and "update" not in parsed.options:
        raise UsageError("The option replace needs update as well.")
    return match["kind"], match["keys"]


def _results_named(parsed: ParsedStatement, option: str) -> list[int]:
    """The results that `keep()` or `assert()` lists. Without the option, all."""
    codes = []
    for word in (parsed.option(option) or "").split():
        code = next((code for code, spellings in _RESULT_WORDS.items() if re.fullmatch(spellings, word)), None)
        if code is None:
            raise UsageError(
                f"{option}() takes master, using, match, match_update, match_conflict or 1 to 5, not {shown(word)}."
            )
        codes.append(code)
    return codes or list(_RESULT_WORDS)


def _check(parsed: ParsedStatement) -> None:
    _kind_and_keys(parsed)
    _results_named(parsed, "keep")
    _results_named(parsed, "assert")


def merge(session: Session, parsed: ParsedStatement) -> None:
    kind, typed_keys = _kind_and_keys(parsed)
    keys = [] if typed_keys == "_n" else session.variables(typed_keys)
    master = with_text_as_in_file(session.data, keys)
    using = with_text_as_in_file(_using_data(session, parsed, keys), keys)
    # The master's values win, so it must be known which of these variables it has.
    require_known_names(" ".join(using.names), master)
    result_name = _result_name(session, parsed, using)

    pairs = _pair_rows(*_key_ranks(master, using, keys, kind))
    results = np.select([pairs.using < 0, pairs.master < 0], [_MASTER_ONLY, _USING_ONLY], _MATCHED)
    keep = _results_named(parsed, "keep")
    combined = []
    if "update" in parsed.options or (_USING_ONLY in keep and _USING_ONLY in results):
        for name in master.names:
            if name in using.names:
                column, results = _combined_variable(name, master, using, pairs, results, parsed, name in keys)
                combined.append(column)

    n_unexpected = int((~np.isin(results, _results_named(parsed, "assert"))).sum())
    # After a failed assert(), Stata leaves all rows in memory.
    kept = np.arange(len(results)) if n_unexpected else np.flatnonzero(np.isin(results, keep))
    columns: list[Column] = [RowSubset(column, column.name, kept) for column in combined]
    if result_name:
        columns.append(_result_variable(result_name, results[kept]))
    merged = _merged(session, master, using, _Pairs(pairs.master[kept], pairs.using[kept]), keys).assign(*columns)
    added = set(using.names) - set(master.names)
    session.data = merged.with_labels(master.labels.merged_with(using.labels, added, "nolabel" not in parsed.options))
    if n_unexpected:
        raise MoransiError(
            f"After the merge, assert({parsed.option('assert')}) fails in {counted(n_unexpected, 'row')}. "
            "Check the key variables of both datasets."
        )
    if "noreport" not in parsed.options:
        session.say(_report(results[kept], result_name, "update" in parsed.options))


def _using_data(session: Session, parsed: ParsedStatement, keys: Sequence[str]) -> DataInMemory:
    path = session.files.read(parsed.using or "", ".dta")
    using = session.saved.get(real_path(path)) or open_data(session, path, script_read_options(session))
    for key in keys:
        if key not in using.names:
            raise MoransiError(f"{path} has no key variable {key}. Give it the same name in both datasets.")
    if varlist := parsed.option("keepusing"):
        wanted = {*keys, *expand_varlist([spell_out(varlist, using.names)], using)}
        return using.keep_variables(name for name in using.names if name in wanted)
    return using.fresh()


def _result_name(session: Session, parsed: ParsedStatement, using: DataInMemory) -> str | None:
    if "nogenerate" in parsed.options:
        return None
    name = parse_new_variable(session, parsed.option("generate") or "_merge")[0]
    if name in using.names:
        raise MoransiError(f"{name} already exists in the using data. Name another in generate(), or add nogenerate.")
    return name


def _key_ranks(master: DataInMemory, using: DataInMemory, keys: Sequence[str], kind: str) -> tuple[Ints, Ints]:
    """The rank of each row's key among the keys of both datasets. As in Stata, missing matches missing."""
    if not keys:
        return np.arange(master.n_rows), np.arange(using.n_rows)
    ranks = np.zeros(master.n_rows + using.n_rows, np.int64)
    for key in keys:
        ranks_by_key = np.unique(_key_values(master, using, key), return_inverse=True)[1]
        ranks = np.unique(ranks * len(ranks) + ranks_by_key, return_inverse=True)[1]
    master_ranks, using_ranks = ranks[: master.n_rows], ranks[master.n_rows :]
    sides = (("master", master_ranks, kind[0]), ("using", using_ranks, kind[-1]))
    for side, side_ranks, rows_per_key in sides:
        if rows_per_key == "1" and (n_repeats := len(side_ranks) - len(np.unique(side_ranks))):
            raise MoransiError(
                f"The key {' '.join(keys)} is not unique in the {side} data: it repeats in "
                f"{counted(n_repeats, 'row')}. Add a key variable, drop the duplicates, or write m for that side."
            )
    return master_ranks, using_ranks


def _key_values(master: DataInMemory, using: DataInMemory, key: str) -> Array:
    """Those of the master, and then those of the using data."""
    in_master, in_using = _values(master, key), _values(using, key)
    if mismatch := _type_mismatch(in_master, in_using):
        raise MoransiError(f"The key {key} {mismatch}. Convert one of them, with destring or string().")
    values = np.concatenate([in_master, in_using])
    for data, other in ((master, using), (using, master)):
        # Stata imports fractions as floats, so that there they equal the floats of the other dataset.
        if data.is_imported and isinstance(data.variables[key], str) and other.column(key).single_precision:
            is_fraction = values % 1 != 0
            values[is_fraction] = values[is_fraction].astype(np.float32)
    return values


def _values(data: DataInMemory, name: str) -> Array:
    return as_array(ColumnValue(data.column(name)))


def _type_mismatch(in_master: Array, in_using: Array) -> str | None:
    first, second = ("text" if values.dtype == object else "numbers" for values in (in_master, in_using))
    return None if first == second else f"holds {first} in the master but {second} in the using data"


def _pair_rows(master_ranks: Ints, using_ranks: Ints) -> _Pairs:
    """Stata's order: the master's rows by key, each with its first match, and then the other using rows by key."""
    n_keys = len(master_ranks) + len(using_ranks)
    master_rows = np.argsort(master_ranks, kind="stable")
    matches = _first_row_of_rank(using_ranks, n_keys)[master_ranks[master_rows]]
    using_rows = np.argsort(using_ranks, kind="stable")
    other_rows = using_rows[~np.isin(using_rows, matches)]
    their_matches = _first_row_of_rank(master_ranks, n_keys)[using_ranks[other_rows]]
    return _Pairs(np.concatenate([master_rows, their_matches]), np.concatenate([matches, other_rows]))


def _first_row_of_rank(ranks: Ints, n_keys: int) -> Ints:
    rows = np.full(n_keys, -1)
    present, first_rows = np.unique(ranks, return_index=True)
    rows[present] = first_rows
    return rows


def _combined_variable(
    name: str,
    master: DataInMemory,
    using: DataInMemory,
    pairs: _Pairs,
    results: Ints,
    parsed: ParsedStatement,
    is_key: bool,
) -> tuple[Column, Ints]:
    """A variable that both datasets have, and the rows' results after it. Without `update`, the master's values win."""
    old, new = _values_at(master, name, pairs.master), _values_at(using, name, pairs.using)
    if mismatch := _type_mismatch(old, new):
        if "force" not in parsed.options:
            raise MoransiError(f"{name} {mismatch}. Convert one of them, or add force to ignore the using values.")
        return RowSubset(master.column(name), name, pairs.master), results
    takes_new = pairs.master < 0
    if "update" in parsed.options and not is_key:
        differs = (results >= _MATCHED) & (old != new)
        is_filled = differs & missing_cells(old)
        conflicts = differs & ~missing_cells(old) & ~missing_cells(new)
        results = np.maximum(results, np.select([conflicts, is_filled], [_CONFLICT, _UPDATED]))
        takes_new |= is_filled
        if "replace" in parsed.options:
            takes_new |= conflicts
    values = np.where(takes_new, new, old)
    storage_type = _common_type(storage_type_of(master, name), storage_type_of(using, name), values)
    return with_labels_of(stored_column(name, values, storage_type), master.column(name)), results


def _values_at(data: DataInMemory, name: str, rows: Ints) -> Array:
    values = _values(data, name)
    return np.append(values, np.array(["" if values.dtype == object else MISSING], values.dtype))[rows]


def _common_type(one: str, other: str, values: Array) -> str:
    """A storage type in which no value of either dataset changes."""
    types = {one, other}
    if "double" in types or types == {"long", "float"}:
        return "double"
    return "float" if "float" in types else promoted_type(one, values)


def _result_variable(name: str, results: Ints) -> Column:
    column = stored_column(name, results.astype(np.float64), "byte")
    column.label = "Matching result from merge"
    column.value_labels = _RESULT_LABELS
    return column


def _merged(
    session: Session, master: DataInMemory, using: DataInMemory, pairs: _Pairs, keys: Sequence[str]
) -> DataInMemory:
    """The master's variables, and those that only the using data have."""
    if (pairs.master >= 0).all() and len(np.unique(pairs.master)) == len(pairs.master):
        # These are still rows of the master's file, so a regression or a matrix can find them again.
        data = master.take(pairs.master)
        data.sorted_by = tuple(keys) or master.sorted_by
    else:
        unavailable = {column.name for column in master.unavailable}
        available = [name for name in master.names if name not in unavailable]
        table = MemoryTable("the merged data", _columns_at(master, available, pairs.master))
        if not available:
            master.require_complete()
        data = load_table(session, table, master.read_options).with_shapes_of(master, pairs.master)
        data = data.assign(*master.unavailable).keep_variables(master.names)
        data.file = master.file
    data = data.assign(*_columns_at(using, [name for name in using.names if name not in master.names], pairs.using))
    # The master's settings of spset and xtset stay, and the using data give those that it lacks.
    data = data.with_characteristics({**using.characteristics, **master.characteristics})
    if _has_shape_file(using) and not _has_shape_file(master):
        data = data.with_shapes_of(using, pairs.using)
    return data


def _columns_at(data: DataInMemory, names: Sequence[str], rows: Ints) -> list[Column]:
    data.load(names)
    return [RowSubset(data.loaded[name], name, rows) for name in names]


def _has_shape_file(data: DataInMemory) -> bool:
    sp = sp_settings(data)
    return bool(sp and sp.shape_file)


def _report(results: Ints, result_name: str | None, updates: bool) -> str:
    counts = np.bincount(results, minlength=_CONFLICT + 1)

    def line(title: str, *codes: int) -> str:
        selects = f"  ({result_name}=={codes[0]})" if result_name and len(codes) == 1 else ""
        return f"{title:<27}{counts[list(codes)].sum():>14,}{selects}"

    rule = "-" * 41
    lines = [f"{'Result':<28}Number of obs", rule, line("Not matched", _MASTER_ONLY, _USING_ONLY)]
    if counts[_MASTER_ONLY] or counts[_USING_ONLY]:
        lines += [line("    from master", _MASTER_ONLY), line("    from using", _USING_ONLY), ""]
    if updates:
        lines += [
            line("Matched", _MATCHED, _UPDATED, _CONFLICT),
            line("    not updated", _MATCHED),
            line("    missing updated", _UPDATED),
            line("    nonmissing conflict", _CONFLICT),
        ]
    else:
        lines.append(line("Matched", _MATCHED))
    return "\n".join(f"    {text}".rstrip() for text in [*lines, rule])


STATEMENTS = (
    Statement(
        Syntax("MERge", Clause.USING, _OPTIONS), merge, check=_check, changes=Changes(dataset=True), clears_r=True
    ),
)
