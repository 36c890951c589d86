"""The table for a paper that has a column for each model. Each command says what its column holds."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from fnmatch import fnmatchcase
from functools import singledispatch
from itertools import chain
from typing import Literal, NamedTuple

from moransi_cli.errors import MoransiError
from moransi_cli.rendering.labels import Labels
from moransi_cli.rendering.paper_table import (
    DEFAULT_STARS,
    Cell,
    Entry,
    PaperTable,
    Rounding,
    Section,
    Stars,
    as_note,
    count,
    decimals,
    number,
    p_value,
    stars_for,
    stars_note,
)
from moransi_cli.report.paper_notes import by_variables, group_text
from moransi_cli.report.table_parts import distinct
from moransi_cli.results import GroupResult

COEFFICIENTS = ""
"""The heading of the first section."""
STATISTIC_LABELS = {
    "N": "N",
    "N_g": "Places",
    "T": "Periods",
    "N_clust": "Clusters",
    "sigma_u": "σ of the random effects",
    "r2": "R²",
    "r2_a": "Adjusted R²",
    "r2_within": "Within R²",
    "r2_between": "Between R²",
    "r2_p": "Pseudo R²",
    "ll": "Log likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "rmse": "Root MSE",
    "sigma2": "σ²",
    "chi2": "χ²",
    "p": "p-value",
}
_USUAL_STATISTICS = ("N", "N_g", "T", "N_clust", "sigma_u", "r2", "r2_a", "r2_within", "r2_p", "ll", "aic", "bic")


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """A row at the foot of the table."""

    key: str
    """A key of the results. A model without it leaves its cell empty."""
    label: str | None = None
    rounding: Rounding | None = None


@dataclass(frozen=True, kw_only=True)
class ModelTableSettings:
    """All that can be chosen. What is None is left to the layout."""

    digits: int | None = None
    """The decimals of every number that has no rounding of its own."""
    estimate_rounding: Rounding | None = None
    below: Literal["se", "t", "p", "ci"] | None = "se"
    """What stands under each estimate, if anything."""
    below_rounding: Rounding | None = None
    brackets: str = "()"
    stars: Stars = DEFAULT_STARS
    statistics: Sequence[Statistic] | None = None
    shows_impacts: bool = True
    shows_tests: bool = True
    shows_warnings: bool = True
    shows_numbers: bool = True
    """The row (1), (2) and so on."""
    column_titles: Sequence[str] | None = None
    uses_labels: bool = True
    """Otherwise the variables have their names, and factors Stata's notation."""
    labels: Labels | None = None
    """In place of those that the variables had at the time of the fit."""
    keep: Sequence[str] = ()
    drop: Sequence[str] = ()
    order: Sequence[str] = ()
    """Each of these three lists coefficients as Stata does: `income`, `W:income`, `W:` or `*.region`."""
    title: str | None = None
    notes: Sequence[str] | None = None
    added_notes: Sequence[str] = ()


class Rank(IntEnum):
    """The kinds of terms, in the order of their rows."""

    TIME_LAG = auto()
    SPACE_TIME_LAG = auto()
    REGRESSOR = auto()
    CONSTANT = auto()
    LAGGED_REGRESSOR = auto()
    LAG_OF_Y = auto()
    LAG_OF_ERROR = auto()


_LAG_NAMES = {Rank.LAGGED_REGRESSOR: "the lagged regressors", Rank.LAG_OF_Y: "λ", Rank.LAG_OF_ERROR: "ρ"}


@dataclass(frozen=True, kw_only=True)
class Term:
    """An estimate in one model."""

    name: str
    """Stata's name for it, such as `2.region`."""
    equation: str
    """Stata's name for its equation, which for a spatial lag is that of the matrix."""
    rank: Rank
    wording: str = "{regressor}"
    """What its row is called. The braces may name the `regressor`, the `depvar`, or the `matrix` of a spatial lag."""
    b: float
    se: float | None
    """None if the regressor is omitted."""
    p: float | None
    interval: tuple[float | None, float | None] = (None, None)
    typed_as: tuple[str, str] | None = None
    """The equation and the name that select it, if a statement has its own, as `xsmle` has `Spatial:rho`."""


class Test(NamedTuple):
    label: str
    statistic: float | None
    p: float | None
    df: int | None = None
    """That of a chi-squared statistic."""
    rank: int = 0
    """Tests of a lower rank come first."""


@dataclass(frozen=True, kw_only=True)
class ModelColumn:
    """What the table shows of one model."""

    result: GroupResult
    depvar: str
    name: str = ""
    """Such as SAR."""
    sections: Mapping[str, Sequence[Term]]
    """By their headings: `COEFFICIENTS`, and then any impacts."""
    features: Mapping[str, str] = field(default_factory=dict)
    """Rows of text, such as the kind of fixed effects."""
    statistics: Mapping[str, float | str | None] = field(default_factory=dict)
    """Those that are no plain keys of the result. A text is shown as it is."""
    tests: Sequence[Test] = ()
    notes: Mapping[str, str] = field(default_factory=dict)
    """By their topics, such as `Estimator`."""
    explanation: str = ""
    """What `name` stands for."""

    def statistic(self, key: str) -> float | str | None:
        if key in self.statistics:
            return self.statistics[key]
        value = getattr(self.result, key, None)
        return value if isinstance(value, int | float) else None


@singledispatch
def model_column(result: GroupResult) -> ModelColumn:
    """Each type of result that is a model registers its own function."""
    raise MoransiError(f"The result of {result.cmd} is no model, so it cannot be a column of this table.")


def model_tables(results: Sequence[GroupResult], digits: int | None) -> list[PaperTable]:
    return [model_table(results, ModelTableSettings(digits=digits))]


def model_table(results: Sequence[GroupResult], settings: ModelTableSettings) -> PaperTable:
    return table_of_columns([model_column(result) for result in results], settings)


def table_of_columns(columns: Sequence[ModelColumn], settings: ModelTableSettings) -> PaperTable:
    _require_known_coefficients(columns, settings)
    headings = distinct(heading for column in columns for heading, terms in column.sections.items() if terms)
    sections = [
        Section(_estimate_entries(columns, heading, settings), heading)
        for heading in headings
        if settings.shows_impacts or heading == COEFFICIENTS
    ]
    sections.append(
        Section([*_matrix_entries(columns), *_feature_entries(columns), *_statistic_entries(columns, settings)])
    )
    tests = _test_entries(columns, settings) if settings.shows_tests else []
    sections.append(Section(tests))
    depvars = distinct(_variable(column, column.depvar, settings) for column in columns)
    title = f"Regression results: {depvars[0]}" if len(depvars) == 1 else "Regression results"
    notes = _notes(columns, settings, has_tests=bool(tests)) if settings.notes is None else settings.notes
    return PaperTable(
        title=title if settings.title is None else settings.title,
        header=_header(columns, settings),
        sections=[section for section in sections if section.entries],
        notes=[*notes, *settings.added_notes],
    )


def _labels(column: ModelColumn, settings: ModelTableSettings) -> Labels:
    return settings.labels or column.result._labels


def _variable(column: ModelColumn, name: str, settings: ModelTableSettings) -> str:
    return _labels(column, settings).of_regressor(name) if settings.uses_labels else name


def _header(columns: Sequence[ModelColumn], settings: ModelTableSettings) -> list[list[str]]:
    """Under the numbers and the names of the models comes whatever else tells the columns apart."""
    results = [column.result for column in columns]
    rows = [["", *(f"({at})" for at in range(1, len(columns) + 1))]] if settings.shows_numbers else []
    if settings.column_titles is not None:
        titles = [*settings.column_titles, *[""] * len(columns)][: len(columns)]
        return [*rows, ["", *titles]] if any(titles) or not rows else rows
    rows.append(["", *(column.name for column in columns)])
    depvars = [_variable(column, column.depvar, settings) for column in columns]
    if len(set(depvars)) > 1:
        rows.append(["Dependent variable", *depvars])
    for name, label in by_variables(results).items():
        rows.append([label if settings.uses_labels else name, *(group_text(result, name) for result in results)])
    rows.append(["Weights", *(getattr(result, "_sweep_label", "") for result in results)])
    return [row for row in rows if any(row[1:])] or rows[:1]


def _estimate_entries(columns: Sequence[ModelColumn], heading: str, settings: ModelTableSettings) -> list[Entry]:
    rows: dict[Hashable, dict[int, Term]] = {}
    for at, column in enumerate(columns):
        for term in column.sections.get(heading, ()):
            is_kept = not settings.keep or _position(term, settings.keep) < len(settings.keep)
            if is_kept and _position(term, settings.drop) == len(settings.drop):
                # The spatial lag of y has one row, whatever y is called.
                regressor = term.name if "{regressor}" in term.wording else ""
                rows.setdefault((term.rank, regressor), {})[at] = term

    def rank(terms: Mapping[int, Term]) -> tuple[int, int]:
        return min((_position(term, settings.order), term.rank) for term in terms.values())

    return [_estimate_entry(terms, columns, settings) for terms in sorted(rows.values(), key=rank)]


def _position(term: Term, patterns: Sequence[str]) -> int:
    """That of the first pattern that names the term, or else the number of patterns."""
    own = term.typed_as or (term.equation, term.name)
    return next((at for at, pattern in enumerate(patterns) if names_coefficient(pattern, *own)), len(patterns))


def names_coefficient(pattern: str, equation: str, name: str) -> bool:
    """For a pattern such as `income`, `W:income`, `W:`, `i.region` or `*.region`."""
    of_equation, _, of_name = pattern.rpartition(":")
    is_level = of_name.startswith("i.") and name.partition(".")[2] == of_name[2:] and name[0].isdigit()
    return name == pattern or (_fits(equation, of_equation) and (is_level or _fits(name, of_name)))


def _fits(name: str, pattern: str) -> bool:
    return not pattern or fnmatchcase(name, pattern.replace("[", "[[]"))


def _require_known_coefficients(columns: Sequence[ModelColumn], settings: ModelTableSettings) -> None:
    terms = [term for column in columns for section in column.sections.values() for term in section]
    for pattern in (*settings.keep, *settings.drop):
        if all(_position(term, [pattern]) for term in terms):
            raise MoransiError(f"None of the models has a coefficient {pattern}. Check its name.")


def _estimate_entry(terms: Mapping[int, Term], columns: Sequence[ModelColumn], settings: ModelTableSettings) -> Entry:
    rounding = decimals(settings.digits, [term.se for term in terms.values()])
    estimates: list[Cell] = [""] * len(columns)
    below: list[Cell] = [""] * len(columns)
    for at, term in terms.items():
        if term.se is None and term.b == 0:
            estimates[at] = "omitted"
        else:
            estimates[at] = number(term.b, settings.estimate_rounding or rounding, stars_for(term.p, settings.stars))
        # An impact that the model sets to zero has no error.
        if term.se:
            below[at] = _cell_below(term, settings.estimate_rounding or rounding, settings)
    first_row = [_row_name(terms, columns, settings), *estimates]
    return [first_row, ["", *below]] if any(below) else [first_row]


def _cell_below(term: Term, estimate_rounding: Rounding, settings: ModelTableSettings) -> Cell:
    rounding, brackets = settings.below_rounding, settings.brackets
    if settings.below == "se":
        return number(term.se, rounding or estimate_rounding, brackets=brackets)
    if settings.below == "t":
        rounding = rounding or decimals(2 if settings.digits is None else settings.digits)
        return number(term.b / term.se if term.se else None, rounding, brackets=brackets)
    if settings.below == "p":
        return number(term.p, rounding, brackets=brackets) if rounding else p_value(term.p, settings.digits, brackets)
    limits = [str(number(limit, rounding or estimate_rounding)) for limit in term.interval]
    return f"[{', '.join(limits)}]" if settings.below == "ci" and all(limits) else ""


def _row_name(terms: Mapping[int, Term], columns: Sequence[ModelColumn], settings: ModelTableSettings) -> str:
    at, first = next(iter(terms.items()))
    depvars = {_variable(columns[at], columns[at].depvar, settings) for at in terms}
    matrices = {term.equation for term in terms.values()}
    return first.wording.format(
        regressor=_variable(columns[at], first.name, settings),
        depvar=depvars.pop() if len(depvars) == 1 else "dependent variable",
        matrix=matrices.pop() if len(matrices) == 1 else "W",
    )


def _matrix_entries(columns: Sequence[ModelColumn]) -> list[Entry]:
    """Where the models have different matrices for a lag, its rows all say W, and these rows say which that is."""
    entries: list[Entry] = []
    for rank, lag in _LAG_NAMES.items():
        matrices = [
            next((term.equation for term in column.sections[COEFFICIENTS] if term.rank == rank), "")
            for column in columns
        ]
        if len(set(matrices) - {""}) > 1:
            entries.append([[f"Matrix of {lag}", *matrices]])
    return entries


def _feature_entries(columns: Sequence[ModelColumn]) -> list[Entry]:
    names = distinct(name for column in columns for name in column.features)
    return [[[name, *(column.features.get(name, "") for column in columns)]] for name in names]


def _statistic_entries(columns: Sequence[ModelColumn], settings: ModelTableSettings) -> list[Entry]:
    usual = [Statistic(key=key) for key in _USUAL_STATISTICS if any(column.statistic(key) for column in columns)]
    entries: list[Entry] = []
    for statistic in usual if settings.statistics is None else settings.statistics:
        cells = [_statistic_cell(column.statistic(statistic.key), statistic, settings) for column in columns]
        entries.append([[statistic.label or STATISTIC_LABELS.get(statistic.key, statistic.key), *cells]])
    return entries


def _statistic_cell(value: float | str | None, statistic: Statistic, settings: ModelTableSettings) -> Cell:
    if isinstance(value, str):
        return value
    if isinstance(value, int) and not statistic.rounding:
        return count(value)
    return number(value, statistic.rounding or decimals(settings.digits))


def _test_entries(columns: Sequence[ModelColumn], settings: ModelTableSettings) -> list[Entry]:
    rows: dict[str, dict[int, Test]] = {}
    for at, column in enumerate(columns):
        for test in column.tests:
            if test.statistic is not None:
                rows.setdefault(test.label, {})[at] = test
    entries: list[Entry] = []
    for label, tests in sorted(rows.items(), key=lambda row: min(test.rank for test in row[1].values())):
        statistics: list[Cell] = [""] * len(columns)
        p_values: list[Cell] = [""] * len(columns)
        for at, test in tests.items():
            statistics[at] = number(test.statistic, decimals(settings.digits), stars_for(test.p, settings.stars))
            p_values[at] = p_value(test.p, settings.digits, "[]")
        degrees = [tests[at].df if at in tests else None for at in range(len(columns))]
        distinct_degrees = set(degrees) - {None}
        if len(distinct_degrees) > 1:
            entries.append([[label, *statistics], ["", *p_values], ["df", *map(count, degrees)]])
        else:
            df_text = f"df = {distinct_degrees.pop()}" if distinct_degrees else ""
            entries.append([[label, *statistics], [df_text, *p_values]])
    return entries


def _notes(columns: Sequence[ModelColumn], settings: ModelTableSettings, has_tests: bool) -> list[str]:
    notes = [stars_note(settings.stars)] if settings.stars else []
    if settings.below:
        what = {"se": "Standard errors", "t": "t or z statistics", "p": "p-values", "ci": "Confidence intervals"}
        marks = "[]" if settings.below == "ci" else settings.brackets
        where = {"()": "in parentheses", "[]": "in brackets"}.get(marks, "under the estimates")
        notes.append(f"{what[settings.below]} {where}" + ("; p-values of tests in brackets" if has_tests else ""))
    elif has_tests:
        notes.append("p-values of tests in brackets")
    if settings.column_titles is None and (explained := distinct(filter(None, (c.explanation for c in columns)))):
        notes.append("; ".join(explained))

    all_notes = [{**column.notes, **_sample_notes(column.result)} for column in columns]
    for topic in distinct(topic for own in all_notes for topic in own):
        notes += _topic_notes(topic, [own.get(topic, "") for own in all_notes])
    warnings = [column.result._table_warnings for column in columns if settings.shows_warnings]
    for warning in distinct(chain.from_iterable(warnings)):
        notes += _topic_notes("Warning", [warning if warning in own else "" for own in warnings])
    return [as_note(note) for note in notes]


def _sample_notes(result: GroupResult) -> dict[str, str]:
    return {
        "Sample": result._condition,
        "Rows dropped for missing values": f"{result.N_dropped:,}" if result.N_dropped else "",
        "Missing results": result.note or "",
    }


def _topic_notes(topic: str, texts: Sequence[str]) -> Iterable[str]:
    """What does not hold for all models names their columns."""
    for text in distinct(filter(None, texts)):
        numbers = [at for at, own in enumerate(texts, start=1) if own == text]
        yield f"{topic}: {text}" if len(numbers) == len(texts) else f"{topic} in {_column_list(numbers)}: {text}"


def _column_list(numbers: Sequence[int]) -> str:
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"({numbers[0]}) to ({numbers[-1]})"
    return ", ".join(f"({number})" for number in numbers)
