"""Eurostat's flags after a number, and its colon for a missing value."""

import dense
import numpy as np
import pandas as pd
import pytest
from messages import refused

from moransi_cli import MoransiError, moransi
from moransi_cli.data.open import open_table
from moransi_cli.data.table import ReadOptions
from moransi_cli.diagnostics import Diagnostics

CELLS = ["71.8 b", "3.2 ep", ": ", ": c", "-1 bdu", "12 ", ": @C", ":z", ": m", "0.5 s"]
VALUES = [71.8, 3.2, np.nan, np.nan, -1, 12, np.nan, np.nan, np.nan, 0.5]
FRAME = dense.places("plane", 40)


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("name", ["a.tsv", "a.xlsx"])
def test_flags_are_dropped_and_a_colon_is_missing(tmp_path, name, decimal):
    cells = [cell.replace(".", decimal) for cell in CELLS]
    frame, path = pd.DataFrame({"id": range(len(cells)), "a": cells, "b": cells}), tmp_path / name
    frame.to_csv(path, sep="\t", index=False) if name == "a.tsv" else frame.to_excel(path, index=False)
    table = open_table(path, ReadOptions(), diagnostics := Diagnostics())
    for variable in "ab":
        np.testing.assert_array_equal(table.column(variable).numbers(), VALUES)
    flags, colon = diagnostics.notes
    assert f"71{decimal}8 b" in flags and "dropped" in flags and "missing value" in colon


@pytest.mark.parametrize("cell", ["3 bn", "3 m", "3 km", "3 sec", "3b", "3 B", "3 pe", "b", "1:2"])
def test_other_letters_are_no_flags(cell):
    table = open_table(pd.DataFrame({"a": ["1 b", ":", cell]}), ReadOptions(), Diagnostics())
    with refused(f"not numeric: it has '{cell}' in row 3\\."):
        table.column("a").numbers()


def test_flagged_numbers_compare_as_numbers_and_groups_keep_their_letters():
    frame = FRAME.assign(room=["5", "5 b"] * 20, a=[f"{k} p" for k in range(40)], b="9 e")
    results = moransi(frame, "v", swm="knn 3", x="x", y="y", by="room", if_="a > b")
    assert [(result.by["room"], result.N) for result in results] == [("5", 15), ("5 b", 15)]


def test_south_is_no_flag():
    lat, lon = np.arange(-20, 20), np.arange(40) % 7
    frame = FRAME.assign(lat=[f"{abs(value)} {'s' if value < 0 else 'n'}" for value in lat], lon=lon)
    with pytest.raises(MoransiError, match="lat is not numeric"):
        moransi(frame, "v", swm="pow 1", lat="lat", lon="lon")
    frame["lon"] = [f"{value} e" for value in lon]
    expected = moransi(frame.assign(lat=lat, lon=lon), "v", swm="pow 1")[0].I
    assert moransi(frame, "v", swm="pow 1", dms=True)[0].I == pytest.approx(expected)
