"""All that a script has in memory. Statements read and change it only through the session.

| What      | Read by                                       | Changed by                           |
| variables | `data`, `variable(s)`, `scope`, `selected`    | `data`, `clear_data`, `restore`      |
| matrices  | `matrix`, `has_matrix`                        | `set_matrix`, `drop_matrices`        |
| macros    | `macros.expand`, `macros.local`               | `macros.set_local`, `set_global`     |
| r()       | `stored_result`                               | `set_r`, `blank_r`                   |
| models    | `models`, `unchanged_model`, `stored_result`  | `models`                             |
| scalars   | `stored_result`, `scope`                      | `set_scalar`, `drop_scalars`         |
| files     | `files.read`                                  | `files.writing`                      |

When a statement is skipped, `lose` makes its outputs unavailable. Each way of reading one then raises `Unavailable`.
"""

import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from time import strftime

import numpy as np

from moransi_cli.arrays import Bools, Ints
from moransi_cli.data.table import Table
from moransi_cli.data.tables.columns import MemoryTable
from moransi_cli.errors import MoransiError, NotSupported, UsageError, first_few
from moransi_cli.options.shared import Options
from moransi_cli.rendering.paper_table import PaperTable
from moransi_cli.report.log import Entry, Log
from moransi_cli.results import Result
from moransi_cli.stata.data_after_skip import data_after_skip, require_known_names
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.file_protection import ScriptFiles
from moransi_cli.stata.macros import Macros
from moransi_cli.stata.matrices import MatrixKind, NamedMatrix
from moransi_cli.stata.messages import ScriptDiagnostics
from moransi_cli.stata.parser import ParsedStatement
from moransi_cli.stata.script import Script
from moransi_cli.stata.skipped_outputs import Cause, Unavailable, UnavailableNames
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.stata.stored_models import Models, StoredModel
from moransi_cli.syntax.evaluation import Scope
from moransi_cli.syntax.expression_values import MISSING, Value
from moransi_cli.syntax.qualifiers import rows_meeting
from moransi_cli.syntax.varlist import UnknownVariable, expand_varlist, full_name, resolve_name, spell_out
from moransi_cli.syntax.words import did_you_mean, shown

Scalar = float | str

_OF_MODEL = ("e(", "_b[", "_se[")
_NAME_OR_PATTERN = re.compile(r"[\w*?~]+")


class Session:
    macros: Macros
    """Set by the caller, since a macro can hold an expression, which needs the session."""

    def __init__(
        self, script: Script, options: Options, diagnostics: ScriptDiagnostics, files: ScriptFiles, log: Log | None
    ) -> None:
        self.scripts = [script]
        """The main script, and the do-files that are running within it."""
        self.options = options
        """Those of the command line, which hold for every statement."""
        self.diagnostics = diagnostics
        self.files = files
        self.saved: dict[Path, DataInMemory] = {}
        """What `use` gets from a file that the script has saved."""
        self.variables_seen: set[str] = set()
        """The names in all data that have been in memory."""
        self.is_capturing = False
        self.typed_condition = ""
        """The `if` and `in` of the current statement, by which a table tells its results from others."""
        self.results: list[Result] = []
        self.models = Models()
        self.written_tables: dict[Path, tuple[Sequence[PaperTable], bytes]] = {}
        """The tables that `esttab` has put into each file, to which it may append, and the bytes of that file."""
        self.file_in_use: Path | None = None
        """That of the last data that were available."""
        self._log = log
        self._data: DataInMemory | Cause | None = None
        """The cause stands for a dataset that is unavailable as a whole."""
        self._is_sorting = False
        self._is_preserved = False
        self._preserved: DataInMemory | Cause | None = None
        self._preserve_lost_by: Cause | None = None
        self._matrices: dict[tuple[MatrixKind, str], NamedMatrix] = {}
        self._r: Mapping[str, Scalar] = {}
        self._return_code = 0
        self._n_temporary_names = 0
        self._scalars: dict[str, Scalar] = {}
        self._settings = {"type": "float", "varabbrev": "on", "level": "95"}
        self._unavailable_matrices = {kind: UnavailableNames("the matrix") for kind in MatrixKind}
        self._unavailable_scalars = UnavailableNames("the scalar")
        self._unavailable_settings = UnavailableNames("the effect of")
        self._unavailable_results = UnavailableNames("")
        """Among `r()` and `_rc`."""

    @property
    def script(self) -> Script:
        return self.scripts[-1]

    @property
    def checking(self) -> bool:
        """There is no log and no data yet. Only macros and loops run, to see what the statements will be."""
        return self._log is None

    # The log

    def show(self, entry: Entry) -> None:
        if self._log and not self.diagnostics.quiet:
            self._log(entry)

    def say(self, text: str) -> None:
        self.show(text + "\n")

    def temporary_name(self) -> str:
        self._n_temporary_names += 1
        return f"__{self._n_temporary_names:06d}"

    # Settings

    def require_setting(self, name: str) -> None:
        self._unavailable_settings.require(name)

    def set_setting(self, name: str, value: str) -> None:
        self._settings[name] = value
        self._unavailable_settings.regain(name)

    @property
    def default_type(self) -> str:
        self.require_setting("type")
        return self._settings["type"]

    @property
    def allows_abbreviations(self) -> bool:
        self.require_setting("varabbrev")
        return self._settings["varabbrev"] == "on"

    @property
    def level(self) -> float:
        """That of confidence intervals, in percent."""
        self.require_setting("level")
        return float(self._settings["level"])

    # The dataset

    @property
    def has_data(self) -> bool:
        """Data that are unavailable do not count."""
        return isinstance(self._data, DataInMemory) and not self._data.order_lost_by

    def require_available_data(self) -> None:
        if isinstance(self._data, Cause):
            raise Unavailable("the dataset", self._data)
        if self._data and self._data.order_lost_by and not self._is_sorting:
            raise Unavailable("the order of the rows", self._data.order_lost_by)

    @property
    def data(self) -> DataInMemory:
        self.require_available_data()
        if not isinstance(self._data, DataInMemory):
            raise MoransiError("No data are in memory. Read some first, with use or import.")
        return self._data

    @data.setter
    def data(self, data: DataInMemory) -> None:
        self._data = data
        self.file_in_use = data.file
        self.variables_seen.update(data.names)

    @contextmanager
    def sorting(self) -> Iterator[None]:
        """A sort does not need the order before it. One that leaves no ties makes the order known again."""
        self._is_sorting = True
        try:
            yield
            data = self.data
            if data.order_lost_by and len(np.unique(data.ranks(data.sorted_by))) == data.n_rows:
                self._data = data.with_order_lost_by(None)
        finally:
            self._is_sorting = False

    def clear_data(self) -> None:
        self._data = None

    def preserve(self) -> None:
        if self._is_preserved and not self._preserve_lost_by:
            raise MoransiError("The data are already preserved. Use restore first.")
        self._is_preserved = True
        self._preserved = self._data
        self._preserve_lost_by = None

    @contextmanager
    def own_preserve(self) -> Iterator[None]:
        """A do-file has a `preserve` of its own, and as in Stata its end restores the data."""
        outer = self._is_preserved, self._preserved, self._preserve_lost_by
        self._is_preserved, self._preserved, self._preserve_lost_by = False, None, None
        try:
            yield
        finally:
            if self._preserve_lost_by:
                self._data = self._preserve_lost_by
            elif self._is_preserved:
                self.restore(bring_back=True, stay_preserved=False)
            self._is_preserved, self._preserved, self._preserve_lost_by = outer

    def restore(self, bring_back: bool, stay_preserved: bool) -> None:
        if self._preserve_lost_by:
            raise Unavailable("what is preserved", self._preserve_lost_by)
        if not self._is_preserved:
            self.require_available_data()
            raise MoransiError("There is nothing to restore. Use preserve first.")
        if bring_back:
            self._data = self._preserved
            if isinstance(self._data, DataInMemory):
                self.file_in_use = self._data.file
        if not stay_preserved:
            self._is_preserved = False
            self._preserved = None

    def spelled_out(self, varlist: str) -> str:
        """A variable list with its abbreviated names in full."""
        require_known_names(varlist, self.data)
        return spell_out(varlist, self.data.names) if self.allows_abbreviations else varlist

    def variable(self, typed: str) -> str:
        name = typed.strip()
        require_known_names(name, self.data)
        return resolve_name(full_name(name, self.data.variables) if self.allows_abbreviations else name, self.data)

    def variables(self, varlist: str) -> list[str]:
        if not varlist.strip():
            raise UsageError("Name at least one variable.")
        names = expand_varlist([self.spelled_out(varlist)], self.data)
        # A range may span variables whose names are not known.
        for column in self.data.unavailable:
            if "*" in column.name and column.name in names:
                column.refuse()
        return names

    def variables_to_change(self, varlist: str) -> list[str]:
        """Elsewhere a name may differ in case, but here that could cost the wrong variable."""
        names = self.variables(varlist)
        for word in self.spelled_out(varlist).split():
            # The two ends of a range are checked one by one.
            for part in [word] if word in names else word.split("-"):
                if _NAME_OR_PATTERN.fullmatch(part) and part != "_all" and not _matches_with_case(part, names):
                    raise UnknownVariable(f"There is no variable {shown(part)}. Check its capitals.")
        return names

    def scope(self, by: str = "", needs_data: bool = True) -> Scope:
        """What the names in an expression stand for, within the groups of the variables `by`."""
        if not (needs_data or self.has_data):
            return _SessionScope(self, MemoryTable("memory", []), None)
        return self.grouped_scope(self.data.ranks(self.variables(by)) if by else None)

    def grouped_scope(self, groups: Ints | None) -> Scope:
        return _SessionScope(self, self.data.fresh(), groups)

    def scope_of(self, table: Table) -> Scope:
        """With the columns of another table in the place of the variables."""
        return _StoredResultScope(self, table, None)

    def selected(self, parsed: ParsedStatement, scope: Scope | None = None) -> Bools:
        """The rows that `if` and `in` keep."""
        if parsed.by and parsed.in_:
            raise UsageError("in cannot go with by. Use if with _n, which counts within each group.")
        return rows_meeting(scope or self.scope(parsed.by), parsed.if_, parsed.in_)

    # Matrices

    def has_matrix(self, name: str, *kinds: MatrixKind) -> bool:
        return any((kind, name) in self._matrices for kind in kinds)

    def matrix(self, name: str, *kinds: MatrixKind) -> NamedMatrix:
        """Stata keeps the kinds apart, so one name can stand for two matrices. The first of `kinds` goes first."""
        for kind in kinds:
            if (kind, name) in self._matrices:
                return self._matrices[kind, name]
            self._unavailable_matrices[kind].require(name)
        for kind in kinds:
            self._unavailable_matrices[kind].require(name, is_defined=False)
        if maker := next((kind.value for kind, other in self._matrices if other == name), None):
            raise MoransiError(
                f"The matrix {name} belongs to {maker}, and this statement takes those of {kinds[0].value}.",
                f"Make it with {kinds[0].value}.",
            )
        usable = [other for kind, other in self._matrices if kind in kinds]
        hint = did_you_mean(name, usable) or f" Make it first, with {kinds[0].value}."
        raise MoransiError(f"There is no matrix {shown(name)}.{hint}")

    def require_available_matrix(self, name: str) -> None:
        for kind in MatrixKind:
            self._unavailable_matrices[kind].require(name)

    def set_matrix(self, name: str, kind: MatrixKind, matrix: NamedMatrix) -> None:
        self._matrices[kind, name] = matrix
        self._unavailable_matrices[kind].regain(name)

    def drop_matrices(self, kind: MatrixKind, name: str | None = None) -> None:
        """The one of this name, or else all of this kind."""
        for key in list(self._matrices):
            if key[0] is kind and name in (None, key[1]):
                del self._matrices[key]
        if name is None:
            self._unavailable_matrices[kind].regain_all()

    # Scalars

    def is_scalar(self, name: str) -> bool:
        """As in Stata, a variable goes before a scalar, even if its name is only abbreviated."""
        if name not in self._scalars and not self._unavailable_scalars.cause(name, is_defined=False):
            return False
        if self._data is None:
            return True
        try:
            require_known_names(name, self.data)
            names = self.data.names
            if name in self._scalars:
                return (full_name(name, names) if self.allows_abbreviations else name) not in names
            self.variable(name)
        except UnknownVariable:
            return True
        return False

    def has_scalar(self, name: str) -> bool:
        """It may be unavailable."""
        return name in self._scalars or self._unavailable_scalars.cause(name) is not None

    def set_scalar(self, name: str, value: Scalar) -> None:
        self._scalars[name] = value
        self._unavailable_scalars.regain(name)

    def drop_scalars(self, pattern: str) -> None:
        self._scalars = {name: value for name, value in self._scalars.items() if not fnmatchcase(name, pattern)}

    # r(), e() and c()

    @property
    def unchanged_model(self) -> StoredModel:
        """The model in e(), if its variables are still what they were."""
        model = self.models.get()
        model.require_unchanged(self.data)
        return model

    def set_return_code(self, code: int) -> None:
        self._return_code = code
        self._unavailable_results.regain("_rc")

    def set_r(self, results: Mapping[str, Scalar]) -> None:
        self._r = results
        self._unavailable_results.regain("r()")

    def blank_r(self) -> None:
        """The statement that was to fill r() has failed."""
        self._r = dict.fromkeys(self._r, MISSING)

    def require_available(self, name: str) -> None:
        """Refuse a stored result, such as `r(mean)`, that would come from a skipped statement."""
        if name.startswith(_OF_MODEL) and isinstance(self.models.active, Cause):
            raise Unavailable(name, self.models.active)
        if cause := self._unavailable_results.cause(re.sub(r"\(.*", "()", name)):
            raise Unavailable(name, cause)
        if name in ("c(N)", "c(k)"):
            self.require_available_data()
        if name == "c(k)" and self.has_data:
            self.data.require_complete()
        if name.startswith("scalar("):
            scalar = name.removeprefix("scalar(").removesuffix(")")
            self._unavailable_scalars.require(scalar, is_defined=scalar in self._scalars)

    def stored_result(self, name: str) -> Value:
        self.require_available(name)
        model = self.models.active
        if name == "e(sample)" and isinstance(model, StoredModel):
            return model.sample(self.data).astype(np.float64)
        known = self._system_values() | {f"r({key})": value for key, value in self._r.items()}
        known |= {f"scalar({key})": value for key, value in self._scalars.items()}
        if isinstance(model, StoredModel) and name.startswith(_OF_MODEL):
            known |= {f"e({key})": value for key, value in model.scalars.items()}
            if (of_model := model.stored_result(name)) is not None:
                known[name] = of_model
        if name not in known:
            of_its_kind = first_few((key for key in known if key[:2] == name[:2]), 12)
            hint = f"There are {of_its_kind}." if of_its_kind else "Run the test or the regression first."
            raise NotSupported(f"No statement has left a result {shown(name)}. {hint}")
        value = known[name]
        if isinstance(value, str):
            return np.array([value], dtype=object)
        return np.fmin([float(value)], MISSING)  # NaN becomes Stata's missing value

    def _system_values(self) -> dict[str, Scalar]:
        values: dict[str, Scalar] = {
            "_rc": self._return_code,
            "c(pi)": np.pi,
            # Scripts choose their folders by these.
            "c(os)": {"win32": "Windows", "darwin": "MacOSX"}.get(sys.platform, "Unix"),
            "c(username)": os.environ.get("USER") or os.environ.get("USERNAME", ""),
            "c(pwd)": str(self.files.paths.folder),
            "c(current_date)": strftime("%d %b %Y"),
            "c(current_time)": strftime("%H:%M:%S"),
        }
        if self.has_data:
            values |= {"c(N)": self.data.n_rows, "c(k)": len(self.data.names)}
        return values

    # Skipped statements

    @contextmanager
    def undone_if_skipped(self) -> Iterator[None]:
        """A statement may find out halfway that it cannot run."""
        data, matrices, n_results = self._data, dict(self._matrices), len(self.results)
        try:
            yield
        except (Unavailable, NotSupported):
            self._data, self._matrices = data, matrices
            del self.results[n_results:]
            raise

    def cause_among(
        self, variables: Sequence[str], matrices: Sequence[str] = (), patterns_only: bool = False
    ) -> Cause | None:
        """Why it is not known whether variables or matrices of these names exist."""
        for column in self._data.unavailable if isinstance(self._data, DataInMemory) else ():
            if ("*" in column.name or not patterns_only) and any(fnmatchcase(name, column.name) for name in variables):
                return column.cause
        causes = (unavailable.cause(name) for unavailable in self._unavailable_matrices.values() for name in matrices)
        return next(filter(None, causes), None)

    def lose_return_code(self, cause: Cause) -> None:
        self._unavailable_results.lose("_rc", cause)

    def lose(self, changes: Changes, cause: Cause) -> None:
        """Make unavailable all that a skipped statement would have made or changed."""
        self._data = data_after_skip(self._data, changes, cause)
        if changes.preserved:
            self._preserve_lost_by = cause
        for kind in [kind for kind in MatrixKind if kind.value == changes.matrix_family] or list(MatrixKind):
            for pattern in changes.matrices:
                self._unavailable_matrices[kind].lose(pattern, cause)
                for key in list(self._matrices):
                    if key[0] is kind and fnmatchcase(key[1], pattern):
                        del self._matrices[key]
        for unavailable, names in (
            (self.macros.unavailable_locals, changes.local_macros),
            (self.macros.unavailable_globals, changes.global_macros),
            (self._unavailable_scalars, changes.scalars),
            (self._unavailable_settings, changes.settings),
            (self._unavailable_results, ["r()"] if changes.r else []),
        ):
            for name in names:
                unavailable.lose(name, cause)
        if changes.unnamed:
            self.macros.unavailable_globals.lose_undefined(cause)
            for unavailable in (self._unavailable_scalars, *self._unavailable_matrices.values()):
                unavailable.lose_undefined(cause)
        self.models.lose(changes, cause)
        self.files.lose(changes, cause)


def _matches_with_case(pattern: str, names: Sequence[str]) -> bool:
    return any(fnmatchcase(name, pattern.replace("~", "*")) for name in names)


class _StoredResultScope(Scope):
    def __init__(self, session: Session, table: Table, groups: Ints | None) -> None:
        super().__init__(table, groups)
        self._session = session

    def stored_result(self, name: str) -> Value:
        return self._session.stored_result(name)


class _SessionScope(_StoredResultScope):
    def column_name(self, typed: str) -> str:
        return self._session.variable(typed)

    def is_scalar(self, typed: str) -> bool:
        return self._session.is_scalar(typed)

    def row_count(self, name: str) -> Value:
        self._session.require_available_data()
        return super().row_count(name)
