"""Data, weights, distances and places on the sheets of one workbook."""

import dense
import numpy as np
import pandas as pd
import pytest

from moransi_cli import MoransiError, UsageError, do, moransi, spregress

FRAME = dense.places("plane", 30).assign(id=np.arange(101, 131))
APART = np.hypot(*(np.subtract.outer(FRAME[axis].to_numpy(), FRAME[axis].to_numpy()) for axis in "xy"))
EXPECTED = pytest.approx(moransi(FRAME, "v", swm="pow 2", x="x", y="y")[0].I)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    path = tmp_path_factory.mktemp("sheets") / "my book.xlsx"
    with pd.ExcelWriter(path) as writer:
        FRAME[["id", "v", "u"]].to_excel(writer, sheet_name="data", index=False)
        weights = pd.DataFrame(1 / (APART + np.diag([np.inf] * 30)) ** 2, FRAME["id"], FRAME["id"])
        weights.to_excel(writer, sheet_name="W (2020)")
        pd.DataFrame(APART, FRAME["id"], FRAME["id"]).to_excel(writer, sheet_name="D")
        FRAME[["id", "x", "y"]][::-1].to_excel(writer, sheet_name="places", index=False)
    return path


@pytest.mark.parametrize(
    "spec",
    [
        "file {} sheet(W (2020)) normalize(row)",
        'file "{}" normalize(row) sheet("w (2020)")',
        "file {}, sheet(2) normalize(row)",
    ],
)
def test_weights_on_a_sheet(book, spec):
    assert moransi(book, "v", swm=spec.format(book))[0].I == EXPECTED


def test_distances_and_places_on_a_sheet(book):
    assert moransi(book, "v", swm="pow 2", distances=f"{book} sheet(D)")[0].I == EXPECTED
    results = moransi(book, "v", swm="pow 2", sheet="data", shape=book, layer="places", id="id")
    assert results[0].I == EXPECTED and not results.warnings


def test_a_sheet_in_a_model_and_in_a_do_file(book, tmp_path):
    spec = f"file {book} sheet(2) normalize(row)"
    expected = spregress(FRAME, "v", "u", dvarlag="pow 2", ivarlag="pow 2: u", x="x", y="y")[0].dvarlag.b
    assert spregress(book, "v", "u", dvarlag=spec, ivarlag=f"{spec}: u")[0].dvarlag.b == pytest.approx(expected)
    (script := tmp_path / "a.do").write_text(f'import excel "{book}", firstrow\nmoransi v, swm({spec})\n')
    assert do(script)[0].I == EXPECTED


def test_wrong_sheets(book, case_data):
    with pytest.raises(MoransiError, match=r"no sheet 'M'\. sheet\(\) takes .*W \(2020\)"):
        moransi(book, "v", swm=f"file {book} sheet(M)")
    with pytest.raises(MoransiError, match=r"no sheet 'M'\. layer= takes"):
        moransi(book, "v", swm="pow 2", shape=book, layer="M", id="id")
    with pytest.raises(MoransiError, match="is not a workbook"):
        moransi(book, "v", swm=f"file {next(case_data.rglob('*.gal'))} sheet(W)")
    with pytest.raises(UsageError, match="names a sheet of a workbook"):
        moransi(book, "v", swm="knn 4 sheet(W)")
    with pytest.raises(UsageError, match="overwrite"):
        moransi(FRAME, "v", swm=f"file {book} sheet(2)", save_w=book)
