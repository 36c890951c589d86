"""The unit of supplied weights changes no test, and Gi* takes a place's own weight in that unit."""

import numpy as np
import pandas as pd
import pytest

import moransi_cli
from moransi_cli import do, getisord

N = 30


def draw(seed):
    """Places with a clustered variable, and uneven weights of which some go one way only."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1000, (N, 2))
    distances = np.hypot(*(points[:, None] - points).T)
    ranks = distances.argsort(axis=1).argsort(axis=1)
    w = np.where((ranks > 0) & (ranks <= 4), rng.uniform(0.2, 3, (N, N)), 0)
    u, noise = rng.normal(size=(2, N))
    v = 20 + np.linalg.solve(np.eye(N) - 0.06 * w, u + noise)
    columns = {"v": v, "u": u, "high": 1 * (v > np.median(v)), "births": rng.integers(50, 500, N)}
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "deaths": rng.poisson(9, N), **columns}), w


def in_file(frame, w, folder):
    np.savetxt(folder / "w.csv", w, delimiter=",")
    return frame, f"file {folder / 'w.csv'} as(weights)"


def in_edge_list(frame, w, folder):
    links = [f"{i + 1} {j + 1} {float(w[i, j])!r}" for i, j in zip(*w.nonzero(), strict=True)]
    (folder / "w.gwt").write_text("\n".join([f"0 {N} places id", *links[::-1]]))
    return frame.assign(id=range(1, N + 1)), f"file {folder / 'w.gwt'} as(weights)"


def in_lists(frame, w, folder):
    neighbors = [" ".join(map(str, np.flatnonzero(row) + 1)) for row in w]
    weights = [" ".join(map(repr, row[row > 0].tolist())) for row in w]
    return frame.assign(nei=neighbors, wt=weights), "neighbors nei wt"


SOURCES = [in_file, in_edge_list, in_lists]


def dense_z(y, w):
    """Ord and Getis (1995), equation 7. `w` has its diagonal."""
    n, sums = len(y), w.sum(axis=1)
    return (w @ y - sums * y.mean()) / (y.std() * np.sqrt((n * (w * w).sum(axis=1) - sums**2) / (n - 1)))


def own_weight_notes(results):
    return [note for note in results.notes if "own weight" in note]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("n_given", "note"), [(0, "largest weight in its row"), (N, "on the diagonal"), (10, "20 places without one")]
)
def test_the_own_weight_is_the_diagonal_or_the_largest_in_the_row(tmp_path, source, n_given, note):
    frame, w = draw(0)
    given = np.where(np.arange(N) < n_given, np.linspace(0.1, 5, N), 0)
    frame, spec = source(frame, w + np.diag(given), tmp_path)
    results = getisord(frame, "v", swm=spec, list="all")
    expected = dense_z(frame.v.to_numpy(), w + np.diag(np.where(given > 0, given, w.max(axis=1))))
    assert [place.z for place in results[0].places] == pytest.approx(expected)
    (said,) = own_weight_notes(results)
    assert note in said


@pytest.mark.parametrize("source", SOURCES)
def test_the_diagonal_follows_the_sample(tmp_path, source):
    frame, w = draw(1)
    w[5], w[:, 5] = 0, 0
    w += np.diag(np.linspace(0.1, 5, N))
    frame.loc[[0, 17], "v"] = np.nan
    frame, spec = source(frame, w, tmp_path)
    kept = np.setdiff1d(range(N), [0, 5, 17])
    places = getisord(frame, "v", swm=spec, list="all", islands="drop")[0].places
    assert [place.z for place in places] == pytest.approx(dense_z(frame.v.to_numpy()[kept], w[kept][:, kept]))


def test_row_standardized_weights_give_the_binary_hot_spots_and_only_they_get_a_note(tmp_path):
    frame, w = draw(2)
    binary = 1.0 * (w + w.T > 0)
    forms = binary, binary + np.eye(N), binary / binary.sum(axis=1, keepdims=True)
    runs = [getisord(frame, "v", swm=in_file(frame, form, tmp_path)[1], list="all") for form in forms]
    for results in runs:
        assert [place.z for place in results[0].places] == pytest.approx(dense_z(frame.v.to_numpy(), forms[1]))
    assert [len(own_weight_notes(results)) for results in runs] == [0, 0, 1]


def test_a_do_file_keeps_the_diagonal_of_the_rows_that_are_left(tmp_path, monkeypatch):
    frame, w = draw(3)
    w += np.diag(np.linspace(0.1, 5, N))
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(w).add_prefix("w").to_stata("w.dta", write_index=False)
    frame[2:].to_stata("d.dta", write_index=False)
    (tmp_path / "a.do").write_text("use d\nspatwmat using w, name(W) drop(1 2)\nspatlsa v, weights(W) go2\n")
    places = do("a.do")[0].places
    assert [place.z for place in places] == pytest.approx(dense_z(frame.v.to_numpy()[2:], w[2:, 2:]))


# The words and options of a call. `W` stands for the weights.
W = object()
LISTED = {"swm": W, "list": "all"}
CALLS = [
    ("moransi", ["v"], {**LISTED, "geary": True, "local_geary": True}),
    ("moransi", ["v"], {**LISTED, "null": "normality", "moments": "total"}),
    ("moransi", ["v"], {**LISTED, "geary": True, "local_geary": True, "permutations": 99}),
    ("moransi", ["v"], {**LISTED, "adjust": "fdr"}),
    ("moransi", ["v"], {**LISTED, "against": "u", "permutations": 99}),
    ("moransi", ["v"], {**LISTED, "wvar": "births", "moments": "conditional"}),
    ("moransi", ["deaths"], {**LISTED, "rate": "births"}),
    ("moransi", ["high"], {"swm": W, "joins": True, "permutations": 99}),
    ("getisord", ["v"], {**LISTED, "global_": True}),
    ("getisord", ["v"], {**LISTED, "global_": True, "permutations": 99}),
    ("getisord", ["v"], {**LISTED, "pvalue": "calibrated"}),
    ("getisord", ["v"], {**LISTED, "exclude_self": True}),
    ("estat", ["v", "u"], {"errorlag": W, "lm": True, "vce": "robust"}),
    ("spregress", ["v", "u"], {"dvarlag": W, "errorlag": W, "impact": True}),
    ("spregress", ["v", "u"], {"dvarlag": W, "errorlag": W, "heteroskedastic": True}),
    ("spregress", ["v", "u"], {"dvarlag": W, "ml": True, "impact": True}),
    ("spregress", ["v", "u"], {"errorlag": W, "ivarlag": W, "ml": True, "impact": True}),
    ("spregress", ["v", "u"], {"dvarlag": W, "errorlag": W, "ml": True}),
]
TEST_KEYS = r"(^|[._])(z[ICG]?|p[ICG]?|chi2)(_|$)"


def z_and_p(results):
    figures = results.to_frame().filter(regex=TEST_KEYS).select_dtypes("number")
    assert figures.notna().any(axis=None)
    return figures


def scaled_weights(seed):
    """The same weights in three units. Some draws have a diagonal, and some an island."""
    frame, w = draw(seed)
    rng = np.random.default_rng(seed)
    w += np.diag(rng.uniform(0.5, 4, N)) * (seed % 2)
    islands = ["keep", "nearest", "drop", None][seed % 4]
    if islands:
        w[7], w[:, 7] = 0, 0
    return frame, [factor * w for factor in (1, 10 ** rng.uniform(-9, -2), 10 ** rng.uniform(2, 9))], islands


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("command", "words", "options"), CALLS, ids=[f"{k}-{c[0]}" for k, c in enumerate(CALLS)])
def test_a_constant_factor_changes_no_z_or_p(tmp_path, command, words, options, seed):
    frame, matrices, islands = scaled_weights(seed)
    more = {"islands": islands, **({"x": "x", "y": "y"} if islands == "nearest" else {})}
    if command != "getisord":
        more["normalize"] = ["none", "row", "spectral", "none"][seed]
    figures = []
    for w in matrices:
        data, spec = SOURCES[seed % 3](frame, w, tmp_path)
        named = {key: value for key, value in options.items() if value is not W}
        named |= {key: f"{spec}: u" if key == "ivarlag" else spec for key in options.keys() - named.keys()}
        figures.append(z_and_p(getattr(moransi_cli, command)(data, *words, **named, **more)))
    for other in figures[1:]:
        # The models are fitted by a search, which stops within a tolerance.
        pd.testing.assert_frame_equal(other, figures[0], rtol=1e-4 if command == "spregress" else 1e-8, atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_a_constant_factor_changes_no_z_or_p_of_spautoc(tmp_path, seed):
    frame, matrices, _ = scaled_weights(seed)
    runs = [
        moransi_cli.spautoc(in_lists(frame, w, tmp_path)[0], "v", "nei", weight="wt", permutations=99) for w in matrices
    ]
    for other in runs[1:]:
        pd.testing.assert_frame_equal(z_and_p(other), z_and_p(runs[0]), rtol=1e-8)
