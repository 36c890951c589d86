"""Which rows a test uses, and what happens when some of them stand in the way."""

import dataclasses
import re

import dense
import numpy as np
import pandas as pd
import pytest

from moransi_cli import MoransiError, UsageError, correlogram, estat, getisord, moransi, spautoc
from moransi_cli.weights.matrix_free_products import MatrixFreeProducts


@pytest.fixture
def frame():
    return dense.places("region", 80)


@pytest.fixture
def panel(frame):
    years = [frame.assign(year=year, v=frame.v + frame.u * (year - 2000)) for year in (2010, 2000, 2001)]
    return pd.concat([*years[:2], years[2][5:]]).sample(frac=1, random_state=0).reset_index(drop=True)


def test_each_variable_has_its_own_sample(frame):
    frame.loc[:4, "u"], frame.loc[10, "lat"] = np.nan, np.nan
    results = moransi(frame, "v u", swm="pow 2", generate=True)
    assert [(result.N, result.N_dropped) for result in results] == [(79, 1), (74, 6)]
    sample = frame.dropna()
    assert results[1].I == pytest.approx(dense.moran(sample.u, dense.weights(dense.distances(sample), "pow 2"))["I"])
    assert results.generated().splag_u_p.dropna().index.equals(sample.index)


def test_groups_equal_separate_runs_and_come_sorted(panel):
    results = moransi(panel, "v", swm="pow 1", by="year", generate=True)
    assert [result.by for result in results] == [{"year": 2000}, {"year": 2001}, {"year": 2010}]
    for result in results:
        rows = panel[panel.year == result.by["year"]]
        w = dense.weights(dense.distances(rows), "pow 1")
        assert result.I == pytest.approx(dense.moran(rows.v, w)["I"])
        np.testing.assert_allclose(results.generated().splag_v_p[rows.index], w @ rows.v)


def test_variables_and_groups_at_the_same_places_share_their_passes(panel, monkeypatch):
    passes, summing = [], MatrixFreeProducts.apply
    monkeypatch.setattr(
        MatrixFreeProducts, "apply", lambda *given, **named: passes.append(1) or summing(*given, **named)
    )
    assert len(moransi(panel, "v u m", swm="pow 1", by="year")) == 9
    assert len(passes) == 2 * 2


def test_a_bad_variable_or_group_disturbs_no_other(panel):
    panel = pd.concat([panel, panel[:3].assign(year=np.nan)], ignore_index=True).assign(word="a", flat=0.1)
    results = moransi(panel, "word flat v", swm="knn 3", by="year")
    good = [result for result in results if result.note is None]
    assert good == list(moransi(panel.dropna(), "v", swm="knn 3", by="year"))
    assert all(result.I is None for result in results if result.note)
    assert results[-1].by == {"year": None}
    assert "at least 4 rows" in results[-1].note
    assert "constant" in results[1].note


def test_islands_are_refused_with_a_threshold_that_works(frame):
    with pytest.raises(MoransiError, match="islands=") as refusal:
        moransi(frame, "v", swm="bin", dist=120)
    d = dense.distances(frame) + np.diag(np.full(80, np.inf))
    islands = np.flatnonzero(d.min(axis=1) >= 120) + 1
    assert str(refusal.value).startswith(
        f"{len(islands)} places of 80 have no neighbor (rows {islands[0]}, {islands[1]}"
    )
    enough = re.search(r"dist=([\d.]+\d)", str(refusal.value))[1]
    assert float(enough) == pytest.approx(d.min(axis=1).max(), rel=1e-5)
    assert moransi(frame, "v", swm="bin", dist=enough)[0].N_islands == 0


@pytest.mark.parametrize("handling", ["keep", "drop"])
def test_an_island_never_gets_a_local_result(frame, handling):
    frame.loc[7, ["lat", "lon"]] = 0, 0
    options = {"swm": "bin", "dist": 500, "islands": handling, "generate": True}
    for results in (moransi(frame, "v", permutations=9, adjust="fdr", **options), getisord(frame, "v", **options)):
        assert results.generated().loc[7].isna().all()
        assert results.generated().drop(7).notna().all(axis=None)
        assert (results[0].N, results[0].N_islands) == (80 - (handling == "drop"), 1)


def test_dropping_an_island_can_make_another():
    frame = pd.DataFrame({"v": [3, 1, 4, 1, 5, 9, 2], "nei": ["", "1", "4", "5", "6", "7", "3 4"]})
    assert spautoc(frame, "v", "nei", islands="drop")[0].N == 5


def test_local_permutations_do_not_depend_on_the_form_of_the_weights(frame):
    options = {"swm": "pow 1", "dist": 250, "islands": "keep", "local": True, "permutations": 199, "generate": True}
    stored, streamed = (moransi(frame, "v", method=method, **options) for method in ("auto", "direct"))
    assert (stored[0].method, streamed[0].method) == ("sparse", "direct")
    assert stored.generated().lmoran_pperm_v_p.equals(streamed.generated().lmoran_pperm_v_p)
    assert not stored.generated().equals(moransi(frame, "v", seed=2, **options).generated())


def test_too_few_permutations_get_a_note(frame):
    notes = moransi(frame, "v", swm="knn 4", adjust="bonferroni", permutations=99).notes
    assert any("permutations=3200" in note for note in notes)
    assert not any("permutations" in n for n in moransi(frame, "v", swm="knn 4", adjust="fdr", permutations=3200).notes)


def test_greater_means_clustered_for_both_statistics(frame):
    greater, less = (moransi(frame, "lat", swm="knn 4", geary=True, alternative=a)[0] for a in ("greater", "less"))
    assert 0 < greater.pI < 1e-20 and 0 < greater.pC < 1e-20 and greater.zC < 0
    assert (less.pI, less.pC) == (1, 1)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_scale_of_a_variable_does_not_matter(frame, scale):
    results = moransi(frame.assign(scaled=frame.v * scale), "v scaled", swm="pow 2")
    assert results[1].zI == pytest.approx(results[0].zI, rel=1e-12)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"swm": "knn 80"}, "smaller K"),
        ({}, {"swm": "knn 79"}, "no variance"),
        ({}, {"swm": "bin"}, "dist="),
        ({}, {"swm": "pow 2", "in_": "1/3"}, "at least 4 rows"),
        ({}, {"swm": "pow 2", "if_": "v > 1e9"}, "No row"),
        ({}, {"swm": "pow 2", "wvar": "u"}, "negative"),
        ({}, {"swm": "queen"}, "shape="),
        ({"lat": 95.0}, {"swm": "pow 2"}, "Swap"),
        ({"lon": 400.0}, {"swm": "pow 2"}, "Longitude"),
        ({"latitude": 1.0}, {"swm": "pow 2"}, "several"),
        ({"v": "high"}, {"swm": "pow 2"}, "text|high"),
        ({"lat": 1.0, "lon": 1.0}, {"swm": "pow 2"}, 'coincident="skip".*mindist=.*by='),
        ({"lat": 1.0, "lon": 1.0}, {"swm": "pow 2", "coincident": "skip"}, "no neighbor"),
        ({"m": 0.0}, {"swm": "pow 2", "wvar": "m", "islands": "keep"}, "No place has a neighbor"),
    ],
)
def test_bad_data_are_refused(frame, change, options, words):
    with pytest.raises(MoransiError, match=words):
        moransi(frame.assign(**change), "v", **options)


@pytest.mark.parametrize(
    ("varlist", "options", "words"),
    [
        ("v", {}, "swm="),
        ([], {"swm": "pow 2"}, "at least one variable"),
        ("v", {"swm": "pow 2", "lat": "lat"}, "go together"),
        ("v", {"swm": "pow 2", "permutation": 9}, "permutations"),
        ("v", {"swm": "pow 2", "threads": 0}, "threads="),
        ("v, swm(pow 1)", {"swm": "pow 2"}, "twice"),
        ("v", {"swm": "file w.gal", "save_w": "w.gal"}, "overwrite"),
    ],
)
def test_wrong_calls_are_refused(frame, varlist, options, words):
    with pytest.raises(UsageError, match=words):
        moransi(frame, varlist, **options)


def test_a_pasted_line_combines_with_keywords(frame):
    pasted = moransi(frame, "moransi v if u > -1, lon(lon) lat(lat) swm(pow 2) dist(.) app det", if_="m < 3")
    assert pasted[0] == moransi(frame, "v", swm="pow 2", approx=True, detail=True, if_="u > -1 & m < 3")[0]


def test_the_function_prints_nothing_and_changes_nothing(frame, capfd):
    before, shares = frame.copy(), []
    results = moransi(frame, "v u", swm="pow 2", generate=True, local=True, progress=shares.append)
    assert capfd.readouterr() == ("", "")
    pd.testing.assert_frame_equal(frame, before)
    assert results.to_frame()[["varname", "I"]].to_numpy().tolist() == [["v", results[0].I], ["u", results[1].I]]
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        results[0].I = 0


def test_numbers_serve_as_names_and_arrays_as_lists():
    frame = dense.places("region", 60)
    wide = frame.rename(columns={"v": 2005, "u": 2010})
    assert moransi(wide, 2005, swm="pow 2")[0].I == moransi(frame, "v", swm="pow 2")[0].I
    assert estat(wide, 2005, 2010, errorlag="pow 2")[0].chi2 == estat(frame, "v", "u", errorlag="pow 2")[0].chi2
    assert [band.upper for band in correlogram(frame, "v", bands=np.arange(0, 401, 200))] == [200, 400]


def test_emat_holds_whole_specs():
    lags = ["bin dist(900)", "idistance dist(.) normalize(row)"]
    assert estat(dense.places("region", 60), "v", errorlag=lags)[0].emat == "; ".join(lags)
