"""Weights that Python passes as objects, in place of the text of a spec."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

from moransi_cli.syntax.weights_spec import OBJECT, LaggedVarlist, WeightsSpec, joined_specs, parse_specs
from moransi_cli.syntax.words import as_words


class Matrix(Protocol):
    """A NumPy array, a SciPy sparse array or a DataFrame."""

    @property
    def shape(self) -> Any: ...


class Graph(Protocol):
    """libpysal's W or Graph."""

    @property
    def neighbors(self) -> Any: ...


GivenWeights: TypeAlias = str | WeightsSpec | Matrix | Graph
GivenLags: TypeAlias = str | LaggedVarlist | tuple[GivenWeights, str | Sequence[str]]
Specs: TypeAlias = str | WeightsSpec | tuple[WeightsSpec, ...]
"""The text of one spec or of a sweep, or specs that need no parsing."""

_KINDS_BY_CLASS = {
    ("libpysal", "W"): "libpysal W",
    ("libpysal", "Graph"): "libpysal Graph",
    ("scipy", "spmatrix"): "sparse array",
    ("scipy", "sparray"): "sparse array",
    ("numpy", "ndarray"): "NumPy array",
    ("pandas", "DataFrame"): "DataFrame",
}


def one_spec(given: object) -> str | WeightsSpec:
    """A script passes its named weights as they are. Python may pass an object, or list the words of a spec."""
    if isinstance(given, WeightsSpec):
        return given
    if kind := _object_kind(given):
        from moransi_cli.data.weights_files.python_objects import checksum, read_object

        supplied = read_object(given, kind)
        return WeightsSpec(OBJECT, kind, supplied=supplied, checksum=checksum(supplied))
    if isinstance(given, list | tuple) and any(isinstance(item, list | tuple) for item in given):
        raise ValueError("a matrix as a NumPy array")
    return joined_specs(as_words(given))


def sweep_of_specs(given: object) -> Specs:
    """The same, where a list may also be a sweep."""
    if isinstance(given, list | tuple) and any(map(_object_kind, given)):
        return tuple(spec for item in given for spec in parse_specs(one_spec(item)))
    return one_spec(given)


def is_pair(given: Sequence[object]) -> bool:
    """Whether a list is weights and the variables to lag with them, and not two values of the option."""
    if len(given) != 2 or any(isinstance(item, LaggedVarlist) for item in given):
        return False
    weights, varlist = given
    return bool(_object_kind(weights)) or (isinstance(weights, str) and ":" not in str(varlist))


def lagged_varlist(given: object) -> LaggedVarlist:
    """`SPEC: VARLIST`, or a pair. The last colon parts them, since a path may hold one too."""
    if isinstance(given, LaggedVarlist):
        return given
    if isinstance(given, list | tuple) and is_pair(given):
        weights, varlist = given
        if not isinstance(varlist, str):
            varlist = " ".join(f'"{name}"' if " " in name else name for name in as_words(varlist))
        if varlist.strip():
            return LaggedVarlist(one_spec(weights), varlist.strip())
    if not isinstance(given, str):
        raise ValueError('a pair of weights and variables, as in (w, ["income", "age"])')
    spec, _, varlist = given.rpartition(":")
    if not (spec.strip() and varlist.strip()):
        raise ValueError('weights, a colon and variables, as in "queen: income age"')
    return LaggedVarlist(spec.strip(), varlist.strip())


def _object_kind(given: Any) -> str | None:
    """Told by the names of its classes, so that no library has to be imported."""
    classes = ((base.__module__.partition(".")[0], base.__name__) for base in type(given).__mro__)
    kind = next(filter(None, map(_KINDS_BY_CLASS.get, classes)), None)
    is_list_of_specs = kind == "NumPy array" and given.ndim == 1 and given.dtype.kind in "UO"
    return None if is_list_of_specs else kind
