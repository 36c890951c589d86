"""Results as text, in every `--format`.

JSON, CSV and TSV hold the results at full precision. Markdown and LaTeX show the same tables as `plain_text.py`.
"""

import csv
import io
import json
from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any

from moransi_cli.rendering.escapes import for_json, for_latex, for_markdown, for_spreadsheet
from moransi_cli.rendering.plain_text import write_colored, write_plain
from moransi_cli.rendering.result_table import ResultTable
from moransi_cli.rendering.table_files.markdown import markdown_parts, pipe_table
from moransi_cli.results import R, Result, flatten

_NESTED = (dict, list)
_JSON_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=("\0", ": "))


def render(
    results: Sequence[R], tables: Callable[[Sequence[R]], list[ResultTable]], form: str, terminal: bool = False
) -> str:
    """The results in the format `form`, as lines that each end in a line feed. `tables` lays them out for people."""
    if form == "json":
        return _write_json(results)
    if form in ("csv", "tsv"):
        return _write_csv(results, "," if form == "csv" else "\t")
    writers = {"table": write_colored if terminal else write_plain, "markdown": _write_markdown, "latex": _write_latex}
    return writers[form](tables(results))


def _write_json(results: Sequence[Result]) -> str:
    return for_json(_indented_json([result.to_dict() for result in results], "\n")) + "\n"


def _indented_json(value: Any, newline: str) -> str:
    """As `json.dumps` with `indent=2`, which is slow. Here its fast encoder takes all the plain values of a level."""
    inner = newline + "  "
    is_object = isinstance(value, dict)
    items = list(value.values()) if is_object else value
    nested = {at: _indented_json(item, inner) for at, item in enumerate(items) if item and isinstance(item, _NESTED)}
    # A nested value stands as null until its own text replaces that. JSON has no NaN, so that stays null.
    plain = [
        None if at in nested or (isinstance(item, float) and not isfinite(item)) else item
        for at, item in enumerate(items)
    ]
    # JSON escapes a null character, so any that is left separates two items.
    text = _JSON_ENCODER.encode(dict(zip(value, plain, strict=True)) if is_object else plain)
    parts = text[1:-1].split("\0")
    for at, part in nested.items():
        parts[at] = parts[at].removesuffix("null") + part
    return text[0] + inner + f",{inner}".join(parts) + newline + text[-1] if items else text


def _write_csv(results: Sequence[Result], delimiter: str) -> str:
    keys, rows = flatten(results)
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(_csv_cell, row) for row in [keys, *rows])
    return stream.getvalue()


def _csv_cell(value: object) -> str:
    if isinstance(value, float):
        return float.__repr__(value) if isfinite(value) else ""
    if isinstance(value, str):
        return for_spreadsheet(value)
    return "" if value is None else json.dumps(value)


def _write_markdown(tables: Sequence[ResultTable]) -> str:
    return "\n\n".join(part for table in tables for part in _markdown_parts(table) if part) + "\n"


def _write_latex(tables: Sequence[ResultTable]) -> str:
    return "% Needs \\usepackage{booktabs}\n" + "\n".join("\n".join(_latex_lines(table)) + "\n" for table in tables)


def _markdown_parts(table: ResultTable) -> list[str]:
    if table.paper:
        return markdown_parts(table.paper)
    rows = [list(map(for_markdown, row)) for row in (table.header, *table.rows)]
    return [
        f"### {for_markdown(table.title)}" if table.title else "",
        pipe_table(rows, table.n_stubs) if table.header else "",
        "\n".join(f"- {for_markdown(remark)}" for remark in table.remarks),
    ]


def _latex_lines(table: ResultTable) -> list[str]:
    """A box and not a float, so that it can go inside the paper's own `table` with its caption."""
    if table.paper:
        from moransi_cli.rendering.table_files.latex import latex_floats

        return latex_floats(table.paper)
    lines = [r"\par\noindent\begin{minipage}{\linewidth}\centering\small"]
    if table.title:
        lines.append(rf"\textbf{{{for_latex(table.title)}}}\par\smallskip")
    if table.header:
        lines += _latex_table(table)
    lines += [rf"{{\footnotesize {for_latex(remark)}\par}}" for remark in table.remarks]
    return [*lines, r"\end{minipage}\par\bigskip"]


def _latex_table(table: ResultTable) -> list[str]:
    alignment = ("l" * table.n_stubs).ljust(len(table.header), "r")
    rows = [
        [*map(for_latex, row[: table.n_stubs]), *(cell.replace("-", "$-$") for cell in row[table.n_stubs :])]
        for row in table.rows
    ]
    header, *body = (" & ".join(row) + r" \\" for row in [[*map(for_latex, table.header)], *rows])
    if table.has_total:
        body.insert(-1, r"\midrule")
    begin = rf"\begin{{tabular}}{{{alignment}}}"
    return [begin, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}\par\smallskip"]
