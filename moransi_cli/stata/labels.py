"""The labels that a script has given to variables and to values. They go before those that a column has itself."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from moransi_cli.data.table import Column, Table
from moransi_cli.data.tables.dta.file_format import decode_labels, until_zero
from moransi_cli.data.tables.dta.reader import Decoder, DtaTable
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.stata.skipped_outputs import Cause, Unavailable

LabelSet = Mapping[int, str]


@dataclass(frozen=True)
class Labels:
    """A cause stands for what a skipped statement would have given."""

    of_variables: Mapping[str, str | Cause] = field(default_factory=dict)
    set_names: Mapping[str, str | Cause] = field(default_factory=dict)
    """The set of value labels that each variable has. An empty name stands for none."""
    sets: Mapping[str, LabelSet | Cause] = field(default_factory=dict)
    """Those that the script has defined, changed, attached or dropped."""
    sets_in_file: Mapping[str, LabelSet] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table, encoding: str | None) -> "Labels":
        """Only a .dta file has names for its sets of value labels."""
        if not (isinstance(table, DtaTable) and table.layout.label_tables):
            return cls()
        layout = table.layout
        decode = Decoder(table.title, layout.release, encoding, Diagnostics())
        stored_names = {name: layout.variables[at].label_set for name, at in table.positions(layout).items()}
        sets = {
            decode(name): {
                code: decode(text) for code, text in (decode_labels(stored, layout.order, layout.release) or {}).items()
            }
            for name, stored in layout.label_tables.items()
        }
        set_names = {name: decode(until_zero(stored)) for name, stored in stored_names.items() if until_zero(stored)}
        return cls(set_names=set_names, sets_in_file=sets)

    def label_set(self, name: str) -> LabelSet:
        """Empty if it is not defined."""
        labels = self.sets.get(name, self.sets_in_file.get(name, {}))
        if isinstance(labels, Cause):
            raise Unavailable(f"the value label {name}", labels)
        return labels

    def with_set(self, name: str, labels: LabelSet) -> "Labels":
        return replace(self, sets={**self.sets, name: labels})

    def with_set_attached(self, name: str, variables: Sequence[str]) -> "Labels":
        sets = {name: self.sets_in_file.get(name, {}), **self.sets}
        return replace(self, set_names={**self.set_names, **dict.fromkeys(variables, name)}, sets=sets)

    def with_variable_label(self, variable: str, text: str) -> "Labels":
        return replace(self, of_variables={**self.of_variables, variable: text})

    def without_sets(self) -> "Labels":
        return replace(self, sets={name: {} for name in {**self.sets_in_file, **self.sets}})

    def renamed(self, new_names: Mapping[str, str]) -> "Labels":
        """Only those of the variables that are listed, each old name with its new one."""
        return replace(
            self,
            of_variables={new_names[old]: text for old, text in self.of_variables.items() if old in new_names},
            set_names={new_names[old]: name for old, name in self.set_names.items() if old in new_names},
        )

    def merged_with(self, using: "Labels", added: Collection[str], copies_sets: bool) -> "Labels":
        """As in Stata, a set of the master goes before one of the same name in the using data."""
        using = using.renamed({name: name for name in added})
        theirs = {**using.sets_in_file, **using.sets}
        sets = {name: self.sets_in_file.get(name, labels if copies_sets else {}) for name, labels in theirs.items()}
        # A set that the master has only attached or has dropped is not defined there.
        ours = {name: labels for name, labels in self.sets.items() if labels or not (copies_sets and name in theirs)}
        sets |= {name: theirs[name] for name in self.sets.keys() - ours.keys()}
        return replace(
            self,
            of_variables={**using.of_variables, **self.of_variables},
            set_names={**using.set_names, **self.set_names},
            sets=sets | ours,
        )

    def lost(
        self, of_variables: Sequence[str], of_values: Sequence[str], sets: Sequence[str], cause: Cause
    ) -> "Labels":
        """`sets` may have patterns."""
        known = [*self.sets_in_file, *self.sets]
        lost_sets = [*sets, *(name for name in known if any(fnmatchcase(name, pattern) for pattern in sets))]
        return replace(
            self,
            of_variables={**self.of_variables, **dict.fromkeys(of_variables, cause)},
            set_names={**self.set_names, **dict.fromkeys(of_values, cause)},
            sets={**self.sets, **dict.fromkeys(lost_sets, cause)},
        )

    def require_variable_label(self, variable: str) -> None:
        if isinstance(cause := self.of_variables.get(variable), Cause):
            raise Unavailable(f"the label of {variable}", cause)

    def require_value_labels(self, variables: Sequence[str]) -> None:
        for variable in variables:
            name = self.set_names.get(variable, "")
            if isinstance(name, Cause):
                raise Unavailable(f"the value label of {variable}", name)
            self.label_set(name)

    def for_column(self, column: Column, variable: str) -> tuple[str, LabelSet]:
        """The variable's label and its value labels. Those that are unavailable stay as the column has them."""
        text = self.of_variables.get(variable)
        name = self.set_names.get(variable)
        labels = self.sets.get(name) if isinstance(name, str) else None
        return (
            text if isinstance(text, str) else column.label,
            labels if isinstance(labels, Mapping) else column.value_labels,
        )
