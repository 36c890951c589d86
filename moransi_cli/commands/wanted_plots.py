"""Which plots a run prepares: those that go to files, and those that Python's results keep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from moransi_cli.commands.place_labels import PlaceLabeler
from moransi_cli.options.commands import LocalTestOptions
from moransi_cli.options.keywords import in_python
from moransi_cli.options.shared import Options, PipelineOptions
from moransi_cli.pipeline.outputs import Output
from moransi_cli.pipeline.samples import Sample
from moransi_cli.rendering.figures import plots_are_kept
from moransi_cli.report.plot_data import Panel, is_web_page
from moransi_cli.report.result_plots import MAX_KEPT_PLACES, MAX_KEPT_SAMPLES, TOO_LARGE, ResultPlots
from moransi_cli.results import VariableResult, with_keys

V = TypeVar("V", bound=VariableResult)


@dataclass(frozen=True)
class WantedPlots:
    graph: bool
    map: bool
    page: bool
    """The map goes to a web page, which needs more than a picture does."""
    kept: bool
    """The results keep both plots, for `figure()` and `map()`."""


NO_PLOTS = WantedPlots(graph=False, map=False, page=False, kept=False)


def wanted_plots(options: Options, samples: Sequence[Sample]) -> WantedPlots:
    options = PipelineOptions.of(options)
    is_small = len(samples) <= MAX_KEPT_SAMPLES and sum(len(sample.group.rows) for sample in samples) <= MAX_KEPT_PLACES
    kept = plots_are_kept() and is_small
    return WantedPlots(kept or bool(options.graph), kept or bool(options.map), is_web_page(options.map or ""), kept)


def can_name_places(options: LocalTestOptions) -> bool:
    """Whether a list, a web page or Python's `figure()` has a use for labels."""
    return bool(options.list) or is_web_page(options.map or "") or plots_are_kept()


def with_kept_plots(output: Output[V], plots: WantedPlots, labeler: PlaceLabeler) -> Output[V]:
    """Give each result the panels of its variable and group."""
    if not plots_are_kept():
        return output
    if not plots.kept:
        return replace(output, results=[with_keys(result, _plots=TOO_LARGE) for result in output.results])
    panels: dict[object, list[Panel]] = {}
    for panel in output.panels:
        panels.setdefault((panel.variable, panel.group), []).append(panel)
    results = []
    for result in output.results:
        group = tuple(zip(result.by or (), result._group_texts, strict=True))
        own = panels.get((result.varname, group), [])
        if result._sweep_label:
            own = own + panels.get((result.varname, (("weights", result._sweep_label), *group)), [])
        kept = ResultPlots(own, in_python(result.note or ""), in_python(labeler.map_error), labeler.map_warnings)
        results.append(with_keys(result, _plots=kept))
    return replace(output, results=results)
