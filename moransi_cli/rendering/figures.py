"""`figure()` and `map()` of results. The plots themselves are drawn higher up, in `report/`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias

from moransi_cli.errors import MoransiError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Method: TypeAlias = Literal["figure", "map"]

_COMMANDS = {"figure": "moransi, getisord and correlogram", "map": "moransi and getisord"}
_KEEPING_PLOTS = ContextVar("keeping_plots", default=False)


@contextmanager
def keeping_plots(keep: bool = True) -> Iterator[None]:
    """Within this block, results keep the data of their plots. The command line and scripts have no use for that."""
    token = _KEEPING_PLOTS.set(keep)
    try:
        yield
    finally:
        _KEEPING_PLOTS.reset(token)


def plots_are_kept() -> bool:
    return _KEEPING_PLOTS.get()


class KeptPlots(Protocol):
    """What one result can draw."""

    def draw(self, method: Method, of_results: Sequence[KeptPlots]) -> Figure:
        """One figure for several results, of which this is the first."""


class HasFigures:
    """A result, or a sequence of results."""

    _plots: KeptPlots | None = None
    """It is no field of the dataclass, so `dataclasses.asdict` gives plain values."""

    def figure(self) -> Figure:
        """The plot of `graph=`, such as the Moran scatter plot, as a Matplotlib figure with a panel for each result."""
        return self._draw("figure")

    def map(self) -> Figure:
        """The map of clusters or hot spots, as a Matplotlib figure with a panel for each result."""
        return self._draw("map")

    def _draw(self, method: Method) -> Figure:
        results: Sequence[HasFigures] = self if isinstance(self, Sequence) else [self]
        kept = [result._plots for result in results if result._plots]
        if not kept:
            raise MoransiError(
                f"There is nothing for {method}() to draw.",
                f"It takes the results of the functions {_COMMANDS[method]}, and not those of a do-file.",
            )
        return kept[0].draw(method, kept)
