"""The plots that a result keeps for `figure()` and `map()`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from moransi_cli.errors import MoransiError, option, spelling_errors
from moransi_cli.options.keywords import in_python
from moransi_cli.rendering.figures import KeptPlots, Method
from moransi_cli.report.plot_data import MapPanel, Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A larger call keeps no plots, which would take more memory than its results.
MAX_KEPT_SAMPLES = 200
MAX_KEPT_PLACES = 5_000_000


@dataclass(frozen=True, eq=False)
class ResultPlots:
    panels: Sequence[Panel]
    failure: str = ""
    """Why there may be no panel at all."""
    map_error: str = ""
    """Why the places cannot be put on a map."""
    map_warnings: tuple[str, ...] = ()

    def draw(self, method: Method, of_results: Sequence[KeptPlots]) -> Figure:
        from moransi_cli.report.plots.save import quiet_matplotlib

        all_plots = [plots for plots in of_results if isinstance(plots, ResultPlots)]
        with spelling_errors(in_python):
            panels = _panels_to_draw(method, all_plots)
        if method == "map":
            for text in dict.fromkeys(text for plots in all_plots for text in plots.map_warnings):
                warnings.warn(text, stacklevel=4)
        with quiet_matplotlib():
            from moransi_cli.report.plots.figure import draw_figure

            return draw_figure(panels)


TOO_LARGE = ResultPlots(
    (),
    f"A call keeps its plots for up to {MAX_KEPT_SAMPLES} variables and groups, with {MAX_KEPT_PLACES:,} rows in all. "
    f"Test fewer in one call, or write files with {option('graph')} and {option('map')}.",
)


def _panels_to_draw(method: Method, all_plots: Sequence[ResultPlots]) -> list[Panel]:
    from moransi_cli.report.plots.save import MAX_PANELS

    # The results of a sweep or a correlogram share a panel.
    distinct = {id(panel): panel for plots in all_plots for panel in plots.panels}.values()
    panels = [panel for panel in distinct if isinstance(panel, MapPanel) == (method == "map")]
    one_result = f"Draw one result, as in results[0].{method}()."
    if method == "map" and (error := next((plots.map_error for plots in all_plots if plots.map_error), "")):
        raise MoransiError(f"map() needs to know where the places lie. {error}")
    if not panels and distinct:
        raise MoransiError(
            "These results have no local statistic, so there is no map.",
            f"Call moransi with {option('local')}, or call getisord.",
        )
    if not panels:
        raise MoransiError(f"There is nothing for {method}() to draw.", all_plots[0].failure)
    if len(panels) > MAX_PANELS:
        raise MoransiError(
            f"The figure would hold {len(panels):,} panels, and more than {MAX_PANELS} cannot be read.", one_result
        )
    if len({type(panel) for panel in panels}) > 1:
        raise MoransiError("These results have different kinds of plots, which cannot share a figure.", one_result)
    return panels
