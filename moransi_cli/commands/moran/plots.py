"""What --graph draws: the Moran scatter plot, the join counts, or I against what a sweep varies."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.commands.moran.request import MoranRequest
from moransi_cli.commands.moran.results import JoinCount, MoranResult
from moransi_cli.pipeline.lagged_variables import LaggedVariables, VariableBlock
from moransi_cli.pipeline.weights_settings import WeightsSettings
from moransi_cli.report.plot_data import MapClass, ScatterPanel, SweepPanel, distance_axis
from moransi_cli.stats.moran import quadrants

_PARAMETERS = {"knn": "Nearest neighbors (K)", "pow": "Decay of pow", "exp": "Decay of exp"}


def scatter_panel(
    request: MoranRequest, block: VariableBlock, against: LaggedVariables | None, k: int, result: MoranResult
) -> ScatterPanel:
    """Of column `k`. The lags are scaled by n/S0, so that the slope is I under any normalization (Anselin 1996)."""
    z, lag, sums = block.variables.z[:, k], (against or block.variables).lag[:, k], block.weights.sums
    threshold = request.lag_threshold(lag, block)
    scale, quadrant = len(z) / sums.s0, quadrants(z, lag, sums, threshold)
    return ScatterPanel(
        values=z,
        lags=scale * lag,
        classes=np.where(quadrant > 0, quadrant, MapClass.ISLAND.value),
        lag_mean=scale * threshold,
        moran=result.I or 0.0,
        x_label="Standardized rate index" if result.rate else "Standardized value",
        y_label=f"Spatial lag of {result.against}" if result.against else "Spatial lag",
    )


def joins_panel(joins: Mapping[str, JoinCount]) -> SweepPanel:
    count, expected, se = np.array([(join.n, join.E, join.se) for join in joins.values()], dtype=np.float64).T
    return SweepPanel(
        statistic="Joins",
        expectation="E(joins)",
        values=count,
        expected=expected,
        standard_error=se,
        axis="Values of the two neighbors",
        at=np.arange(len(joins), dtype=np.float64),
        names=[" and ".join(kind) for kind in joins],
        series=np.arange(len(joins)),
    )


def sweep_panels(sweep: Sequence[WeightsSettings], results: Sequence[MoranResult]) -> Iterator[SweepPanel]:
    """One for each variable and group. The weights are outermost in `results`."""
    n_panels = len(results) // len(sweep)
    for k in range(n_panels):
        tests = results[k::n_panels]
        moran, expected, se = moran_series(tests)
        if np.isnan(moran).all():
            continue
        first = tests[0]
        axis, positions = _what_varies(sweep, first.dunit)
        # A line joins the thresholds of one spec, or else the specs of one kind.
        lines = [
            settings.spec.text if settings.threshold < math.inf and not positions else settings.spec.kind
            for settings in sweep
        ]
        yield SweepPanel(
            variable=first.varname,
            group=tuple(zip(first.by or (), first._group_texts, strict=True)),
            values=moran,
            expected=expected,
            standard_error=se,
            axis=axis,
            at=np.array(positions or range(len(sweep)), dtype=np.float64),
            names=() if positions else [settings.sweep_label for settings in sweep],
            series=np.unique(lines, return_inverse=True)[1],
        )


def moran_series(results: Sequence[MoranResult]) -> Floats:
    """Three rows: I, its expectation and its standard error. NaN where there is no test."""
    return np.array([(result.I, result.EI, result.seI) for result in results], dtype=np.float64).T


def _what_varies(sweep: Sequence[WeightsSettings], unit: str | None) -> tuple[str, list[float]]:
    """The name of the axis and, if the weights differ in a single number, that number."""
    first = sweep[0].spec
    if all(settings.spec == first and settings.threshold < math.inf for settings in sweep):
        return distance_axis("Threshold", unit), [settings.threshold for settings in sweep]
    without_parameter = {(replace(settings.spec, text="", parameter=None), settings.threshold) for settings in sweep}
    if len(without_parameter) == 1 and first.kind in _PARAMETERS:
        return _PARAMETERS[first.kind], [settings.spec.parameter or 0.0 for settings in sweep]
    return "", []
