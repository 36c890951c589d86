"""The maps of a web page as JSON, in the form that data.js reads."""

import math
from base64 import b64encode
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.rendering.escapes import visible
from moransi_cli.rendering.result_table import fixed
from moransi_cli.report.class_styles import CLASS_STYLES, PAINTING_ORDER, UNTESTED
from moransi_cli.report.map_geometry import MAX_SCALED_LATITUDE
from moransi_cli.report.page.shapes import PageShapes, page_shapes
from moransi_cli.report.plot_data import SLIDER_LEVELS, Classification, MapClass, MapPanel, PageDetails, ScatterPanel

MAX_PLACES_PER_MAP = 250_000
_FIRST_LEVEL = 0.05


class _Columns:
    """The long lists of a page. Those that several maps share, such as the labels, are stored once."""

    def __init__(self) -> None:
        self.stored: list[object] = []
        self._positions: dict[Hashable, int] = {}

    def numbers(self, values: ArrayLike, kind: str) -> int:
        """`kind` is a type of NumPy that data.js knows. Gives the position in `stored`."""
        with np.errstate(over="ignore"):
            text = b64encode(np.asarray(values).astype(f"<{kind}").tobytes()).decode()
        return self._position((kind, text), {"kind": kind, "base64": text})

    def texts(self, texts: Sequence[str]) -> int:
        return self._position(("text", *texts), [visible(text) for text in texts])

    def _position(self, key: Hashable, column: object) -> int:
        if key not in self._positions:
            self._positions[key] = len(self.stored)
            self.stored.append(column)
        return self._positions[key]


def page_content(panels: Sequence[MapPanel], warnings: Sequence[str]) -> dict[str, Any]:
    columns = _Columns()
    shown = [_shown_rows(len(panel.classes)) for panel in panels]
    shapes, shape_numbers = page_shapes(panels, shown)
    has_place = np.isfinite(shapes.points[:, 0])
    has_place[shapes.outlines.rows] = True
    return {
        "levels": SLIDER_LEVELS,
        "firstLevel": SLIDER_LEVELS.index(_FIRST_LEVEL),
        "paintingOrder": [kind.value for kind in PAINTING_ORDER],
        "styles": {
            kind.value: {
                "color": style.color,
                "outline": style.outline,
                "isNotSignificant": kind is MapClass.NOT_SIGNIFICANT,
            }
            for kind, style in CLASS_STYLES.items()
        },
        "warnings": [visible(text) for text in warnings],
        "shapes": _shapes(shapes, panels[0].geographic, columns),
        "choices": ["Variable", *(visible(name) for name, _ in panels[0].group), "Statistic"],
        "maps": [
            _map(panel, rows, numbers, has_place[numbers], shapes.is_simplified, columns)
            for panel, rows, numbers in zip(panels, shown, shape_numbers, strict=True)
        ],
        "columns": columns.stored,
    }


def _shown_rows(n: int) -> Ints:
    """All rows, or a random sample of them that is the same in every run."""
    if n <= MAX_PLACES_PER_MAP:
        return np.arange(n)
    return np.sort(np.random.default_rng(0).choice(n, MAX_PLACES_PER_MAP, replace=False))


def _shapes(shapes: PageShapes, geographic: bool, columns: _Columns) -> dict[str, Any]:
    """Coordinates are counted from a corner of the map, so that single precision is enough."""
    outlines = shapes.outlines
    origin = np.fmin.reduce(np.concatenate([outlines.vertices, shapes.points]))
    origin = np.nan_to_num(origin)
    return {
        "vertices": columns.numbers(outlines.vertices - origin, "f4"),
        "ringStarts": columns.numbers(np.append(outlines.starts, len(outlines.vertices)), "i4"),
        "firstRings": columns.numbers(np.searchsorted(outlines.rows, np.arange(len(shapes.points) + 1)), "i4"),
        "points": columns.numbers(shapes.points - origin, "f4"),
        "cell": None if shapes.cell is None else shapes.cell.tolist(),
        "originLatitude": origin[1] if geographic else None,
        "maxScaledLatitude": MAX_SCALED_LATITUDE,
    }


def _map(
    panel: MapPanel, shown: Ints, shape_numbers: Ints, has_place: Bools, is_simplified: bool, columns: _Columns
) -> dict[str, Any]:
    details = panel.details
    assert details
    places = details.places[shown]

    def column(of_places: Floats, kind: str = "f4") -> int:
        return columns.numbers(np.where(places >= 0, of_places[places.clip(0)], np.nan), kind)

    classes = [_classes_of_rows(panel, details, level) for level in details.levels]
    # Few rows differ in their classes at all levels, so each row only names its pattern.
    patterns, pattern_of_row = _distinct_columns(np.array(classes)[:, shown])
    return {
        "choices": [visible(text) for text in (panel.variable, *(value for _, value in panel.group), panel.title)],
        "heading": visible(", ".join([panel.captions[0], *(f"{name} = {value}" for name, value in panel.group)])),
        "title": panel.title,
        "lines": [visible(line) for line in details.lines],
        "omissions": _omissions(len(panel.classes), has_place, is_simplified),
        "shapes": columns.numbers(shape_numbers, "i4"),
        "rows": columns.numbers(details.rows[shown] + 1, "i4"),
        "labels": None if details.labels is None else columns.texts([details.labels[row] for row in shown]),
        # The first figure is the user's own value, which may be a large whole number.
        "figures": [
            {"name": visible(name), "column": column(values, "f4" if k else "f8"), "decimals": _decimals(values)}
            for k, (name, values) in enumerate(details.figures.items())
        ],
        "p": column(details.p),
        "scatter": {"x": column(details.scatter.values), "y": column(details.scatter.lags), **_axes(details.scatter)},
        "patterns": columns.numbers(pattern_of_row, "u1"),
        "levels": [
            {"criterion": level.criterion, "classes": of_patterns, "legend": _legend(level, of_rows)}
            for level, of_rows, of_patterns in zip(details.levels, classes, patterns.tolist(), strict=True)
        ],
    }


def _decimals(values: Floats) -> int:
    """Enough for four digits of a typical value, or fewer if no value has so many."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    most = max(0, 3 - math.floor(math.log10(np.median(sizes)))) if len(sizes) else 0
    return next((k for k in range(most) if np.allclose(sizes.round(k), sizes, rtol=1e-7, atol=0)), most)


def _classes_of_rows(panel: MapPanel, details: PageDetails, level: Classification) -> Ints:
    return np.where(details.places >= 0, level.classes[details.places.clip(0)], panel.classes)


def _distinct_columns(classes: Ints) -> tuple[Ints, Ints]:
    """As `np.unique(axis=1, return_inverse=True)`, which is far slower."""
    digits = (len(MapClass) + 1) ** np.arange(len(classes), dtype=np.int64)
    _, first, inverse = np.unique(digits @ classes, return_index=True, return_inverse=True)
    return classes[:, first], inverse


def _legend(level: Classification, classes: Ints) -> list[dict[str, Any]]:
    """The counts are of all places, also of those that are not drawn."""
    counts = np.bincount(classes, minlength=len(MapClass) + 1).tolist()
    names = {**level.legend, **{kind: CLASS_STYLES[kind].name for kind in UNTESTED if counts[kind.value]}}
    return [{"code": kind.value, "name": name, "count": counts[kind.value]} for kind, name in names.items()]


def _axes(scatter: ScatterPanel) -> dict[str, Any]:
    return {
        "xLabel": scatter.x_label,
        "yLabel": visible(scatter.y_label),
        "title": f"Moran's I = {fixed(scatter.moran, 3)}",
        "slope": scatter.moran,
        "intercept": scatter.lags.mean() - scatter.moran * scatter.values.mean(),
        "meanLag": scatter.lag_mean,
    }


def _omissions(n_rows: int, has_place: Bools, is_simplified: bool) -> list[str]:
    omissions = []
    if len(has_place) < n_rows:
        omissions.append(
            f"The plots show a random sample of {len(has_place):,} of the {n_rows:,} places, and leave out the other "
            f"{n_rows - len(has_place):,}. The counts are of all places."
        )
    if not has_place.all():
        omissions.append(f"Rows without a location, which are not on the map: {np.count_nonzero(~has_place):,}.")
    if is_simplified:
        omissions.append("The outlines are simplified, to keep this file small.")
    return omissions
