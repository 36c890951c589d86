"""The models of a script: the last one, which Stata keeps in e(), and those that are stored under a name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from moransi_cli.arrays import Bools, Ints
from moransi_cli.commands.estat.results import EstatResult
from moransi_cli.commands.regression.fitted_model import FittedModel, ModelResult
from moransi_cli.commands.regression.ols import Regression
from moransi_cli.commands.spregress.results import SpregressResult
from moransi_cli.errors import MoransiError, NotSupported, first_few
from moransi_cli.stata.coefficients import Coefficients, Restriction, UnknownCoefficient
from moransi_cli.stata.data_in_memory import DataInMemory, RowSubset, same_cells
from moransi_cli.stata.skipped_outputs import Cause, Unavailable
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.syntax.words import did_you_mean, shown

ACTIVE = "."
"""In a list of stored models, the one in e()."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredModel:
    command: str
    result: ModelResult
    """After `by`, that of the last group."""
    coefficients: Coefficients
    scalars: Mapping[str, float | str]
    """What `e()` holds, by name."""
    added: dict[str, float | str | Cause] = field(default_factory=dict)
    """What `estadd` has put into `e()`."""
    data: DataInMemory
    """The data when it ran."""
    rows: Ints
    """Those that it has used."""
    variables: Sequence[str]
    result_positions: range = range(0)
    """Where its results stand among those of the script. A regression has none."""

    @property
    def fitted(self) -> FittedModel:
        if self.result._fitted is None:
            raise MoransiError(f"The model of {self.command} could not be fitted.", self.result.note or "")
        return self.result._fitted

    def scalar(self, name: str) -> float | str | None:
        """`e(name)`."""
        value = self.added.get(name, self.scalars.get(name))
        if isinstance(value, Cause):
            raise Unavailable(f"e({name})", value)
        return value

    def stored_result(self, name: str) -> float | str | None:
        """`e(N)`, `_b[x]` or `_se[x]`."""
        if name.startswith("e("):
            return self.scalar(name[2:-1])
        try:
            coefficient = self.coefficients.in_subscript(name[name.index("[") + 1 : -1])
        except UnknownCoefficient as error:
            # Stata may have it, as it has the base of a factor.
            raise NotSupported(str(error)) from None
        return coefficient.b if name.startswith("_b") else coefficient.se

    def positions(self, data: DataInMemory) -> Ints:
        """Where each row stood when the model was fitted, or -1."""
        return self.data.positions_of(data)

    def sample(self, data: DataInMemory) -> Bools:
        """`e(sample)`."""
        if data.source is not self.data.source:
            raise NotSupported("e(sample) is not known after use, or a merge that adds rows. Copy it to a variable.")
        return np.isin(self.positions(data), self.rows)

    def require_unchanged(self, data: DataInMemory) -> None:
        if change := self.change_in(data):
            raise MoransiError(f"{change}. Run it again first.")

    def change_in(self, data: DataInMemory) -> str | None:
        positions = self.positions(data)
        if (positions < 0).any():
            return "The data have rows that the regression has not seen"
        for name in self.variables:
            before = RowSubset(self.data.column(name), name, positions)
            if name not in data.names or not same_cells(data.column(name), before):
                return f"{name} has changed since the regression"
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredRegression(StoredModel):
    """After `regress`, `areg` or `reghdfe`."""

    result: EstatResult
    regression: Regression
    varlist: Sequence[str]
    keywords: Mapping[str, Any]
    """The options that tell `estat` the model."""
    typed_condition: str


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredSpatialModel(StoredModel):
    """After `spregress`, `spatreg`, `spxtregress` or `xsmle`."""

    result: SpregressResult
    results: Sequence[SpregressResult]
    """One for each group and model. Unlike those of the script, they keep their weights, for `estat impact`."""
    matched_data: DataInMemory
    """The table that the observations of the fit refer to."""

    def require_unchanged(self, data: DataInMemory) -> None:
        """Stata would go on with the new values, which is its way to predict what a change would do."""
        if change := self.change_in(data):
            raise NotSupported(f"{change}, and {self.command} can go on only with the data of its fit.")


class Models:
    """A cause stands for a model that a skipped statement would have fitted or stored."""

    def __init__(self) -> None:
        self.active: StoredModel | Cause | None = None
        """The one in e()."""
        self.last_fitted: StoredModel | None = None
        self._stored: dict[str, StoredModel | Cause] = {}
        self._may_have_stored_any: Cause | None = None
        self._listed: list[str] = []
        """The names that `eststo` has stored, which `esttab` shows by default."""
        self._n_ever_listed = 0
        """Since the list was last empty, so that the number of a dropped model is not given again."""
        self._list_lost_by: Cause | None = None
        self._tested: tuple[StoredModel, Sequence[Restriction]] | Cause | None = None

    def set_fitted(self, model: StoredModel) -> None:
        self.active = self.last_fitted = model

    def find(self, name: str = ACTIVE) -> StoredModel | Cause:
        if name == ACTIVE:
            if self.active is None:
                raise MoransiError("There is no regression to go on from.", "Run regress or a spatial model first.")
            return self.active
        if model := self._stored.get(name) or self._may_have_stored_any:
            return model
        stored = f"There are {first_few(self._stored, 12)}." if self._stored else "Store it with estimates store."
        raise MoransiError(f"No model is stored as {shown(name)}.", did_you_mean(name, self._stored).strip() or stored)

    def get(self, name: str = ACTIVE) -> StoredModel:
        model = self.find(name)
        if isinstance(model, Cause):
            raise Unavailable("e()" if name == ACTIVE else f"the model {name}", model)
        return model

    def fitted_by(self, command: str) -> StoredModel:
        """The one in e(), for a statement that shows it again."""
        if not self.active or (model := self.get()).command != command:
            raise NotSupported(f"{command} has no variables, and no model of its own to show again.")
        return model

    def name_of(self, model: StoredModel) -> str:
        """Empty if it is not stored."""
        return next((name for name, stored in reversed(self._stored.items()) if stored is model), "")

    def names(self, namelist: str) -> list[str]:
        """The list may have patterns, and `_all`."""
        names = []
        for word in namelist.split():
            pattern = "*" if word == "_all" else word
            is_pattern = "*" in pattern or "?" in pattern
            names += [name for name in self._stored if fnmatchcase(name, pattern)] if is_pattern else [word]
        return names

    def store(self, name: str, model: StoredModel | Cause, is_listed: bool = False) -> None:
        self._stored[name] = model
        if is_listed and name not in self._listed:
            self._n_ever_listed = self._n_ever_listed + 1 if self._listed else 1
            self._listed.append(name)

    @property
    def listed(self) -> list[str]:
        if self._list_lost_by:
            raise Unavailable("the list of eststo", self._list_lost_by)
        return list(self._listed)

    @property
    def next_number(self) -> int:
        """That of the next model which `eststo` stores without a name."""
        return self._n_ever_listed + 1 if self.listed else 1

    def drop(self, names: Sequence[str]) -> None:
        self._stored = {name: model for name, model in self._stored.items() if name not in names}
        self._listed = [name for name in self._listed if name not in names]

    def drop_listed(self) -> None:
        self.drop(self._listed)
        self._list_lost_by = None

    def drop_all(self) -> None:
        self.drop_listed()
        self._stored, self._may_have_stored_any = {}, None

    def tested(self, model: StoredModel) -> Sequence[Restriction]:
        """The restrictions of the last `test`, if that was of this model."""
        if isinstance(self._tested, Cause):
            raise Unavailable("the last test", self._tested)
        return self._tested[1] if self._tested and self._tested[0] is model else ()

    def set_tested(self, model: StoredModel, restrictions: Sequence[Restriction]) -> None:
        self._tested = model, restrictions

    def lose(self, changes: Changes, cause: Cause) -> None:
        for pattern in changes.models:
            self._stored |= {name: cause for name in self._stored if fnmatchcase(name, pattern)}
            if "*" in pattern or changes.unnamed:
                self._may_have_stored_any = cause
            else:
                self._stored[pattern] = cause
        if changes.model_list:
            self._list_lost_by = cause
        if changes.restrictions:
            self._tested = cause
        if changes.e:
            self.active = cause
        for model in {self.active, *self._stored.values()} if changes.added_results else ():
            if isinstance(model, StoredModel):
                model.added.update(dict.fromkeys(changes.added_results, cause))
