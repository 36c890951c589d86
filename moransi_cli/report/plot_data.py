"""What a picture needs to know about one variable in one group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import PurePath

import numpy as np

from moransi_cli.arrays import Areas, Floats, Ints


class MapClass(Enum):
    """What a place is on a map or in the scatter plot. The first four are the codes of `lmoran_cat`."""

    HIGH_HIGH = 1
    HIGH_LOW = 2
    LOW_HIGH = 3
    LOW_LOW = 4
    HOT_P01 = 5
    HOT_P05 = 6
    COLD_P05 = 7
    COLD_P01 = 8
    NOT_SIGNIFICANT = 9
    NO_TEST = 10
    """In the sample, but its variance is not positive."""
    ISLAND = 11
    DROPPED = 12
    """Left out for a missing value."""
    ALIKE = 13
    UNLIKE = 14
    """By local Geary's c."""


@dataclass(frozen=True)
class Panel:
    """One plot in a figure. A command leaves these fields empty, and the pipeline fills them in from the data."""

    variable: str = ""
    group: tuple[tuple[str, str], ...] = ()
    """Each `--by` variable with its value as text."""
    captions: tuple[str, ...] = ()
    """Fuller names for the variable. The heading takes the first that has room."""


@dataclass(frozen=True, kw_only=True)
class ScatterPanel(Panel):
    values: Floats
    """Standardized."""
    lags: Floats
    """Their lags, scaled so that the least-squares slope over all places is I. An island's is 0."""
    classes: Ints
    """A quadrant or ISLAND. Quadrants divide at 0 and at `lag_mean`."""
    lag_mean: float
    moran: float
    labels: Sequence[str] | None = None
    x_label: str = "Standardized value"
    y_label: str = "Spatial lag"


SLIDER_LEVELS = (0.0001, 0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1)
"""The significance levels that the web page offers. Those of the tables are among them."""


@dataclass(frozen=True)
class Classification:
    """The classes of the tested places at one significance level."""

    classes: Ints
    legend: Mapping[MapClass, str]
    criterion: str


@dataclass(frozen=True, kw_only=True)
class PageDetails:
    """What the web page shows beside a map. The arrays have an entry for each tested place."""

    levels: Sequence[Classification]
    """One for each of `SLIDER_LEVELS`."""
    figures: Mapping[str, Floats]
    """The value, its lag, the local statistic and so on, each under its heading."""
    p: Floats
    scatter: ScatterPanel
    lines: tuple[str, ...]
    """Under the map, as under a table."""
    # The pipeline fills in these three, which have an entry for each row of the map.
    places: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The tested place of the row; negative if it has none."""
    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The row in the data, counted from 0."""
    labels: Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True)
class MapPanel(Panel):
    x: Floats = field(default_factory=lambda: np.empty(0))
    y: Floats = field(default_factory=lambda: np.empty(0))
    """Longitude and latitude if `geographic`. NaN where a row has no place."""
    geographic: bool = False
    areas: Areas | None = None
    classes: Ints
    legend: tuple[MapClass, ...]
    """The classes that the legend always lists; NO_TEST, ISLAND and DROPPED join them where they occur."""
    title: str
    """The statistic, such as `Local Moran's I`."""
    criterion: str
    """What counts as significant, such as `p < 0.05, FDR-adjusted`."""
    details: PageDetails | None = None


@dataclass(frozen=True, kw_only=True)
class CorrelogramPanel(Panel):
    edges: Floats
    """One more than there are bands."""
    moran: Floats
    expected: Floats
    standard_error: Floats
    """NaN where a band has no test."""
    unit: str | None = None


@dataclass(frozen=True, kw_only=True)
class SweepPanel(Panel):
    """A statistic under several settings."""

    statistic: str = "Moran's I"
    expectation: str = "E(I)"
    values: Floats
    expected: Floats
    standard_error: Floats
    """NaN where a setting has no test."""
    axis: str
    """The label of the horizontal axis."""
    at: Floats
    """Where each setting lies on that axis."""
    names: Sequence[str] = ()
    """Where settings are no numbers, they lie at 0, 1, 2 and have these names."""
    series: Ints | None = None
    """A line joins neighbors that have the same number here; by default, all."""


def is_web_page(path: str | PurePath) -> bool:
    return PurePath(path).suffix.lower() in (".html", ".htm")


def distance_axis(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name
