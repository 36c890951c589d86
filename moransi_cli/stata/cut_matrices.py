"""A stored matrix in a sample that lacks some of its places.

Stata's `spregress` and `spgenerate` take the rows and columns of the sample from the matrix as it was normalized. The
weights of the places that are left thus stay what they were.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Sparse
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.data.tables.columns import NumberColumn
from moransi_cli.data.weights_files.supplied_weights import BYTES_PER_LINK, SuppliedWeights
from moransi_cli.diagnostics import RunDiagnostics
from moransi_cli.errors import NotSupported
from moransi_cli.options.commands import SpmatrixOptions
from moransi_cli.pipeline.dataset import Dataset
from moransi_cli.pipeline.outputs import Output
from moransi_cli.pipeline.spatial_units import PlaceRows, SpatialUnits
from moransi_cli.pipeline.weights import build_weights
from moransi_cli.pipeline.weights_settings import weights_settings
from moransi_cli.results import Result, WeightsKeys
from moransi_cli.runtime.memory import require_memory
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stata.command_runner import run_on_data
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.matrices import MatchedData, NamedMatrix
from moransi_cli.stata.session import Session
from moransi_cli.syntax.weights_spec import WeightsSpec
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.scalar_normalization import scale_factor
from moransi_cli.weights.sparse import SparseWeights, sparse_weights

_AS_STORED = "stored"
"""In place of a normalization: the weights have had theirs, and get no other."""
_ROW_IN_FILE = "(row in the file)"
_ROWS_PER_BLOCK = 256


class Cutting(NamedTuple):
    is_meant: bool
    """Stata would cut the matrix too, and not stop."""
    has_groups: bool = False
    """Each group of `by` is a sample of its own."""


def match_for_test(session: Session, matrix: NamedMatrix, data: DataInMemory, selected: Bools) -> MatchedData:
    """A test normalizes the matrix again, as it does with any other weights."""
    matched = matrix.match(data, selected, session.diagnostics)
    if matrix.by_id and (n_used := int(selected.sum())) < matrix.size:
        session.diagnostics.warn(
            f"{matrix.spec.name} has {matrix.size:,} places and the sample {n_used:,}, so it was cut to those and "
            "normalized again.",
            "If that is meant, create it for the rows of the sample.",
        )
    return matched


def match_as_stored(
    session: Session, matrix: NamedMatrix, data: DataInMemory, selected: Bools, cutting: Cutting
) -> MatchedData:
    """A model or a lag takes the weights as they were normalized for all places."""
    matched = matrix.match(data, selected, session.diagnostics)
    n_used = int(selected.sum())
    if not matrix.by_id or (n_used == matrix.size and not cutting.has_groups):
        return matched
    sample = "each group fewer" if cutting.has_groups else f"the sample {n_used:,}"
    cause = f"{matrix.spec.name} has {matrix.size:,} places and {sample}, so it was cut and not normalized again."
    if cutting.is_meant:
        session.diagnostics.note(cause)
    else:
        hints = "If that is meant, add the option force.", "Otherwise create the matrix for the rows of the sample."
        session.diagnostics.warn(cause, *hints)
    if matrix.spec.normalize == "none":
        return matched
    if session.options.given().get("wvar"):
        raise NotSupported("A matrix that is cut cannot be weighted by a variable.", "Create it for the sample.")

    weights, keys = _whole_weights(session, matrix)
    scale = scale_factor(weights, keys.normalize)
    if matrix.spec.decays and keys.normalize != "row":
        # The weight of a pair depends on its own distance alone, so nothing needs to be stored.
        return matched._replace(spec=replace(matrix.spec, normalize=_AS_STORED, scale=scale), keys_of_whole=keys)

    sp = sp_settings(data)
    if matrix.ids and sp and sp.id:
        ids, id_variable = matrix.ids, sp.id
    else:
        assert matrix.places
        ids, id_variable = list(map(str, matrix.places.rows)), _ROW_IN_FILE
        data = data.assign(NumberColumn(_ROW_IN_FILE, data.rows.astype(np.float64)))
    name = str(matrix.spec.name)
    supplied = SuppliedWeights(_as_sparse(weights) * scale, ids, None, name)
    spec = WeightsSpec(
        "file", matrix.spec.text, path=name, normalize=_AS_STORED, as_weights=True, name=name, supplied=supplied
    )
    return MatchedData(data, selected, spec, {"islands": "keep", "id": id_variable, "match": "id"}, keys)


def _whole_weights(session: Session, matrix: NamedMatrix) -> tuple[Weights, WeightsKeys]:
    """Those of all places, before `scale_factor`, and what a result says of them."""
    spec, normalize = matrix.spec, str(matrix.spec.normalize)
    if spec.supplied:
        weights = sparse_weights(spec.supplied.matrix, None, by_row=normalize == "row")
        return weights, WeightsKeys(swm=spec.swm, spec=spec.text, normalize=normalize)
    built = []

    def build(dataset: Dataset, options: SpmatrixOptions, runner: Runner, messages: RunDiagnostics) -> Output[Result]:
        [settings] = weights_settings([spec], options, messages)
        units = SpatialUnits(dataset, settings, [], messages)
        rows = np.flatnonzero(units.usable)
        if len(rows) < matrix.size:
            raise NotSupported(f"Some rows of {spec.name} have no place.", "Create it without these rows.")
        weights = build_weights(units.weights_inputs(PlaceRows(rows)), runner.silently(), messages).weights
        built.append((weights, units.weights_keys))
        return Output([], lambda _: [])

    assert matrix.places
    options = SpmatrixOptions(swm=spec, approx=matrix.on_sphere, islands="keep", if_="1", in_="f/l")
    run_on_data(session, "spmatrix", build, matrix.places, (), options, silently=True)
    return built[0]


def _as_sparse(weights: Weights) -> Sparse:
    from scipy.sparse import csr_array, vstack

    if isinstance(weights, SparseWeights):
        return weights.matrix
    n = weights.n
    require_memory(BYTES_PER_LINK * n**2, f"Cutting a matrix of {n:,} places", "Create it for the rows of the sample.")
    blocks = np.array_split(np.arange(n), range(_ROWS_PER_BLOCK, n, _ROWS_PER_BLOCK))
    return csr_array(vstack([csr_array(weights.row_block(rows)) for rows in blocks]))


def with_keys_of_whole(keys: WeightsKeys, whole: WeightsKeys) -> WeightsKeys:
    """A result tells how the matrix was made, and which islands the sample has."""
    return replace(whole, method=keys.method, N_islands=keys.N_islands, islands=keys.islands)
