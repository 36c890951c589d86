"""Matrices saved by NumPy (.npy) and by MATLAB (.mat, up to version 7)."""

import io
import tokenize
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from moransi_cli.data.weights_files.square_matrix import read_array, read_sparse
from moransi_cli.data.weights_files.supplied_weights import MAX_PLACES, SuppliedWeights, WeightsSource
from moransi_cli.errors import MoransiError, first_few
from moransi_cli.runtime.memory import require_memory

_MATLAB_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", "int", "uint")


def read_npy(content: bytes, source: WeightsSource) -> SuppliedWeights:
    """The array is a view of the bytes, so a header that claims more than there is allocates nothing."""
    stream = io.BytesIO(content)
    npy = np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
        if len(shape) != 2 or dtype.kind not in "biuf":
            raise MoransiError(f"{source.title} does not hold a matrix of numbers. Save a dense array with numpy.save.")
        matrix = np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape, order="F" if by_column else "C")
    except (ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError):
        raise MoransiError(
            f"{source.title} is cut off or is not a NumPy file. Save it again with numpy.save."
        ) from None
    return read_array(matrix, source)


def read_matlab(content: bytes, source: WeightsSource, wanted: str | None) -> SuppliedWeights:
    """The variable that is wanted, or else the only square matrix."""
    from scipy.io import loadmat, whosmat

    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise MoransiError(
            f"{source.title} is a MATLAB file of version 7.3 (HDF5), which cannot be read. "
            "In MATLAB, save the matrix again with: save w.mat W -v7"
        )
    with _explain_damage(source):
        variables = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(content))}
    name = _choose_variable(variables, wanted, source)
    (n, _), kind = variables[name]
    if kind not in ("sparse", "logical"):
        require_memory(8 * n * n, f"The matrix in {source.title}", "In MATLAB, save it as sparse(W).")
    with _explain_damage(source):
        matrix = loadmat(io.BytesIO(content), variable_names=[name])[name]
        if sparse.issparse(matrix):
            matrix = sparse.csc_array(matrix)
            matrix.check_format(full_check=True)
    if matrix.dtype.kind not in "biuf":
        raise MoransiError(f"{name} in {source.title} does not hold real numbers. Save real({name}).")
    return read_sparse(matrix, source) if sparse.issparse(matrix) else read_array(matrix, source)


def _choose_variable(
    variables: Mapping[str, tuple[tuple[int, ...], str]], wanted: str | None, source: WeightsSource
) -> str:
    squares = [
        name
        for name, (shape, kind) in variables.items()
        if kind.startswith(_MATLAB_NUMERIC_CLASSES) and len(shape) == 2 and 1 < shape[0] == shape[1] <= MAX_PLACES
    ]
    if not squares or (wanted and wanted not in squares):
        contents = first_few(
            (f"{name} ({'×'.join(map(str, shape))} {kind})" for name, (shape, kind) in variables.items()), 8
        )
        named = f" named {wanted}" if wanted else ""
        raise MoransiError(f"{source.title} has no square matrix{named}. It holds {contents or 'nothing'}.")
    if wanted:
        return wanted
    usual = [name for name in squares if name.upper() == ("D" if source.distances else "W")]
    if len(squares) > 1 and len(usual) != 1:
        raise MoransiError(
            f"{source.title} has several square matrices: {first_few(squares, 8)}. "
            f"Name one after the path, as in {source.title}:{squares[0]}."
        )
    name = (usual or squares)[0]
    if others := [other for other in squares if other != name]:
        source.diagnostics.note(
            f"{source.title}: reading {name}, not {first_few(others)}. For another: {source.title}:{others[0]}"
        )
    elif len(variables) > 1:
        source.diagnostics.note(f"{source.title}: reading {name}, its only square matrix.")
    return name


@contextmanager
def _explain_damage(source: WeightsSource) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:  # SciPy has no one error for a damaged file
        raise MoransiError(f"{source.title} is cut off or is not a MATLAB file. Copy or save it again.") from error
