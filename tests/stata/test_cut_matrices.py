"""A model or a lag takes a stored matrix as it was normalized for all places."""

import numpy as np
import pandas as pd
import pytest

from moransi_cli import moransi

SP = "use towns\nspset id, coord(x y)\n"
NORMALIZED = {
    "row": lambda w: w / w.sum(axis=1, keepdims=True),
    "spectral": lambda w: w / np.linalg.eigvalsh(w).max(),
    "minmax": lambda w: w / w.sum(axis=1).max(),
    "none": lambda w: w,
}


def inverse_distances(towns, normalize):
    return NORMALIZED[normalize](np.divide(1, towns.d, out=np.zeros_like(towns.d), where=towns.d > 0))


def assert_is_two_stage_fit(result, towns, w, kept):
    y, x = towns.frame.crime[kept].to_numpy(), np.c_[towns.frame.income[kept], np.ones(kept.sum())]
    w = w[kept][:, kept]
    instruments = np.c_[x, w @ x, w @ w @ x]
    z = np.c_[x, w @ y]
    fitted = instruments @ np.linalg.lstsq(instruments, z, rcond=None)[0]
    expected = np.linalg.lstsq(fitted, y, rcond=None)[0]
    assert [result.coefficients["income"].b, result.dvarlag.b] == pytest.approx(expected[[0, 2]], rel=1e-6)


@pytest.mark.parametrize("normalize", NORMALIZED)
def test_force_cuts_the_matrix_and_does_not_normalize_it_again(script, towns, normalize):
    run = script(
        f"{SP}spmatrix create idistance W, normalize({normalize})\nreplace income = . in 1/3\ndrop in 4\nsort crime\n"
        "spregress crime income, gs2sls dvarlag(W) force"
    )
    [result] = run.results
    assert_is_two_stage_fit(result, towns, inverse_distances(towns, normalize), np.arange(24) > 3)
    assert (result.weights.dvarlag.swm, result.weights.dvarlag.normalize) == ("idistance", normalize)
    assert "W has 24 places and the sample 20" in run.notes
    assert not any("24 places" in warning for warning in run.warnings)


def test_without_force_or_spset_the_cut_is_the_same_and_gives_a_warning(towns):
    statements = "spmatrix create idistance W, normalize(row); spregress crime income in 5/24, ml dvarlag(W)"
    [result] = moransi("towns.dta", statements, x="x", y="y")
    w, frame = inverse_distances(towns, "row")[4:, 4:], towns.frame[4:]
    b = [result.coefficients["income"].b, result.coefficients["_cons"].b]
    e = frame.crime - result.dvarlag.b * w @ frame.crime - np.c_[frame.income, np.ones(20)] @ b
    log_determinant = np.linalg.slogdet(np.eye(20) - result.dvarlag.b * w)[1]
    assert result.ll == pytest.approx(log_determinant - 10 * (np.log(2 * np.pi * np.mean(e**2)) + 1))
    assert "force" in result.warnings[0]


def test_groups_and_the_command_line_cut_it_alike(script, towns):
    w = inverse_distances(towns, "row")
    create = "spset id, coord(x y); spmatrix create idistance W, normalize(row); "
    model = "spregress crime income, gs2sls dvarlag(W) force"
    [result] = moransi("towns.dta", create + model, if_="group > 0")
    assert_is_two_stage_fit(result, towns, w, (towns.frame.group > 0).to_numpy())
    for group, result in enumerate(moransi("towns.dta", f"{create} by group: {model}")):
        assert_is_two_stage_fit(result, towns, w, (towns.frame.group == group).to_numpy())


@pytest.mark.parametrize("normalize", NORMALIZED)
def test_spgenerate_cuts_a_matrix_of_any_origin(script, towns, normalize):
    script(
        f"{SP}spmatrix create idistance W, normalize({normalize})\nspmatrix create idistance N, normalize(none)\n"
        f"spmatrix export N using n.txt\nspmatrix import F using n.txt\nspmatrix normalize F, normalize({normalize})\n"
        "sort crime\nspgenerate double a = W*crime if group\nspgenerate double b = F*crime if group\n"
        "sort id\nsave after"
    )
    kept, after = (towns.frame.group > 0).to_numpy(), pd.read_stata("after.dta")
    expected = inverse_distances(towns, normalize)[kept][:, kept] @ towns.frame.crime[kept]
    np.testing.assert_allclose(after.loc[kept, ["a", "b"]].T, [expected, expected], rtol=1e-8)
    assert after.a[~kept].isna().all()


def test_vtruncate_takes_a_fraction(script, towns):
    script(f"{SP}spmatrix create idistance W, vtruncate(1/4) normalize(none)\nspgenerate double a = W*x\nsave after")
    expected = (inverse_distances(towns, "none") * towns.w) @ towns.frame.x
    np.testing.assert_allclose(pd.read_stata("after.dta").a, expected)
