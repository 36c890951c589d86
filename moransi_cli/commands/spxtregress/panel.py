"""The layout of a panel: its places and periods, and whether each place has one row in each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data.categories import Categories, level_values
from moransi_cli.data.ids import variable_named
from moransi_cli.data.table import Table
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, counted, first_few, option
from moransi_cli.options.commands import SpxtregressOptions
from moransi_cli.pipeline.weights import listed_rows
from moransi_cli.syntax.varlist import resolve_name

_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Panel:
    """The variables that name each row's place and period."""

    categories: Categories
    table: Table
    place: str
    period: str

    @classmethod
    def of(cls, table: Table, options: SpxtregressOptions) -> "Panel":
        """From the options, or else as `xtset` has declared it."""
        place, period = (
            resolve_name(given, table) if given else variable_named(table, table.characteristics.get(characteristic))
            for given, characteristic in ((options.panel, "_TSpanel"), (options.time, "_TStvar"))
        )
        if not (place and period):
            raise UsageError(
                "A panel model needs the variables that name each row's place and period.",
                f"Give them, as in {option('panel', 'state')} and {option('time', 'year')}.",
            )
        if place == period:
            raise UsageError(f"{place} names both the places and the periods.", "Give two different variables.")
        return cls(Categories(table), table, place, period)

    @property
    def places(self) -> Ints:
        """The rank of each row's place, or -1."""
        return self.categories.codes((self.place,))

    @property
    def periods(self) -> Ints:
        return self.categories.codes((self.period,))

    def values(self, variable: str, rows: Ints) -> list[str]:
        """The first few, for messages."""
        return [text for _, text in level_values(self.table.column(variable), rows[: _SHOWN + 1])]

    def named(self, rows_of_places: Ints, rows_of_periods: Ints) -> str:
        """For messages: `state 14 in 1971, state 20 in 1980`."""
        pairs = zip(self.values(self.place, rows_of_places), self.values(self.period, rows_of_periods), strict=True)
        return first_few((f"{self.place} {place} in {period}" for place, period in pairs), _SHOWN)


def require_ids(panel: Panel, selected: Bools) -> None:
    for name, codes in ((panel.place, panel.places), (panel.period, panel.periods)):
        if len(blank := np.flatnonzero(selected & (codes < 0))):
            raise MoransiError(
                f"{name} is missing in {listed_rows(blank)}.",
                f"Fill it in, or leave such rows out with {option('if', f'missing({name}) == 0')}.",
            )


class Grid:
    """Some rows of a panel, by place and period."""

    def __init__(self, panel: Panel, rows: Ints) -> None:
        self._panel, self._rows = panel, rows
        _, first_of_place, self._places = np.unique(panel.places[rows], return_index=True, return_inverse=True)
        _, first_of_period, self._periods = np.unique(panel.periods[rows], return_index=True, return_inverse=True)
        self._row_of_place, self._row_of_period = rows[first_of_place], rows[first_of_period]

    @cached_property
    def _n_periods(self) -> int:
        return len(self._row_of_period)

    def balanced(self, usable: Bools, may_drop: bool, diagnostics: Diagnostics) -> Ints:
        """The table's rows, with a row for each complete place and a column for each period."""
        panel, is_usable = self._panel, usable[self._rows]
        self._refuse_repeats()
        if self._n_periods < 2:
            raise MoransiError(
                f"A panel model needs at least two periods, and {panel.period} has one value.",
                "For a cross-section, use spregress.",
            )
        is_complete = np.bincount(self._places[is_usable], minlength=len(self._row_of_place)) == self._n_periods
        if not is_complete.all():
            self._refuse_empty_periods(is_usable)
            if not (may_drop and is_complete.any()):
                raise self._unbalanced(is_usable, is_complete)
            dropped = self._row_of_place[~is_complete]
            diagnostics.note(
                f"Dropped {counted(len(dropped), 'place')} with a gap or a missing value: {panel.place} "
                f"{first_few(panel.values(panel.place, dropped), _SHOWN)}."
            )
        in_order = np.lexsort([self._periods, self._places])
        kept: Ints = self._rows[in_order[is_complete[self._places[in_order]]]]
        return kept.reshape(-1, self._n_periods)

    def _refuse_repeats(self) -> None:
        cells = self._places * self._n_periods + self._periods
        _, firsts, counts = np.unique(cells, return_index=True, return_counts=True)
        if len(repeated := firsts[counts > 1]):
            rows = self._rows[repeated]
            raise MoransiError(
                f"The panel has several rows for one place and period: {self._panel.named(rows, rows)}. The first of "
                f"these has {listed_rows(self._rows[cells == cells[repeated[0]]])}.",
                "Remove the repeated rows, or name the right variables for the place and the period.",
            )

    def _refuse_empty_periods(self, is_usable: Bools) -> None:
        period = self._panel.period
        is_empty = np.bincount(self._periods[is_usable], minlength=self._n_periods) == 0
        if is_empty.any():
            empty = first_few(self._panel.values(period, self._row_of_period[is_empty]), _SHOWN)
            raise MoransiError(
                f"No place has its location and all the variables of the model in {period} {empty}.",
                f"Leave out such periods with {option('if')}, or fill in what is missing.",
            )

    def _unbalanced(self, is_usable: Bools, is_complete: Bools) -> MoransiError:
        causes = []
        with_gaps = np.flatnonzero(np.bincount(self._places) < self._n_periods)[: _SHOWN + 1]
        if len(with_gaps):
            everything = np.arange(self._n_periods)
            gaps = [
                (at, gap) for at in with_gaps for gap in np.setdiff1d(everything, self._periods[self._places == at])
            ]
            places, periods = np.array(gaps).T
            causes.append(
                f"there is no row for {self._panel.named(self._row_of_place[places], self._row_of_period[periods])}"
            )
        if len(rows := self._rows[~is_usable]):
            causes.append(f"a value or the location is missing for {self._panel.named(rows, rows)}")
        way_out = f"Give {option('balance')} to drop {counted(int((~is_complete).sum()), 'incomplete place')}."
        if not is_complete.any():
            way_out = f"No place is complete, so choose fewer periods with {option('if')}."
        return MoransiError(f"The panel is not balanced: {'; and '.join(causes)}.", way_out)


def check_spacing(panel: Panel, rows: Ints, diagnostics: Diagnostics) -> None:
    """A time lag is the period before, however long ago that was."""
    column = panel.table.column(panel.period)
    is_date = column.kind == "text" or column.display_format.lstrip("%-").startswith(("td", "tc", "tC", "d"))
    times = _days([column.texts()[row] for row in rows]) if column.kind == "text" else column.numbers()[rows]
    if times is None:
        diagnostics.warn(
            f"{panel.period} is text, so the periods are taken in alphabetical order: "
            f"{first_few(panel.values(panel.period, rows), _SHOWN)}.",
            "If that is not their order in time, number them.",
        )
        return
    steps = np.diff(times)
    # Months, quarters and years differ by a few days.
    if np.ptp(steps) > (0.11 if is_date else 1e-3) * steps.min():
        before, after = panel.values(panel.period, rows[steps.argmax() :])[:2]
        diagnostics.warn(
            f"The periods are not evenly spaced: {panel.period} jumps from {before} to {after}. The time lag is that "
            "of the period before, however long ago it was.",
            f"Choose evenly spaced periods with {option('if')}.",
        )


def _days(texts: Sequence[str]) -> Floats | None:
    """For dates such as 2020-01-31, whose alphabetical order is that of time. None for other text."""
    try:
        return np.array(texts, "datetime64[s]").astype(np.float64) / 86_400
    except ValueError:
        return None
