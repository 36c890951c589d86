"""`figure()` and `map()` of results."""

import dataclasses
import io
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from moransi_cli import MoransiError, correlogram, getisord, moransi, spregress
from moransi_cli.report import result_plots


@pytest.fixture
def sids(samples):
    return pd.read_csv(samples / "sids_panel.csv")


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def counts_of(result):
    return [f"{name} ({counts.p05})" for name, counts in result.local.items()]


def test_the_scatter_plot_has_the_slope_of_the_result(samples):
    results = moransi(samples / "columbus.shp", "CRIME", swm="queen", label="POLYID")
    figure = results.figure()
    (axes,) = figure.axes
    dots = np.concatenate([line.get_xydata() for line in axes.lines if "-" in line.get_label()])
    assert isinstance(figure, Figure) and len(dots) == 49
    assert np.polyfit(*dots.T, 1)[0] == pytest.approx(results[0].I)
    assert axes.texts and not results.warnings


@pytest.mark.parametrize("options", [{"local": True}, {"adjust": "fdr"}, {"local": True, "permutations": 199}])
def test_the_map_has_the_counts_of_the_results(sids, options):
    results = moransi(sids, "death_rate", swm="knn 5", by="year", **options)
    assert [legend(axes)[:4] for axes in results.map().axes] == [counts_of(result) for result in results]
    (axes,) = results[1].map().axes
    assert legend(axes)[:4] == counts_of(results[1]) and "1979" in axes.get_title("left")


def test_without_local_the_map_is_that_of_local_and_nothing_else_changes(samples):
    plain, local = (moransi(samples / "columbus.shp", "CRIME", swm="queen", local=local) for local in (False, True))
    assert legend(plain.map().axes[0])[:4] == counts_of(local[0])
    assert (plain[0].local, plain.notes) == (None, ())


def test_hot_spots_and_their_scatter_plot(samples):
    results = getisord(samples / "columbus.shp", "CRIME", swm="queen")
    assert legend(results.map().axes[0])[0] == f"Hot spot, p < 0.01 ({results[0].hot_p01})"
    moran = moransi(samples / "columbus.shp", "CRIME", swm="queen")[0].I
    assert f"{moran:.3f}" in results.figure().axes[0].get_title("left")


def test_a_sweep_and_a_correlogram_have_one_plot(sids):
    sweep = moransi(sids[sids.year == 1974], "death_rate", swm="knn 2 4 8")
    assert [axes.get_xlabel() for axes in sweep.figure().axes] == ["Nearest neighbors (K)"]
    assert len(sweep.map().axes) == 3
    bands = correlogram(sids[sids.year == 1974], "death_rate")
    assert [axes.get_xlabel() for axes in bands.figure().axes] == ["Distance (km)"]


@pytest.mark.parametrize("method", ["figure", "map"])
def test_nothing_lies_outside_the_figure(sids, method):
    figure = getattr(moransi(sids, "death_rate", swm="knn 5", by="year"), method)()
    whole = figure.get_tightbbox()
    assert (whole.p0 >= 0).all() and (whole.p1 <= figure.get_size_inches()).all()


def test_plots_outlast_the_data_and_a_pickle(sids):
    results = moransi(sids, "death_rate", swm="knn 5", by="year", local=True)
    picture = results.map()._repr_png_()
    sids.loc[:, ["death_rate", "lat"]] = 0.0
    assert imread(io.BytesIO(picture)).shape[1] == pytest.approx(results.map().bbox.width, abs=1)
    assert pickle.loads(pickle.dumps(results)).map()._repr_png_() == picture
    assert "_plots" not in json.dumps(dataclasses.asdict(results[0]))


def test_no_library_for_plots_is_imported_before_it_is_needed(samples, tmp_path):
    script = (
        "import sys, moransi_cli; results = moransi_cli.moransi(sys.argv[1], 'CRIME', swm='queen', map=sys.argv[2]);"
        "assert 'matplotlib' not in sys.modules; results.map(); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, samples / "columbus.shp", tmp_path / "a.html"], check=True)


def test_results_without_such_a_plot_say_why(samples, sids, tmp_path):
    columbus = samples / "columbus.shp"
    with pytest.raises(MoransiError, match=r"nothing for figure\(\) to draw.*moransi, getisord and correlogram"):
        spregress(columbus, "CRIME", "INC", dvarlag="queen").figure()
    with pytest.raises(MoransiError, match=r"no local statistic.*local=True"):
        moransi(columbus, "CRIME", swm="queen", permutations=9).map()
    with pytest.raises(MoransiError, match=r"25 panels.*results\[0\].figure"):
        many = pd.DataFrame(np.random.default_rng(0).uniform(size=(9, 27))).add_prefix("v")
        moransi(many, "v2-v26", x="v0", y="v1", swm="knn 2").figure()

    np.savetxt(tmp_path / "w.csv", np.eye(6, k=1) + np.eye(6, k=-1), delimiter=",")
    nowhere = moransi(pd.DataFrame({"v": [1, 3, 2, 7, 9, 8]}), "v", swm=f"file {tmp_path / 'w.csv'}", local=True)
    assert nowhere.figure().axes
    with pytest.raises(MoransiError, match=r"where the places lie.*coordinates"):
        nowhere.map()


def test_a_large_call_keeps_no_plots():
    n = result_plots.MAX_KEPT_SAMPLES + 1
    frame = pd.DataFrame(np.random.default_rng(0).uniform(size=(9, n))).add_prefix("v")
    with pytest.raises(MoransiError, match=r"up to 200 variables and groups.*graph="):
        moransi(frame, "v*", x="v0", y="v1", swm="knn 2")[0].figure()
