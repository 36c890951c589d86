"""Pictures, judged by their pixels and by the artists in them."""

import logging
import math
import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.font_manager import fontManager
from messages import Recorder

from moransi_cli.errors import MoransiError, UsageError
from moransi_cli.report.class_styles import CLASS_STYLES
from moransi_cli.report.plot_data import CorrelogramPanel, MapClass, MapPanel, Panel, ScatterPanel
from moransi_cli.report.plots.figure import build_figure
from moransi_cli.report.plots.file_names import assign_files
from moransi_cli.report.plots.save import check_plot_path, save_plots
from moransi_cli.report.plots.style import SETTINGS

LEGEND = (MapClass.HIGH_HIGH, MapClass.HIGH_LOW, MapClass.LOW_HIGH, MapClass.LOW_LOW, MapClass.NOT_SIGNIFICANT)
RED, BLUE, WHITE = CLASS_STYLES[MapClass.HIGH_HIGH].color, CLASS_STYLES[MapClass.LOW_LOW].color, "#ffffff"
CORRELOGRAM = CorrelogramPanel(
    "ur",
    edges=np.array([0, 10, 30, 40.0]),
    moran=np.array([0.5, np.nan, -0.1]),
    expected=np.full(3, -0.02),
    standard_error=np.array([0.1, np.nan, 0.2]),
    unit="km",
)


def scatter(n=40, labels=None):
    values, noise = np.random.default_rng(1).normal(size=(2, n))
    lags = 0.3 + 0.5 * values + 0.3 * noise
    classes = 1 + 2 * (values < 0) + (lags < lags.mean())
    slope = np.polyfit(values, lags, 1)[0]
    return ScatterPanel(
        "ur", values=values, lags=lags, classes=classes, lag_mean=lags.mean(), moran=slope, labels=labels
    )


def map_of(x, y, classes, geographic=False, areas=None):
    places = {"x": np.array(x, float), "y": np.array(y, float), "areas": areas and np.array(areas, object)}
    shown = {"classes": np.array(classes), "legend": LEGEND, "title": "Local Moran's I", "criterion": "p < 0.05"}
    return MapPanel("ur", geographic=geographic, **places, **shown)


def drawn(*panels):
    with matplotlib.rc_context(SETTINGS):
        figure = build_figure(panels)
        FigureCanvasAgg(figure).draw()
    return figure


def colors_at(figure, *points):
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]
    return [to_hex(pixels[int(y), int(x)] / 255) for x, y in figure.axes[0].transData.transform(points)]


def save(path, *panels):
    """The notes. A warning is an error."""
    notes = []
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        save_plots(path, panels, Recorder(notes))
    return notes


@pytest.mark.parametrize(("extension", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_same_bytes_whatever_the_date_and_the_users_settings(tmp_path, monkeypatch, extension, start):
    first, second = tmp_path / f"a.{extension}", tmp_path / f"b.{extension}"
    assert save(first, scatter()) == []
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(matplotlib.rcParams.copy())
        save(second, scatter())
        assert dict(matplotlib.rcParams.copy()) == before
    assert first.read_bytes() == second.read_bytes()
    assert first.read_bytes().startswith(start)
    assert logging.getLogger("matplotlib").level == logging.NOTSET


def test_nothing_on_standard_error_and_no_pyplot(tmp_path):
    script = (
        "import sys, pickle; from moransi_cli.report.plots.save import save_plots;"
        "from moransi_cli.diagnostics import Diagnostics;"
        "save_plots(sys.argv[1], pickle.load(sys.stdin.buffer), Diagnostics());"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    panels = pickle.dumps([replace(CORRELOGRAM, variable="失業率 \U000f0000")])
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "a.pdf"], input=panels, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_character_that_no_font_has_gets_one_note(tmp_path):
    panels = [replace(CORRELOGRAM, variable=f"é{i}\U0010fff0") for i in range(2)]
    (note,) = save(tmp_path / "{var}.svg", *panels)
    assert "No installed font has \U0010fff0, so" in note


@pytest.mark.skipif(not any("CJK" in font.name for font in fontManager.ttflist), reason="needs a Japanese font")
def test_japanese_finds_a_font(tmp_path):
    assert save(tmp_path / "a.svg", scatter(labels=["札幌市"] * 40)) == []
    assert "CJK" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_names_stay_text(tmp_path):
    save(tmp_path / "a.svg", replace(CORRELOGRAM, variable="$\\nosuch_$ <b>-->\x1b"))
    assert len(ElementTree.parse(tmp_path / "a.svg").findall(".//{*}b")) == 0
    assert "nosuch_$" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_the_line_is_the_least_squares_line():
    panel = scatter()
    axes = drawn(panel).axes[0]
    (line,) = [line for line in axes.lines if line.get_label() == "Slope = I"]
    ends = axes.transData.inverted().transform(line.get_transform().transform([(0, 0), (1, 1)]))
    assert np.polyfit(*ends.T, 1) == pytest.approx(np.polyfit(panel.values, panel.lags, 1))


def test_outliers_are_named_without_overlap_even_at_one_spot():
    panel = scatter(200, [f"Place number {i}" for i in range(200)])
    panel.values[:4], panel.lags[:4] = 6, -3
    panel.values[4], panel.classes[4] = -9, MapClass.ISLAND.value
    texts = drawn(panel).axes[0].texts
    names = {text.get_text() for text in texts}
    assert {f"Place number {i}" for i in range(5)} - names == {"Place number 4"}
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(texts, 2))


def test_the_band_reaches_196_standard_errors_and_skips_an_untested_band():
    figure = drawn(CORRELOGRAM)
    inside, outside = [(2, -0.02 + 0.19), (38, -0.02 - 0.38)], [(2, -0.02 + 0.205), (20, 0.02), (38, -0.02 + 0.405)]
    assert colors_at(figure, *inside, *outside) == [CLASS_STYLES[MapClass.NOT_SIGNIFICANT].color] * 2 + [WHITE] * 3


def test_areas_with_holes_and_parts():
    hole = shapely.box(2, 2, 8, 8)
    frame = shapely.Polygon(shapely.box(0, 0, 10, 10).exterior, [hole.exterior])
    parts = shapely.MultiPolygon([shapely.box(3, 3, 5, 5), shapely.box(12, 0, 14, 2)])
    figure = drawn(map_of([5, 4, 13], [5, 4, 8], [1, 4, 1], areas=[frame, shapely.GeometryCollection([parts]), None]))
    assert colors_at(figure, (1, 1), (7, 7), (4, 4), (13, 1), (13, 8), (11, 5)) == [RED, WHITE, BLUE, BLUE, RED, WHITE]


def test_a_mesh_is_a_surface_and_scattered_points_are_not():
    x, y = np.mgrid[0:12:1.5, 0:6].reshape(2, -1)
    classes = np.where(x < 5, 1, 4)
    assert colors_at(drawn(map_of(x, y, classes)), (0.6, 0.4), (5.1, 2.4), (5.4, 2.4)) == [RED, RED, BLUE]
    assert colors_at(drawn(map_of(x + y**2 / 50, y, classes)), (0.6, 0.4)) == [WHITE]


@pytest.mark.parametrize(("geographic", "ratio"), [(True, 0.5), (False, 1)])
def test_aspect(geographic, ratio):
    wide, tall = map_of([0, 40], [59, 61], [1, 4], geographic), map_of([0, 1], [50, 70], [1, 4], geographic)
    for axes in drawn(wide, tall).axes:
        east, north = np.ptp(axes.transData.transform([(0, 0), (1, 1)]), axis=0)
        assert east / north == pytest.approx(ratio)


@pytest.mark.parametrize(("longitudes", "label"), [([170, -170, 178], "175°W"), ([350, 10, 2], "5°W")])
def test_places_across_a_seam_stay_together(longitudes, label):
    axes = drawn(map_of(longitudes, [0, 5, 7], [1, 4, 9], geographic=True)).axes[0]
    assert np.ptp(axes.get_xlim()) < 25
    assert label in [text.get_text() for text in axes.get_xticklabels()]


def test_an_area_across_the_date_line_is_drawn_the_short_way():
    areas = [shapely.Polygon([(175, 0), (-175, 0), (-175, 5), (175, 5)]), shapely.box(-170, 0, -165, 5)]
    figure = drawn(map_of([180, -167], [2, 2], [1, 4], True, areas))
    west, east = figure.axes[0].get_xlim()
    assert east - west < 25
    assert colors_at(figure, (west + 5, 2), (west + 13, 2), (east - 3, 2)) == [RED, WHITE, BLUE]


def test_a_world_with_a_polar_area_keeps_its_edges():
    areas = [shapely.Polygon([(-180, -90), (-180, -70), (-60, -65), (60, -65), (180, -70), (180, -90)])]
    figure = drawn(map_of([0], [-80], [4], True, areas))
    assert colors_at(figure, (-170, -80), (0, -80), (170, -80)) == [BLUE] * 3


def test_legend_counts_islands_and_dropped_rows():
    axes = drawn(map_of([0, 1, 5, 7, math.nan], [0, 3, 1, 2, 2], [1, 1, 11, 12, 12])).axes[0]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        *("High-High (2)", "High-Low (0)", "Low-High (0)", "Low-Low (0)", "Not significant (0)"),
        *("No neighbors (1)", "Dropped (2; 1 not shown)"),
    ]


@pytest.mark.parametrize("geographic", [True, False])
def test_only_degrees_are_numbered(geographic):
    axes = drawn(map_of([0, 40], [30, 60], [1, 4], geographic)).axes[0]
    texts = [text.get_text() for text in axes.get_xticklabels() + axes.get_yticklabels()]
    assert any([*texts, axes.get_xlabel(), axes.get_ylabel()]) == geographic


def test_panels_do_not_run_into_each_other():
    panel = map_of([0, 2, 9], [0, 8, 1], [1, 11, 12], geographic=True)
    names = ["x", "a long name " * 20, "W" * 90, "y", "z"]
    boxes = [axes.get_tightbbox() for axes in drawn(*(replace(panel, variable=name) for name in names)).axes]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


coordinates = st.sampled_from([0, 1, 2, 1e-9, 90, -90, math.nan]) | st.floats(-90, 90)


@settings(max_examples=settings.default.max_examples // 10)
@given(st.lists(st.tuples(coordinates, coordinates, st.integers(1, 12)), min_size=1, max_size=12), st.booleans())
@example([(1, 0, 1), (1, 1e-45, 1)], False)
def test_every_place_is_within_the_frame(rows, geographic):
    x, y, classes = np.array(rows).T
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        axes = drawn(map_of(2 * x, y, classes.astype(int), geographic)).axes[0]
    places = [line.get_xydata() for line in axes.lines] + [patch.get_path().vertices for patch in axes.patches]
    assert all(axes.viewLim.count_contains(points) == len(points) for points in places)
    assert bool(places) == np.isfinite(x + y).any()


@pytest.mark.parametrize("extension", ["svg", "pdf"])
def test_many_points_make_a_small_file(tmp_path, extension):
    save(tmp_path / f"a.{extension}", scatter(200_000))
    assert (tmp_path / f"a.{extension}").stat().st_size < 1_000_000


def test_placeholders_split_panels_into_files_and_folders(tmp_path):
    panels = [replace(CORRELOGRAM, variable=name, group=(("g", group),)) for name in "ab" for group in ("1", "../x")]
    save(tmp_path / "{group}" / "{other}.svg", *panels)
    written = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*g"))
    assert written == ["1/{other}.svg", "_._x/{other}.svg"]


@given(
    st.lists(
        st.tuples(*[st.sampled_from(["a", "A", "a_", "a/", "a-2", "..", "", "CON", "{group}"]) | st.text()] * 2),
        unique=True,
    )
)
def test_each_panel_gets_a_safe_file_of_its_own(pairs):
    files = assign_files(Path("out/{var}{group}.png"), [Panel(name, (("g", group),)) for name, group in pairs])
    assert len({path.name.lower() for path in files}) == len(pairs)
    for path in files:
        assert path.parent == Path("out")
        assert path.suffix == ".png"
        assert len(path.name.encode()) < 255
        assert not set(path.name) & set('<>:"\\|?*\n\0')


def test_refusals(tmp_path):
    with pytest.raises(UsageError, match=r"\.png, \.svg or \.pdf"):
        check_plot_path(tmp_path / "a.jpg")
    with pytest.raises(MoransiError, match="no folder"):
        check_plot_path(tmp_path / "absent" / "{var}.png")
    with pytest.raises(MoransiError, match=r"25 panels.*\{var\} and \{group\}"):
        check_plot_path(tmp_path / "a.png", 25)
    with pytest.raises(MoransiError, match="25 panels"):
        save(tmp_path / "{var}.png", replace(CORRELOGRAM, variable="first"), *[CORRELOGRAM] * 25)
    assert "nothing to draw" in save(tmp_path / "a.png")[0]
    assert list(tmp_path.iterdir()) == []
