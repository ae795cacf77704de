"""Keeping the lines that padded a matrix out of its spectrum."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._core.networks import MPO
from .._core.prepare import form_direct_sum, multiply_cores
from .cores import with_exponent
from .given import Given

FAR = {"SM": 2, "SA": 2, "LA": -2, "LM": 0}
"""For each end of the spectrum, this is where the padding's value goes, in units of the norm."""
SEPARATE = 1e-7
"""A padded line counts as uncoupled if its coupling is below this part of the norm."""


def move_padding(given: Given, which: str, k: int) -> tuple[Given, float | None]:
    """Return the operator with its padding far from the values that `which` asks for.

    The padding of a matrix that is not square stays. Its singular value is then returned too.
    """
    if given.padding is None:
        return given, None
    (m, n), cores = given.padding, with_exponent(given.cores, given.exponent)
    rows, cols = map(math.prod, zip(*given.shapes))
    if k > min(m, n):
        raise ValueError(f"k={k} is too many for a {m} × {n} matrix, before its padding. Lower k.")
    norm, eps = 2.0 ** given.log_norm(), float(np.finfo(cores[0].dtype).eps)
    noise = max(SEPARATE, 100 * eps) * norm + 2.0**given.log_error
    value = _read_entry(cores, m, n) if m < rows and n < cols else 0.0
    transposed = [core.swapaxes(1, 2) for core in cores]
    if (
        max(_measure_coupling(cores, m, n, value), _measure_coupling(transposed, n, m, value))
        > noise
    ):
        raise ValueError(
            f"The operator was padded from {m} × {n}, and its other terms act on the padding, so "
            "its values would not be those of the matrix. Add the matrices before converting them."
        )
    if min(rows, cols) == min(m, n):  # such lines add no singular values
        return given, None
    if which == "LM" and abs(value) <= noise:
        return given, None
    if m != n or not given.is_square:
        if abs(value) <= noise:
            raise make_refusal(0.0)
        return given, float(abs(value))

    change = FAR[which] * norm - value
    first, *others = _project_beyond([x for x, _ in given.shapes], m, cores[0].dtype)
    terms = [dict(enumerate(x)) for x in (cores, [first * first.dtype.type(change), *others])]
    return given._replace(cores=form_direct_sum(terms, given.shapes), exponent=0.0), None


def make_refusal(value: float) -> ValueError:
    return ValueError(
        f"The padding of this matrix has the singular value {value:g}, which lies among those "
        "asked for. Convert it with a pad_value far from them, or without pad=True."
    )


def _list_digits(index: int, dims: Sequence[int]) -> list[int]:
    digits: list[int] = []
    for d in dims[::-1]:
        index, digit = divmod(index, d)
        digits.insert(0, digit)
    return digits


def _measure_coupling(cores: list[np.ndarray], m: int, n: int, value: complex) -> float:
    """Return how far the padded rows, from m on, are from being `value` times unit vectors.

    Row m + i should have its one entry in column n + i. The first and the last padded row are
    checked, and in a square matrix so is the sum of them all.
    """
    row_dims, col_dims = ([core.shape[axis] for core in cores] for axis in (1, 2))
    rows, cols, misses = math.prod(row_dims), math.prod(col_dims), [0.0]
    for i in (m, rows - 1) if m < rows else ():
        j = n + i - m  # the diagonal may have left the matrix
        row = multiply_cores(_make_unit_row(row_dims, i), cores)
        misses.append(
            _measure_distance(row, _make_unit_row(col_dims, min(j, cols - 1)), value * (j < cols))
        )
    if m == n < rows and row_dims == col_dims:
        ones = [x.sum(1, keepdims=True) for x in _project_beyond(row_dims, m, cores[0].dtype)]
        misses.append(
            _measure_distance(multiply_cores(ones, cores), ones, value) / math.sqrt(rows - m)
        )
    return max(misses)


def _measure_distance(x: list[np.ndarray], y: list[np.ndarray], factor: complex) -> float:
    """Return ‖x − factor · y‖, where x and y are the MPO cores of two row vectors."""
    terms = [dict(enumerate(cores)) for cores in (x, [-factor * y[0], *y[1:]])]
    return float(MPO(form_direct_sum(terms, [core.shape[1:3] for core in x])).frobenius.at(0)[0])


def _make_unit_row(dims: list[int], index: int) -> list[np.ndarray]:
    """Return the MPO cores of the row vector that has a one at `index`, and zeros elsewhere."""
    return [
        np.eye(1, d, digit)[None, :, :, None] for d, digit in zip(dims, _list_digits(index, dims))
    ]


def _read_entry(cores: list[np.ndarray], i: int, j: int) -> complex:
    rows, cols = (
        _list_digits(x, [core.shape[axis] for core in cores]) for x, axis in ((i, 1), (j, 2))
    )
    matrices = (core[:, row, col] for core, row, col in zip(cores, rows, cols))
    return functools.reduce(np.matmul, matrices)[0, 0]


def _project_beyond(dims: list[int], first: int, dtype: np.dtype) -> list[np.ndarray]:
    """Return the cores of the projector on the indices from `first` on.

    Channel 0 says that the digits so far equal those of `first`, and channel 1 that they exceed it.
    """
    cores = []
    for d, digit in zip(dims, _list_digits(first, dims)):
        core, steps = np.zeros((2, d, d, 2), dtype), np.arange(d)
        core[0, :, :, 0], core[0, :, :, 1] = np.diag(steps == digit), np.diag(steps > digit)
        core[1, :, :, 1] = np.eye(d)
        cores.append(core)
    cores[0] = cores[0][:1]
    cores[-1] = cores[-1].sum(3, keepdims=True)
    return cores
