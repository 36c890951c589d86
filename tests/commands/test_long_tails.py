"""`p_reliable`, `pI_fdr`, and the warnings that concern several variables."""

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from moransi_cli import MoransiError, correlogram, estat, getisord, moransi, spautoc

BIN = {"x": "x", "y": "y", "swm": "bin", "dist": 1.5}


@pytest.fixture
def grid():
    """20 × 20 cells. `rare` is 1 in two adjacent cells, `apart` in two distant ones, and `patch` in a block of 16."""
    x, y = np.divmod(np.arange(400), 20)
    frame = pd.DataFrame({"x": x, "y": y, "plain": x + np.random.default_rng(0).normal(size=400)})
    frame["nei"] = [" ".join(map(str, np.flatnonzero((row > 0) & (row < 1.5)) + 1)) for row in dense.distances(frame)]
    ones = {"rare": (x == 9) & np.isin(y, [9, 10]), "apart": (x == 9) & np.isin(y, [3, 15]), "patch": (x < 4) & (y < 4)}
    return frame.assign(**{name: cells.astype(float) for name, cells in ones.items()}, flat=1.0)


def test_two_adjacent_ones(grid):
    results = moransi(grid, "plain rare apart patch flat", **BIN)
    assert [result.p_reliable for result in results] == [True, False, True, True, None]
    # Of all pairs of cells, this share is adjacent.
    exact = grid.nei.str.split().map(len).sum() / (400 * 399)
    assert results[1].pI < 1e-9 and exact > 0.01
    assert stats.kurtosis(grid.patch, fisher=False) > 20
    (warning,) = results.warnings
    assert "for rare, because" in warning and "permutations=" in warning
    with pytest.raises(MoransiError, match="strict=True"):
        moransi(grid, "rare", strict=True, **BIN)


def test_permutations_end_the_warning_but_not_the_key(grid):
    results = moransi(grid, "rare", permutations=99, **BIN)
    assert (results.warnings, results[0].p_reliable) == ((), False)


@pytest.mark.parametrize(
    "test",
    [
        lambda grid: moransi(grid, "rare", null="normality", geary=True, **BIN),
        lambda grid: moransi(grid, "rare", joins=True, **BIN),
        lambda grid: moransi(grid.assign(twin=grid.rare), "rare", against="twin", **BIN),
        lambda grid: spautoc(grid, "rare", "nei"),
        lambda grid: correlogram(grid, "rare", x="x", y="y", bands="0 1.5"),
        lambda grid: getisord(grid, "rare", global_=True, **BIN),
        lambda grid: estat(grid, "rare", x="x", y="y", errorlag="bin dist(1.5)"),
    ],
)
def test_every_global_test(grid, test):
    results = test(grid)
    assert {result.p_reliable for result in results} == {False}
    assert ["long tails" in warning and "rare" in warning for warning in results.warnings] == [True]


def test_the_warning_names_ten_variables_and_counts_the_rest(grid):
    (warning,) = moransi(grid.assign(**{f"g{k}": grid.rare for k in range(13)}), "g*", **BIN).warnings
    assert "g0, g1, g2, g3, g4, g5, g6, g7, g8, g9 and 3 more" in warning


def test_the_warning_says_which_group(grid):
    panel = pd.concat([grid.assign(year=1, v=grid.plain), grid.assign(year=2, v=grid.rare)])
    assert "1 of 2 results, in year = 2" in moransi(panel, "v", by="year", **BIN).warnings[0]


@pytest.mark.parametrize("outlier", [-9999, 123456])
def test_a_warning_of_outliers_names_every_variable(grid, outlier):
    grid = grid.assign(**{name: grid.plain.mask(grid.index == row, outlier) for row, name in enumerate("abc")})
    warning = moransi(grid, "a plain b c", **BIN).warnings[0]
    assert warning.endswith("applies to b, c.")


def test_fdr_over_the_results_of_a_call(grid):
    grid = grid.join(pd.DataFrame(np.random.default_rng(1).normal(size=(400, 5))).add_prefix("u"))
    *tested, flat = moransi(grid, "plain u* flat", **BIN)
    assert flat.pI_fdr is None
    assert [r.pI_fdr for r in tested] == pytest.approx(stats.false_discovery_control([r.pI for r in tested]))
    bands = correlogram(grid, "u0", x="x", y="y")
    assert list(bands.to_frame().pI_fdr) == pytest.approx(stats.false_discovery_control([r.pI for r in bands]))
