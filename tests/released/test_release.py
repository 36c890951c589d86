"""What a release gave is still given: keys and columns in their order, piped tables, seeded p-values and names."""

import inspect
import json
import re
from pathlib import Path
from typing import NamedTuple

import pytest
from released.record import interface, lay_out_inputs, listed_calls, outcome

import moransi_cli

RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8")) for path in sorted(Path(__file__).parent.glob("*.json"))
}
CALLS = [(commit, call) for commit in RELEASES for call in listed_calls(commit)]
NOT_KEYWORDS = (
    "format",
    "quiet",
    "debug",
    "version",
    "help",
    "gen",
    "det",
    "app",
    "nomat",
    "rep",
    "large",
    "nocons",
    "cum",
    "het",
)


class Correction(NamedTuple):
    """A released result that was wrong. The rest of its call must still hold, and other tests have the right values."""

    reason: str
    keys: tuple = ()
    columns: str = "$^"
    lines: str = "$^"
    """Patterns for the generated columns, and for the lines of the tables, that have changed."""


QUADRANTS = Correction(
    "Without row normalization the labels depended on the origin of y.",
    ("local",),
    "lmoran_cat",
    r"(High|Low)-(High|Low)",
)
SPLIT_AT_ZERO = Correction(
    "spatlsa split the lags at their mean, where Stata's splits them at zero.",
    ("local", "local_geary", "places"),
    lines=r"(High|Low)-(High|Low)|Other alike|\b([HL][HL]|OA)[ |\\]*$",
)
CORRECTED = {
    "do pisati.do": SPLIT_AT_ZERO,
    'columbus.shp CRIME --swm "pow 1" --normalize spectral --moments conditional --permutations 199 --gen': QUADRANTS,
    'columbus.shp INC --swm "file columbus.gal" --id POLYID --local --alternative less --gen': QUADRANTS,
}


def without(correction, recorded):
    texts = {
        form: [line for line in text.splitlines(keepends=True) if not re.search(correction.lines, line)]
        for form, text in recorded["texts"].items()
    }
    results = [result | dict.fromkeys(result.keys() & correction.keys) for result in recorded["json"]]
    columns = {name: cells for name, cells in recorded["columns"].items() if not re.match(correction.columns, name)}
    return recorded | {"texts": texts, "json": results, "columns": columns}


def assert_extends(new, old):
    """New keys may follow the old ones. Sums may come in another order, which moves their last digits."""
    if isinstance(old, dict):
        assert list(new)[: len(old)] == list(old)
        for key in old:
            if key == "warnings":
                assert len(new[key]) == len(old[key])  # their wording is no promise
            else:
                assert_extends(new[key], old[key])
    elif isinstance(old, list):
        for one, other in zip(new, old, strict=True):
            assert_extends(one, other)
    else:
        assert type(new) is type(old)
        assert new == (pytest.approx(old, rel=1e-8, abs=1e-13) if isinstance(old, float) else old)


def number_or_text(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def numbers(columns):
    return {name: [number_or_text(cell) for cell in cells] for name, cells in columns.items()}


@pytest.mark.parametrize(("commit", "call"), CALLS)
def test_a_call_gives_what_it_gave(commit, call, tmp_path, monkeypatch):
    lay_out_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    new, old = outcome(call), RELEASES[commit]["calls"][call]
    if call in CORRECTED:
        new, old = without(CORRECTED[call], new), without(CORRECTED[call], old)
    assert new["texts"] == old["texts"]
    assert_extends(new["json"], old["json"])
    assert new["csv"]["rows"] == old["csv"]["rows"]
    assert new["csv"]["header"][: len(old["csv"]["header"])] == old["csv"]["header"]
    assert new["names"] == old["names"]
    assert_extends(numbers(new["columns"]), numbers(old["columns"]))


@pytest.mark.parametrize("commit", RELEASES)
def test_names_arguments_and_flags_remain(commit):
    now, release = interface(), RELEASES[commit]
    assert all(getattr(moransi_cli, name) and name in now["names"] for name in release["names"])
    assert {command: now["arguments"][command] for command in release["arguments"]} == release["arguments"]
    for command, flags in release["flags"].items():
        assert set(flags) <= set(now["flags"][command])
        keywords = {name.rstrip("_") for name in inspect.signature(getattr(moransi_cli, command)).parameters}
        assert {flag[2:].replace("-", "_") for flag in flags} - set(NOT_KEYWORDS) | {"progress"} <= keywords
