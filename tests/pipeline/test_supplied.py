import re

import numpy as np
import pandas as pd
import pytest
import shapely
from maps import Map

from moransi_cli import MoransiError, UsageError, moransi
from moransi_cli.geometry.contiguity import closing_snap

BACKWARD = slice(None, None, -1)


@pytest.fixture
def world(tmp_path):
    return Map(tmp_path)


def run(table, swm="queen", **options):
    results = moransi(table, "y", swm=swm, normalize="row", **options)
    return pytest.approx([result.I for result in results]), " ".join(results.warnings)


def test_the_shapes_key_is_found_by_its_values(world):
    padded = [f"0{code}" for code in world.codes]
    shape = world.layer(BACKWARD, fid=world.numbers, geoid=padded, fips=world.codes)
    assert run(world.table("code"), shape=shape, id="code") == ([world.moran()], "")
    with_totals = pd.concat([world.table("code"), pd.DataFrame({"y": [1.0], "code": [0]})])
    assert run(with_totals, shape=shape, id="code", if_="code > 0") == ([world.moran()], "")


@pytest.mark.parametrize(
    ("variable", "columns", "why"),
    [
        ("id", lambda w: {"fid": w.numbers, "rank": w.numbers[::-1]}, "different shapes"),
        ("code", lambda w: {"a": w.codes, "b": w.codes[::-1]}, "different shapes"),
        ("code", lambda w: {"a": np.r_[7, w.codes[1:]]}, "a holds 29 of 30"),
    ],
)
def test_without_proof_shapes_go_by_position(world, variable, columns, why):
    table, options = world.table(variable), {"shape": world.layer(**columns(world)), "id": variable}
    statistics, warned = run(table, **options)
    assert statistics == [world.moran()] and all(word in warned for word in ("position", "shape_id=", why))
    assert run(table, **options, match="position") == ([world.moran()], "")
    with pytest.raises(MoransiError, match="shape_id="):
        run(table[:-1], **options)


def test_ids_that_only_count_are_the_key_if_they_fit_exactly(world):
    shape = world.layer(cell=world.numbers)
    for table in (world.table("id"), world.panel("id")):
        results = moransi(table, "y", swm="queen", shape=shape, id="id", by="year" if "year" in table else ())
        assert not results.warnings and not any("matched" in note for note in results.notes)
    shuffled = world.table("id", np.random.default_rng(0).permutation(world.n))
    statistics, warned = run(shuffled, shape=shape, id="id")
    assert statistics == [world.moran()] and 'shape_id="cell"' in warned
    assert run(shuffled, shape=shape, id="id", shape_id="cell") == ([world.moran()], "")
    with pytest.raises(MoransiError, match="prove nothing"):
        run(world.table("id")[:-1], shape=shape, id="id")


@pytest.mark.parametrize(
    ("names", "named"),
    [
        (("lon", "lat"), {}),
        (("a", "b"), {"lon": "a", "lat": "b"}),
        (("X", "Y"), {}),
        (("x", "y"), {"x": "x", "y": "y"}),
    ],
)
def test_coordinates_in_a_second_table(world, names, named):
    where = pd.DataFrame({"code": world.codes, names[0]: world.xy[:, 0], names[1]: world.xy[:, 1]})
    where[::-1].to_csv(path := world.folder / "where.csv", index=False)
    if names[0].lower() == "x":
        expected = world.moran(1 / (world.km + np.eye(world.n)) - np.eye(world.n))
    else:
        expected = moransi(world.table("lat lon"), "y", swm="pow 1")[0].I
    assert run(world.table("code"), "pow 1", shape=path, id="code", **named) == ([expected], "")
    with pytest.raises(MoransiError, match="needs areas"):
        run(world.table("code"), shape=path, id="code", **named)


def test_a_misspelled_coordinate_is_an_error_beside_a_layer(world):
    with pytest.raises(MoransiError, match="latt"):
        run(world.table("lat lon"), shape=world.layer(), lat="latt", lon="lon")


def test_the_key_can_be_named(world):
    table, shape = world.table("id", BACKWARD), world.layer(fid=world.numbers, id=world.numbers[::-1])
    assert run(table, shape=shape, id="id", shape_id="FID") == ([world.moran()], "")
    assert run(table.rename(columns={"id": "no"}), shape=world.layer(fid=world.numbers), id="no", match="id") == (
        [world.moran()],
        "",
    )
    for options, message in [
        ({"id": "id", "shape_id": "other"}, "has no other. It has fid"),
        ({"shape_id": "fid"}, "Name it with id="),
        ({"match": "id"}, "Name it with id="),
        ({"shape_id": "fid", "match": "position"}, "Keep one"),
    ]:
        with pytest.raises(UsageError, match=message):
            run(table, shape=shape, **options)


def test_a_search_for_the_key_does_not_block_replace(world):
    world.table("code").to_csv(path := world.folder / "data.csv", index=False)
    for _ in range(2):
        moransi(path, "y", swm="queen", shape=world.layer(geoid=world.codes), generate=True, replace=True)
    assert list(pd.read_csv(path)) == ["y", "code", "splag_y_q"]


@pytest.mark.parametrize("source", ["gal", "gwt", "links", "shapes"])
@pytest.mark.parametrize("first", [0, 1])
def test_off_by_one_whatever_is_kept(world, source, first):
    theirs, table = world.numbers - first, world.table().assign(id=world.numbers - 1 + first)
    if source == "shapes":
        options = {"shape": world.layer(id=theirs)}
    else:
        options = {"swm": f"file {world.gal(theirs) if source == 'gal' else world.gwt(theirs, header=source == 'gwt')}"}
    options |= {"id": "id", "if_": "id != 0 & id != 30"}
    assert run(table, **options) == ([world.moran(kept=slice(0, -1) if first else slice(1, None))], "")
    with pytest.raises(MoransiError, match=r"another's place.*match="):
        run(table[::-1], **options)
    moved = Map(world.folder)
    moved.y = np.roll(world.y, 1 if first else -1)
    assert run(table[::-1], **options, match="id") == (
        [moved.moran(kept=slice(1, None) if first else slice(0, -1))],
        "",
    )


def test_off_by_one_in_a_file_that_lacks_its_last_rows(world):
    assert "off by one" in run(world.table("id")[:-1], f"file {world.gal(world.numbers - 1)}", id="id")[1]


def test_position_can_be_asked_for(world):
    swm = f"file {world.gal(world.codes[::-1], variable='code')}"
    assert run(world.table("code"), swm, match="position") == ([world.moran()], "")
    statistics, warned = run(world.table("code"), f"file {world.matrix()}", id="code")
    assert statistics == [world.moran()] and 'match="position"' in warned


@pytest.mark.parametrize("source", ["matrix", "row numbers", "shapes"])
def test_one_map_serves_each_group(world, source):
    panel, right = world.panel(), world.moran()
    options = {
        "matrix": {"swm": f"file {world.matrix()}"},
        "row numbers": {"swm": f"file {world.gal(world.numbers - 1, BACKWARD)}"},
        "shapes": {"shape": world.layer()},
    }[source]
    panel.loc[0, "y"] = np.nan
    statistics, warned = run(panel, **options, by="year")
    assert statistics == [world.moran(kept=slice(1, None)), right] and warned.count("by position within") == 1
    statistics, warned = run(panel, **options, if_="year == 2001")
    assert statistics == [right] and "by position" in warned
    assert run(panel, **options, by="year", in_="3/l")[0] == [world.moran(kept=slice(1, None))] * 2
    with pytest.raises(MoransiError, match="59 rows, in groups of 29 to 30"):
        run(panel[1:], **options, by="year")
    if source != "row numbers":
        assert run(panel, **options, if_="year == 2001", match="position") == ([right], "")


def test_groups_in_different_orders_show_even_when_position_is_asked_for(world):
    panel = world.panel("code").iloc[np.r_[2, 1, 0, 3:60]]
    assert "code differs" in run(panel, f"file {world.matrix()}", by="year", id="code", match="position")[1]


def test_a_link_to_an_unknown_id_is_named(world):
    swm = f"file {world.gwt(np.r_[77, world.codes[1:]])}"
    with pytest.raises(MoransiError, match=f"lacks 1 ID of code: {world.codes[0]}. It has 77"):
        run(world.table("code"), swm, id="code")


def link_sets(world):
    others = ~np.eye(world.n, dtype=bool)
    nearest = world.km <= np.sort(world.km)[:, [4]]
    return {"all": others, "nearest": nearest & others, "band": (world.km < 130) & others, "queen": world.queen > 0}


@pytest.mark.parametrize("columns", ["", "lat lon"])
@pytest.mark.parametrize("links", ["all", "nearest", "band", "queen"])
def test_distances_are_told_from_weights(world, columns, links):
    table, linked, km = world.table(columns), link_sets(world)[links], world.km + np.eye(world.n)
    swm, reach = f"file {world.matrix(km * linked)}", 1.01 * (km * linked).max()
    statistics, warned = run(table, swm)
    assert statistics == [world.moran(km * linked)] and "distances=" in warned and "as(weights)" in warned
    assert "distances=" not in run(table, f"{swm} as(weights)")[1]
    for weights in (1 / km, km**-2, km**-0.2, np.exp(-km / 1000), 1 - km / reach, np.exp(-((km / reach) ** 2) / 2)):
        for values in (weights * linked, weights * linked / (weights * linked).sum(axis=1, keepdims=True)):
            assert not run(table, f"file {world.matrix(values)}")[1]


def test_a_triangle_of_distances_and_weights_given_as_distances(world):
    assert "distances=" in run(world.table(), f"file {world.matrix(np.tril(world.km))}", islands="keep")[1]
    weights = world.matrix(np.exp(-world.km / 100))
    assert "look like weights" in run(world.table("lat lon"), "pow 1", distances=weights)[1]


def test_gaps_name_a_snap_that_closes_them(world):
    grid = np.array([shapely.box(k % 6, k // 6, k % 6 + 0.98, k // 6 + 0.98) for k in range(30)])
    shape = world.layer(areas=grid)
    with pytest.raises(MoransiError, match="snap=") as refusal:
        run(world.table(), shape=shape)
    snap = float(re.search(r"snap=([\d.]+)", str(refusal.value))[1])
    queen = (shapely.distance(grid[:, None].copy(), grid) < 0.5) * (1 - np.eye(30))
    assert run(world.table(), shape=shape, snap=snap) == ([world.moran(queen)], "")
    grid[0] = shapely.box(0, 0, 1, 1)
    assert f"snap={snap}" in run(world.table(), shape=world.layer(areas=grid), islands="keep")[1]


def test_true_islands_get_no_advice_to_snap(world):
    with pytest.raises(MoransiError, match=r"no neighbor(?!.*snap=)"):
        run(world.table(), shape=world.layer(areas=shapely.buffer(shapely.points(world.xy), 0.001)))


def test_a_layer_that_repeats_its_polygons_is_a_pooled_panel(world):
    layer = world.layer(np.r_[0:30, 0:30], y=world.y)
    assert 'coincident="mean"' in run(layer)[1]
    assert run(layer, coincident="mean") == ([world.moran()], "")


def test_travel_times_that_keep_the_triangle_inequality_only_roughly(world):
    minutes = world.km * np.random.default_rng(0).uniform(1, 1.5, world.km.shape)
    assert "distances=" in run(world.table(), f"file {world.matrix(minutes)}")[1]


def test_codes_that_meet_a_count_by_chance(world):
    table = world.table().assign(state=np.delete(np.arange(1, 35), [2, 6, 13, 20]))
    for options in ({"shape": world.layer(state=world.numbers)}, {"swm": f"file {world.gal(world.numbers)}"}):
        assert "codes may differ" in run(table, id="state", if_="state <= 30", islands="keep", **options)[1]
        assert run(table, id="state", match="position", **options) == ([world.moran()], "")


@pytest.mark.parametrize("sides", [[0.8] * 30, [0.1] * 12 + [0.98] * 18, [0.98] * 14 + [0.05] * 16])
def test_snap_is_advised_only_for_tiny_gaps(sides):
    areas = np.array([shapely.box(k % 6, k // 6, k % 6 + side, k // 6 + side) for k, side in enumerate(sides)])
    assert (closing_snap(areas) or 0) <= 0.06 * np.median(sides)
