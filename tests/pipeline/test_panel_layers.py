"""A panel whose layer repeats its polygons in each period."""

import numpy as np
import pandas as pd
import pytest
import shapely

from moransi_cli import spxtregress
from moransi_cli.geometry import contiguity


def test_the_links_are_found_among_one_copy_of_each_area(monkeypatch):
    n, periods = 25, 4
    squares = [shapely.box(at % 5, at // 5, at % 5 + 1, at // 5 + 1).wkt for at in range(n)]
    x, noise = np.random.default_rng(0).normal(size=(2, n * periods))
    places, years = np.tile(np.arange(1, n + 1), periods), np.repeat(np.arange(periods), n)
    frame = pd.DataFrame({"place": places, "year": years, "out": x + noise, "a": x, "geometry": squares * periods})
    row, column = np.divmod(np.arange(n), 5)
    rook = (np.abs(row[:, None] - row) + np.abs(column[:, None] - column) == 1).astype(float)

    sizes, find_links = [], contiguity.contiguity

    def counting(areas, *settings):
        sizes.append(len(areas))
        return find_links(areas, *settings)

    monkeypatch.setattr(contiguity, "contiguity", counting)
    options = {"panel": "place", "time": "year", "normalize": "row"}
    found = spxtregress(frame.sample(frac=1, random_state=1), "out", "a", dvarlag="rook", **options)[0]
    expected = spxtregress(frame, "out", "a", dvarlag=rook, **options)[0]
    assert sizes == [n]
    assert (found.dvarlag.b, found.ll) == pytest.approx((expected.dvarlag.b, expected.ll))
