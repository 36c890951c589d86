"""The table for a paper in LaTeX, as `table` environments to `\\input`. They need no package but booktabs."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from moransi_cli.rendering.escapes import for_latex
from moransi_cli.rendering.paper_table import Cell, Entry, Number, PaperTable, Row, Section, continued
from moransi_cli.rendering.table_files.page_layout import TEXT_WIDTH, PageLayout, page_layouts, text_width

_TABLE_HEIGHT = 505
"""In points: what a page of the standard classes leaves beside a caption."""
_LINE_SPACING = 1.2
_WIDER_THAN_TIMES = 1.12
"""Computer Modern, which is LaTeX's own font."""

_GREEK_LETTERS = "αβγδεζηθκλμνξπρστφχψωΓΔΘΛΠΣΦΨΩ"
_GREEK_COMMANDS = (
    r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \kappa \lambda \mu \nu \xi \pi \rho \sigma \tau \phi "
    r"\chi \psi \omega \Gamma \Delta \Theta \Lambda \Pi \Sigma \Phi \Psi \Omega"
)
_GREEK = dict(zip(_GREEK_LETTERS, _GREEK_COMMANDS.split(), strict=True))
_MATH = {"×": r"\times", "²": "^2", "−": "-", "≤": r"\leq", "≥": r"\geq", "†": r"\dagger", "‡": r"\ddagger"} | _GREEK
# pdfLaTeX has these signs only in math. A Greek letter beside another is part of a word, and stays text.
_MATH_SIGN = re.compile(rf"[×²−≤≥†‡]|(?<![\u0370-\u03ff])[{_GREEK_LETTERS}](?![\u0370-\u03ff])")
_BETWEEN_STARS = re.compile(r"(?<=\*)\}\{(?=\*)")
_BEYOND_LATIN = re.compile(r"[^\x00-\u017f\u2010-\u2026€]")


def write_latex(tables: Sequence[PaperTable]) -> str:
    floats = [one for table in tables for one in latex_floats(table)]
    # LaTeX holds back only so many floats.
    text = "\n".join(one + ("\\clearpage\n" if number % 10 == 0 else "") for number, one in enumerate(floats, start=1))
    needs = "% Needs \\usepackage{booktabs}. With graphicx, a table that is wider than the text shrinks to fit.\n"
    if _BEYOND_LATIN.search(text):
        needs += "% The labels need XeLaTeX or LuaLaTeX and a font that has them: for Chinese, \\usepackage{ctex}.\n"
    return needs + text


def latex_floats(table: PaperTable) -> list[str]:
    """One, unless the table is too wide or too long for a page."""
    pages = [
        (layout, page) for layout in page_layouts(table, TEXT_WIDTH / _WIDER_THAN_TIMES) for page in _pages(layout)
    ]
    parts = zip([layout for layout, _ in pages], continued([page for _, page in pages]), strict=True)
    return [_float(replace(layout, table=part), is_continued=at > 0) for at, (layout, part) in enumerate(parts)]


def _pages(layout: PageLayout) -> list[PaperTable]:
    """A float does not break across pages, so a long table is cut, between its sections where that is possible."""
    table, size = layout.table, layout.font_size

    def n_lines(rows: Sequence[Row]) -> int:
        return sum(max(_n_lines(cell, layout, at) for at, cell in enumerate(row)) for row in rows)

    room = _TABLE_HEIGHT / (_LINE_SPACING * size) - n_lines(table.header) - 1
    footnote = math.ceil(_WIDER_THAN_TIMES * text_width(table.footnote) * layout.note_size / layout.width)
    pages: list[list[Section]] = [[]]
    used = 0.0
    for section in table.sections:
        overhead = 1.5 if section.heading else 0.5
        heights = [n_lines(entry) for entry in section.entries]
        if section is table.sections[-1]:
            heights[-1] += footnote
        if pages[-1] and used + overhead + sum(heights) > room >= overhead + sum(heights):
            pages.append([])
            used = 0.0
        entries: list[Entry] = []
        for entry, height in zip(section.entries, heights, strict=True):
            if used and used + overhead + height > room:
                pages[-1] += [Section(entries, section.heading)] if entries else []
                pages.append([])
                entries, used = [], 0.0
            entries.append(entry)
            used += height
        pages[-1].append(Section(entries, section.heading))
        used += overhead
    return [replace(table, sections=sections) for sections in pages]


def _n_lines(cell: Cell, layout: PageLayout, at: int) -> int:
    if isinstance(cell, Number):
        return 1
    return max(math.ceil(text_width(cell) * layout.font_size / _text_room(layout, at) - 1e-6), 1)


def _text_room(layout: PageLayout, at: int) -> float:
    return layout.widths[at] - 2 * layout.padding - layout.gap


def _float(layout: PageLayout, is_continued: bool) -> str:
    table = layout.table
    lines = [r"\begin{table}[!htbp]", r"\centering"]
    if is_continued:
        lines += [r"\addtocounter{table}{-1}", rf"\caption[]{{{_escaped(table.title)}}}"]
    else:
        lines.append(rf"\caption{{{_escaped(table.title)}}}")
    lines += [r"\smallskip", rf"\linespread{{1}}{_font(layout.font_size)}"]
    # Stars hang into the space between the columns, so that the digits stay under each other.
    lines.append(r"\def\sym#1{\rlap{$^{#1}$}\phantom{)}}")
    lines.append(rf"\setlength{{\tabcolsep}}{{{2 * layout.padding + layout.gap / 2:.1f}pt}}")
    # The table goes into a box, so that the footnote can have its width.
    lines += [r"\sbox0{%", *_tabular(layout), "}"]
    lines.append(r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi")
    lines += [r"\makebox[\linewidth]{\begin{minipage}{\wd0}", r"\usebox0\par\smallskip"]
    if table.notes:
        lines.append(rf"{_font(layout.note_size)}\raggedright {_escaped(table.footnote)}\par")
    return "\n".join([*lines, r"\end{minipage}}", r"\end{table}", ""])


def _font(size: int) -> str:
    return rf"\fontsize{{{size}}}{{{_LINE_SPACING * size:.1f}}}\selectfont"


def _tabular(layout: PageLayout) -> list[str]:
    table = layout.table
    columns = ("l" * table.n_stubs).ljust(table.n_columns, "r")
    has_marks = [
        any(isinstance(cell, Number) and (cell.stars or cell.brackets) for cell in table.column(at))
        for at in range(table.n_columns)
    ]

    def line(row: Row) -> str:
        cells = [
            _number(cell, has_marks[at]) if isinstance(cell, Number) else _text(cell, layout, at)
            for at, cell in enumerate(row)
        ]
        return " & ".join(cells) + r" \\"

    room_for_stars = r"@{\hspace{1.2em}}" if has_marks[-1] else ""
    lines = [rf"\begin{{tabular}}{{{columns}{room_for_stars}}}", r"\toprule", *map(line, table.header)]
    for section in table.sections:
        lines.append(r"\midrule")
        if section.heading:
            lines.append(rf"\multicolumn{{{table.n_columns}}}{{l}}{{\textit{{{_escaped(section.heading)}}}}} \\")
        for first, *lower in section.entries:
            lines += [line(first), *((r"\quad " if row[0] else "") + line(row) for row in lower)]
    return [*lines, r"\bottomrule", r"\end{tabular}%"]


def _number(cell: Number, column_has_marks: bool) -> str:
    text = cell.digits.replace("-", "$-$").replace("<", "$<$")
    text = _escaped(cell.opening) + text + _escaped(cell.closing)
    if not column_has_marks or (cell.brackets and not cell.stars):
        return text
    stars = cell.stars if set(cell.stars) <= {"*"} else rf"\mbox{{\tiny {_escaped(cell.stars)}}}"
    return rf"{text}\sym{{{stars}}}"


def _text(text: str, layout: PageLayout, at: int) -> str:
    is_stub = at < layout.table.n_stubs
    escaped = _escaped(text)
    if _n_lines(text, layout, at) > 1:
        width, alignment = _WIDER_THAN_TIMES * _text_room(layout, at), "raggedright" if is_stub else "centering"
        escaped = rf"\parbox[b]{{{width:.0f}pt}}{{\{alignment} \strut {escaped}\strut}}"
    return escaped if is_stub or not text else rf"\multicolumn{{1}}{{c}}{{{escaped}}}"


def _escaped(text: str) -> str:
    text = _BETWEEN_STARS.sub("", for_latex(text))
    return _MATH_SIGN.sub(lambda match: rf"\ensuremath{{{_MATH[match[0]]}}}", text)
