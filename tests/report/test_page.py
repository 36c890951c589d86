"""The web page of --map, driven in a headless browser that has no network."""

import io
import json
import os
import re
import shutil
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_hex
from matplotlib.image import imread

from moransi_cli import UsageError, getisord, moransi
from moransi_cli.report.class_styles import CLASS_STYLES
from moransi_cli.report.page import content, document, shapes
from moransi_cli.report.plot_data import SLIDER_LEVELS

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
NO_BACKGROUND_TRAFFIC = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
COLORS = {style.name: style.color for style in CLASS_STYLES.values()}
SIDE = 8
NAMES = [f"Place {k}" for k in range(SIDE * SIDE)]


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("MORANSI_TEST_BROWSER") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if not path:
        reason = "the web page is not tested without Chromium or Chrome on the PATH or in MORANSI_TEST_BROWSER"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--disable-quic", "--no-first-run", *NO_BACKGROUND_TRAFFIC]
        )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.html"


@pytest.fixture
def open_page(browser, path):
    """Opens `path`. An error, a dialog or a request for anything else fails the test."""
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 800})
    page, faults = context.new_page(), []
    for event in ("pageerror", "console"):
        page.on(event, faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request))

    def load():
        page.goto(path.as_uri())
        wait_for_painting(page)
        return page

    yield load
    context.close()
    assert faults == []


def town(form="polygons"):
    """Places on a square of SIDE × SIDE, with high values in the north-east. The points lie a little off a mesh."""
    rng = np.random.default_rng(0)
    x, y = np.mgrid[:SIDE, :SIDE].reshape(2, -1).astype(float)
    frame = pd.DataFrame({"name": NAMES, "v": (x + y + rng.normal(size=len(x))).round(2), "u": rng.normal(size=len(x))})
    if form == "polygons":
        return frame.assign(wkt=shapely.to_wkt(shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5)))
    is_inside = (x % (SIDE - 1) > 0) & (y % (SIDE - 1) > 0) & (form == "points")
    return frame.assign(east=x + 0.01 * y**2 * is_inside, north=y)


def places_of(form):
    return {"swm": "queen"} if form == "polygons" else {"swm": "knn 4", "x": "east", "y": "north"}


def wait_for_painting(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def pixel_of(page, plot, x, y):
    """Where a plot shows a point, in the window. The map counts from its lower left corner."""
    box = page.locator(f"#{plot} canvas").bounding_box()
    view = page.evaluate(f"page.plots[{int(plot == 'scatter')}].view")
    return box["x"] + view["x0"] + view["kx"] * x, box["y"] + view["y0"] + view["ky"] * y


def map_pixels(page, frame):
    if "wkt" in frame:
        points = shapely.get_coordinates(shapely.centroid(shapely.from_wkt(frame.wkt))) + 0.5
    else:
        points = frame[["east", "north"]].to_numpy()
    return np.transpose(pixel_of(page, "map", *points.T))


def colors_at(page, pixels):
    wait_for_painting(page)
    screen = imread(io.BytesIO(page.screenshot()))
    return np.array([to_hex(screen[int(y), int(x)]) for x, y in pixels])


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end)
    page.mouse.up()


def legend(page):
    entries = [re.fullmatch(r"(.*)\(([\d,]+)\)", text) for text in page.locator("#legend button").all_text_contents()]
    return {entry[1]: int(entry[2].replace(",", "")) for entry in entries}


def listed(page):
    return page.locator("#list td:first-child").all_text_contents()


def set_level(page, level):
    page.get_by_label("Significance level").fill(str(SLIDER_LEVELS.index(level)))


def table_counts(counts, key):
    return {name: getattr(of_class, key) for name, of_class in counts.items()}


@pytest.mark.parametrize("form", ["polygons", "points", "mesh"])
def test_colors_hovering_and_linked_selection(open_page, path, form):
    frame = town(form)
    results = moransi(frame, "v", **places_of(form), label="name", list="all", generate=True, map=path)
    places, lag = results[0].places, results.generated().filter(like="splag").iloc[:, 0]
    page = open_page()
    pixels = map_pixels(page, frame)
    colors = np.array([COLORS[place.cat if place.p < 0.05 else "Not significant"] for place in places])
    assert len(set(colors)) >= 3
    assert colors_at(page, pixels).tolist() == colors.tolist()

    page.mouse.move(*pixels[50])
    assert page.locator("#tooltip strong").inner_text() == "Place 50"
    figures = [float(text) for text in page.locator("#tooltip dd").all_inner_texts()]
    assert figures == pytest.approx([frame.v[50], lag[50], places[50].i, places[50].z, places[50].p], abs=1e-3)

    z = ((frame.v - frame.v.mean()) / frame.v.std()).to_numpy()
    box = page.locator("#scatter canvas").bounding_box()
    divide = np.sort(z)[-10:-8].mean()
    drag(page, (pixel_of(page, "scatter", divide, 0)[0], box["y"] + 1), (box["x"] + box["width"], box["y"] + 999))
    assert listed(page) == frame.name[z > divide].tolist()
    is_marked = np.isin(colors_at(page, pixels), [*COLORS.values(), "#777777"])
    assert is_marked.tolist() == (z > divide).tolist()

    drag(page, pixels[0] - (9, -9), pixels[SIDE + 1] + (9, -9))
    chosen = [0, 1, SIDE, SIDE + 1]
    assert listed(page) == frame.name[chosen].tolist()
    page.mouse.move(0, 0)
    # The page shows Moran's scatter plot of the standardized values, so the lags are standardized alike.
    dots = np.transpose(pixel_of(page, "scatter", z, ((lag - frame.v.mean()) / frame.v.std()).to_numpy()))
    in_scatter = colors_at(page, dots)
    assert COLORS["Low-Low"] in in_scatter[chosen] and COLORS["High-High"] not in in_scatter

    page.keyboard.press("Escape")
    assert colors_at(page, pixels).tolist() == colors.tolist()


@pytest.mark.parametrize("options", [{}, {"adjust": "fdr"}])
def test_the_slider_gives_the_counts_of_the_table(open_page, path, samples, options):
    data = samples / "elect80.csv"
    (result,) = moransi(data, "pc_turnout", swm="knn 8", map=path, **options)
    assert path.stat().st_size < 8e6
    page = open_page()
    for level, key in ((0.05, "p05"), (0.1, "p10"), (0.01, "p01")):
        set_level(page, level)
        counts = table_counts(result.local, key)
        assert legend(page) == counts | {"Not significant": result.N - sum(counts.values())}
        page.get_by_role("button", name="High-High").click()
        assert page.locator("#status").inner_text().startswith(f"{counts['High-High']:,} of 3,107")


@pytest.mark.parametrize("options", [{}, {"adjust": "fdr"}])
def test_the_slider_of_hot_spots(open_page, path, samples, options):
    (r,) = getisord(samples / "columbus.shp", "CRIME", swm="queen", map=path, **options)
    page = open_page()
    hot, cold = [r.hot_p01, r.hot_p05 - r.hot_p01], [r.cold_p05 - r.cold_p01, r.cold_p01]
    assert list(legend(page).values()) == [*hot, r.N - r.hot_p05 - r.cold_p05, *cold]
    set_level(page, 0.01)
    assert list(legend(page).values()) == [r.hot_p01, r.N - r.hot_p01 - r.cold_p01, r.cold_p01]


def test_stepping_through_variables_and_groups_keeps_the_selection(open_page, path):
    later = town().assign(year=2, v=lambda frame: -frame.v)[::-1]
    frame = pd.concat([town().assign(year=1), later])
    results = moransi(frame, ["v", "u"], swm="queen", by="year", label="name", map=path)
    page = open_page()
    page.mouse.click(*map_pixels(page, town())[10])
    for button, k in (("Next year", 2), ("Next Variable", 3), ("Previous year", 1)):
        page.get_by_role("button", name=button).click()
        assert page.locator("h1").inner_text() == f"{results[k].varname}, year = {results[k].by['year']:g}"
        assert legend(page).items() >= table_counts(results[k].local, "p05").items()
        assert listed(page) == ["Place 10"]


def test_zooming_and_panning(open_page, path):
    moransi(town(), "v", swm="queen", label="name", map=path)
    page = open_page()
    pixels = map_pixels(page, town())

    def name_at(pixel):
        page.mouse.move(*pixel)
        return page.locator("#tooltip strong").inner_text()

    page.mouse.move(*pixels[27])
    page.mouse.wheel(0, -330)  # About three times as large.
    page.wait_for_function("page.plots[0].zoom > 1")
    assert [name_at(pixels[k]) for k in (27, 28, 30)] == ["Place 27", "Place 27", "Place 28"]
    page.get_by_role("button", name="Pan").click()
    drag(page, pixels[27], pixels[30])
    assert (name_at(pixels[30]), listed(page)) == ("Place 27", [])
    page.get_by_label("Reset the zoom of the map").click()
    assert name_at(pixels[30]) == "Place 30"


def test_text_from_the_data_stays_text(open_page, path):
    label, variable, group = "</script><img src=x onerror=alert(1)> 札幌 $data", "<!--<script>", "</title><b>&amp;"
    frame = town().assign(name=label, g=group).rename(columns={"v": variable})
    moransi(frame, [variable], swm="queen", by="g", label="name", map=path)
    page = open_page()
    page.mouse.click(*map_pixels(page, frame)[0])
    assert page.locator("#tooltip strong").inner_text() == label and listed(page) == [label]
    assert page.locator("h1").inner_text() == f"{variable}, g = {group}"
    assert page.title().endswith(variable) and page.locator("img, b").count() == 0


def test_merged_dropped_and_lone_rows_are_counted_as_in_the_table(open_page, path):
    frame = pd.concat([town("points"), town("points")[-9:]], ignore_index=True)
    frame.loc[3, "v"], frame.loc[4, "east"], frame.loc[5, "north"] = np.nan, np.nan, 30
    options = {"x": "east", "y": "north", "swm": "bin", "dist": 1.6, "islands": "drop", "coincident": "mean"}
    (result,) = moransi(frame, "v", **options, map=path)
    page = open_page()
    counts = table_counts(result.local, "p05")
    others = {"Not significant": result.N - sum(counts.values()), "No neighbors": 1, "Dropped": 2}
    assert legend(page) == counts | others
    assert "not on the map: 1" in page.locator("#notices").inner_text()
    page.get_by_role("button", name="Dropped").click()
    assert listed(page) == ["Row 4", "Row 5"]


def test_a_page_says_what_it_left_out_and_counts_all_places(open_page, path, monkeypatch):
    for module in (content, document):
        monkeypatch.setattr(module, "MAX_PLACES_PER_MAP", 40)
    monkeypatch.setattr(document, "MAX_PLACES_PER_PAGE", 70)
    results = moransi(town(), ["v", "u"], swm="queen", map=path)
    assert "first 1 of 2 maps" in results.notes[-2] and "random sample of 40" in results.notes[-1]
    page = open_page()
    notices = page.locator("#notices").inner_text()
    assert "first 1 of 2 maps" in notices and "40 of the 64 places" in notices
    assert legend(page).items() >= table_counts(results[0].local, "p05").items()


def test_a_narrow_window_stacks_the_plots_and_shows_the_warnings(open_page, path):
    (warning,) = moransi(town(), "v", swm="queen", seed=1, map=path).warnings
    page = open_page()
    page.set_viewport_size({"width": 360, "height": 700})
    upper, lower = (page.locator(f"#{plot} canvas").bounding_box() for plot in ("map", "scatter"))
    assert upper["y"] + upper["height"] <= lower["y"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert warning in page.locator("#notices").inner_text()


def stored_data(path):
    return json.loads(re.search(r'type="application/json">(.*)</script>', path.read_text(encoding="utf-8"))[1])


def test_detailed_outlines_are_simplified_and_none_is_lost(path, monkeypatch):
    monkeypatch.setattr(shapes, "MAX_VERTICES", 2000)
    x, y = np.mgrid[:SIDE, :SIDE].reshape(2, -1)
    circles = shapely.buffer(shapely.points(x, y), np.where(x, 0.4, 1e-4), quad_segs=100)
    moransi(town().assign(wkt=shapely.to_wkt(circles)), "v", swm="knn 4", map=path)
    data = stored_data(path)
    stored = {name: b64decode(data["columns"][data["shapes"][name]]["base64"]) for name in ("vertices", "ringStarts")}
    vertices, starts = (
        np.frombuffer(stored["vertices"], "<f4").reshape(-1, 2),
        np.frombuffer(stored["ringStarts"], "<i4"),
    )
    areas = np.array([shapely.Polygon(ring).area for ring in np.split(vertices, starts[1:-1])])
    assert len(vertices) <= 2000 and "simplified" in data["maps"][0]["omissions"][0]
    assert areas.min() > 0 and areas[SIDE:] == pytest.approx(shapely.area(circles[SIDE:]), rel=0.03)


def test_the_same_run_gives_the_same_bytes_and_placeholders_give_several_pages(tmp_path):
    for name in ("a_{var}.html", "b_{var}.HTM"):
        moransi(town(), ["v", "u"], swm="queen", map=tmp_path / name)
    assert len(list(tmp_path.iterdir())) == 4
    assert (tmp_path / "a_u.html").read_bytes() == (tmp_path / "b_u.HTM").read_bytes()


def test_only_a_map_can_be_a_page(path):
    with pytest.raises(UsageError, match="names no picture format"):
        moransi(town(), "v", swm="queen", graph=path)
    assert not path.exists()
