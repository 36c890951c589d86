"""The last model, which Stata keeps in e(), and whether the data in memory still fit it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from moransi_cli.arrays import Bools, Ints
from moransi_cli.commands.regression.ols import Regression
from moransi_cli.errors import MoransiError, NotSupported
from moransi_cli.options.commands import SpregressOptions
from moransi_cli.stata.data_in_memory import DataInMemory, RowSubset, same_cells
from moransi_cli.stata.matrices import MatchedLags


@dataclass(frozen=True, kw_only=True)
class Estimates:
    data: DataInMemory
    """The data when it ran."""
    rows: Ints
    """Those that it has used."""
    variables: Sequence[str]
    varlist: Sequence[str]
    stored: Mapping[str, float | str]
    """By the names that expressions use: `e(N)`, `_b[x]`, `_se[x]`."""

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


@dataclass(frozen=True, kw_only=True)
class RegressionEstimates(Estimates):
    """After `regress`, `areg` or `reghdfe`."""

    regression: Regression
    keywords: Mapping[str, Any]
    """The options with which `estat` fits it again."""
    typed_condition: str


@dataclass(frozen=True, kw_only=True)
class SpatialEstimates(Estimates):
    """After `spregress` or `spatreg`. It holds all that is needed to fit the model again."""

    command: str
    matched: MatchedLags
    options: SpregressOptions
    result_positions: range
    """Where its results stand among those of the script."""

    def require_unchanged(self, data: DataInMemory) -> None:
        """Stata would go on with the new values, which is its way to predict what a change would do."""
        if change := self.change_in(data):
            raise NotSupported(f"{change}, and {self.command} can go on only with the data of its fit.")
