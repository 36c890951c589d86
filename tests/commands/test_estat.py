import dense
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from moransi_cli import MoransiError, estat


@pytest.fixture
def frame():
    frame = dense.places("cities", 300)
    frame.loc[0, ["lat", "lon"]] = 0, 100
    return frame.assign(region=np.arange(300) % 3 + 1, year=2000 + np.arange(300) % 7)


@pytest.mark.parametrize("constant", [True, False])
def test_regression_table(frame, constant):
    (found,) = estat(frame, "v", "u i.region year", errorlag="knn 4", noconstant=not constant)
    x = np.column_stack([frame.u, frame.region == 2, frame.region == 3, frame.year, np.ones(300)])[:, : 4 + constant]
    b, (rss,), *_ = np.linalg.lstsq(x, frame.v, rcond=None)
    df = 300 - x.shape[1]
    se = np.sqrt(rss / df * (np.linalg.pinv(x) ** 2).sum(axis=1))
    assert list(found.coefficients) == ["u", "2.region", "3.region", "year", "_cons"][: 4 + constant]
    wanted = [b, se, b / se, 2 * stats.t.sf(np.abs(b / se), df), *stats.t.interval(0.95, df, b, se)]
    np.testing.assert_allclose(pd.DataFrame(found.to_dict()["coefficients"]), wanted, rtol=1e-7)
    total = ((frame.v - constant * frame.v.mean()) ** 2).sum()
    f = (total - rss) / 4 / (rss / df)
    summary = {"r2": 1 - rss / total, "r2_a": 1 - rss / df / (total / (300 - constant)), "rmse": np.sqrt(rss / df)}
    summary |= {"F": f, "pF": stats.f.sf(f, 4, df), "df_m": 4, "df_r": df}
    assert dense.keys_of(found, summary) == pytest.approx(summary, rel=1e-7)


@pytest.mark.parametrize("wvar", [None, "m"])
@pytest.mark.parametrize(
    "lags",
    [
        [("idistance", np.inf, "spectral")],
        [("knn 4", np.inf, "row"), ("pow 2", np.inf, "row")],
        [("pow 1", 200, "row"), ("exp 0.01", np.inf, "none"), ("bin", 150, "minmax")],
        [("exp 2", np.inf, "row"), ("exp 0.5", np.inf, "row"), ("pow 1.5", np.inf, "row")],
    ],
    ids=str,
)
def test_joint_test_and_residual_moments(frame, lags, wvar):
    specs = [f"{spec} dist({dist if dist < np.inf else '.'}) normalize({how})" for spec, dist, how in lags]
    (found,) = estat(frame, "v", "u", errorlag=specs, wvar=wvar, islands="keep", method="direct")
    ws = [dense.weights(dense.distances(frame), spec, dist, frame.get(wvar), how) for spec, dist, how in lags]
    x = np.column_stack([frame.u, np.ones(300)])
    m = np.eye(300) - x @ np.linalg.pinv(x)
    u = m @ frame.v
    q = np.array([u @ w @ u for w in ws]) / (u @ u / 300)
    chi2 = q @ np.linalg.solve([[np.trace((a + a.T) @ (b + b.T)) / 2 for a in ws] for b in ws], q)
    assert (found.chi2, found.p) == pytest.approx((chi2, stats.chi2.sf(chi2, len(ws))), rel=1e-6, abs=0)
    for lag, w in zip(found.errorlags, ws, strict=True):
        scale, mw = 300 / w.sum(), m @ w
        mean = scale * np.trace(mw) / 298
        square = scale**2 * (np.trace(mw @ m @ w.T) + np.trace(mw @ mw) + np.trace(mw) ** 2) / (298 * 300)
        assert (lag.I, lag.EI, lag.seI**2) == pytest.approx(
            (scale * u @ w @ u / (u @ u), mean, square - mean**2), rel=1e-7
        )


def test_collinear_columns_are_omitted(frame):
    found = estat(frame.assign(twice=2 * frame.u + 1, flat=0.1), "v", "u twice flat m", errorlag="knn 4")
    plain = estat(frame, "v", "u m", errorlag="knn 4")[0]
    assert (found[0].chi2, found[0].coefficients["m"].b) == pytest.approx((plain.chi2, plain.coefficients["m"].b))
    assert (found[0].coefficients["twice"].b, found[0].coefficients["twice"].se) == (0, None)
    assert any("twice, flat" in note for note in found.notes)


def test_groups_and_missing_regressors(frame):
    frame.loc[:8, "u"] = np.nan
    for region, found in enumerate(estat(frame, "v", "u", errorlag="pow 1", by="region"), start=1):
        alone = estat(frame[frame.region == region].dropna(), "v", "u", errorlag="pow 1")[0]
        assert (found.chi2, found.N, found.N_dropped) == (alone.chi2, 97, 3)


@pytest.mark.parametrize(
    ("regressors", "options", "words"),
    [
        ("u", {"errorlag": ["idistance", "pow 1 normalize(none)"]}, "linearly dependent"),
        ("u m year", {"errorlag": "knn 1", "in_": "1/4"}, "more rows than regressors"),
        ("i.u", {"errorlag": "knn 1"}, "whole numbers"),
        ("copy", {"errorlag": "knn 1"}, "exactly"),
        ("u", {"errorlag": "bin dist(1e-6) normalize(none)"}, "No place has a neighbor"),
        ("u", {}, "errorlag="),
    ],
)
def test_refusals(frame, regressors, options, words):
    with pytest.raises(MoransiError, match=words):
        estat(frame.assign(copy=frame.v * 3), "v", regressors, **options)
