"""Local Moran's I (LISA) and local Geary's c: their counts, columns, list and map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.commands.local_inference import ALPHA, LocalInference, LocalPValues, describe_pvalues, tails_of_column
from moransi_cli.commands.moran.plots import scatter_panel
from moransi_cli.commands.moran.request import GEARY_CLASSES, MoranRequest
from moransi_cli.commands.moran.results import MoranGearyPlace, MoranPlace, MoranResult, QuadrantCounts
from moransi_cli.commands.place_lists import PlaceTest, place_tests, places_to_list
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import counted
from moransi_cli.options.commands import MoranOptions
from moransi_cli.pipeline.batch import SampleResult
from moransi_cli.pipeline.lagged_variables import LaggedVariables, VariableBlock
from moransi_cli.report.class_styles import CLASS_STYLES
from moransi_cli.report.plot_data import SLIDER_LEVELS, Classification, MapClass, MapPanel, PageDetails, ScatterPanel
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.geary import local_geary
from moransi_cli.stats.moments import LocalStatistic
from moransi_cli.stats.moran import QUADRANTS, local_moran, quadrants
from moransi_cli.stats.permutation import LocalTerms
from moransi_cli.stats.pvalues import Tails

_ISLAND, _HIGH_HIGH, _LOW_LOW = 0, 1, 4
"""Codes of `quadrants`."""


@dataclass(frozen=True)
class _ClusterKind:
    """How one of the two statistics is named and drawn."""

    name: str
    prefix: str
    symbol: str
    class_names: Mapping[int, str]
    map_classes: tuple[MapClass, ...]


_MORAN = _ClusterKind("Local I", "lmoran", "i", QUADRANTS, tuple(map(MapClass, QUADRANTS)))
_GEARY = _ClusterKind(
    "Local c", "lgeary", "c", GEARY_CLASSES, (MapClass.HIGH_HIGH, MapClass.LOW_LOW, MapClass.ALIKE, MapClass.UNLIKE)
)


@dataclass(frozen=True)
class _Clusters:
    """One local statistic of one variable."""

    kind: _ClusterKind
    title: str
    statistic: LocalStatistic
    classes: Ints
    """A key of the kind's `class_names`, or 0 for an island."""
    p_values: LocalPValues
    inference: LocalInference

    @property
    def is_significant(self) -> Bools:
        return self.p_values.p < ALPHA

    def counts(self) -> dict[str, QuadrantCounts]:
        names = self.kind.class_names
        selections = [self.classes, *(self.classes[self.p_values.p < level] for level in (0.1, 0.05, 0.01))]
        by_class = np.array([np.bincount(classes, minlength=len(names) + 1) for classes in selections]).T.tolist()
        return {name: QuadrantCounts(*by_class[code]) for code, name in names.items()}

    def columns(self) -> dict[str, Floats]:
        value, expected, variance, z = self.statistic
        columns = {self.kind.symbol: value, "e": expected, "v": variance, "z": z, **self.p_values.columns}
        columns["cat"] = np.where(self.classes == _ISLAND, np.nan, self.classes)
        return {f"{self.kind.prefix}_{key}": values for key, values in columns.items()}

    def classification(self, level: float) -> Classification:
        own_class = np.array([kind.value for kind in (MapClass.ISLAND, *self.kind.map_classes)])[self.classes]
        classes = np.select(
            [(self.p_values.p < level) | (self.classes == _ISLAND), np.isnan(self.p_values.p)],
            [own_class, MapClass.NO_TEST.value],
            MapClass.NOT_SIGNIFICANT.value,
        )
        legend = {kind: CLASS_STYLES[kind].name for kind in (*self.kind.map_classes, MapClass.NOT_SIGNIFICANT)}
        return Classification(classes.astype(np.int8), legend, self.inference.criterion(str(level)))

    def map_panel(self, details: PageDetails | None) -> MapPanel:
        shown = self.classification(ALPHA)
        return MapPanel(
            classes=shown.classes,
            legend=tuple(shown.legend),
            title=self.title,
            criterion=shown.criterion,
            details=details,
        )

    def page_details(self, values: Mapping[str, Floats], scatter: ScatterPanel) -> PageDetails:
        return PageDetails(
            levels=[self.classification(level) for level in SLIDER_LEVELS],
            figures={**values, self.kind.name: self.statistic.value, "z": self.statistic.z},
            p=self.p_values.p,
            scatter=scatter,
            lines=(f"Source of {describe_pvalues(self.inference.pvalue, self.inference.adjust)}",),
        )

    def tests_at(self, places: Ints) -> list[PlaceTest]:
        return place_tests(self.statistic, self.p_values.p, self.classes, self.kind.class_names, places)


def local_terms(request: MoranRequest, z: Floats) -> list[LocalTerms]:
    """What a permutation changes: z·Wz in local I, then Wz² - 2z·Wz in local c, for those that are permuted."""
    terms = []
    if request.local_moran and request.local_moran.permutations:
        terms.append(LocalTerms(lag=z))
    if request.local_geary and request.local_geary.permutations:
        terms.append(LocalTerms(lag=-2 * z, lag_of_squares=1.0))
    return terms


def add_local_tests(
    sample_results: Sequence[SampleResult[MoranResult]],
    request: MoranRequest,
    block: VariableBlock,
    against: LaggedVariables | None,
    permuted: Sequence[Tails],
    runner: Runner,
    diagnostics: Diagnostics,
) -> None:
    """`permuted` has the tails of the `local_terms`."""
    of_moran, of_geary, variables = request.local_moran, request.local_geary, block.variables
    moran_tails = permuted[0] if of_moran and of_moran.permutations else None
    # Clustering makes local c small.
    geary_tails = permuted[-1].flipped() if of_geary and of_geary.permutations else None
    calibrated = of_moran.calibrated_tails(block.weights, against or variables, runner) if of_moran else None
    lag_of_squares = block.weights.lag(variables.z * variables.z) if of_geary else None
    for k, sample_result in enumerate(sample_results):
        if not sample_result.results:
            continue
        variable, moran, geary = variables.column(k), None, None
        if of_moran:
            other = against.column(k) if against else None
            tails, lag_tails = tails_of_column(moran_tails, k), tails_of_column(calibrated, k)
            moran = _moran_clusters(request, block, variable, other, tails, lag_tails, diagnostics)
        if lag_of_squares is not None:
            tails = tails_of_column(geary_tails, k)
            geary = _geary_clusters(request, block, variable, lag_of_squares[:, k], tails, diagnostics)
        _record(sample_result, moran, geary, request.options)
        for clusters in (moran, geary):
            if clusters and request.plots.map:
                details = None
                if request.plots.page:
                    scatter = scatter_panel(request, block, against, k, sample_result.results[0])
                    details = clusters.page_details(_values_and_lags(request, block, against, k), scatter)
                sample_result.panels.append(clusters.map_panel(details))


def _values_and_lags(
    request: MoranRequest, block: VariableBlock, against: LaggedVariables | None, k: int
) -> dict[str, Floats]:
    """Of column `k`, in the unit of the data and under their headings on the web page."""
    values = {"Rate index" if request.template.rate else "Value": block.variables.y[:, k]}
    if not against:
        return values | {"Spatial lag": block.y_lag[:, k]}
    lag = block.scale * block.weights.lag(against.y[:, [k]])[:, 0]
    return values | {f"Spatial lag of {request.template.against}": np.where(block.weights.sums.rows > 0, lag, np.nan)}


def _moran_clusters(
    request: MoranRequest,
    block: VariableBlock,
    variable: LaggedVariables,
    other: LaggedVariables | None,
    permuted: Tails | None,
    lag_tails: Tails | None,
    diagnostics: Diagnostics,
) -> _Clusters:
    """With `other`, of bivariate I. `lag_tails` are the calibrated tails of the lag, which I multiplies by z."""
    inference, moments = request.local_moran, request.template.moments
    assert inference and moments
    sums, lagged = block.weights.sums, other or variable
    statistic = local_moran(variable.z, lagged.lag, sums, moments, other.z if other else None).scaled(block.scale)
    classes = quadrants(variable.z, lagged.lag, sums, request.lag_threshold(lagged.lag, block))
    calibrated = lag_tails.signed(variable.z) if lag_tails else None
    p_values = inference.p_values(statistic.z, permuted, calibrated, diagnostics)
    n_untested = int((np.isnan(statistic.z) & (classes != _ISLAND)).sum())
    if n_untested:
        diagnostics.note(
            f"Local I has no positive variance at {counted(n_untested, 'place')}; z and p are missing there."
        )
    title = "Bivariate local Moran's I" if other else "Local Moran's I"
    return _Clusters(_MORAN, title, statistic, classes, p_values, inference)


def _geary_clusters(
    request: MoranRequest,
    block: VariableBlock,
    variable: LaggedVariables,
    lag_of_squares: Floats,
    permuted: Tails | None,
    diagnostics: Diagnostics,
) -> _Clusters:
    """The classes are Anselin's (2019): places that are like their neighbors go by their quadrant."""
    inference, sums = request.local_geary, block.weights.sums
    assert inference
    statistic = local_geary(variable.z, variable.lag, lag_of_squares, sums).scaled(block.scale)
    p_values = inference.p_values(-statistic.z, permuted, None, diagnostics)
    quadrant = quadrants(variable.z, variable.lag, sums, request.lag_threshold(variable.lag, block))
    code = {name: code for code, name in GEARY_CLASSES.items()}
    classes = np.select(
        [quadrant == _ISLAND, ~p_values.in_upper_tail, quadrant == _HIGH_HIGH, quadrant == _LOW_LOW],
        [_ISLAND, code["Unlike"], code["High-High"], code["Low-Low"]],
        code["Other alike"],
    )
    return _Clusters(_GEARY, "Local Geary's c", statistic, classes, p_values, inference)


def _record(
    sample_result: SampleResult[MoranResult], moran: _Clusters | None, geary: _Clusters | None, options: MoranOptions
) -> None:
    sample_result.results[0] = replace(
        sample_result.results[0],
        local=moran.counts() if moran else None,
        local_geary=geary.counts() if geary else None,
        places=_listed_places(moran, geary, options.list) if moran and options.list else None,
    )
    for clusters in (moran, geary):
        if clusters and options.generate:
            sample_result.columns |= clusters.columns()


def _listed_places(moran: _Clusters, geary: _Clusters | None, wanted: str) -> tuple[MoranPlace, ...]:
    if geary is None:
        places = places_to_list(wanted, moran.is_significant)
        rows = zip(places.tolist(), moran.tests_at(places), strict=True)
        return tuple(MoranPlace(place, None, *test) for place, test in rows)
    places = places_to_list(wanted, moran.is_significant | geary.is_significant)
    both = zip(places.tolist(), moran.tests_at(places), geary.tests_at(places), strict=True)
    return tuple(MoranGearyPlace(place, None, *of_i, *of_c) for place, of_i, of_c in both)
