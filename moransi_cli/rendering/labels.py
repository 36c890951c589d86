"""What a table for a paper calls variables and regressors."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from moransi_cli.data.table import Column


class Labels(NamedTuple):
    variables: Mapping[str, str] = {}
    """By variable. A name that could pass for factor notation is listed even without a label, as itself."""
    values: Mapping[str, Mapping[int, str]] = {}
    """The value labels, by variable."""

    @classmethod
    def of_columns(cls, columns: Collection["Column"]) -> "Labels":
        """Variables with the same label are told apart by their names."""
        labels = {column.name: column.label.strip() for column in columns}
        uses = Counter(labels.values())
        variables = {name: name for name in labels if "." in name or "#" in name}
        variables |= {name: f"{text} ({name})" if uses[text] > 1 else text for name, text in labels.items() if text}
        return cls(variables, {column.name: dict(column.value_labels) for column in columns if column.value_labels})

    def of_variable(self, name: str) -> str:
        """Its label, or else its name."""
        return self.variables.get(name, name)

    def of_regressor(self, name: str) -> str:
        """Stata's `2.region#c.income` becomes `Region: East × Income`."""
        if name in self.variables:
            return self.of_variable(name)
        if name == "_cons":
            return "Constant"
        return " × ".join(self._of_part(part, is_interacted="#" in name) for part in name.split("#"))

    def _of_part(self, part: str, is_interacted: bool) -> str:
        """For `income`, `c.income` or `2.region`. Both a level and a variable's name may hold dots."""
        dots = [at for at, letter in enumerate(part) if letter == "."]
        if not dots:
            return part
        dot = next((at for at in dots if part[at + 1 :] in self.variables), dots[-1])
        level, variable = part[:dot], part[dot + 1 :]
        if level == "c" and is_interacted:
            return self.of_variable(variable)
        labels = {str(value): label for value, label in self.values.get(variable, {}).items()}
        return f"{self.of_variable(variable)}: {labels.get(level, level)}"
