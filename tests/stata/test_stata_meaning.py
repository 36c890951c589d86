"""Statements whose meaning in Stata is easy to miss. The expected values follow Stata's help, or dense formulas."""

from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from moransi_cli import MoransiError, do, estat, moransi, spgen
from moransi_cli.stata.path_resolution import folder_of

KNN = "x(x) y(y) swm(knn 3)"
CODES = "state,county,Sales Total,n\n01,001,1.234,x\n120,02,12.345,7\n05,003,2.000,8\n"


def shown(script, text, *expressions):
    """The value of each expression after the statements."""
    return script("\n".join([text, *(f"di {expression}" for expression in expressions)])).said[-len(expressions) :]


def moran_chi2(u, w):
    return (u @ w @ u / np.mean(u * u)) ** 2 / np.trace(w.T @ w + w @ w)


@pytest.mark.parametrize(
    ("text", "expression", "value"),
    [
        ("stringcols(1 2)\ngen fips = state + county", "fips", "01001"),
        ("stringcols(_all)", 'state + county + "-" + salestotal', "01001-1.234"),
        ("", "state + county", "2"),
        ("\nsort state", "state[2]", "5"),
        ("stringcols(1)\nsort state", "state[2]", "05"),
        ("groupseparator(.)", "salestotal[2]", "12345"),
        ("groupseparator(2)", "county[2]", "0"),
        ("numericcols(4)", "missing(n[1]) + n[2]", "8"),
        ("asfloat", "salestotal == float(1.234)", "1"),
        ("asdouble", "salestotal == 1.234", "1"),
        ("", "\"`: var label salestotal'/`: var label state'\"", "Sales Total/"),
        ("\nreplace county = county / 3", "county == float(1/3)", "1"),
    ],
)
def test_import_delimited(script, text, expression, value):
    Path("in.csv").write_text(CODES)
    assert shown(script, f"import delimited in.csv, {text}", expression) == [value]


def test_ids_too_long_for_a_double_stay_text(script):
    Path("in.csv").write_text("id,v\n012345678901234567891,1\n2,2\n")
    assert shown(script, "import delimited in.csv", "id") == ["012345678901234567891"]


def test_an_imported_file_keeps_its_leading_zeros_when_it_gains_a_column(script):
    Path("in.csv").write_text(CODES)
    script("import delimited in.csv\ngen z = state\nexport delimited in.csv, replace")
    assert Path("in.csv").read_text().splitlines()[1] == "01,001,1.234,x,1"


def test_pasted_statements_sort_a_csv_files_codes_as_numbers(towns):
    towns.frame.assign(id=[f"{5 * k:02}" for k in range(24)]).to_csv("in.csv", index=False)
    (result,) = moransi("in.csv", "sort id; spatwmat using W, name(W); spatgsa crime, w(W) moran")
    z = towns.frame.crime - towns.frame.crime.mean()
    assert result.I == approx(z @ towns.w @ z / (z @ z) * 24 / towns.w.sum())


def test_import_excel_takes_the_first_sheet_and_its_headers(script, towns):
    with pd.ExcelWriter("in.xlsx") as book:
        pd.DataFrame({"The Code": [7]}).to_excel(book, sheet_name="short", index=False)
        towns.frame.to_excel(book, sheet_name="long", index=False)
    assert shown(script, "import excel in.xlsx, firstrow", "TheCode", '"`: var label TheCode\'"') == ["7", "The Code"]


@pytest.mark.parametrize(
    ("text", "test"),
    [
        ("gen byte v = 1\nreplace v = 1/3", "v == float(1/3)"),
        ("gen int v = 1\nreplace v = 1/3", "v == float(1/3)"),
        ("gen long v = 1\nreplace v = 1/3", "v == 1/3"),
        ("gen byte v = 1\nreplace v = 100000\nreplace v = 1/3", "v == 1/3"),
        ("gen byte v = 1\nreplace v = cond(_n == 1, 1/3, 123456789)", "v == 1/3 & v[2] == 123456789"),
        ("gen byte v = 1\nreplace v = 123456789", "v == 123456789"),
        ("gen float v = 1\nreplace v = 123456789", "v == float(123456789)"),
        ("gen byte v = 1\nreplace v = cond(_n == 1, 2.7, 200), nopromote", "v == 2 & v[2] == ."),
        ('gen str2 v = "a"\nreplace v = "long", nopromote', 'v == "lo"'),
        ('gen str2 v = "a"\nreplace v = "long"', 'v == "long"'),
        ("use small\nreplace tiny = 1/3\nreplace wide = 1/3", "tiny == float(1/3) & wide == 1/3"),
    ],
)
def test_replace_promotes_as_stata_does(script, text, test):
    pd.DataFrame({"tiny": np.int8([1]), "wide": np.int32([1])}).to_stata("small.dta", write_index=False)
    assert shown(script, f"use towns\n{text}", test) == ["1"]


def test_replace_goes_row_by_row(after, towns):
    got = after(
        "replace income = . if mod(_n, 5) != 1\nreplace income = inc[_n-1] if missing(inc)\n"
        "gen double total = people\nby group: replace total = total[_n-1] + people if _n > 1\n"
        "gen double up = crime\nreplace up = up[_n+1]\n"
        "gen double peak = crime\nreplace peak = peak[_n-1] if peak < peak[_n-1] & _n > 1\n"
        'replace name = name[_n-1] + "!" in 2/3'
    )
    frame = towns.frame
    assert_array_equal(got.income, frame.income.where(frame.index % 5 == 0).ffill())
    assert_allclose(got.total, frame.groupby("group").people.cumsum())
    assert_array_equal(got.up, frame.crime.shift(-1))
    assert_array_equal(got.peak, frame.crime.cummax())
    assert list(got.name[:4]) == ["t0", "t0!", "t0!!", "t3"]


@pytest.mark.parametrize("varlist", ["z*", "z?", "z~", "crime-z1"])
def test_case_counts_in_what_is_dropped(after, varlist):
    assert "Z1" in after(f"gen Z1 = 1\ncapture drop {varlist}")


def test_set_varabbrev_off(after):
    assert "income" in after("set varabbrev off\ncapture drop inc")
    assert "income" not in after("set varabbrev off\nset varabbrev on\ncapture drop inc")


@pytest.mark.parametrize(
    "egen", ["egen m = mean(_n) if _n <= 12, by(group)", "by group: egen m = mean(_n) if _n <= 12"]
)
def test_egen_counts_rows_within_groups_but_not_in_its_condition(after, egen):
    assert_array_equal(after(egen).m, [2.5] * 12 + [np.nan] * 12)


def test_string_has_the_format_9_0g(script):
    expressions = ("string(12345678)", "string(1234567)", "string(1/3)", 'string(12345678, "%12.0g")')
    assert shown(script, "", *expressions) == ["1.23e+07", "1234567", ".3333333", "12345678"]


def test_spset_clear_drops_its_variables(after, towns):
    assert list(after("spset id, coord(x y)\nspset, clear")) == list(towns.frame)


def write_squares(rings):
    """places.dta and its places_shp.dta, with the rows in reverse order."""
    rows = [(id_, *point) for id_, ring in enumerate(rings, 1) for point in [(np.nan, np.nan), *ring]]
    pd.DataFrame(rows, columns=["_ID", "_X", "_Y"]).to_stata("places_shp.dta", write_index=False)
    pd.DataFrame({"id": np.arange(len(rings), 0, -1)}).to_stata("places.dta", write_index=False)


def test_linked_shapes_sort_the_rows_and_touch_only_by_vertices(script):
    # The third square lies against the first two, but has no vertex in common with them.
    boxes = [(0, 0, 1, 1), (1, 0, 2, 1), (0.5, 1, 1.5, 2), (2, 0, 3, 1), (3, 0, 4, 1)]
    write_squares([shapely.box(*box, ccw=False).exterior.coords for box in boxes])
    done = script("use places\nspset id\nspset, modify shpfile(places_shp)\ndi id, _CX\nspmatrix create contiguity W")
    assert done.said[-2:] == ["1 .5", "weighting matrix in W contains 1 island"]


@pytest.fixture
def globe(towns):
    frame = towns.frame.assign(lon=8 * towns.frame.x, lat=8 * towns.frame.y)
    frame.to_stata("globe.dta", write_index=False)
    lon, lat = np.radians(frame.lon.to_numpy()), np.radians(frame.lat.to_numpy())
    haversine = np.sin((lat[:, None] - lat) / 2) ** 2
    haversine += np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 1 / (np.arcsin(np.sqrt(haversine)) + np.diag(np.full(24, np.inf)))


@pytest.mark.parametrize("setting", ["spset id, coord(lon lat) coordsys(latlong)", "drop x y"])
def test_idistance_measures_degrees_on_a_sphere(script, towns, globe, setting):
    done = script(f"use globe\n{setting}\nspmatrix create idistance W\nregress crime\nestat moran, errorlag(W)")
    assert done.results[0].chi2 == approx(moran_chi2(towns.frame.crime - towns.frame.crime.mean(), globe), rel=1e-9)


def test_largesize_implies_approx(script, after, towns, globe):
    options = "lat(lat) lon(lon) swm(pow 1) largesize"
    wanted = globe @ towns.frame.crime / globe.sum(axis=1)
    assert_allclose(after(f"use globe\nspgen crime, {options}").splag1_crime_p, wanted, rtol=1e-9)
    pasted = spgen(pd.read_stata("globe.dta"), f"spgen crime, {options}")
    assert_allclose(pasted.generated().splag1_crime_p, wanted, rtol=1e-9)
    assert script(f"use globe\ngetisord crime, {options} cons(1)").results[0].dist_type == "approximation"


@pytest.mark.parametrize("reading", ["import delimited in.csv", "use in.csv", "import delimited in.csv, stringcols(1)"])
def test_xtmoran_orders_padded_ids_as_numbers_and_splits_at_zero(script, towns, reading):
    values = np.exp(towns.frame.crime.to_numpy() / 3)
    pd.DataFrame({"id": [f"{5 * k:02}" for k in range(24)], "year": 1, "v": values}).to_csv("in.csv", index=False)
    (result,) = script(f"{reading}\nxtset id year\nxtmoran v, wname(W.dta) morani(1)").results
    z = values - values.mean()
    lag = towns.w @ z / towns.w.sum(axis=1)
    assert result.I == approx(z @ lag / (z @ z))
    assert result.to_dict()["local"]["Low-High"]["n"] == ((z < 0) & (lag >= 0)).sum()


def test_spatlsa_splits_at_zero(script, towns):
    w = towns.w / towns.w.sum(axis=1, keepdims=True)
    # Places that weigh much as neighbors get high values, so the mean lag is above zero.
    z = w.sum(axis=0) ** 4 - (w.sum(axis=0) ** 4).mean()
    assert (((w @ z) >= 0) != ((w @ z) >= (w @ z).mean())).any()
    towns.frame.assign(v=z).to_stata("skewed.dta", write_index=False)
    (result,) = script("use skewed\nspatwmat using W, name(W) standardize\nspatlsa v, w(W) moran").results
    counts = result.to_dict()["local"]
    assert counts["High-High"]["n"] + counts["Low-High"]["n"] == (w @ z >= 0).sum()


def test_spatgsa_go_gives_g_alone(script, towns):
    text = "use towns\ngen below = crime - 30\nspatwmat using W, name(W)\nspatgsa {}, w(W) go"
    done, y = script(text.format("crime")), towns.frame.crime.to_numpy()
    assert done.results[0].G == approx(y @ towns.w @ y / (y.sum() ** 2 - y @ y))
    assert done.results[0].hot_p05 is None
    assert "Global G" in done.log and "G*i" not in done.log
    with pytest.raises(MoransiError, match=r"go takes no value below zero.*Leave go out"):
        script(text.format("below"))


def test_the_root_of_a_drive_stays_one():
    assert PureWindowsPath(folder_of("D:/out.dta")) / "out.dta" == PureWindowsPath(r"D:\out.dta")


@pytest.mark.parametrize("test", ["estat moran, errorlag(W)", "spatdiag, weights(W)"])
def test_a_weighted_regression_warns_with_both_figures(script, towns, test):
    done = script(f"use towns\nspatwmat using W, name(W)\nregress crime income [aw=people]\n{test}")
    frame = towns.frame
    u = frame.crime - np.polyval(np.polyfit(frame.income, frame.crime, 1, w=np.sqrt(frame.people)), frame.income)
    (warning,) = [text for text in done.warnings if "weighted" in text]
    assert f"gets chi2 = {moran_chi2(u, towns.w):.2f}" in warning
    assert f"give chi2 = {moran_chi2(u * np.sqrt(frame.people), towns.w):.2f}" in warning


@pytest.mark.parametrize(
    "later",
    [
        'di "no lmoran_ here"',
        "di lmoran_i_crime_k[1]",
        'di "`=lmoran_i_crime_k[1]\'"',
        'label var x "lmoran_ or splag_"',
    ],
)
def test_later_text_does_not_change_a_test(script, later):
    text = f"use towns\nmoransi crime, {KNN}"
    assert script(f"{text}\n{later}").results == script(text).results


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("regress crime income, level(90)", "level 90 is not applied"),
        ("set level 99\nregress crime income", "level 99 is not applied"),
        ("export delimited out.csv, datafmt", "datafmt is not applied"),
        ("import delimited in.csv, bindquotes(nobind)", "bindquotes(nobind) is not applied"),
        ("import delimited in.csv, stripquotes(no)", "stripquotes(no) is not applied"),
        ('import delimited in.csv, delimiters(",", collapse)', "collapse is not applied"),
        ("xtset id group, delta(2 hours)", "plain number"),
    ],
)
def test_an_option_that_would_change_a_number_is_reported(script, text, message):
    Path("in.csv").write_text('a,b\n"x, y",1\nz,2\n')
    assert message in script(f"use towns\n{text}").warnings[0]


def test_a_pasted_level_is_reported_too(towns):
    assert "level 90" in estat(towns.frame, "regress crime, level(90) err(knn 3) x(x) y(y)").warnings[0]


def test_a_saved_panel_has_its_delta(script):
    script("use towns\nxtset id group, delta(5)\nsave panel")
    assert b"+1.4000000000000X+002" in Path("panel.dta").read_bytes()


def partial_out(frame, columns):
    return (v - columns @ np.linalg.lstsq(columns, v, rcond=None)[0] for v in (frame.v.to_numpy(), frame.z.to_numpy()))


@pytest.fixture
def panel(towns):
    random = np.random.default_rng(3)
    frame = pd.DataFrame({"id": np.arange(60) // 6, "year": np.arange(60) % 6})
    frame[["v", "z", "x", "y"]] = random.normal(size=(60, 4))
    frame["age"] = frame.id + frame.year
    frame.to_stata("panel.dta", write_index=False)
    return frame


def test_reghdfe_counts_nested_slopes(script, panel):
    text = "use panel\nreghdfe v z, absorb(id##c.year) vce(cluster id)\nestat moran, errorlag(knn 3) x(x) y(y)"
    places = pd.get_dummies(panel.id).to_numpy(float)
    v, z = partial_out(panel, np.c_[places, places * panel.year.to_numpy()[:, None]])
    scores = places.T @ (z * (v - z * (z @ v) / (z @ z)))
    # One regressor, the constant and ten slopes.
    se = np.sqrt(scores @ scores * 59 / (60 - 12) * 10 / 9) / (z @ z)
    assert script(text).results[0].coefficients["z"].se == approx(se)


def test_reghdfe_counts_the_redundancy_of_three_effects_in_pairs(script, panel):
    """Age is the sum of the other two, which no pair of them shows."""
    kept = panel[(panel.age > 0) & (panel.age < 14)]
    effects = np.hstack([pd.get_dummies(kept[name]).to_numpy(float) for name in ("id", "year", "age")])
    v, z = partial_out(kept, effects)
    df_r = 58 - 1 - (10 + 5 + 12)
    assert df_r == 58 - 1 - np.linalg.matrix_rank(effects) - 1
    se = np.sqrt((v @ v - (z @ v) ** 2 / (z @ z)) / df_r / (z @ z))
    said = shown(script, "use panel\nreghdfe v z, absorb(id year age)", "e(df_r)", "%20.0g _se[z]")
    assert list(map(float, said)) == approx([df_r, se])


def test_dpcomma_takes_no_period(script):
    Path("in.csv").write_text('id,v\n1,"1,5"\n2,1.234\n3,.\n4,"1.200,5"\n')
    run = script("import delimited in.csv\ndestring v, gen(a) dpcomma\ndestring v, gen(b) dpcomma force\nsave out")
    assert "v: contains nonnumeric characters; no generate" in run.said
    np.testing.assert_array_equal(pd.read_stata("out.dta").b, [1.5, np.nan, np.nan, np.nan])


def test_a_column_with_a_thousands_separator_is_imported_as_text(script):
    Path("in.csv").write_text('x,v\n1.5,"1,519"\n2.5,820\n')
    script(
        'import delimited in.csv\ngen a = real(v)\ngen b = v == "1,519"\ndestring v, gen(c) ignore(",")\nsave out\n'
        'import delimited in.csv, groupseparator(",") clear\nsave grouped'
    )
    data = pd.read_stata("out.dta")
    assert data.v.tolist() == ["1,519", "820"]
    np.testing.assert_array_equal(data[["a", "b", "c"]].T, [[np.nan, 820], [1, 0], [1519, 820]])
    assert pd.read_stata("grouped.dta").v.tolist() == [1519, 820]


def test_a_list_of_new_variables_may_be_a_range(after, towns):
    data = after("destring x y income, generate(v9-v11)\nforeach v of newlist z1-z3 {\ngen `v' = 1\n}")
    np.testing.assert_array_equal(data[["v9", "v10", "v11"]], towns.frame[["x", "y", "income"]])
    assert list(data)[-3:] == ["z1", "z2", "z3"]


@pytest.mark.parametrize(
    ("values", "total"),
    [("1/3000", 3000 * 3001 // 2), ("10(-5)0", 15), ("5(1)3", 0), ("1 3 to 7", 16), ("0(.1).3", 0.6)],
)
def test_forvalues_takes_long_and_empty_ranges(script, values, total):
    run = script(f"local sum 0\nforvalues i = {values} {{\nlocal sum = `sum' + `i'\n}}\ndisplay `sum'")
    assert float(run.said[-1]) == pytest.approx(total)


def test_tsset_declares_a_panel_or_a_time_series(script, after):
    pd.testing.assert_frame_equal(after("tsset group id"), after("xtset group id"))
    assert after("sort x\ntsset id").id.is_monotonic_increasing
    assert script("use towns\ntsset id\ntsset").said[-2:] == ["Panel variable: none", " Time variable: id"]


def test_after_cd_to_a_foreign_folder_a_file_is_still_found_in_the_current_one(towns):
    for folder in ("code", "input"):
        Path(folder).mkdir()
    Path("towns.dta").rename("input/d.dta")
    Path("code/a.do").write_text('cd "C:/Users/Li/paper"\nuse input/d.dta\nmoransi crime, x(x) y(y) swm(knn 3)')
    assert do("code/a.do")[0].N == 24


def test_a_table_tells_the_results_of_a_loop_apart_by_their_conditions(towns):
    moransi(
        "towns.dta",
        "forvalues g = 0/1 {\nmoransi crime if group == `g', x(x) y(y) swm(knn 3)\n}\n"
        "moransi crime in 3/20, x(x) y(y) swm(knn 3)",
        table="a.md",
    )
    table = Path("a.md").read_text(encoding="utf-8")
    assert [words for words in ("group == 0", "group == 1", "rows 3/20") if words not in table] == []


def test_the_statement_table_does_not_continue_a_pasted_test(towns):
    results = moransi("towns.dta", "moransi crime, x(x) y(y) swm(knn 3)\ntable group")
    assert results[0].N == 24
    assert "table (1)" in " ".join(results.notes)
