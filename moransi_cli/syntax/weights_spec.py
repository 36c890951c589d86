"""Weights specs, such as `pow 2`, `knn 8`, `file w.gal` or `idistance dist(50) normalize(row)`."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from moransi_cli.errors import UsageError, option
from moransi_cli.syntax.words import as_words, did_you_mean, read_number, shown, split_names, unquoted

if TYPE_CHECKING:
    from moransi_cli.data.weights_files.supplied_weights import SuppliedWeights

NORMALIZATIONS = ("row", "none", "spectral", "minmax")
OBJECT = "matrix"
"""The kind of weights that Python passes as an object. It cannot be typed."""


class _Kind(NamedTuple):
    form: str
    """How it is typed."""
    swm: str
    """Its name in results."""
    normalization: str
    """The default."""


_KINDS = {
    "bin": _Kind("bin", "binary", "row"),
    "pow": _Kind("pow DECAY", "power", "row"),
    "exp": _Kind("exp DECAY", "exponential", "row"),
    "knn": _Kind("knn K", "knn", "row"),
    "queen": _Kind("queen", "queen", "row"),
    "rook": _Kind("rook", "rook", "row"),
    "contiguity": _Kind("contiguity [rook]", "contiguity", "spectral"),
    "idistance": _Kind("idistance", "idistance", "spectral"),
    "file": _Kind("file PATH", "file", "none"),
    "neighbors": _Kind("neighbors NEIVAR [WEIGHTVAR]", "neighbors", "none"),
}
_SPELLINGS = {spelling: name for name, kind in _KINDS.items() for spelling in (name, kind.swm)} | {
    "neighbours": "neighbors"
}
_FORMS = ", ".join(kind.form for kind in _KINDS.values())
_EXAMPLES = {"pow": "pow 2", "exp": "exp 0.03", "knn": "knn 8"}
_FIRST_WORD = re.compile(r"[A-Za-z]*")
# Only a suffix of the spec counts, so that a path such as `old dist(5)/w.gal` stays whole.
_LAST_SETTING = re.compile(
    r"[\s,](dist|norm|normalize|order|band|as|touch|sheet)\s*\(((?:[^()]|\([^()]*\))*)\)$", re.IGNORECASE
)
_NEXT_SPEC = re.compile(rf";\s*(?=(?:{'|'.join(_SPELLINGS)})(?![a-z._/\\-])|$)", re.IGNORECASE)


@dataclass(frozen=True)
class WeightsSpec:
    """Which weights to build, as the user wrote it."""

    kind: str
    text: str
    """What was typed, tidied, without `dist()` and `normalize()`."""
    parameter: float | None = None
    """The decay of `pow` and `exp`, or the K of `knn`."""
    rook: bool = False
    path: str | None = None
    """The file, followed by the sheet or the MATLAB variable if one is named."""
    variables: tuple[str, ...] = ()
    dist: float | None = None
    """The spec's own threshold: infinite for `dist(.)`, None when it has none."""
    normalize: str | None = None
    order: tuple[int, ...] = ()
    """Link the places whose shortest path has one of these lengths."""
    band: tuple[float, float] | None = None
    """Keep low < distance ≤ high."""
    by_vertex: bool = False
    """Areas touch only where they have identical vertices."""
    as_weights: bool = False
    """The user says that the file's values are weights, whatever they look like."""
    name: str | None = None
    supplied: "SuppliedWeights | None" = field(default=None, compare=False, repr=False)
    """A script's name for these weights, and the file's content if the script has read it, or that of an object."""
    checksum: bytes = b""
    """Tells one object from another."""
    scale: float = 1.0
    """A script's factor on all weights, where its matrix was normalized for more places than the sample has."""

    @property
    def is_supplied(self) -> bool:
        """The weights come from a file or an object, and have to be matched to the rows."""
        return self.kind in ("file", OBJECT)

    @property
    def is_power(self) -> bool:
        return self.kind in ("pow", "idistance")

    @property
    def decays(self) -> bool:
        return self.is_power or self.kind == "exp"

    @property
    def by_borders(self) -> bool:
        return self.kind in ("queen", "rook", "contiguity")

    @property
    def takes_threshold(self) -> bool:
        return self.decays or self.kind == "bin"

    @property
    def by_distance(self) -> bool:
        return self.takes_threshold or self.kind == "knn"

    @property
    def full_text(self) -> str:
        dist = "" if self.dist is None else " dist(.)" if self.dist == math.inf else f" dist({self.dist:.15g})"
        return self.text + dist + (f" normalize({self.normalize})" if self.normalize else "")

    @property
    def swm(self) -> str:
        """The name of these weights in results."""
        return OBJECT if self.kind == OBJECT else _KINDS[self.kind].swm

    @property
    def letter(self) -> str:
        """The last part of generated names, as in `splag_y_p`."""
        return self.kind[0]

    @property
    def default_normalization(self) -> str:
        return "none" if self.kind == OBJECT else _KINDS[self.kind].normalization


@dataclass(frozen=True)
class LaggedVarlist:
    """The value of --ivarlag: some regressors, and the weights to lag them with."""

    spec: "str | WeightsSpec"
    varlist: str


def parse_spec(text: "str | WeightsSpec") -> WeightsSpec:
    """Read one spec, such as the value of `--errorlag`."""
    first, *others = parse_specs(text)
    if others:
        raise UsageError(
            f"{shown(str(text))} names several sets of weights.", f"For a joint test, repeat {option('errorlag')}."
        )
    return first


def parse_specs(text: "str | WeightsSpec | tuple[WeightsSpec, ...]") -> list[WeightsSpec]:
    """Read the value of `--swm`, which may be a sweep: `knn 4 8; pow 2`."""
    if isinstance(text, WeightsSpec):
        return [text]
    if isinstance(text, tuple):
        return list(text)
    parts = [part for part in _NEXT_SPEC.split(text) if part.strip()]
    return [spec for part in parts or [text] for spec in _parse_one_kind(part)]


def joined_specs(words: list[str]) -> str:
    """The specs of a sweep, or the words of one spec. Those may look like specs too: `file queen.gal`."""
    kinds = [_SPELLINGS.get(_FIRST_WORD.findall(word)[0].lower()) for word in words]
    awaits_name = len(words) > 1 and kinds[0] in ("file", "neighbors") and words[0].strip().isalpha()
    is_one = awaits_name or None in kinds or kinds == ["contiguity", "rook"]
    return (" " if is_one else "; ").join(words)


def _parse_one_kind(text: str) -> list[WeightsSpec]:
    body, settings = _split_settings(text.strip())
    word = _FIRST_WORD.findall(body)[0]
    kind, rest = _SPELLINGS.get(word.lower()), body[len(word) :]
    # Only a number may follow its kind without a space, as in knn8.
    runs_on = bool(rest) and kind not in _EXAMPLES and not rest[0].isspace() and rest[0] != ","
    if kind is None or runs_on:
        raise UsageError(f"{shown(text)} is not a weights spec.{did_you_mean(word, _KINDS)} The specs are: {_FORMS}.")
    arguments = _expand_numlist(rest.strip()) if kind in _EXAMPLES else [rest.strip()]
    return [_with_settings(_parse_arguments(kind, argument), settings) for argument in arguments]


def _expand_numlist(text: str) -> list[str]:
    """The numbers of a list, or else the text itself. A comma may be a decimal mark, so it makes no list."""
    if "," not in text and read_number(text) is None:
        from moransi_cli.syntax.numlist import parse_numlist

        with suppress(UsageError):
            return [f"{number:.15g}" for number in parse_numlist(text)]
    return [text]


def _with_settings(spec: WeightsSpec, settings: dict[str, str]) -> WeightsSpec:
    spec = replace(
        spec,
        dist=parse_threshold(settings["dist"]) if "dist" in settings else None,
        normalize=_normalization(settings["normalize"]) if "normalize" in settings else None,
        as_weights="as" in settings,
    )
    if spec.as_weights and (settings["as"].lower() != "weights" or spec.kind != "file"):
        raise UsageError(
            'as() goes only with a file, as in "file w.csv as(weights)".', f"For distances, use {option('distances')}."
        )
    if "sheet" in settings:
        if spec.kind != "file" or not (sheet := unquoted(settings["sheet"])):
            raise UsageError('sheet() names a sheet of a workbook, as in "file book.xlsx sheet(W)".')
        spec = replace(spec, path=f"{spec.path} sheet({sheet})", text=f"{spec.text} sheet({sheet})")
    if "touch" in settings:
        if settings["touch"].lower() != "vertex" or not spec.by_borders:
            raise UsageError('touch() takes vertex, after queen, rook or contiguity, as in "queen touch(vertex)".')
        spec = replace(spec, by_vertex=True, text=f"{spec.text} touch(vertex)")
    if (band := settings.get("band")) is not None:
        ends = [math.inf if end == "." else read_number(end) for end in band.split()]
        low, high = ends if len(ends) == 2 else (None, None)
        if not spec.takes_threshold or low is None or high is None or not 0 <= low < high:
            raise UsageError('band() takes two increasing distances after bin, pow or exp, as in "pow 1 band(0 50)".')
        spec = replace(spec, band=(low, high), text=f"{spec.text} band({' '.join(band.split())})")
    if (order := settings.get("order")) is not None:
        lengths = _expand_numlist(order.replace(",", " "))
        if not all(length.isascii() and length.isdigit() and 0 < int(length[:9]) <= 1000 for length in lengths):
            raise UsageError(
                f"order() takes path lengths from 1 to 1000, as in order(2) or order(1 2), not {shown(order)}."
            )
        spec = replace(spec, order=tuple(map(int, lengths)), text=f"{spec.text} order({' '.join(lengths)})")
    return spec


def parse_thresholds(given: object) -> tuple[float, ...]:
    """Read the value of `--dist`, which may be a sweep: `100(100)300`."""
    words = as_words(given)
    if not isinstance(given, str):
        words = ["." if word == "inf" else word for word in words]
    # A dot on its own is no part of a number list.
    parts = (part for word in words for part in re.split(r"(?<!\S)(\.)(?!\S)", word) if part.strip())
    values = [text for part in parts for text in _expand_numlist(part.strip())]
    return tuple(map(parse_threshold, values or [""]))


def parse_threshold(value: str | float | None) -> float:
    """No threshold is an infinite one."""
    if value is None or value == math.inf or str(value).strip() == ".":
        return math.inf
    threshold = read_number(str(value))
    if threshold is None or threshold <= 0:
        raise UsageError(f"The distance threshold must be a number above zero, or . for none, not {shown(str(value))}.")
    return threshold


def _split_settings(body: str) -> tuple[str, dict[str, str]]:
    settings: dict[str, str] = {}
    while match := _LAST_SETTING.search(body):
        name = "normalize" if match[1].lower() == "norm" else match[1].lower()
        if name in settings:
            raise UsageError(f"The weights spec has {name}() twice. Keep one.")
        settings[name] = match[2].strip()
        body = body[: match.start()].rstrip().removesuffix(",").rstrip()
    return body, settings


def _normalization(value: str) -> str:
    # Stata's spmatrix takes spec for spectral, so a start of three letters is enough.
    for name in NORMALIZATIONS:
        if len(value) >= 3 and name.startswith(value.lower()):
            return name
    raise UsageError(f"normalize() takes one of {', '.join(NORMALIZATIONS)}, not {shown(value)}.")


def _parse_arguments(kind: str, rest: str) -> WeightsSpec:
    if kind in _EXAMPLES:
        return WeightsSpec(kind, f"{kind} {rest}", _parameter(kind, rest))
    if kind == "file" and (path := unquoted(rest)):
        return WeightsSpec(kind, f"file {path}", path=path)
    if kind == "neighbors" and len(variables := split_names(rest)) in (1, 2):
        return WeightsSpec(kind, " ".join([kind, *rest.split()]), variables=tuple(map(unquoted, variables)))
    if kind == "contiguity" and rest.removeprefix(",").strip().lower() == "rook":
        return WeightsSpec(kind, "contiguity rook", rook=True)
    if not rest and kind not in ("file", "neighbors"):
        return WeightsSpec(kind, kind, rook=kind == "rook")
    hint = f"The threshold goes in {option('dist')}." if kind == "bin" else ""
    raise UsageError(
        f"The weights spec {shown(f'{kind} {rest}'.strip())} must have the form '{_KINDS[kind].form}'.", hint
    )


def _parameter(kind: str, text: str) -> float:
    value = read_number(text)
    if value is not None and value > 0 and (kind != "knn" or value.is_integer()):
        return value
    wanted = "a whole number of neighbors, 1 or more" if kind == "knn" else "a decay above zero"
    found = f", not {shown(text)}" if text else ""
    raise UsageError(f"{kind} needs {wanted}{found}.", f"Quote the whole spec, as in {option('swm', _EXAMPLES[kind])}.")
