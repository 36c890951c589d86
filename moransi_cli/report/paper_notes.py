"""The words in which a table for a paper describes its weights and its sample."""

import re
from collections.abc import Sequence
from pathlib import PureWindowsPath

from moransi_cli.errors import counted
from moransi_cli.rendering.result_table import exact
from moransi_cli.report.table_parts import ISLAND_TREATMENTS
from moransi_cli.results import GroupResult, WeightsKeys

_NORMALIZATIONS = {
    "row": "row-standardized",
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
_PATTERNS = {
    r"knn (\d+)": "{} nearest neighbors",
    r"pow (\S+)": "inverse distance to the power {}",
    r"exp (\S+)": "exp(-{} × distance)",
}


def weights_name(keys: WeightsKeys) -> str:
    """`8 nearest neighbors` or `inverse distance within 50 km`. A spec with further settings stays as it was typed."""
    name = _KINDS.get(keys.spec, keys.spec)
    for pattern, words in _PATTERNS.items():
        if found := re.fullmatch(pattern, name):
            name = words.format(found[1])
    if found := re.fullmatch(r'file "?(.+?)"?((?: \w+\([^()]*\))*)', name):
        # The folders of the author's computer do not belong in a paper.
        name = f"file {PureWindowsPath(found[1]).name}{found[2]}"
    if keys.td is not None:
        name += f" within {exact(keys.td)} {keys.dunit}" if keys.dunit else f" within a distance of {exact(keys.td)}"
    elif keys.swm == "exponential" and keys.dunit:
        name = name.replace("distance", f"distance in {keys.dunit}")
    return name + (f", weighted by {keys.weight}" if keys.weight else "")


def normalization_name(keys: WeightsKeys) -> str:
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
