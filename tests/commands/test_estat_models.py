import dense
import dense_regression
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from dense_regression import indicators

from moransi_cli import MoransiError, estat
from moransi_cli.commands.estat.ols_summary import ols_summary
from moransi_cli.commands.regression.model import Model
from moransi_cli.commands.regression.ols import fit_model
from moransi_cli.data.table import ReadOptions
from moransi_cli.data.tables.frame import open_frame
from moransi_cli.diagnostics import Diagnostics

KNN = {"errorlag": "knn 4"}


@pytest.fixture
def panel():
    """Sixty places in four years, less a sixth of the rows, shuffled."""
    random, places = np.random.default_rng(3), dense.places("region", 60).assign(id=range(60))
    frame = pd.concat([places.assign(year=year) for year in (1, 2, 3, 4)]).sample(200, random_state=1)
    a, b, x = random.integers(1, 4, 200), random.integers(0, 2, 200), random.normal(size=200)
    frame = frame.assign(a=a, b=b, z=x, state=[f"s{id_ // 6}" for id_ in frame.id], w=random.lognormal(size=200))
    return frame.assign(v=frame.v + x * a + b + random.normal(size=200)).reset_index(drop=True)


def fitted(frame, words, **options):
    model = Model.parse(open_frame(frame, ReadOptions(), Diagnostics()), [words], **options)
    return fit_model(model, np.flatnonzero(model.usable(np.ones(len(frame), dtype=bool))), Diagnostics())


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("c.z##i.b", "z 1.b 1.b#c.z"),
        ("a##b", "2.a 3.a 1.b 2.a#1.b 3.a#1.b"),
        ("a#b", "1.a#1.b 2.a#0.b 2.a#1.b 3.a#0.b 3.a#1.b"),
        ("i.a a#b", "2.a 3.a 1.a#1.b 2.a#1.b 3.a#1.b"),
        ("a#c.z", "1.a#c.z 2.a#c.z 3.a#c.z"),
        ("ib2.a##c.z", "1.a 3.a z 1.a#c.z 3.a#c.z"),
        ("ib(last).a ib(#2).b", "1.a 2.a 0.b"),
        ("c.z##c.z 2.a#1.b", "z c.z#c.z 2.a#1.b"),
    ],
)
def test_names_say_what_the_columns_are(panel, terms, names):
    def column(name):
        parts = [part.split(".") if "." in part else ("c", part) for part in name.split("#")]
        return np.prod([panel[one] if level == "c" else panel[one] == int(level) for level, one in parts], axis=0)

    found = fitted(panel, f"v {terms}")
    x = np.column_stack([*map(column, names.split()), np.ones(len(panel))])
    b = np.linalg.lstsq(x, panel.v, rcond=None)[0]
    assert list(ols_summary(found, Diagnostics()).coefficients) == [*names.split(), "_cons"]
    np.testing.assert_allclose([one.b for one in ols_summary(found, Diagnostics()).coefficients.values()], b)
    np.testing.assert_allclose(found.predict(), x @ b)


def test_levels_without_a_base(panel):
    means = ols_summary(fitted(panel, "v ibn.a", constant=False), Diagnostics()).coefficients
    assert [one.b for one in means.values()] == pytest.approx(list(panel.groupby("a").v.mean()))
    found = estat(panel, "v ib7.a", by="year", **KNN)
    assert found[0].coefficients["3.a"].se is None
    assert any("a has no level 7" in note for note in found.notes)


def test_predictions_reach_beyond_the_sample(panel):
    panel.loc[:9, "v"], panel.loc[0, "z"] = np.nan, np.nan
    wanted = smf.ols("v ~ z + C(a)", panel).fit().predict(panel)
    np.testing.assert_allclose(fitted(panel, "v z i.a").predict(), wanted)


@pytest.mark.parametrize("spec", ["knn 4", "pow 2"])
@pytest.mark.parametrize(
    ("absorb", "formula"), [("id year", "C(id) + C(year)"), ("id year a#b", "C(id) + C(year) + C(a):C(b)")]
)
@pytest.mark.parametrize("balanced", [False, True])
def test_weighted_panels(panel, absorb, formula, spec, balanced):
    if balanced:
        panel = panel[panel.groupby("id").id.transform("size") == 4]
    results = estat(
        panel,
        "v z",
        errorlag=[spec, "exp 0.01"],
        absorb=absorb,
        aweight="w",
        vce="cluster state",
        within="year",
        lm=True,
        residuals="e",
    )
    (found,), model = results, smf.wls(f"v ~ z + {formula}", panel, weights=panel.w)
    wanted = model.fit(cov_type="cluster", cov_kwds={"groups": pd.factorize(panel.state)[0]}, use_t=True)
    z = found.coefficients["z"]
    assert [z.b, z.se, z.p, z.ci_lower] == pytest.approx(
        [wanted.params.z, wanted.bse.z, wanted.pvalues.z, wanted.conf_int()[0].z]
    )
    assert (found.r2, found.r2_a, found.N_clust) == pytest.approx(
        (wanted.rsquared, wanted.rsquared_adj, panel.state.nunique())
    )
    np.testing.assert_allclose(results.generated().e, wanted.resid, atol=1e-9)

    apart = np.where(panel.year.to_numpy()[:, None] == panel.year.to_numpy(), dense.distances(panel), np.inf)
    ws = [dense.weights(apart, one) for one in (spec, "exp 0.01")]
    for lag, w in zip(found.errorlags, ws, strict=True):
        moran, lm = dense_regression.residual_tests(panel.v, model.exog, w, panel.w)
        assert dense.keys_of(lag, moran) == pytest.approx(moran, rel=1e-6)
        assert {key: getattr(lag.lm, key).chi2 for key in lm} == pytest.approx(lm, rel=1e-6)
    u = np.asarray(wanted.wresid)
    q = np.array([u @ w @ u for w in ws]) / np.mean(u * u)
    assert found.chi2 == pytest.approx(q @ np.linalg.solve([[np.vdot(a, b + b.T) for a in ws] for b in ws], q))
    assert not results.warnings
    assert any("not for clustering" in note for note in results.notes)


def test_reghdfe_drops_singletons_and_does_not_count_nested_effects(panel):
    panel.loc[0, "id"] = 99
    found = ols_summary(fitted(panel, "v z", absorb=["id year"], vce="cluster id", reghdfe=True), Diagnostics())
    kept = panel[panel.groupby("id").id.transform("size") > 1]
    n, g, effects = len(kept), kept.id.nunique(), np.hstack([indicators(kept.id), indicators(kept.year)])
    x, y = (own - effects @ np.linalg.lstsq(effects, own, rcond=None)[0] for own in (kept.z, kept.v))
    scores = (x * (y - x * (x @ y) / (x @ x))).groupby(kept.id).sum()
    se = np.sqrt(scores @ scores * (n - 1) / (n - 5) * g / (g - 1)) / (x @ x)
    assert (found.N, found.coefficients["z"].se) == pytest.approx((n, se))


def test_rows_without_a_weight_a_level_or_a_cluster_are_dropped(panel):
    panel.loc[0, "w"], panel.loc[1, "w"], panel.loc[2, "a"], panel.loc[3, "state"] = 0, np.nan, np.nan, ""
    panel.loc[4, "year"] = np.nan
    options = {"aweight": "w", "absorb": "a", "vce": "cl state", "within": "year", "residuals": "e", **KNN}
    found, alone = estat(panel, "v z", **options), estat(panel[5:], "v z", **options)
    assert (found[0].N_dropped, found[0].chi2) == (5, pytest.approx(alone[0].chi2))
    assert list(found.generated().e.isna()[:6]) == [True] * 5 + [False]


def test_small_parts_and_their_islands(panel):
    panel.loc[0, "year"], panel.loc[1:2, "year"] = 8, 9
    apart = np.where(panel.year.to_numpy()[:, None] == panel.year.to_numpy(), dense.distances(panel), np.inf)
    with pytest.raises(MoransiError, match=r"year = 8: 1 place of 1 has no neighbor \(row 1\)"):
        estat(panel, "v", errorlag="pow 1", within="year")
    for islands, kept in (("keep", slice(None)), ("drop", slice(1, None))):
        (found,) = estat(panel, "v", errorlag="pow 1", within="year", islands=islands)
        wanted = dense.moran_i(panel.v.to_numpy()[kept], dense.weights(apart[kept, kept], "pow 1"))
        assert (found.errorlags[0].I, found.errorlags[0].N_islands) == pytest.approx((wanted, 1))


@pytest.mark.parametrize(
    ("options", "evidence"),
    [
        ({"absorb": "band"}, "standard errors from 0"),
        ({"absorb": "id"}, "times the variance"),
        ({"absorb": "band", "vce": "robust"}, None),
        ({"absorb": "b"}, None),
    ],
)
def test_the_warning_on_chi2(panel, options, evidence):
    found = estat(
        panel.assign(band=panel.lat // 2 * 100 + panel.lon // 2), "v z", within="year", **KNN, **options
    ).warnings
    assert [evidence in text and "chi2" in text and "Z(I)" in text for text in found] == [True] * bool(evidence)


def test_pooled_rows(panel):
    assert "have the same location" in estat(panel, "v z", **KNN).warnings[0]
    found = estat(panel, "v z", absorb="state", coincident="mean", residuals="e", **KNN)
    means = panel.groupby(["id", "state"], as_index=False).mean()
    wanted = estat(means, "v z", absorb="state", residuals="e", **KNN)
    assert (found[0].N, found[0].chi2) == pytest.approx((len(means), wanted[0].chi2))
    np.testing.assert_allclose(found.generated().e, wanted.generated().e.set_axis(means.id)[panel.id])


def test_a_sweep_gives_one_result_a_threshold(panel):
    options = {"errorlag": ["pow 1", "knn 4"], "within": "year", "islands": "keep"}
    found = estat(panel, "v z", dist="200 400", **options)
    assert [one.chi2 for one in found] == [estat(panel, "v z", dist=dist, **options)[0].chi2 for dist in (200, 400)]
    assert found[1].emat == "pow 1 dist(400); knn 4"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"aweight": "z"}, "may not be negative"),
        ({"vce": "cluster b", "if_": "b == 1"}, "one cluster of b"),
        ({"vce": "hc3"}, 'Give vce="robust" or'),
        ({"vce": "cluster a b"}, "by one variable"),
        ({"absorb": "id#year"}, "199 absorbed effects and only 200 rows"),
        ({"absorb": "v"}, "both the dependent"),
        ({"absorb": "1.a"}, "all levels"),
        ({"absorb": "year", "errorlag": "bin", "normalize": "none"}, "absorbed effects leave"),
        ({"within": None, "coincident": "mean", "absorb": "year"}, "differ in year"),
        ({"errorlag": "knn 55"}, "year = 1: knn 55 needs more places"),
    ],
)
def test_refusals(panel, options, words):
    with pytest.raises(MoransiError, match=words):
        estat(panel, "v z", **(KNN | {"within": "year"} | options))


@pytest.mark.parametrize(
    ("words", "absorb", "spec", "warns"),
    [
        ("v", None, "pow 1", False),
        ("v i.b", None, "pow 1", True),
        ("v", "b", "pow 1", True),
        ("v", None, "exp 0.0001", True),
    ],
)
def test_a_cautious_chi2_is_doubted_under_effects_or_where_it_is_blind(panel, words, absorb, spec, warns):
    found = estat(panel[panel.year == 1], words, absorb=absorb, errorlag=spec, normalize="none")
    (lag,) = found[0].errorlags
    assert -lag.EI / lag.seI > 0.5
    assert ["chi2 may miss dependence" in warning for warning in found.warnings] == [True] * warns


def test_an_absorbed_slope_is_not_named_like_a_factor(panel):
    assert estat(panel, "v", absorb="a##c.z", within="year", **KNN)[0].absorb == "a c.z a#c.z"


@pytest.mark.parametrize(("absorb", "is_timid"), [("cell", True), ("id year", False)])
def test_a_timid_robust_z_says_so(panel, absorb, is_timid):
    panel["cell"] = panel.year * 1000 + panel.lat // 3 * 20 + panel.lon // 4
    found = estat(panel, "v z", absorb=absorb, vce="robust", within="year", **KNN)
    assert any("too seldom" in note for note in found.notes) == is_timid
