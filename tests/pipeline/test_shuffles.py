"""Rows, shapes and weights are shuffled apart. The result stays, or the run says that something is wrong."""

import numpy as np
import pytest
from maps import Map

from moransi_cli import MoransiError, moransi

INVERSE = "pow 1"


def inverse(world):
    return 1 / (world.km + np.eye(world.n)) - np.eye(world.n)


def lists(world):
    return [" ".join(map(str, world.numbers[row > 0])) for row in world.queen]


# Each source is written with its places in an order; it says whether it has codes.
SOURCES = {
    "shapes, same key": (True, lambda w, order: {"swm": "queen", "shape": w.layer(order, code=w.codes)}),
    "shapes, other key": (True, lambda w, order: {"swm": "rook", "shape": w.layer(order, geoid=w.codes)}),
    "shapes, no key": (False, lambda w, order: {"swm": "queen", "shape": w.layer(order)}),
    "shapes, recounted": (False, lambda w, order: {"swm": "queen", "shape": w.layer(order, id=order.argsort() + 1)}),
    "centroids, no key": (False, lambda w, order: {"swm": INVERSE, "shape": w.layer(order)}),
    "GAL": (True, lambda w, order: {"swm": f"file {w.gal(w.codes, order, 'code')}"}),
    "GAL, row numbers": (False, lambda w, order: {"swm": f"file {w.gal(order.argsort() + 1, order)}"}),
    "GAL, from zero": (False, lambda w, order: {"swm": f"file {w.gal(order.argsort(), order)}"}),
    "GWT": (True, lambda w, order: {"swm": f"file {w.gwt(w.codes, order)}"}),
    "links, from zero": (False, lambda w, order: {"swm": f"file {w.gwt(order.argsort(), order, header=False)}"}),
    "matrix": (True, lambda w, order: {"swm": f"file {w.matrix(None, order, w.codes)}"}),
    "bare matrix": (False, lambda w, order: {"swm": f"file {w.matrix(None, order)}"}),
    "bare dense matrix": (False, lambda w, order: {"swm": f"file {w.matrix(inverse(w), order)}"}),
    "distances": (True, lambda w, order: {"swm": INVERSE, "distances": w.matrix(w.km, order, w.codes)}),
    "bare distances": (False, lambda w, order: {"swm": INVERSE, "distances": w.matrix(w.km, order)}),
}


def outcome(table, **options):
    try:
        results = moransi(table, "y", normalize="row", **options)
    except MoransiError:
        return None, ("refused",)
    return results[0].I, results.warnings


def assert_same_or_said(found, expected):
    statistic, said = found
    assert said or statistic == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("source", SOURCES)
def test_never_another_number_in_silence(tmp_path, source, seed):
    world, rng = Map(tmp_path, (24, 60)[seed], seed), np.random.default_rng(seed)
    (coded, write), unmoved = SOURCES[source], np.arange(world.n)
    key = {"id": "code"} if coded else {}
    expected, said = outcome(world.table("code lat lon"), **write(world, unmoved), **key)
    assert not said
    for theirs in (unmoved, rng.permutation(world.n)):
        options, ours = write(world, theirs), rng.permutation(world.n)
        if coded:
            assert outcome(world.table("code", ours), **options, **key) == (pytest.approx(expected, rel=1e-9), ())
        renumbered = world.table("lat lon", ours).assign(id=world.numbers)
        for table, how in [
            (world.table("code", ours), {"id": "code"}),
            (world.table("lat lon", ours), {}),
            (renumbered, {"id": "id"}),
            *[(world.table("id", ours), how) for how in ({}, {"id": "id"}) if theirs is unmoved],
            *[(world.table("code", ours), {})] * coded,
        ]:
            assert_same_or_said(outcome(table, **options, **how), expected)


@pytest.mark.parametrize("columns", ["", "id", "lat lon"])
def test_neighbor_lists_after_a_sort(tmp_path, columns):
    world = Map(tmp_path)
    table = world.table(columns).assign(nei=lists(world))
    assert outcome(table, swm="neighbors nei") == (pytest.approx(world.moran()), ())
    assert 'match="position"' in outcome(table.sort_values("y"), swm="neighbors nei", islands="keep")[1][0]


def test_a_shuffle_within_regions(tmp_path):
    world = Map(tmp_path, 240)
    order, regions = np.arange(world.n), (world.xy[:, 0] // 2 * 2 + (world.xy[:, 1] > 46.5))
    for region in np.unique(regions):
        order[regions == region] = np.random.default_rng(0).permutation(order[regions == region])
    assert "not close" in outcome(world.table("lat lon", order), swm=f"file {world.matrix()}")[1][0]


def test_a_counter_that_fits_better_is_named(tmp_path):
    world, order = Map(tmp_path), np.r_[1, 0, 2:30]
    swm = f"file {world.matrix()}"
    assert "better by id" in outcome(world.table("id lat lon", order), swm=swm)[1][0]
    assert outcome(world.table("id", order), swm=swm, id="id", match="id") == (pytest.approx(world.moran()), ())


def test_a_counter_that_both_files_have(tmp_path):
    world, order = Map(tmp_path), np.random.default_rng(0).permutation(30)
    options = {"swm": "queen", "shape": world.layer(order, id=world.numbers)}
    assert 'id="id"' in outcome(world.table("id"), **options)[1][0]
    assert outcome(world.table("id", order), **options) == (pytest.approx(world.moran()), ())


def test_two_kinds_of_code_that_overlap_by_chance(tmp_path):
    world = Map(tmp_path)
    shape = world.layer(code=np.r_[world.codes[:10], world.codes[10:] + 10_000])
    assert "only 10" in outcome(world.table("code"), swm="pow 1", shape=shape, id="code")[1][0]


def test_sound_work_is_quiet(tmp_path):
    world, rng = Map(tmp_path), np.random.default_rng(0)
    order, trade = rng.permutation(world.n), rng.uniform(size=world.km.shape) * (1 - np.eye(world.n))
    assert not outcome(world.table("id lat lon", order), swm=f"file {world.matrix(None, order)}")[1]
    assert not outcome(world.table().assign(rank=order + 1), swm=f"file {world.matrix()}")[1]
    assert not outcome(world.table("id lat lon"), swm=f"file {world.matrix(trade, ids=world.numbers)}", id="id")[1]
    assert not outcome(world.table("lat lon"), swm=f"file {world.matrix(trade)}", match="position")[1]
