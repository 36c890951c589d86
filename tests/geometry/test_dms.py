import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from messages import refused
from syntax_fuzzing import jumble, result_or_none

from moransi_cli.errors import MoransiError
from moransi_cli.geometry.dms import packed_to_degrees, text_to_degrees

pytestmark = pytest.mark.filterwarnings("error")


def from_text(*cells, axis="lat"):
    return text_to_degrees(cells, "v", axis, np.arange(len(cells)) + 10)


def from_numbers(values, single=False):
    values = np.array(values, dtype=np.float32 if single else np.float64).astype(np.float64)
    return packed_to_degrees(values, single, "v", np.arange(len(values)) + 10)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("degrees", [0, 35, 179, 359])
def test_every_minute_and_second(degrees, single):
    packed = [float(f"{degrees}.{minutes:02}{seconds:02}") for minutes in range(60) for seconds in range(60)]
    np.testing.assert_allclose(from_numbers(packed, single), degrees + np.arange(3600) / 3600, rtol=1e-15)


@given(st.sampled_from("+-"), st.integers(0, 359), st.integers(0, 59), st.integers(0, 59_999))
def test_numbers_and_text_agree_with_exact_arithmetic(sign, degrees, minutes, thousandths):
    exact = float(int(sign + "1") * (degrees + Fraction(minutes, 60) + Fraction(thousandths, 3_600_000)))
    packed = f"{sign}{degrees}.{minutes:02}{thousandths:05}"
    results = [*from_numbers([float(packed)]), *from_text(packed, f"{sign}{degrees}:{minutes}:{thousandths / 1000}")]
    np.testing.assert_allclose(results, exact, rtol=1e-15)


@pytest.mark.parametrize(
    "cell",
    [
        "33°52'30\"S",
        "S 33° 52′ 30″",
        "33º52’30,0” s",
        " 33  52 30 S ",
        "-33:52:30",
        "−33°52'30''",
        "33-52-30S",
        "33d52m30sS",
        "33d 52m 30S",
        "33°52.5'S",
        "33.875°S",
        "-33.5230",
        "33.523S",
        "南緯３３度５２分３０秒",
    ],
)
def test_ways_to_write_one_latitude(cell):
    assert from_text(cell) == pytest.approx([-33.875], rel=1e-15)


def test_signs():
    assert from_text("-0°30'", "0 30 W", "E0 30", "0d30m0s", axis="lon").tolist() == [-0.5, -0.5, 0.5, 0.5]


def test_missing_values():
    assert np.isnan(from_text("", " ", ".", ".a", "NA")).all()
    assert np.isnan([*from_numbers([np.nan]), *from_numbers([np.nan], single=True)]).all()


def test_rounding_noise_is_not_a_sixtieth_minute():
    assert from_numbers([np.nextafter(36, 0), np.nextafter(35.3, 0)]).tolist() == [36, 35.5]


@pytest.mark.parametrize("value", [35.6, 35.006, -0.9999])
def test_sixty_or_more_in_a_number(value):
    with pytest.raises(MoransiError, match=rf"v has minutes or seconds of 60 or more: row 12 \({value}\)"):
        from_numbers([1, value])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        *[(cell, "60 or more") for cell in ("35 60", "35:00:60", "35.75")],
        *[(cell, "not degrees") for cell in ("north", "N", "N35S", "-35N", "35.5 30", "1 2 3 4", "35'41°", "33D52M4S")],
        ("139°41'E", "Swap --lat and --lon"),
    ],
)
def test_bad_text_names_its_row(cell, message):
    with refused(message) as error:
        from_text("1", cell)
    assert f"row 12 ({cell})" in str(error.value)


@given(jumble("35", "7", "59.5", *"°'\":-+.,NSEdms"))
def test_fuzzed_text(cell):
    if (degrees := result_or_none(from_text, cell)) is not None:
        assert not abs(degrees[0]) > 1000


@given(st.floats(allow_infinity=False, allow_nan=False))
def test_fuzzed_numbers(value):
    if (degrees := result_or_none(from_numbers, [value])) is not None:
        assert abs(degrees[0] - value) < 0.41 + math.ulp(value)
