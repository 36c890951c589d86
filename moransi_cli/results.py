"""What all results are made of. Field names are the output keys, and follow Stata's r()."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast, overload

from moransi_cli.errors import MoransiError, UsageError, spelling_errors
from moransi_cli.options.keywords import in_python
from moransi_cli.options.shared import TableOptions
from moransi_cli.python_help import with_attribute_help
from moransi_cli.rendering.escapes import visible
from moransi_cli.rendering.figures import HasFigures
from moransi_cli.rendering.labels import Labels
from moransi_cli.rendering.paper_table import PaperTable, Section, as_note
from moransi_cli.rendering.result_table import ResultTable

if TYPE_CHECKING:
    import pandas as pd

    from moransi_cli.data.table import NewColumn

_PLAIN = (float, int, str, type(None))


def key(text: str, default: Any = MISSING) -> Any:
    """A key of the output, with the text that `help` shows for it."""
    return field(default=default, metadata={"help": text})


def added(text: str, default: Any = None, release: int = 2) -> Any:
    """A key that came with the second or a later release. It is put out after the keys of all earlier ones."""
    return field(default=default, metadata={"help": text, "release": release})


@dataclass(frozen=True, kw_only=True)
class Result(HasFigures):
    """One row of output. What is undefined or was not asked for is None."""

    cmd: str = key("The command, or the statement of a do-file, that gave this result.", "")
    warnings: tuple[str, ...] = added("The warnings of the run.", ())
    _options_checksum: int = field(default=0, repr=False, compare=False)
    """Results share a table in a notebook only if the same options gave them, which a do-file does not ensure."""
    _labels: Labels = field(default=Labels(), repr=False, compare=False)
    _digits: int | None = field(default=None, repr=False, compare=False)
    _condition: str = field(default="", repr=False, compare=False)
    """How the rows were selected, such as `year == 2005`."""
    _inputs: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """The files that the run has read, which `table` must not overwrite."""
    _table_warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """The warnings that the reader of a table for a paper must see too."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `--format json` prints."""
        plain: dict[str, Any] = _as_json(self)
        return plain

    def to_frame(self) -> pd.DataFrame:
        """One row, with the columns of `--format csv`."""
        return Results((self,)).to_frame()

    def table(self, path: str | os.PathLike[str] | None = None, digits: int | None = None) -> str:
        """The table for a paper, as `Results.table` gives it."""
        return Results((self,)).table(path, digits)

    def _repr_html_(self) -> str:
        return Results((self,), warnings=self.warnings)._repr_html_()


@with_attribute_help
@dataclass(frozen=True, kw_only=True)
class WeightsKeys:
    """Which weights a result rests on."""

    swm: str = key("The kind of spatial weights, such as 'power', 'knn' or 'queen'.", "")
    spec: str = key("The weights as they were specified, without dist() and normalize().", "")
    td: float | None = key("The distance threshold.", None)
    dd: float | None = key("The distance decay parameter, or the number of nearest neighbors.", None)
    dunit: str | None = key("The unit of distances, 'km' or 'mi', if it is known.", None)
    dist_type: str | None = key(
        "How distances were measured: 'exact' (on the ellipsoid), 'approximation' (on a sphere), 'planar' or "
        "'supplied'.",
        None,
    )
    weight: str | None = key("The variable that multiplies the weights (`wvar=`).", None)
    normalize: str = key("How the weights were scaled: 'row' (row-standardized), 'spectral', 'minmax' or 'none'.", "")
    method: str | None = key("How the sums over the weights were computed.", None)
    N_islands: int | None = key("The number of islands, which are places without a neighbor.", None)
    islands: str | None = key("What was done with the islands, if there are any: 'keep', 'drop' or 'nearest'.", None)
    _sweep_label: str = field(default="", repr=False)
    """In a sweep, what tells these weights from the others."""


@dataclass(frozen=True, kw_only=True)
class DetailKeys:
    """All distances above zero, each pair once."""

    dist_n: int | None = key("With `detail=`, the number of pairs of places at a distance above zero.", None)
    dist_mean: float | None = key("With `detail=`, the mean distance between places.", None)
    dist_sd: float | None = key("With `detail=`, the standard deviation of the distances.", None)
    dist_min: float | None = key("With `detail=`, the smallest distance above zero.", None)
    dist_max: float | None = key("With `detail=`, the largest distance.", None)


@dataclass(frozen=True, kw_only=True)
class MoranKeys:
    I: float | None = key("Moran's I.", None)
    EI: float | None = key("The expected value of I under the null hypothesis.", None)
    seI: float | None = key("The standard error of I.", None)
    zI: float | None = key("The z-value of I.", None)
    pI: float | None = key("The p-value of I, from the normal distribution.", None)


@dataclass(frozen=True, kw_only=True)
class GroupResult(Result):
    """A result for one group of rows."""

    by: Mapping[str, str | float | None] | None = key("The group: each variable of `by=` with its value.", None)
    _group_texts: tuple[str, ...] = field(default=(), repr=False)
    """The values of `by` as people read them, with value labels."""
    N: int = key("The number of observations.", 0)
    N_dropped: int = key("The number of rows that were left out because of a missing value.", 0)
    note: str | None = key("Why a test or an estimate is missing from this result.", None)


@dataclass(frozen=True, kw_only=True)
class VariableKeys(Result):
    varname: str = key("The name of the variable.", "")


@dataclass(frozen=True, kw_only=True)
class WeightedResult(DetailKeys, WeightsKeys, GroupResult):
    """A result that rests on one set of weights."""


@dataclass(frozen=True, kw_only=True)
class VariableResult(WeightedResult, VariableKeys):
    """A result for one variable. The pipeline fills in these keys; a command adds those of its statistic."""


R = TypeVar("R", bound=Result, covariant=True)
Keys = TypeVar("Keys")


def with_keys(keys: Keys, **values: object) -> Keys:
    """As `dataclasses.replace`, which would take most of the time of a run over thousands of variables."""
    copy = object.__new__(type(keys))
    vars(copy).update(vars(keys), **values)
    return copy


def merge_keys(keys: Keys, *parts: object) -> Keys:
    """A copy whose empty keys are taken from the parts, each of which is of one of its base classes."""
    copy = with_keys(keys)
    merged = vars(copy)
    for part in parts:
        merged.update({name: value for name, value in vars(part).items() if value is not None and not merged[name]})
    return copy


@with_attribute_help
@dataclass(frozen=True)
class Results(Sequence[R], HasFigures, Generic[R]):
    """The results of one call, in output order: by weights, then by group, then by variable."""

    _results: tuple[R, ...]
    notes: tuple[str, ...] = key("The notes that the command line prints on standard error.", ())
    _columns: tuple[NewColumn, ...] = field(default=(), repr=False, compare=False)
    _index: Any = field(default=None, repr=False, compare=False)
    warnings: tuple[str, ...] = key("The warnings of the run.", ())

    @overload
    def __getitem__(self, index: int) -> R: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[R]: ...
    def __getitem__(self, index: int | slice) -> R | Sequence[R]:
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    def to_frame(self) -> pd.DataFrame:
        """One row per result, with the columns of `--format csv`."""
        import pandas as pd

        keys, rows = flatten(self)
        return pd.DataFrame(rows, columns=keys)

    def generated(self) -> pd.DataFrame:
        """The generated columns, one row per input row. They carry a DataFrame's index, ready for `join`."""
        import pandas as pd

        frame = pd.DataFrame({str(column.name): column.values for column in self._columns}, index=self._index)
        for column in self._columns:
            if column.value_labels:
                frame[str(column.name)] = frame[str(column.name)].map(column.value_labels)
        return frame

    def table(self, path: str | os.PathLike[str] | None = None, digits: int | None = None) -> str:
        """The table for a paper, as text that a notebook shows as a table. With a path it is saved too.

        The extension chooses the format: .docx, .rtf, .xlsx, .tex, .html, .md or .csv. `digits` is the number of
        decimals, as in the call that gave the results.
        """
        from moransi_cli.rendering.table_text import TableText

        with spelling_errors(in_python):
            options = TableOptions(table=path, digits=digits)
            tables = paper_tables(self, options.digits)
            if options.table:
                _save_unless_input(Path(options.table), tables, {file for one in self for file in one._inputs})
        return TableText.of(tables)

    def to_sparse(self) -> Any:
        """The weights of `spmatrix` as a SciPy CSR array, with the places in the order of the data."""
        return self._only_matrix().to_sparse()

    def to_graph(self) -> Any:
        """The weights of `spmatrix` as libpysal's Graph, with the IDs of the places."""
        return self._only_matrix().to_graph()

    def _only_matrix(self) -> Any:
        matrices = [result for result in self if hasattr(result, "to_sparse")]
        if len(matrices) != 1:
            raise UsageError(
                f"These results hold {len(matrices)} weights matrices. "
                "Call spmatrix, and choose one of its results, as in results[0]."
            )
        return matrices[0]

    def _repr_html_(self) -> str:
        """A notebook shows the tables that the terminal gets."""
        from moransi_cli.rendering.notebook import write_html

        return write_html(self._tables(), self.warnings)

    def __str__(self) -> str:
        """`print` shows the same tables, and then the warnings, which Python does not print by itself."""
        from moransi_cli.rendering.plain_text import write_for_print

        warnings = "\n".join(f"Warning: {visible(warning)}" for warning in self.warnings)
        return f"{write_for_print(self._tables())}\n\n{warnings}".strip("\n")

    def _tables(self) -> list[ResultTable]:
        tables = []
        for (result_type, _), results in groupby(self, lambda result: (type(result), result._options_checksum)):
            tables += _LAYOUTS.get(result_type, _tables_of_keys)(list(results))
        return [table.spelled(in_python) for table in tables]


Layout = TypeVar("Layout", bound=Callable[..., list[ResultTable]])
_LAYOUTS: dict[type[Result], Callable[..., list[ResultTable]]] = {}


def layout_of(result_type: type[Result]) -> Callable[[Layout], Layout]:
    """Mark the function that makes the tables of this type of result, so that a notebook can find it."""

    def register(layout: Layout) -> Layout:
        _LAYOUTS[result_type] = layout
        return layout

    return register


PaperLayout = TypeVar("PaperLayout", bound=Callable[..., list[PaperTable]])
_PAPER_LAYOUTS: dict[type, Callable[..., list[PaperTable]]] = {}


def paper_layout_of(result_type: type[Result]) -> Callable[[PaperLayout], PaperLayout]:
    """Mark the function that makes the tables for a paper, from results of this type or its subclasses, and digits."""

    def register(layout: PaperLayout) -> PaperLayout:
        _PAPER_LAYOUTS[result_type] = layout
        return layout

    return register


def paper_tables(results: Sequence[Result], digits: int | None = None) -> list[PaperTable]:
    """Results of one kind share their tables, even if a do-file gave others in between."""
    by_layout: dict[Callable[..., list[PaperTable]], list[Result]] = {}
    skipped: list[str] = []
    for result in results:
        if isinstance(result, GroupResult) and result.N is None:
            skipped.append(as_note(f"A result of {result.cmd} is missing: {result.note}"))
        else:
            kinds = (kind for kind in type(result).__mro__ if kind in _PAPER_LAYOUTS)
            by_layout.setdefault(_PAPER_LAYOUTS[next(kinds)], []).append(result)
    if not by_layout:
        raise MoransiError("There is no test or model to make a table of.")
    tables = []
    for layout, alike in by_layout.items():
        tables += layout(alike, alike[0]._digits if digits is None else digits)
    return [*tables[:-1], replace(tables[-1], notes=[*tables[-1].notes, *skipped])]


def _save_unless_input(path: Path, tables: Sequence[PaperTable], inputs: Iterable[str]) -> None:
    from moransi_cli.data.paths import same_file
    from moransi_cli.rendering.table_files.formats import save_tables

    for source in inputs:
        if same_file(path, source):
            raise UsageError(
                f"The table would overwrite {source}, from which the results come.", "Choose another path."
            )
    save_tables(path, tables)


@paper_layout_of(Result)
def _paper_tables_of_keys(results: Sequence[Result], _digits: int | None) -> list[PaperTable]:
    (keys,) = _tables_of_keys(results)
    return [PaperTable(title="Results", header=[keys.header], sections=[Section([[row] for row in keys.rows])])]


def _tables_of_keys(results: Sequence[Result]) -> list[ResultTable]:
    """For results whose command is not loaded, as when they come from a pickle: the columns of `--format csv`."""
    names, rows = flatten(results)
    cells = [["" if value is None else str(value) for value in row] for row in rows]
    return [ResultTable(header=names, rows=cells)]


def flatten(results: Sequence[Result]) -> tuple[list[str], list[list[Any]]]:
    """Column names and rows, with nested keys joined by dots: `by.year`, `local.High-High.n`, `errorlags.0.I`.

    A result that lists its `places` takes a row for each.
    """
    # For each key, the columns that it gives, each with the release that brought it.
    columns_of_key: dict[str, dict[str, int]] = {}
    rows: list[dict[str, object]] = []
    for result in results:
        row, place_rows = {}, []
        for name, release in _output_keys(result):
            value, columns = getattr(result, name), columns_of_key.setdefault(name, {})
            if value is None:
                columns.setdefault(name, release)
            elif name == "places":
                place_rows = [_flat_cells(name, place, release, columns) for place in value]
            elif name == "warnings":
                row.update(_flat_cells(name, " ".join(value) or None, release, columns))
            else:
                row.update(_flat_cells(name, value, release, columns))
        rows += [row | place_row for place_row in place_rows] or [row]

    releases: dict[str, int] = {}
    for name, columns in columns_of_key.items():
        if len(columns) > 1:
            # A key that is empty in some results needs no column beside those of its parts.
            columns.pop(name, None)
        releases |= columns
    names = sorted(releases, key=releases.__getitem__)
    return names, [[row.get(name) for name in names] for row in rows]


def _flat_cells(path: str, value: Any, release: int, columns: dict[str, int]) -> dict[str, object]:
    """The plain values in `value`, by path. Each path is entered in `columns` with the release that brought it."""
    if isinstance(value, _PLAIN):
        columns.setdefault(path, release)
        return {path: value}
    cells: dict[str, object] = {}
    if is_dataclass(value):
        for name, release_of_key in _output_keys(value):
            cells |= _flat_cells(f"{path}.{name}", getattr(value, name), max(release, release_of_key), columns)
    else:
        for part, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            cells |= _flat_cells(f"{path}.{part}", item, release, columns)
    return cells


def _output_keys(keys: object) -> list[tuple[str, int]]:
    """The keys of a dataclass in their order, each with the release that brought it."""
    return _output_keys_of_class(cast(Hashable, type(keys)))


@cache
def _output_keys_of_class(kind: Any) -> list[tuple[str, int]]:
    keys = [(item.name, item.metadata.get("release", 1)) for item in fields(kind) if not item.name.startswith("_")]
    return sorted(keys, key=lambda name_and_release: name_and_release[1])


def _as_json(value: Any) -> Any:
    """A tuple, mapping or dataclass as lists and dicts. Most items are plain, and are spared a call."""
    if isinstance(value, tuple):
        return [item if isinstance(item, _PLAIN) else _as_json(item) for item in value]
    if is_dataclass(value):
        value = {name: getattr(value, name) for name, _ in _output_keys(value)}
    return {name: item if isinstance(item, _PLAIN) else _as_json(item) for name, item in value.items()}
