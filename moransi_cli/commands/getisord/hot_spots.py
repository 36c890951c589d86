"""The classes of hot and cold spots, and their plots."""

from dataclasses import dataclass, replace

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.commands.getisord.results import GetisOrdResult
from moransi_cli.commands.local_inference import ALPHA, LocalInference, LocalPValues, describe_pvalues
from moransi_cli.report.plot_data import SLIDER_LEVELS, Classification, MapClass, MapPanel, PageDetails, ScatterPanel
from moransi_cli.stats.moments import LocalStatistic, row_sums_or_nan
from moransi_cli.stats.moran import lag_threshold, quadrants
from moransi_cli.stats.pvalues import critical_z
from moransi_cli.weights.protocol import WeightSums

_STRICT_LEVEL = 0.01
"""The level of the darker colors."""


@dataclass(frozen=True)
class HotSpots:
    """Gi* or Gi of one variable."""

    template: GetisOrdResult
    inference: LocalInference
    statistic: LocalStatistic
    p_values: LocalPValues
    is_island: Bools

    def classes(self, level: float = ALPHA) -> Ints:
        """HOT_P05 and COLD_P05 are significant at `level`, and HOT_P01 and COLD_P01 at 1% too."""
        is_significant, is_high = self._is_significant(level), self.p_values.in_upper_tail
        is_strong = is_significant & self._is_significant(_STRICT_LEVEL)
        first_that_holds = {
            MapClass.NO_TEST: np.isnan(self.p_values.p),
            MapClass.HOT_P01: is_strong & is_high,
            MapClass.HOT_P05: is_significant & is_high,
            MapClass.COLD_P01: is_strong,
            MapClass.COLD_P05: is_significant,
        }
        codes = [kind.value for kind in first_that_holds]
        return np.select(list(first_that_holds.values()), codes, MapClass.NOT_SIGNIFICANT.value)

    def map_panel(self, details: PageDetails | None) -> MapPanel:
        shown, title = self._classification(ALPHA), f"Getis-Ord {self.template.statistic}"
        return MapPanel(
            classes=shown.classes, legend=tuple(shown.legend), title=title, criterion=shown.criterion, details=details
        )

    def page_details(self, y: Floats, neighbors_mean: Floats, scatter: ScatterPanel) -> PageDetails:
        value, _, _, z = self.statistic
        return PageDetails(
            levels=[self._classification(level) for level in SLIDER_LEVELS],
            figures={"Value": y, "Spatial lag": neighbors_mean, self.template.statistic: value, "z": z},
            p=self.p_values.p,
            scatter=scatter,
            lines=(
                "The spatial lag and Moran's I use these weights row-standardized",
                f"Source of {describe_pvalues(self.inference.pvalue, self.inference.adjust)}",
            ),
        )

    def _is_significant(self, level: float) -> Bools:
        if self.template._counts_by_z:
            return np.abs(self.statistic.z) >= _critical_z(level)
        return self.p_values.p < level

    def _classification(self, level: float) -> Classification:
        levels = [level, _STRICT_LEVEL] if level > _STRICT_LEVEL else [level]
        legend = {
            MapClass.HOT_P01: f"Hot spot, p < {levels[-1]}",
            MapClass.HOT_P05: f"Hot spot, {_STRICT_LEVEL} ≤ p < {level}",
            MapClass.NOT_SIGNIFICANT: "Not significant",
            MapClass.COLD_P05: f"Cold spot, {_STRICT_LEVEL} ≤ p < {level}",
            MapClass.COLD_P01: f"Cold spot, p < {levels[-1]}",
        }
        if len(levels) == 1:
            del legend[MapClass.HOT_P05], legend[MapClass.COLD_P05]
        if self.template._counts_by_z:
            criterion = "|z| ≥ " + " and ".join(f"{_critical_z(each):.2f}" for each in levels)
        else:
            criterion = self.inference.criterion(" and ".join(map(str, levels)))
        classes = np.where(self.is_island, MapClass.ISLAND.value, self.classes(level))
        return Classification(classes.astype(np.int8), legend, criterion)


def _critical_z(level: float) -> float:
    """To two decimals, since Stata's getisord divides its classes at 1.96 and 2.58."""
    return round(critical_z(level), 2)


def scatter_panel(z: Floats, lag: Floats, sums: WeightSums) -> ScatterPanel:
    """The Moran scatter plot that `moransi` draws for these weights when they are row-standardized."""
    has_neighbors = sums.rows > 0
    lag = np.nan_to_num(lag / row_sums_or_nan(sums))
    threshold = lag_threshold(lag, sums, row_normalized=True)
    quadrant = quadrants(z, lag, replace(sums, rows=has_neighbors.astype(np.float64)), threshold)
    scale = len(z) / has_neighbors.sum()
    return ScatterPanel(
        values=z,
        lags=scale * lag,
        classes=np.where(has_neighbors, quadrant, MapClass.ISLAND.value),
        lag_mean=scale * threshold,
        moran=float(scale * (z @ lag) / (z @ z)),
        y_label="Spatial lag (row-standardized)",
    )
