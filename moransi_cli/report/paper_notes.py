"""The words in which a table for a paper describes its weights and its sample."""

import re
from collections.abc import Sequence
from pathlib import PureWindowsPath

from moransi_cli.errors import counted
from moransi_cli.rendering.result_table import exact
from moransi_cli.report.table_parts import ISLAND_TREATMENTS
from moransi_cli.results import GroupResult, WeightsKeys

_NORMALIZATIONS = {
    "row": "row-normalized",
    "none": "not normalized",
    "spectral": "divided by the largest eigenvalue",
    "minmax": "minmax-normalized",
}
_KINDS = {
    "queen": "queen contiguity",
    "rook": "rook contiguity",
    "contiguity": "queen contiguity",
    "contiguity rook": "rook contiguity",
    "idistance": "inverse distance",
    "pow 1": "inverse distance",
    "pow 2": "inverse squared distance",
    "bin": "binary",
    "knn 1": "nearest neighbor",
}
_KIND_PATTERNS = {
    r"knn (\d+)": r"\1 nearest neighbors",
    r"pow (\S+)": r"inverse distance to the power \1",
    r"exp (\S+)": r"exp(-\1 × distance)",
}
_SETTING_PATTERNS = {r" band\((\S+) (\S+)\)": r" at distances from \1 to \2", r" order\(([^()]*)\)": r" of order \1"}
_ALTERNATIVES = {
    "greater": "positive autocorrelation",
    "less": "negative autocorrelation",
    "directed": "one-sided, on the side that was observed",
}


def alternative_name(alternative: str) -> str:
    return _ALTERNATIVES.get(alternative, alternative)


def weights_name(keys: WeightsKeys) -> str:
    """Such as `8 nearest neighbors` or `inverse distance within 50 km`."""
    settings: str = re.findall(r"(?: \w+\([^()]*\))*$", keys.spec)[0]
    name = _kind_name(keys.spec.removesuffix(settings))
    for pattern, words in _SETTING_PATTERNS.items():
        settings = re.sub(pattern, words, settings)
    name += settings
    if keys.td is not None:
        name += f" within {exact(keys.td)} {keys.dunit}" if keys.dunit else f" within a distance of {exact(keys.td)}"
    elif keys.swm == "exponential" and keys.dunit:
        name = name.replace("distance", f"distance in {keys.dunit}")
    return name + (f", weighted by {keys.weight}" if keys.weight else "")


def _kind_name(spec: str) -> str:
    if spec.startswith("file "):
        # The folders of the author's computer do not belong in a paper.
        return "file " + PureWindowsPath(spec.removeprefix("file ").strip('"')).name
    name = _KINDS.get(spec, spec)
    for pattern, words in _KIND_PATTERNS.items():
        name = re.sub(f"^{pattern}$", words, name)
    return name


def normalization_name(keys: WeightsKeys) -> str:
    # Supplied weights may have been normalized elsewhere.
    if keys.normalize == "none" and keys.swm in ("file", "matrix", "neighbors"):
        return "as given"
    return _NORMALIZATIONS.get(keys.normalize, keys.normalize)


def weights_description(keys: WeightsKeys) -> str:
    islands = f", {counted(keys.N_islands or 0, 'island')} {ISLAND_TREATMENTS[keys.islands]}" if keys.islands else ""
    return f"{weights_name(keys)}, {normalization_name(keys)}{islands}"


def by_variables(results: Sequence[GroupResult]) -> dict[str, str]:
    """Each variable that divides some of the results into groups, with its label."""
    return {name: result._labels.of_variable(name) for result in results for name in result.by or ()}


def group_text(result: GroupResult, variable: str) -> str:
    """The result's value of the variable, as people read it. It is empty if the result is not grouped by that."""
    return dict(zip(result.by or (), result._group_texts, strict=True)).get(variable, "")
